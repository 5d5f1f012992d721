"""LP rounding: from an optimal plan, which may split points, to a plan in which each point has one target.

That is a generalised assignment problem with side constraints. It is NP-hard, so this is a heuristic.
``rounding.py`` states the problem and the steps. ``moves.py`` sends each point to its main target, and lists
the cheapest changes. ``sequential.py`` chooses among those for one measure after another, with the bound
propagation of ``propagation.py``. ``programs.py`` writes each choice as an integer program.
"""
