"""Metrics on the rows of a table whose columns differ in kind."""
