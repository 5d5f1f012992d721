"""Measures that lie on Dask workers. The engine is the same; only its blocks are elsewhere."""

import sys
from collections.abc import Mapping
from typing import Any

from metricwb.measure import Measure


def is_remote(measures: Any) -> bool:
    """Tell whether this is a Dask frame, or holds a Dask collection. Dask is not imported to find out."""
    dask = sys.modules.get("dask")
    if dask is None:
        return False
    items = (
        measures.values()
        if isinstance(measures, Mapping)
        else measures
        if isinstance(measures, list | tuple)
        else [measures]
    )
    return any(dask.is_dask_collection(item.points if isinstance(item, Measure) else item) for item in items)
