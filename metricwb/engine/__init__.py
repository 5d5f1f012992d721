"""From a problem to a result. ``barycenter.py`` is the whole algorithm, and the other files are its steps."""

from metricwb.engine.pairs import transport
from metricwb.engine.results import answer
from metricwb.engine.weights import program_for, require_solvable, solve

__all__ = ["answer", "program_for", "require_solvable", "solve", "transport"]
