"""Place a result's points and atoms in the plane: by their coordinates, a projection or their distances."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metricwb import registry
from metricwb.api.building import build_cost
from metricwb.api.fitted_metric import metric_of
from metricwb.base.arrays import Floats, Ints, Points, has_gaps, joined
from metricwb.base.wording import words
from metricwb.errors import InputError, MetricwbWarning, PluginError
from metricwb.geometry import abilities
from metricwb.geometry.abilities import column_names
from metricwb.geometry.cost import Cost
from metricwb.plots import canvas
from metricwb.result.frames import coordinate_names

if TYPE_CHECKING:
    from metricwb.result import Result

_GEOGRAPHIC = {"lat": "lat", "latitude": "lat", **dict.fromkeys(("lon", "lng", "long", "longitude"), "lon")}
_MOST_POINTS = 20_000
#: Tuned: a column that is constant within each cluster counts as having this much of its whole spread there.
_LEAST_SPREAD = 0.2
#: Tuned: a component's title names up to three columns that each hold this much of its squared length.
_NAMED_LOADING = 0.15
#: Tuned: a component has heavy tails if it spans this many interquartile ranges.
_HEAVY_TAIL = 6.0

# Tuned: a picture asks for the distance from each placed point to each landmark.
_MOST_PLACED = 1500
_LANDMARKS = 60


class Sample(NamedTuple):
    """Some of a result's points, each with the position of its measure and its label."""

    points: Points
    measures: Ints
    labels: Ints


class Scene(NamedTuple):
    """A sample and the atoms, in one or two coordinates that have titles."""

    sample: Sample
    atoms: Floats
    titles: list[str]
    is_projection: bool = False
    is_map: bool = False  # Whether the coordinates are the longitude and the latitude.


class MapPlaces(NamedTuple):
    """Coordinates by label, in two tables, as a client and a site may share a label."""

    points: Mapping[Any, Floats]
    atoms: Mapping[Any, Floats]
    columns: tuple[str, ...]


def has_coordinates(result: "Result") -> bool:
    """Tell whether the points are numbers on axes. One whole number a point is an index or a code."""
    support = result.support
    is_numeric = support.dtype.kind in ("f" if support.ndim == 1 else "biuf")
    return support.size > 0 and is_numeric and not has_gaps(support)


def are_names(points: Points) -> bool:
    """Tell whether each point is one word, index or other label, and no number or array."""
    return points.ndim == 1 and points.dtype.kind != "f" and not isinstance(points[0], np.ndarray)


def as_rows(points: Points) -> Floats:
    """Return points of any shape as rows of floats."""
    return points.reshape(len(points), -1).astype(np.float64)


def sample_of(result: "Result", most: int = _MOST_POINTS) -> Sample:
    """Return an equal number of each measure's points, or all of a small one's, skipping weight 0."""
    rng = np.random.default_rng(0)
    quota = max(1, most // len(result.measures))
    parts = []
    for position, (measure, labels) in enumerate(zip(result.measures, result.labels, strict=True)):
        rows = np.flatnonzero(np.asarray(measure.weights) > 0)
        rows = np.sort(rng.choice(rows, min(quota, len(rows)), replace=False, shuffle=False))
        points = np.asarray(measure.points[rows])
        parts.append((points, np.full(len(rows), position), np.asarray(labels[rows])))
    points, measures, labels = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = rng.permutation(len(points))  # Or the last measure would cover the others.
    return Sample(points[order], measures[order], labels[order])


def scene_of(
    result: "Result", sample: Sample, columns: Any, coordinates: Any, metric: Any, *, unit_free: bool = False
) -> Scene | None:
    """Place the sample and the atoms, or return None if the points have no coordinates.

    With ``unit_free``, a projection first divides each column by its spread within the clusters. The
    columns that separate the clusters then lead, whatever their units. Heavy tails are compressed.
    """
    given: tuple[Hashable, ...] | None
    if isinstance(coordinates, MapPlaces):
        points = _looked_up(sample.points, coordinates.points)
        atoms = _looked_up(result.support, coordinates.atoms)
        given = coordinates.columns
    elif coordinates is not None:
        points = _looked_up(sample.points, coordinates)
        atoms = _looked_up(result.support, coordinates)
        given = tuple(coordinates.columns) if isinstance(coordinates, pd.DataFrame) else None
    elif has_coordinates(result) and not has_gaps(sample.points):
        points = as_rows(sample.points)
        atoms = as_rows(result.support)
        given = result.columns
    elif columns is None:
        return None
    elif result.support.ndim == 2:
        # A mixed table, or padded series: only the chosen columns need be numbers.
        return _in_columns(result, sample, columns)
    else:
        raise InputError("these points have no coordinates for columns to choose from; leave columns out")
    names = coordinate_names(given, atoms.shape[1])
    if columns is not None or len(names) <= 2:
        meanings = [_meaning(name) for name in names]
        declared = column_names(metric) or ()
        if len(declared) == len(names):
            meanings = [_meaning(own[0]) for own in declared]
            if given is None or all(str(name).isdecimal() for name in given):
                names = tuple(own[0] for own in declared)
        chosen = [1, 0] if columns is None and meanings == ["lat", "lon"] else _chosen(names, columns)
        titles = canvas.labels([names[position] for position in chosen])
        is_map = [meanings[position] for position in chosen] == ["lon", "lat"]
        return Scene(sample._replace(points=points[:, chosen]), atoms[:, chosen], titles, is_map=is_map)

    inliers = points[sample.labels >= 0]
    labels = sample.labels[sample.labels >= 0]
    scale = _spread_within(inliers, atoms[labels]) if unit_free and len(inliers) else 1.0
    centre, basis = _principal_plane(np.vstack([inliers, atoms]) / scale)
    titles = [f"principal component {axis + 1}" for axis in range(2)]
    points, atoms = ((rows / scale - centre) @ basis for rows in (points, atoms))
    for axis in range(2) if unit_free else ():
        values = np.append(points[sample.labels >= 0, axis], atoms[:, axis])
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        if 0 < _HEAVY_TAIL * (high - low) < np.ptp(values):
            for rows in (points, atoms):
                rows[:, axis] = np.arcsinh((rows[:, axis] - median) / (high - low))
            titles[axis] += ", tails compressed"
        titles[axis] += _leading_columns(names, basis[:, axis])
    return Scene(sample._replace(points=points), atoms, titles, is_projection=True)


def _meaning(name: Hashable) -> str | None:
    """Return "lat" or "lon" if a word of a column's name says so."""
    return next((_GEOGRAPHIC[word] for word in words(str(name)) if word in _GEOGRAPHIC), None)


def _in_columns(result: "Result", sample: Sample, columns: Any) -> Scene:
    names = coordinate_names(result.columns, result.support.shape[1])
    chosen = _chosen(names, columns)
    try:
        points, atoms = (as_rows(each[:, chosen]) for each in (sample.points, result.support))
    except (TypeError, ValueError):
        raise InputError(f"columns is {columns!r}; choose columns of numbers, or leave it out") from None
    if has_gaps(atoms):
        raise InputError(f"an atom has no value in the columns {columns!r}; choose others, or leave them out")
    known = ~np.isnan(points).any(axis=1)
    titles = canvas.labels([names[position] for position in chosen])
    return Scene(Sample(points[known], sample.measures[known], sample.labels[known]), atoms, titles)


def _looked_up(points: Points, coordinates: Any) -> Floats:
    if isinstance(coordinates, pd.DataFrame):
        coordinates = dict(zip(coordinates.index, coordinates.to_numpy(), strict=True))
    if isinstance(coordinates, Mapping) and points.ndim == 1:
        if absent := [point for point in points.tolist() if point not in coordinates]:
            raise InputError(f"coordinates has no row for {absent[0]!r}; give one for every point and atom")
        return as_rows(np.array([coordinates[point] for point in points.tolist()]))
    if points.ndim == 1 and points.dtype.kind in "iu":
        table = np.asarray(coordinates, dtype=np.float64)
        if table.ndim == 2 and points.min() >= 0 and points.max() < len(table):
            return np.asarray(table[points])
    raise InputError(
        "coordinates needs points that are indices, and a row of numbers for each index; "
        "for points that are labels, give a frame or a mapping from label to coordinates"
    )


def _spread_within(points: Floats, own_atoms: Floats) -> Floats:
    within = np.sqrt(np.square(points - own_atoms).mean(axis=0))
    spread = np.maximum(within, _LEAST_SPREAD * points.std(axis=0))
    return np.where(spread > 0, spread, 1.0)


def _principal_plane(points: Floats) -> tuple[Floats, Floats]:
    from sklearn.utils.extmath import randomized_svd

    centre = points.mean(axis=0)
    centred = points - centre
    # A row of zeros makes sure that there are two components to find.
    scaled = np.vstack([centred / (np.abs(centred).max() or 1.0), np.zeros_like(centre)])
    basis = randomized_svd(scaled, 2, random_state=0)[2].T
    return centre, basis * np.sign(basis[np.abs(basis).argmax(axis=0), [0, 1]])


def _leading_columns(names: Sequence[Hashable], component: Floats) -> str:
    leading = [at for at in np.argsort(-np.abs(component))[:3] if component[at] ** 2 >= _NAMED_LOADING]
    short = canvas.labels(names, 16)
    terms = [f"{'high' if component[at] > 0 else 'low'} {short[at]}" for at in leading]
    return f"\n({', '.join(terms)})" if terms else ""


def _chosen(names: Sequence[Hashable], columns: Any) -> list[int]:
    if columns is None:
        return list(range(len(names)))
    wanted = [columns] if isinstance(columns, str | int) else list(columns)
    positions: dict[Hashable, int] = {i: i for i in range(len(names))} | {n: i for i, n in enumerate(names)}
    if len(wanted) not in (1, 2) or any(column not in positions for column in wanted):
        raise InputError(f"columns is {columns!r}; choose one or two of {list(names)}, by name or position")
    return [positions[column] for column in wanted]


class PlotRequest(NamedTuple):
    """The arguments of a plot that decide where its points are drawn."""

    result: "Result"
    metric: Any
    columns: Any
    coordinates: Any

    def drawing(self) -> Any:
        """Return the metric's own ``draw``, if it has one and no coordinates were chosen."""
        return abilities.drawing(self._known_metric())

    def scene(self, *, unit_free: bool = False) -> Scene | None:
        """Place some points and the atoms in the plane, or return None if nothing says where."""
        if (cost := self._distances()) is not None:
            return _from_distances(self.result, cost)
        sample = sample_of(self.result)
        return scene_of(
            self.result, sample, self.columns, self.coordinates, self._known_metric(), unit_free=unit_free
        )

    def _known_metric(self) -> Any:
        """Return the metric, though for a loaded result without its options; or None for raw coordinates."""
        if self.columns is None and self.coordinates is None:
            if (given := self._given()) is not None:
                return registry.resolve_metric(given)[0]
            with suppress(PluginError, InputError):
                return registry.create("metric", self.result.metric.partition(":")[0])
        return None

    def _given(self) -> Any:
        return self.result._metric if self.metric is None else self.metric

    def _distances(self) -> Cost | None:
        if (
            self.columns is not None
            or self.coordinates is not None
            or abilities.has_axes(self._known_metric())
        ):
            return None
        try:
            cost = build_cost(metric_of(self.result, self._given()), 1.0)
        except InputError as error:
            if not are_names(self.result.support):
                warnings.warn(f"the points are not drawn from their distances: {error}", MetricwbWarning, 4)
            return None
        return cost if cost.compares_points and cost.unreachable is None else None


def _from_distances(result: "Result", cost: Cost) -> Scene:
    """Place the points by their distances to landmarks, which classical scaling places first.

    See de Silva and Tenenbaum (2004), "Sparse multidimensional scaling using landmark points".
    """
    sample = sample_of(result, _MOST_PLACED)
    atoms = cost.check_atoms(result.support)
    points = cost.check_points(sample.points)
    heaviest = atoms[np.argsort(-result._filled, kind="stable")[: _LANDMARKS // 2]]
    landmarks = joined([heaviest, points[sample.labels >= 0][: _LANDMARKS - len(heaviest)]])

    def squares(some: Points) -> Floats:
        table = cost.distances(some, landmarks)
        return np.square(table if cost.symmetric else (table + cost.distances(landmarks, some).T) / 2)

    among = squares(landmarks)
    means = among.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - among - means.mean()) / 2)
    basis = np.zeros((len(landmarks), 2))
    for axis, (value, vector) in enumerate(zip(values[:-3:-1], vectors.T[:-3:-1], strict=True)):
        if value > 1e-9 * values[-1] > 0:  # Else the landmarks lie on a line, or on one point.
            basis[:, axis] = vector * np.sign(vector[np.abs(vector).argmax()]) / np.sqrt(value)
    placed, placed_atoms = ((means - squares(some)) @ basis / 2 for some in (points, atoms))
    titles = [f"axis {axis} from the {result.metric} distances" for axis in (1, 2)]
    return Scene(sample._replace(points=placed), placed_atoms, titles, is_projection=True)
