"""Great-circle distance for metricwb."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import metricwb as mwb

__all__ = ["GreatCircle"]

Floats = NDArray[np.float64]

_COMPACT = np.pi / 4  # Points that typically lie within this angle of a centre get no second start.
_STARTS = 32
_STEPS = 200


@dataclass(frozen=True)
class GreatCircle:
    """The distance over a sphere between rows of (latitude, longitude) in degrees. Atoms may lie anywhere.

    Args:
        radius: The radius, in the unit of the distances. The default is the Earth's mean radius in km.

    Example:
        >>> round(GreatCircle().pairwise([[0, 179.5]], [[0, -179.5]]).item())
        111
    """

    radius: float = 6371.0088
    name = "great-circle"
    symmetric = True
    is_metric = True
    column_names = (("latitude", "lat", "y"), ("longitude", "lon", "lng", "long", "x"))

    def __post_init__(self) -> None:
        if not 0 < self.radius < np.inf:
            raise ValueError(f"radius is {self.radius!r}; it must be positive and finite")

    def check_points(self, points: NDArray[Any]) -> NDArray[Any]:
        """Return the points if they are places on the globe."""
        points = mwb.metrics.Euclidean().check_points(points)
        if points.shape[1] != 2:
            raise ValueError(f"row 0 has {points.shape[1]} columns; give two: latitude, longitude")
        if len(bad := np.flatnonzero((np.abs(points) > (90, 360)).any(axis=1))):
            raise ValueError(
                f"row {bad[0]} is {points[bad[0]]}; give degrees, with the latitude (-90 to 90) first "
                "and the longitude (-360 to 360) second"
            )
        return points

    def sample_points(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random places, for ``metricwb verify``."""
        return _degrees(rng.normal(size=(count, 3)))

    def pairwise(self, x: NDArray[Any], y: NDArray[Any]) -> Floats:
        """Return the distance between each place in ``x`` and each in ``y``."""
        return self.radius * _angles(_vectors(x), _vectors(y))

    def to_coordinates(self, points: NDArray[Any]) -> Floats:
        """Return places in space. The chord between two is never longer than the arc, which gives bounds."""
        return self.radius * _vectors(points)

    def log(self, points: NDArray[Any], base: NDArray[Any]) -> Floats:
        """Return the way from ``base`` to each place, as radians to the east and to the north."""
        return _ways(_vectors(points), _vectors(base[None])[0])

    def exp(self, vector: Floats, base: NDArray[Any]) -> Floats:
        """Return the place that such a way leads to."""
        return np.asarray(_degrees(_travelled(vector, _vectors(base[None])[0])[None])[0])

    def centre(self, points: NDArray[Any], weights: Floats, power: float) -> Floats:
        """Return the place that minimises ``sum(weights * distance**power)``.

        Points that cover much of the globe can have several local minima, so those get several starts.
        """
        vectors, shares = _vectors(points), np.asarray(weights, dtype=np.float64) / np.sum(weights)

        def costs(places: Floats) -> Floats:
            return np.asarray(_angles(places, vectors) ** power @ shares)

        mean, heaviest = shares @ vectors, vectors[shares.argmax()]
        length = np.linalg.norm(mean)
        best = _descend(mean / length if length > 1e-9 else heaviest, vectors, shares, power)
        gaps = _angles(best[None], vectors)[0]
        if gaps**power @ shares > _COMPACT**power:
            trials = np.vstack([heaviest, vectors[:: -(-len(vectors) // _STARTS)], _spread()])
            starts = trials[np.argsort(costs(trials))[:3]]
            found = np.array([best, *(_descend(start, vectors, shares, power) for start in starts)])
            best = found[costs(found).argmin()]
            gaps = _angles(best[None], vectors)[0]
        if gaps.min() < 1e-13:
            return np.array(points[gaps.argmin()], dtype=np.float64)
        return np.asarray(_degrees(best[None])[0])


def _descend(place: Floats, vectors: Floats, weights: Floats, power: float) -> Floats:
    """Move to the centre of the flat map drawn round the current place, again and again.

    That map keeps distances from the place and stretches all others, so each move lowers the true cost.
    It has no seam at the date line and no special point at a pole.
    """
    plane = mwb.metrics.Euclidean()
    for _ in range(_STEPS):
        ways = _ways(vectors, place)
        move = plane.centre(ways, weights, power)
        place = _travelled(move, place)
        if np.linalg.norm(move) <= 1e-15 + 1e-5 * (np.hypot(*ways.T) @ weights):
            break
    return place


def _ways(vectors: Floats, place: Floats) -> Floats:
    across = (vectors - place) @ _compass(place).T
    sines = np.hypot(*across.T)
    angles = np.arctan2(sines, vectors @ place)
    across[sines == 0, 0] = sines[sines == 0] = 1  # Any bearing leads to the antipode.
    return np.asarray(across * (angles / sines)[:, None])


def _travelled(way: Floats, place: Floats) -> Floats:
    length = np.linalg.norm(way)
    end = np.cos(length) * place + np.sinc(length / np.pi) * (way @ _compass(place))
    return np.asarray(end / np.linalg.norm(end))


def _compass(place: Floats) -> Floats:
    """Return east and north. At a pole, any two directions at a right angle will do."""
    x, y, z = place
    ring = np.hypot(x, y)
    x, y = (x / ring, y / ring) if ring else (1.0, 0.0)
    return np.array([[-y, x, 0.0], [-z * x, -z * y, ring]])


def _angles(x: Floats, y: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    # Unlike a dot product, a chord keeps its precision for close places; the antipode's does for far ones.
    halves = cdist(x / 2, y / 2)
    far = np.nonzero(halves > 0.999)
    halves[far] = np.linalg.norm(x[far[0]] + y[far[1]], axis=1) / 2
    angles = 2 * np.arcsin(halves)
    angles[far] = np.pi - angles[far]
    return np.asarray(angles)


def _vectors(points: NDArray[Any]) -> Floats:
    latitude, longitude = np.asarray(points, dtype=np.float64).T
    # Every spelling of a pole, or of a meridian, gives the very same vector.
    ring = np.sin(np.radians(90 - np.abs(latitude)))
    turn = np.radians(longitude - 360 * np.floor((longitude + 180) / 360))
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), np.sin(np.radians(latitude))])


def _degrees(vectors: Floats) -> Floats:
    x, y, z = vectors.T
    return np.column_stack([np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))])


def _spread() -> Floats:
    """Return places spread evenly over the globe, along a golden spiral."""
    steps = np.arange(_STARTS) + 0.5
    return _vectors(np.column_stack([np.degrees(np.arcsin(2 * steps / _STARTS - 1)), 137.508 * steps]))


@mwb.hookimpl
def metricwb_metrics() -> dict[str, Callable[..., GreatCircle]]:
    return {"great-circle": GreatCircle, "haversine": GreatCircle}
