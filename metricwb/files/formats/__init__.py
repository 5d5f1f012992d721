"""The built-in readers, which turn the bytes of a file into tables."""
