"""The outlier LP: the optimal weights of given atoms. Nothing here sees more than costs and masses.

- ``program.py`` states the LP, ``constraints/`` its load set, and ``pooled.py`` views all points as one list.
- ``routes.py`` chooses a solver: ``uncoupled.py``, ``dense_simplex.py``, ``columns/``, ``interior/`` or
  ``newton/``. ``start.py`` gives first potentials, and ``negligible.py`` treats atoms of tiny weight.
- ``certificate.py`` evaluates the dual. No ``Solution`` (``solution.py``) is returned without its gap.
- ``arcs.py``, ``nearest.py`` and ``trimming.py`` also serve the search and the bounds.
- ``central_path.py``, ``barrier.py`` and ``inverse.py`` are the shared parts of the interior-point methods.
- ``integral/`` rounds a solution so that no point is split. ``highs.py`` and ``integer.py`` call HiGHS.
- ``transport.py`` solves partial transport between two measures.
"""
