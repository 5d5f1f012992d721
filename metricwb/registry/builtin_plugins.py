"""The names that metricwb itself offers, through the hooks that any plugin uses."""

import inspect
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from metricwb.registry.hookspecs import Factories, hookimpl

_NO_TRIANGLE = "breaks the triangle inequality, so it is not a metric"
_IN_PLUGIN = "comes with the plugin metricwb-{0}; install it with: pip install ./plugins/metricwb-{0}"
_PLUGINS = {
    "geo": ("haversine", "great-circle"),
    "series": ("dtw",),
    "manifolds": ("spd", "log-euclidean", "bures", "poincare", "rotation"),
}

#: Built-in metrics that give way to a plugin of the same name, as plugins were free to take these names.
REPLACEABLE_METRICS = ("cosine", "gower", "l1", "l2", "tanimoto")

#: Names that SciPy or scikit-learn users may try, and why they do not work as they stand.
REFUSED_METRICS = {
    "sqeuclidean": f"{_NO_TRIANGLE}; use 'euclidean' with power=2, which gives the same cost",
    "correlation": f"{_NO_TRIANGLE}; subtract each row's mean, then use 'cosine', whose cost is twice this",
    "braycurtis": f"{_NO_TRIANGLE}; scale each row to sum 1 and use 'manhattan', or use 'canberra'",
    "dice": f"{_NO_TRIANGLE}; use 'jaccard', which ranks pairs in the same order",
    "yule": f"{_NO_TRIANGLE}; use 'jaccard' or 'hamming'",
    "russellrao": "puts a point at a distance from itself, so it is not a metric; use 'jaccard' or 'hamming'",
    "seuclidean": "needs its variances; pass metrics.scipy_metric('seuclidean', V=points.var(axis=0))",
    "mahalanobis": "needs its inverse covariance; pass metrics.scipy_metric('mahalanobis', VI=matrix)",
    "precomputed": "needs its table; pass metrics.Precomputed(matrix), with row indices as points",
    **{name: _IN_PLUGIN.format(plugin) for plugin, names in _PLUGINS.items() for name in names},
    "graph": "needs its edges; pass metrics.Graph(adjacency), with node indices as points",
}


class _Lazy:
    """A factory that imports its module on first use, so that listing names loads nothing heavy."""

    def __init__(self, module: str, name: str, *arguments: Any) -> None:
        self._module, self._name, self._arguments = module, name, arguments

    def __call__(self, **options: Any) -> Any:
        return self._target()(**options)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self._target())

    def _target(self) -> Callable[..., Any]:
        return partial(getattr(import_module(f"metricwb.{self._module}"), self._name), *self._arguments)


@hookimpl
def metricwb_metrics() -> Factories:
    from_scipy = ("canberra", "hamming", "jaccard", "jensenshannon", "rogerstanimoto", "sokalsneath")
    return {
        "euclidean": _Lazy("metrics", "Euclidean"),
        "minkowski": _Lazy("metrics", "Minkowski"),
        "manhattan": _Lazy("metrics", "Minkowski", 1),
        "cityblock": _Lazy("metrics", "Minkowski", 1),
        "l1": _Lazy("metrics", "Minkowski", 1),
        "l2": _Lazy("metrics", "Euclidean"),
        "cosine": _Lazy("metrics", "Cosine"),
        "chebyshev": _Lazy("metrics", "Minkowski", float("inf")),
        "gower": _Lazy("metrics", "Gower"),
        "tanimoto": _Lazy("metrics", "scipy_metric", "jaccard"),
        **{name: _Lazy("metrics", "scipy_metric", name) for name in from_scipy},
    }


@hookimpl
def metricwb_clusterers() -> Factories:
    return {
        "kmeans": _Lazy("clustering", "KMeans"),
        "kmedian": _Lazy("clustering", "KMedian"),
        "local-search": _Lazy("clustering", "LocalSearch"),
        "kmedoids": _Lazy("clustering", "KMedoids"),
        "swap-seeding": _Lazy("clustering", "SwapSeeding"),
        "kcenter": _Lazy("clustering", "KCenter"),
    }


@hookimpl
def metricwb_methods() -> Factories:
    return {
        "auto": _Lazy("methods", "Auto"),
        "cluster-lp": _Lazy("methods", "ClusterLP"),
        "trimmed-lp": _Lazy("methods", "TrimmedLP"),
        "coreset": _Lazy("methods", "Coreset"),
        "net": _Lazy("methods", "Net"),
        "exact": _Lazy("methods", "Exact"),
    }
