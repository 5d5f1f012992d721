"""A primal-dual interior-point method for the outlier LP (``lp/program.py``), on a subset of its arcs.

An optimal plan uses little more than one arc for each point, so an iteration works on a few arcs for each.

- ``driver.py`` iterates, rounds the iterate to an exact plan, and has the plan certified on all arcs.
- ``generation.py`` chooses the arcs of all points, by pricing after each iteration. The other supplier of
  arcs is ``lp/newton/finish.py``, which lists only the points whose target Newton's method left open.
- ``path.py`` states the LP on the listed arcs, and holds the iterate. The step is ``lp/central_path.py``.
- ``kkt.py`` solves the Newton system, by a dense factor on the points or by ``sparse_factors.py``.
"""
