"""Lower bounds on the *optimum*: the least cost of any k atoms, wherever the problem permits them.

``best.py`` is the entry. It runs the bounds whose assumptions hold, and returns the highest. Each starts from
a ``BoundProblem`` (``bound_problem.py``): the problem, k, and a known answer that guides the search.

- **Lagrangian relaxation** of the points' mass constraints, for any cost and any load set. ``lagrangian.py``
  has the theorem and the subproblem of one site, and ``smoothed_ascent.py`` searches for good duals. The
  theorem needs the best sites under those duals. ``finite_sites.py`` finds them in a finite list. Under a
  p-norm in few dimensions, ``free_sites.py`` looks for them by local search, and ``branch_and_bound.py``
  proves that no place is much better.
- **Semidefinite relaxation**, for squared Euclidean costs in any dimension. ``semidefinite.py`` has the
  theorem and its solver. ``semidefinite_parts.py`` applies it to a problem, in parts if the points are many.
- **Comparison with an easier problem**, in ``simple.py``: transport between pairs of measures, the LP without
  a limit on k, atoms on the input points, and a projection to fewer dimensions.

Invariant: the searches are heuristics, but every number that is returned comes from a formula that is a bound
for any duals. So stopping early, or a poor tuned constant, can weaken a bound and cannot make it wrong.
"""
