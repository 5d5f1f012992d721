"""Ways to choose the atoms. Pass one of these objects, or its registered name, as ``method``.

``clustered.py`` has algorithms A and B of Yang and Ding (2024). ``coreset.py`` and ``net.py`` have their
Theorem 3, in Euclidean space and in doubling metrics; both follow the scheme of ``dense.py``, and
``anchors.py`` has their Lemma 5. ``exact.py`` is a mixed-integer program. ``auto.py`` is the default search.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from metricwb.engine.proposal import Method, Proposal
    from metricwb.methods.anchors import compress
    from metricwb.methods.auto import Auto
    from metricwb.methods.clustered import ClusterLP, TrimmedLP
    from metricwb.methods.coreset import Coreset
    from metricwb.methods.exact import Exact
    from metricwb.methods.net import Net
    from metricwb.problem import Problem

__all__ = [
    "Auto",
    "ClusterLP",
    "Coreset",
    "Exact",
    "Method",
    "Net",
    "Problem",
    "Proposal",
    "TrimmedLP",
    "compress",
]

# Names load on first use, so that no method pays for the imports of another.
_HOMES = {
    "Auto": "methods.auto",
    "ClusterLP": "methods.clustered",
    "Coreset": "methods.coreset",
    "Exact": "methods.exact",
    "Method": "engine.proposal",
    "Net": "methods.net",
    "Problem": "problem",
    "Proposal": "engine.proposal",
    "TrimmedLP": "methods.clustered",
    "compress": "methods.anchors",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"metricwb.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
