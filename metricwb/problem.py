"""The problem, once its arguments are checked."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, frozen, positions, sorted_distinct
from metricwb.base.blocks import Blocks, LocalBlocks, MappedBlocks, split
from metricwb.base.multisets import Multiplicities
from metricwb.base.progress import Report, silent
from metricwb.geometry.base import NonexpansiveMap
from metricwb.geometry.cost import Cost
from metricwb.lp.constraints import Capacity, Constraints
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.measure import Measure
from metricwb.metrics.minkowski import Euclidean
from metricwb.metrics.protocols import Metric

_COUNT_ROUNDING = 1e-9  # A limit of correctness: the relative error of a weight that was scaled to mass 1.


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method is asked to solve.

    A method may rely on ``measures``, ``measure_weights``, ``outliers``, ``metric``, ``power``, ``keep``,
    ``weight_limits``, ``balance``, ``cost(atoms, points)``, ``cost.has_sites``, and the members listed below.

    Attributes:
        measures: Checked, read-only points, with float64 weights that sum to 1 and may include zeros.
        measure_weights: One non-negative number a measure, summing to 1.
        outliers: The mass that each measure leaves out, and the mass that the atoms may leave unused.
        keep: Atoms that every support begins with, in this order. They count towards k.
        weight_limits: The least and the most weight of an atom.
        balance: The least ratio between the shares of two measures in one atom.
    """

    measures: tuple[Measure, ...]
    measure_weights: Floats
    outliers: tuple[float, float]
    cost: Cost
    blocks: Blocks
    sizes: tuple[int, ...]
    names: tuple[Hashable, ...]
    columns: tuple[Hashable, ...] | None = None
    source_rows: tuple[Ints, ...] | None = None
    threads: int = 1
    keep: Points | None = None
    weight_limits: WeightLimits | None = None
    source_index: Any = None  # The pandas index of the input rows.
    metric_by_name: bool = False  # Whether the caller gave the metric by its registered name.
    report: Report = silent
    _: KW_ONLY  # The order above is released. Any new field goes below.
    balance: float = 1.0
    capacity: Capacity | None = None
    totals: Floats | None = None  # The total of the weights that each measure came with, if not its size.
    #: Set by a search, for its samples too. Without it a site holds one atom.
    multiplicities: Multiplicities | None = None

    def __post_init__(self) -> None:
        if callable(self.keep):  # The first release took `report` in this position.
            vars(self).update(report=self.keep, keep=None)

    @property
    def metric(self) -> Metric:
        """The metric object."""
        return self.cost.metric

    @property
    def power(self) -> float:
        """The exponent of the distance."""
        return self.cost.power

    @property
    def kept_count(self) -> int:
        """The number of atoms, at the front of each support, that must stay where they are.

        :meta private:
        """
        return 0 if self.keep is None else len(self.keep)

    @cached_property
    def constraints(self) -> Constraints:
        """What ties the measures together.

        :meta private:
        """
        totals = np.array(self.sizes, dtype=np.float64) if self.totals is None else self.totals
        return Constraints(
            self.measure_weights,
            totals,
            self.names,
            self.outliers,
            self.weight_limits,
            self.balance,
            self.capacity,
        )

    def under(self, constraints: Constraints) -> "Problem":
        """Return the same measures under other constraints.

        :meta private:
        """
        return replace(
            self,
            outliers=constraints.outliers,
            weight_limits=constraints.limits,
            balance=constraints.balance,
            capacity=constraints.capacity,
            totals=constraints.totals,
        )

    def of_measures(self, chosen: Ints, measure_weights: Floats) -> "Problem":
        """Return the problem of some of the measures, which are in memory, with new weights.

        :meta private:
        """
        return replace(
            self.with_measures([self.measures[j] for j in chosen]),
            measure_weights=measure_weights,
            names=tuple(self.names[j] for j in chosen),
            totals=self.constraints.totals_of(chosen),
        )

    @cached_property
    def pooled(self) -> Measure:
        """All points in one measure of mass 1, each measure scaled by its weight."""
        scaled = zip(self.measure_weights, self.measures, strict=True)
        return Measure(
            np.concatenate([measure.points for measure in self.measures]),
            np.concatenate([share * measure.weights for share, measure in scaled]),
        )

    def permitted_atoms(self) -> Points:
        """Return the caller's sites, else the metric's, else the distinct input points that carry mass."""
        if self.cost.has_sites:
            return self.cost.sites()
        points: Points = np.concatenate([measure.points[measure.weights > 0] for measure in self.measures])
        return points if points.dtype.kind == "O" else sorted_distinct(points)[0]

    def row_multiplicities(self, k: int) -> Multiplicities | None:
        """Return how many of ``k`` atoms may lie on each input point, or None if none needs a second.

        Under limits each row may be an atom, and a row of whole weight w stands for w equal rows. A point
        takes any number of atoms if the rows cannot be counted, or are fewer than ``k``.

        :meta private:
        """
        if self.cost.has_sites or not self.constraints.is_limited:
            return None
        if not self.blocks.local or not np.isfinite(self.constraints.totals).all():
            return Multiplicities.unlimited(k)
        scaled = zip(self.constraints.totals, self.measures, strict=True)
        weights = np.concatenate([total * measure.weights for total, measure in scaled])
        rows, points = weights.round(), self.pooled.points
        if rows.sum() < k or not np.allclose(weights, rows, rtol=_COUNT_ROUNDING, atol=0):
            return Multiplicities.unlimited(k)
        counts = np.bincount(positions(points, points), rows, len(points)).clip(max=k).astype(np.int64)
        is_repeated = counts > 1
        return Multiplicities(points[is_repeated], counts[is_repeated]) if is_repeated.any() else None

    def most_atoms(self, sites: Points) -> Ints:
        """Return how many atoms each entry may hold. Equal entries share their point's multiplicity.

        :meta private:
        """
        most = np.ones(len(sites), np.int64)
        if self.multiplicities is not None:
            first, entries = np.unique(positions(sites, sites), return_counts=True)
            most[first] += np.maximum(self.multiplicities.of(sites[first]) - entries, 0)
        return most

    def mapped(self, chart: NonexpansiveMap) -> "Problem":
        """Return the problem of the points' images, with free atoms at straight-line distances.

        :meta private:
        """
        keep = None if self.keep is None else chart(self.keep)
        image = replace(self, cost=Cost(Euclidean(), self.power, self.cost.name), keep=keep, columns=None)
        if self.blocks.local:
            return image.with_measures(
                [Measure(frozen(chart(each.points)), each.weights) for each in self.measures]
            )
        model = chart(np.asarray(self.measures[0].points[:1]))
        measures = tuple(Measure(_lazily(chart, each.points, model), each.weights) for each in self.measures)
        return replace(image, measures=measures, blocks=MappedBlocks(self.blocks, chart))

    def with_measures(self, measures: Sequence[Measure]) -> "Problem":
        """Return the same problem on other measures, one for each of these, in memory and of mass 1."""
        return replace(
            self,
            measures=tuple(measures),
            blocks=LocalBlocks(split(measures), self.threads),
            sizes=tuple(map(len, measures)),
            totals=self.constraints.totals,
            source_rows=None,
            source_index=None,
        )


def _lazily(chart: NonexpansiveMap, points: Any, model: Points) -> Any:
    """Map a Dask array of points to rows like the model's."""
    axes = {"drop_axis": list(range(1, points.ndim)), "new_axis": 1}
    return points.map_blocks(chart, chunks=(points.chunks[0], model.shape[1:]), meta=model[:0], **axes)
