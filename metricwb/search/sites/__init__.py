"""The default search when the atoms must lie on sites: choose k of a finite list of places.

The sites are those of the user or the metric, or else the input points. The cost of a support is the optimum
of its outlier LP. For one measure without weight limits this is the p-median problem, and in general it is a
facility location problem with side constraints on the loads. Both are NP-hard, so the search is a heuristic.

``working_set.py`` is the whole algorithm, and the other files are its parts:

- ``candidates.py`` chooses the sites that are worth looking at, if there are too many.
- ``table.py`` holds their costs to the points.
- ``local_search.py`` evaluates a support, and has the one loop that tries changes until they stop paying.
- ``p_median.py`` and ``fast_interchange.py`` search a table if every point goes to its nearest atom.
- ``interchange.py`` and ``swap_bounds.py`` search a table otherwise, with new starts from ``restarts.py``.
- ``sentinels.py`` tells the costs that mean "no route" from the ordinary ones.
- ``cover.py`` finds sites that avoid forbidden pairs. ``repair.py`` searches from them if an answer uses one.
"""
