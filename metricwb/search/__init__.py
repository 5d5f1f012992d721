"""The default method: a local search for the support, under nearly optimal weights.

The cost of a support is the optimum of the outlier LP (``lp/program.py``). The search estimates that cost by
ADMM, changes the atoms while the estimate falls, and ends with an exact solve. It is a heuristic: the weights
of its answer are optimal for the atoms, but the atoms may be only a local optimum.

- ``entry.py`` is the entry point. It simplifies the problem, and chooses the search for its kind of atoms.
- ``driver.py`` holds what all searches read, and runs the stages for free atoms. ``budgets.py`` limits them.
- ``admm.py``, ``admm_steps.py`` and ``arc_selection.py`` estimate the cost of a support.
- ``free/`` moves, splits and merges atoms that may lie anywhere.
- ``sites/`` exchanges atoms that must lie on given sites, or on the points.
- ``expensive/`` runs either of those two on estimated distances, where each call of the metric is slow.

One seed gives one answer: work is counted in operations, never in seconds, and no result depends on threads.
"""
