"""The default heuristic: a local search over supports, under nearly optimal weights."""
