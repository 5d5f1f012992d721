"""What the engine derives from a metric: costs, steps of atoms, centres, coordinates and stored distances.

The search alternates between the flows, for given atoms, and the atoms, for given flows (as in Lloyd's
algorithm, and the free-support method of Cuturi and Doucet, 2014). This folder is the second half. With the
flows fixed, the cost is a sum over the atoms, and atom s should minimise::

    F(s) = sum_i w[i] * d(x[i], s) ** power

over the points ``x[i]`` of its cell, which send it the masses ``w[i]``. A minimiser is a *centre*. A *step*
is a cheaper move towards it. How either is found depends on the metric's *abilities*, its optional members.
No code outside this folder looks at those.

    cost.py          ``Cost``, the entry point: ``d ** power``, sites, axioms, and the choice of a geometry
    abilities.py     questions about a metric for which there is no ``Cost`` yet
    axioms.py        tests of symmetry and of the triangle inequality on a few points
    sparse_plan.py   the flows, in the form in which a geometry reads them
    base.py          ``Geometry``: the interface, and its implementation from ``pairwise`` and ``centre``
    euclidean.py     the geometries of Euclidean space and of its unit sphere: means, Weiszfeld's steps
    flat.py          that of a space which is Euclidean in other coordinates
    line_search.py   steps with backtracking, for the next two
    normed.py        the geometry of a p-norm
    tangent.py       that of a Riemannian manifold, given by its logarithm and exponential maps
    norms.py         checks of coordinates, and kernels for p-norms and their gradients
    centres.py       exact centres under a p-norm
    displacement.py  points moved along shortest paths towards their atom
    own_centres.py   checked and cached calls of a metric's own ``centre``
    keys.py          64-bit hashes of points, for the caches
    memory/          the cache of an expensive metric's distances
"""
