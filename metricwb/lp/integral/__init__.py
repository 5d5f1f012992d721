"""Round an optimal plan to an integral one, in which each point has one target. Start at ``rounding.py``."""
