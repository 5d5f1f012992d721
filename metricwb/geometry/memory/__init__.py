"""Memoisation of an expensive metric: ``d(x, y)`` is computed once for each pair of points, and counted.

``store.py`` is the cache: a hash table from pairs of points to distances, which threads may share.
``remembering.py`` wraps a metric so that its calls go through such a cache. That one belongs to one call of a
public function, such as ``barycenter``, and to its result. Only ``metrics.Cached``, which a user makes, keeps
distances from one such call to the next.

A cached distance is the very number that the metric gave. The cache changes how often the metric is called,
and never what a distance is, provided that the metric's declared axioms are true.
"""
