"""The default search under an expensive metric: it runs on estimated distances, and measures few true ones.

- ``estimates.py`` estimates all distances from those to a few of the points, the *landmarks*.
- ``estimated_problem.py`` poses a problem on these estimates, and also in Euclidean coordinates.
- ``few_distances.py`` uses them to choose atoms among sites or input points.
- ``few_centres.py`` uses them to find starts for free atoms, whose centres are expensive too.
"""
