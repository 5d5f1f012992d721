"""Covariances, hyperbolic space, rotations and geomstats spaces for metricwb."""

from collections.abc import Callable
from typing import Any

import numpy as np

import metricwb as mwb

from .adapter import Geomstats
from .covariances import AffineInvariant, Bures, LogEuclidean
from .poincare import Poincare
from .rotations import Rotation

__all__ = ["AffineInvariant", "Bures", "Geomstats", "LogEuclidean", "Poincare", "Rotation"]


@mwb.hookimpl
def metricwb_metrics() -> dict[str, Callable[..., Any]]:
    return {each.name: each for each in (AffineInvariant, LogEuclidean, Bures, Poincare, Rotation)}


def _compile() -> None:
    from .jacobi import orthogonalised

    orthogonalised(np.ones((2, 2, 3)))


@mwb.hookimpl
def metricwb_kernels() -> dict[str, Callable[[], None]]:
    return {"jacobi": _compile}
