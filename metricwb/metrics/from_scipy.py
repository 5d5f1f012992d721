"""Those of SciPy's distances that are metrics."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.errors import InputError
from metricwb.geometry.centres import minkowski_centre
from metricwb.geometry.norms import check_coordinates
from metricwb.metrics.jaccard import Jaccard
from metricwb.metrics.minkowski import Minkowski
from metricwb.metrics.protocols import Metric

_NORMS = {"euclidean": 2.0, "cityblock": 1.0, "chebyshev": np.inf, "minkowski": 2.0}
_ON_SETS = ("jaccard", "rogerstanimoto", "sokalsneath")
_OPTIONS = {
    **dict.fromkeys((*_NORMS, *_ON_SETS, "canberra", "hamming", "jensenshannon"), ""),
    "minkowski": "p",
    "seuclidean": "V",
    "mahalanobis": "VI",
}


def scipy_metric(name: str, /, **options: Any) -> Metric:
    """Return a metric of ``scipy.spatial.distance``, with the centre that suits it where there is one.

    Args:
        name: SciPy's name for it. Distances that are not metrics, such as ``"dice"``, are refused.
        **options: ``p`` for ``"minkowski"``, ``V`` for ``"seuclidean"`` and ``VI`` for ``"mahalanobis"``.
            The last two are required: SciPy would estimate them afresh from each block of points.

    Returns:
        A metric, for ``metric=``.

    Example:
        >>> scipy_metric("seuclidean", V=[1, 100]).pairwise([[0, 0]], [[3, 40]]).item()
        5.0
    """
    if name not in _OPTIONS:
        raise InputError(
            f"{name!r} is not one of SciPy's true metrics, which are {', '.join(sorted(_OPTIONS))}"
        )
    option = _OPTIONS[name]
    if set(options) - {option} or (option in ("V", "VI") and option not in options):
        wanted = f"the option {option}" if option else "no options"
        raise InputError(f"{name!r} takes {wanted}, but got {', '.join(options) or 'none'}")
    if name in _NORMS:
        return Minkowski(options.get("p", _NORMS[name]))
    if option:
        return _Whitened(name, _whitening(option, np.asarray(options[option], dtype=np.float64)))
    return Jaccard() if name == "jaccard" else _FromCdist(name)


@dataclass(frozen=True)
class _FromCdist:
    name: str
    symmetric: ClassVar[bool] = True
    is_metric: ClassVar[bool] = True

    def check_points(self, points: Points) -> Points:
        points = check_coordinates(points)
        if self.name in _ON_SETS:
            bad = ((points != 0) & (points != 1)).any(axis=1)
            taken = "rows of 0 and 1"
        elif self.name == "jensenshannon":
            bad = (points < 0).any(axis=1) | ~points.any(axis=1)
            taken = "rows of proportions: none negative, and not all 0"
        else:
            return points
        if bad.any():
            raise InputError(f"row {bad.argmax()} is {points[bad.argmax()]}, but {self.name!r} takes {taken}")
        return points

    def sample_points(self, count: int, rng: np.random.Generator) -> Points:
        if self.name in _ON_SETS or self.name == "hamming":
            return rng.integers(2, size=(count, 6)).astype(np.float64)
        return rng.exponential(size=(count, 4))

    def pairwise(self, x: Points, y: Points) -> Floats:
        from scipy.spatial.distance import cdist

        name: Any = self.name
        x, y = (np.asarray(rows, dtype=bool if name in _ON_SETS else np.float64) for rows in (x, y))
        distances: Floats = cdist(x, y, name)
        if name in ("sokalsneath", "jensenshannon"):
            # SciPy gives NaN for two empty sets, and for the root of a divergence rounded to below 0.
            distances[np.isnan(distances)] = 0
        return distances


@dataclass(frozen=True, eq=False)
class _Whitened:
    """The straight-line distance after a linear map, under which centres map with the points."""

    name: str
    maps: tuple[Floats, Floats]  # The matrix of the map, and its inverse.
    symmetric: ClassVar[bool] = True

    def check_points(self, points: Points) -> Points:
        points = check_coordinates(points)
        if points.shape[1] != len(self.maps[0]):
            raise InputError(
                f"row 0 has {points.shape[1]} coordinates, but {self.name!r} is for {len(self.maps[0])}"
            )
        return points

    def sample_points(self, count: int, rng: np.random.Generator) -> Points:
        return rng.normal(size=(count, len(self.maps[0])))

    def pairwise(self, x: Points, y: Points) -> Floats:
        return Minkowski(2).pairwise(self.to_coordinates(x), self.to_coordinates(y))

    def centre(self, points: Points, weights: Floats, power: float) -> Points:
        origin = np.asarray(points[int(np.argmax(weights))], dtype=np.float64)
        offset = minkowski_centre(self.to_coordinates(points - origin), weights, 2, power)
        return np.asarray(origin + self.from_coordinates(offset))

    def from_coordinates(self, rows: Floats) -> Points:
        return np.asarray(rows @ self.maps[1])

    def to_coordinates(self, points: Points) -> Floats:
        # Unlike BLAS, this maps a row to the same bits in any block, so equal points stay at distance 0.
        return np.asarray(
            np.einsum("ij,jk->ik", np.ascontiguousarray(points, dtype=np.float64), self.maps[0])
        )


def _whitening(option: str, given: Floats) -> tuple[Floats, Floats]:
    if option == "V":
        if given.ndim != 1 or not (np.isfinite(given) & (given > 0)).all():
            raise InputError(
                f"V is {given}; give a positive variance for each column, and drop constant ones"
            )
        return np.diag(given**-0.5), np.diag(given**0.5)
    try:
        if given.ndim != 2 or given.shape[0] != given.shape[1] or not np.isfinite(given).all():
            raise np.linalg.LinAlgError("not a finite square matrix")
        factor = np.linalg.cholesky((given + given.T) / 2)
    except np.linalg.LinAlgError as error:
        raise InputError(f"VI must be the inverse of a covariance matrix of full rank ({error})") from None
    return factor.astype(np.float64), np.linalg.inv(factor).astype(np.float64)
