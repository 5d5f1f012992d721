"""``Result`` and ``Transport``, the immutable answers. The other files here tabulate, save and load them."""

import os
import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Protocol, cast

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, frozen
from metricwb.base.wording import calls_in_words, counted
from metricwb.errors import InputError, MetricwbWarning
from metricwb.measure import Measure

if TYPE_CHECKING:
    from pandas import DataFrame
    from scipy.sparse import csr_array

    from metricwb.lp.constraints import Constraints

ON_POINTS = "limited to the input points, as the metric has no centre at this power"


@dataclass(frozen=True)
class Guarantee:
    """A proven bound on the cost of a run.

    Attributes:
        theorem: The statement that covers the run.
        factor: The bound on cost over optimum, as a formula.
        assumption: What must hold for it, in words.
        value: The factor as a number, where it does not depend on an unknown.
        in_expectation: Whether it bounds the mean cost over all seeds, and not the cost of this run.
    """

    theorem: str
    factor: str
    assumption: str
    value: float | None = None
    in_expectation: bool = field(default=False, kw_only=True)

    @property
    def source(self) -> str:
        """The theorem, with the paper that states it."""
        is_from_the_paper = re.fullmatch(r"Theorem [1-6]( \(doubling\))?", self.theorem)
        return f"Yang and Ding (2024), {self.theorem}" if is_from_the_paper else self.theorem

    @property
    def _bound(self) -> str:
        return (
            f"{self.factor} x optimum in expectation" if self.in_expectation else f"{self.factor} x optimum"
        )

    def __str__(self) -> str:
        return f"{self.source}: cost <= {self._bound}, assuming {self.assumption}"


class PointOutputs(Protocol):
    """The source of a result's per-point arrays, which may build them on first use."""

    @property
    def plans(self) -> tuple[Any, ...]: ...

    @property
    def labels(self) -> tuple[Any, ...]: ...

    @property
    def outlier_mass(self) -> tuple[Any, ...]: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Atoms, their optimal weights, and how each measure reaches them. Masses are shares of a measure.

    Attributes:
        support: The atoms.
        weights: Their masses, which sum to ``1 - outliers[0] + outliers[1]``. With spare mass they are
            not determined: read :attr:`shares`.
        cost: ``measure_weights @ measure_costs``, never rooted.
        measure_costs: Each measure's sum of flow times ``distance**power``.
        weights_gap: The relative duality gap that proves the weights optimal for this support.
        potentials: The dual solution behind that proof: a row a measure, a column an atom, and a last
            column for leaving mass out.
        guarantee: The theorem that covers this run, or None.
        relaxed: What the method was allowed to exceed, and what :meth:`rounded` had to; or None.
        lower_bound: A bound on the optimum that the method proved on its way, or None.
        outliers: The budgets that the plans spend: the measures' side, then the atoms' side.
        power: The exponent of the distance.
        metric: The name of the metric.
        method: The name of the method.
        clusterer: The name of the clusterer that was given, or None if the method chose its own.
        candidate_count: The size of the net or coreset on which the method solved the LP, or None.
        measures: The inputs, as read-only views, with weights that sum to 1.
        measure_weights: The share of each measure in the cost.
        names: The names of the measures, or their positions.
        columns: The names of the coordinates, if the input had them.
        source_rows: For a frame, the positions of each measure's rows in it.
        source_index: For pandas frames, the index of their rows.
        sites: The ``sites`` that were given, or None.
        keep: The kept atoms, with which the support begins, or None.
        weight_limits: ``(low, high)``, in which 0 and infinity stand for no limit; or None.
        balance: The balance that was asked for.
        capacity: One number, or one for each atom of the support; or None.
        scaling: ``(mean, scale)`` if the costs are those between ``(point - mean) / scale``, or None.
        reading: For a result of ``metricwb fit --out``, the ``run`` of its summary, with any ``site_names``;
            else None.
        distance_calls: The distances that an ``expensive`` metric or a plain function was asked for. None for
            any other metric, and for points on Dask workers.
        centre_calls: Likewise, the calls of its ``centre``.

    See Also:
        :func:`barycenter` and :func:`fixed_support`, which return one; :func:`load`.

    Example:
        >>> import metricwb as mwb
        >>> result = mwb.barycenter({"a": [0, 0, 0, 99], "b": [2, 2, 2, -99]}, k=1, outliers=0.25)
        >>> result.support, result.weights
        (array([[1.]]), array([0.75]))
        >>> result.labels[0]
        array([ 0,  0,  0, -1])
    """

    support: Points
    weights: Floats
    cost: float
    measure_costs: Floats
    weights_gap: float
    potentials: Floats
    guarantee: Guarantee | None
    relaxed: str | None
    lower_bound: float | None
    outliers: tuple[float, float]
    power: float
    metric: str
    method: str
    measures: tuple[Measure, ...]
    measure_weights: Floats
    names: tuple[Hashable, ...]
    columns: tuple[Hashable, ...] | None
    source_rows: tuple[Ints, ...] | None
    _outputs: PointOutputs
    # These defaults also serve the results in pickles and files that lack the fields.
    source_index: Any = None
    sites: Points | None = None
    keep: Points | None = None
    weight_limits: tuple[Any, Any] | None = None
    balance: float = 1.0
    capacity: float | Floats | None = None
    scaling: tuple[Floats, Floats] | None = None
    reading: Mapping[str, Any] | None = None
    distance_calls: int | None = None
    centre_calls: int | None = None
    clusterer: str | None = None
    candidate_count: int | None = None
    #: Equals ``metric`` if that name is known to rebuild the metric.
    _registered_metric: str | None = None
    #: Whether the atoms had to be input points, as the metric offers no others.
    _is_on_points: bool = False
    #: What a metric on tables learnt of each column, such as its range. New rows are measured by that.
    _fitted_columns: tuple[tuple[Any, ...], ...] | None = None
    #: The shares, where the weights do not tell them.
    _shares: Floats | None = None
    #: The total of the weights that each measure came with.
    _totals: Floats | None = None
    #: Whether this came from :meth:`rounded`.
    _is_whole: bool = False
    #: The problem and the support as they were solved. Neither a file nor a pickle holds them.
    _posed: tuple[Any, Points] | None = None

    def __post_init__(self) -> None:
        for name in ("support", "weights", "measure_costs", "potentials", "measure_weights", "sites", "keep"):
            if (array := getattr(self, name)) is not None:
                object.__setattr__(self, name, frozen(array.copy()))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_posed": None}

    @property
    def distance(self) -> float:
        """The root of the cost, in the units of the metric."""
        return float(self.cost ** (1 / self.power))

    @property
    def plans(self) -> "tuple[csr_array, ...]":
        """For each measure, the sparse points-by-atoms array of flows."""
        return self._outputs.plans

    @property
    def labels(self) -> tuple[Ints, ...]:
        """For each measure, the atom that takes most of each point, or -1 if most is left out."""
        return self._outputs.labels

    @property
    def outlier_mass(self) -> tuple[Floats, ...]:
        """For each measure, the mass that each point leaves out."""
        return self._outputs.outlier_mass

    @property
    def _metric(self) -> Any:
        """The metric object, if this process made the result."""
        return self._posed and self._posed[0].metric

    @cached_property
    def shares(self) -> Floats:
        """Measures by atoms: the share of each measure that each atom takes."""
        from metricwb.result.loads import plan_shares

        if self._shares is not None:
            return frozen(self._shares)
        return frozen(
            plan_shares(self) if self.outliers[1] else np.tile(self.weights, (len(self.measures), 1))
        )

    @property
    def _filled(self) -> Floats:
        """The mean share that each atom takes, which is its weight unless that holds spare mass."""
        return self.measure_weights @ self.shares if self.outliers[1] else self.weights

    @property
    def _constraints(self) -> "Constraints":
        """The constraints on the loads. An earlier release did not record the totals of the weights."""
        from metricwb.lp.constraints import Capacity, Constraints
        from metricwb.lp.constraints.limits import WeightLimits

        totals = (
            np.array([float(len(each)) for each in self.measures]) if self._totals is None else self._totals
        )
        limits = self.weight_limits and WeightLimits(*self.weight_limits)
        capacity = None if self.capacity is None else Capacity(self.capacity)
        return Constraints(
            self.measure_weights, totals, self.names, self.outliers, limits, self.balance, capacity
        )

    def rounded(self, metric: Any = None) -> "Result":
        """Return a result on the same atoms in which no point is split, so that its labels are its plans.

        No measure leaves out more than the budget. Integer programs on the points near a tie keep the
        capacities, the weight limits and the balance. Equal shares are kept where that moves no share by
        more than one point, and a lower balance where it keeps the heavier half of the atoms in use or the
        problem is tiny. A measure with fewer points than there are atoms in use cannot be balanced: it goes
        to its nearest atoms that have room, and the others are solved without it.

        Args:
            metric: As for :meth:`assign`, but needed only for a result that was loaded or unpickled.

        Returns:
            A :class:`Result` whose cost, weights and shares are those of its own plans. Its ``weights_gap``
            is the share of that cost which splitting points could save.

        Warns:
            MetricwbWarning: No whole points were found that keep an option. The warning, which ``relaxed``
                repeats, says by how much they miss, and names any measure that is too small.

        Example:
            >>> import metricwb as mwb
            >>> clients = mwb.Measure([0, 1, 2, 9], weights=[2, 2, 2, 2])
            >>> result = mwb.fixed_support([clients], [0, 9], capacity=5)
            >>> (8 * result.shares).round(6), 8 * result.rounded().shares
            (array([[5., 3.]]), array([[4., 4.]]))
        """
        from metricwb.api import placing

        return self if self._is_whole else placing.rounded(self, metric)

    def assign(
        self,
        measures: Any,
        metric: Any = None,
        *,
        measure_weights: Any = None,
        n_jobs: int | None = None,
        progress: bool = False,
        group: Any = None,
        columns: Any = None,
        weight: Hashable | None = None,
        balance: float | None = None,
        capacity: Any = None,
    ) -> "Result":
        """Place new measures on these atoms, with this budget and power.

        The new measures get the plans of least ``sum(flow * distance**power)`` that are in balance with
        each other and with this result's weights. At a balance of 1 they fill the atoms as the fitted
        measures do, and at 0 each has shares of its own. The keywords are those of :func:`barycenter`.

        Args:
            measures: In any form that :func:`barycenter` takes. Frames are read by the names in ``columns``,
                which by default are this result's.
            metric: Needed only where its name cannot rebuild it: for a function, a table, a graph or a
                metric with options.
            measure_weights: By default the fit's rule: equal, by size, or the same weight for the same name.
                ``"equal"`` overrules it.
            balance: By default the fit's.
            capacity: By default the fit's. Otherwise one number, or one for each atom; inf lifts it.

        Returns:
            A :class:`Result` for the new measures. Its ``measure_costs`` compare with this one's.

        See Also:
            :meth:`nearest` for single points; :func:`fixed_support` to solve the weights afresh.

        Example:
            >>> import metricwb as mwb
            >>> result = mwb.fixed_support([[0, 0, 10, 500]], [0, 10], outliers=0.25)
            >>> result.assign([[9, -80, 1, 8]]).labels
            (array([ 1, -1,  0,  0]),)
        """
        from metricwb.api import placing

        roles = {
            "group": group,
            "columns": columns,
            "weight": weight,
            "balance": balance,
            "capacity": capacity,
        }
        return placing.assign(
            self, measures, metric, measure_weights=measure_weights, n_jobs=n_jobs, progress=progress, **roles
        )

    def nearest(self, points: Any, metric: Any = None, *, measure: Hashable | None = None) -> Ints:
        """Return an atom for each point: the nearest, or the one that a fitted measure would send it to.

        Without ``measure`` this is ``argmin_a distance(point, support[a])``, which knows neither weights nor
        outliers. With it, the points are split as that measure's own were, by its potentials ``g``::

            argmin_a  distance(point, support[a])**power - g[a],    or -1 if -g[-1] is less than that

        Args:
            points: An array of points, a frame with this result's columns, or one row of either.
            metric: As for :meth:`assign`.
            measure: The name of a fitted measure, or else its position.

        Returns:
            One position in ``support`` a point, or -1 for a point that is left out or can reach no atom.

        See Also:
            :meth:`transform`, which moves the points; :meth:`assign`, for a measure that was not fitted.

        Example:
            >>> import metricwb as mwb
            >>> result = mwb.fixed_support({"a": [0, 1, 2, 3], "b": [7, 8, 9, 10]}, [4, 6])
            >>> result.nearest([0, 3])
            array([0, 0])
            >>> result.nearest([0, 3], measure="a")
            array([0, 1])
        """
        from metricwb.api import mapping

        return mapping.nearest(self, points, metric, measure)

    def transform(
        self,
        points: Any,
        measure: Hashable | None = None,
        *,
        amount: float = 1.0,
        residuals: bool = False,
        metric: Any = None,
    ) -> Any:
        """Move points of a fitted measure towards the barycenter. This is the barycentric map.

        Each point ``x`` has the atom ``y`` that :meth:`nearest` gives it under this measure. Points that are
        left out stay where they are. With ``c``, the centre of the mass that the measure brings to ``y``::

            x + amount * (y - x)     by default
            x + amount * (y - c)     with residuals

        Curved spaces use shortest paths in place of these straight lines. Anything but ``amount=1`` without
        residuals needs a metric with coordinates, or with ``log`` and ``exp``.

        Args:
            points: As for :meth:`nearest`: the fitted points, or new ones from the same source.
            measure: The name of a fitted measure, or else its position. Not needed if there is only one.
            amount: The share of the way, from 0 to 1.
            residuals: Whether the points of one atom keep their spread, and do not contract to it.
            metric: As for :meth:`assign`.

        Returns:
            An array of the points. A frame comes back as a frame, with its index and its other columns.

        Example:
            >>> import metricwb as mwb
            >>> result = mwb.barycenter({"a": [0, 2, 500], "b": [10, 12, -500]}, k=1, outliers=1 / 3)
            >>> result.transform([0, 2, 900], measure="a").round(6).tolist()
            [6.0, 6.0, 900.0]
            >>> result.transform([0, 2, 900], measure="a", residuals=True).round(6).tolist()
            [5.0, 7.0, 900.0]
        """
        from metricwb.api import mapping

        return mapping.transform(self, points, measure, amount, residuals, metric)

    def to_frame(
        self, of: Literal["atoms", "points", "shares"] = "atoms", *, index: bool | None = None
    ) -> "DataFrame":
        """Return the atoms, the points with their labels, or the shares, as a pandas frame.

        The coordinates come first, under their own names if the input had any. Where one of those names
        is also the name of an added column, the added column gets a trailing underscore.

        Args:
            of: ``"atoms"`` adds ``weight``, and with spare mass the mean ``share`` that the atom takes.
                ``"points"`` keeps the order of the input rows and adds
                ``measure``, ``row`` (the position in the input frame, or else in the measure), ``mass``,
                ``atom`` (as in ``labels``) and ``outlier_share`` (the part of the point left out).
                If the input was a Dask frame, ``"points"`` gives that frame, still lazy, with the last two
                added. Points in Dask arrays are fetched. ``"shares"`` has a row for each measure and atom,
                with ``share``, and ``load`` in the units of the point weights, or in rows.
            index: Whether the points keep the index of the pandas input, which an assignment such as
                ``frame["atom"] = ...`` goes by. By default they are numbered from 0, with a warning if
                the input was not.

        Example:
            >>> import metricwb as mwb
            >>> result = mwb.fixed_support({"a": [0, 1, 9, 50]}, [0, 10], outliers=0.25)
            >>> result.to_frame().weight.tolist()
            [0.5, 0.25]
            >>> result.to_frame("points")
                 x0 measure  row  mass  atom  outlier_share
            0   0.0       a    0  0.25     0            0.0
            1   1.0       a    1  0.25     0            0.0
            2   9.0       a    2  0.25     1            0.0
            3  50.0       a    3  0.25    -1            1.0
        """
        from metricwb.result.frames import atom_frame, point_frame, share_frame

        if of not in ("atoms", "points", "shares"):
            raise InputError(f"to_frame was asked for {of!r}; choose 'shares', 'atoms' or 'points'")
        if of == "shares":
            return share_frame(self)
        if of == "points" and getattr(self._outputs, "frame", None) is not None:
            return cast("DataFrame", cast(Any, self._outputs).labelled_frame())
        if of == "atoms":
            return atom_frame(self)
        points = point_frame(self)
        if index and self.source_index is not None:
            return points.set_axis(self.source_index)
        is_one_frame = self.source_index is not None and self.source_rows is not None
        if index is None and is_one_frame and not self.source_index.equals(points.index):
            warnings.warn(
                "these rows are numbered from 0 but the input frame's are not, so assigning a column to it "
                "would mix them up; pass index=True to keep its index, or index=False",
                MetricwbWarning,
                stacklevel=2,
            )
        return points

    def profile(self, table: Any = None) -> "DataFrame":
        """Describe the rows of each atom, and the outliers, by every column of a table.

        A row belongs to the atom of its label, and counts with its weight in the input. Numbers and times
        get quartiles, and categories shares; integers with up to 30 values get both. Of more than 50
        categories, each atom shows up to 10 that recur in it, and pools the rest as ``"(other)"``.

        Args:
            table: The input frame, or any with its rows, so that columns which were not fitted are described
                too; or a frame for each measure. By default, the points themselves.

        Returns:
            A frame by ``atom`` (-1 for the outliers), ``column`` and ``category``, with the number of
            ``rows`` that have a value, their ``share`` of the atom, the ``share_taken`` of the category by
            this atom, and ``q1``, ``median`` and ``q3``. Each atom's first line is for all of its rows.

        Example:
            >>> import pandas as pd
            >>> import metricwb as mwb
            >>> people = pd.DataFrame({"age": [20.5, 22.5, 60.5, 64.5], "sex": list("ffmf")})
            >>> profile = mwb.fixed_support([people], [21, 62], columns="age").profile(people)
            >>> profile.query("column == 'age'")["median"].tolist()
            [21.5, 62.5]
            >>> profile.query("category == 'f'")[["atom", "rows", "share", "share_taken"]].round(2)
               atom  rows  share  share_taken
            2     0     2    1.0         0.67
            6     1     1    0.5         0.33
        """
        from metricwb.result.profile import profile

        return profile(self, table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result, input points included, to one file that :func:`metricwb.load` reads.

        The file appears whole or not at all, under exactly this name; ``.mwb`` is the usual suffix.

        Raises:
            InputError: A point or a name is of a type that only pickle could store.
        """
        from metricwb.result.saved import save

        save(self, path)

    def __repr__(self) -> str:
        left, spare = self.outliers
        points = sum(map(len, self.measures))
        budgets = f"{100 * left:g}% of each measure"
        if spare > 0:
            budgets += f", {100 * spare:g}% at the atoms"
        lines = [
            f"Result: {counted(len(self.support), 'atom')} for {counted(len(self.measures), 'measure')} "
            f"({counted(points, 'point')})",
            f"  cost      {self.cost:.6g} ({self.metric}, power {self.power:g})",
            f"  outliers  {budgets}",
            f"  method    {self._method_in_words}" + (f", relaxed: {self.relaxed}" if self.relaxed else ""),
        ]
        if self._is_on_points:
            lines.append(f"  atoms     {ON_POINTS}")
        if self.distance_calls is not None:
            lines.append(f"  calls     {calls_in_words(self.distance_calls, self.centre_calls or 0)}")
        if options := self._options():
            lines.append(f"  options   {', '.join(options)}")
        if self._is_whole:
            lines.append("  points    whole")
        elif overload := self._overload():
            lines.append(f"  labels    {overload}; rounded() splits no point")
        if self.guarantee is not None:
            lines.append(f"  guarantee {self.guarantee._bound} ({self.guarantee.source})")
        return "\n".join(lines)

    @property
    def _method_in_words(self) -> str:
        words = self.method
        if self.clusterer is not None:
            words += f" with {self.clusterer}"
        if self.candidate_count is not None:
            words += f" on {counted(self.candidate_count, 'candidate')}"
        return words

    def _options(self) -> list[str]:
        held = (("site", self.sites), ("kept atom", self.keep))
        options = [counted(len(points), noun) for noun, points in held if points is not None]
        if self.weight_limits is not None:
            low, high = self.weight_limits
            is_shared = isinstance(low, float) and isinstance(high, float)
            options.append(f"weights from {low:g} to {high:g}" if is_shared else "limits on each weight")
        if self.balance < 1:
            options.append(f"balance {self.balance:g}")
        if self.capacity is not None:
            options.append(
                "a capacity for each atom" if np.ndim(self.capacity) else f"capacity {self.capacity:g}"
            )
        return options

    def _overload(self) -> str | None:
        """Say how the labels, which send each point to one atom, break a limit that the plans keep."""
        from metricwb.lp.constraints.misses import misses
        from metricwb.result.loads import label_shares

        is_in_memory = isinstance(self.measures[0].points, np.ndarray)
        if not (is_in_memory and self._constraints.is_limited) or self.method == "assign":
            return None
        found = misses(self._constraints, label_shares(self))
        return found.get("capacity") or found.get("weight_limits")


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that :meth:`Result.save` or ``metricwb fit --out`` wrote.

    No pickle is involved, and neither the metric nor the plugin that made the result is needed.

    Returns:
        The whole :class:`Result`, with its points and plans.

    Raises:
        InputError: The file is not a saved result, is truncated or damaged, needs a newer release,
            or does not fit in memory.

    Example:
        >>> import tempfile
        >>> import metricwb as mwb
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mwb.barycenter({"a": [0], "b": [2]}, k=1).save(f"{folder}/result.mwb")
        ...     result = mwb.load(f"{folder}/result.mwb")
        >>> result.names, result.cost
        (('a', 'b'), 1.0)
    """
    from metricwb.result import saved

    def build(fields: dict[str, Any]) -> Result:
        claim = fields.pop("guarantee")
        return Result(**fields, guarantee=None if claim is None else Guarantee(**claim))

    return saved.load(path, build)


@dataclass(frozen=True, eq=False)
class Transport:
    """The cheapest way to move one measure onto another.

    Attributes:
        cost: The sum of flow times ``distance**power``.
        distance: The root of the cost.
        plan: The sparse array of flows, from the points of one measure to those of the other.
    """

    cost: float
    distance: float
    plan: "csr_array"
