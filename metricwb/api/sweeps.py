"""Cost against the number of atoms, the outlier budget, the balance, the clusterer and the method."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import compress, product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metricwb import engine, registry
from metricwb.api.building import Budget, Columns, Limits, MeasureWeights, build_problem
from metricwb.base.arrays import Points
from metricwb.base.progress import reporter
from metricwb.base.stopwatch import Stopwatch
from metricwb.base.threads import limited_pools
from metricwb.base.wording import made_distinct
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.barycenter import barycenter
from metricwb.engine.forbidden import UnreachableError
from metricwb.engine.proposal import Method
from metricwb.errors import InputError, MetricwbWarning
from metricwb.inputs import options, validation
from metricwb.methods import Auto
from metricwb.problem import Problem
from metricwb.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

#: The parts of a key. The last three are there only if a list of them was given.
_PARTS = ("k", "outliers", "balance", "clusterer", "method")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The results of :func:`sweep`. It prints as a table of costs, and in a comparison also of times.

    Attributes:
        results: The :class:`Result` of each ``(k, outliers)``, by rising budget and then by rising k. A list
            of balances, of clusterers or of methods each adds a part to the keys, in this order. The last
            part changes slowest, and the balance falls.
        infeasible: The keys that have no result. No plan was found that meets the limits and avoids the
            forbidden pairs, or a compared plugin refused the problem. A warning gave the cause of each.
        seconds: The time of each run by its key, without that of compiling.
    """

    results: Mapping[tuple[Any, ...], Result]
    _: KW_ONLY
    infeasible: tuple[tuple[Any, ...], ...] = ()
    seconds: Mapping[tuple[Any, ...], float] | None = None
    _parts: tuple[str, ...] = _PARTS[:3]

    @property
    def _compared(self) -> list[str]:
        return [part for part in _PARTS[3:] if part in self._parts]

    def to_frame(self) -> "DataFrame":
        """Return a pandas frame with a row a run: the parts of its key, ``atoms`` in use and ``cost``.

        A comparison of clusterers or methods adds ``seconds``. A run without a result has 0 atoms, and NaN
        for a cost.
        """
        import pandas as pd

        rows = []
        for key in self.seconds or self.results:
            result = self.results.get(key)
            row = dict(zip(self._parts, key, strict=False))
            row["atoms"] = 0 if result is None else len(result.support)
            row["cost"] = math.nan if result is None else result.cost
            if self._compared and self.seconds:
                row["seconds"] = self.seconds[key]
            rows.append(row)
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        frame = self.to_frame()
        if self._compared:
            formats = {"cost": "{:.6g}".format, "seconds": "{:.3f}".format}
            return "Sweep\n" + frame.to_string(index=False, formatters=formats, na_rep="no result")
        across = frame.columns[1:-2].tolist()
        frame[across] = frame[across].map(str)
        order = frame.set_index(across).index.unique()
        table = frame.pivot(index="k", columns=across, values="cost").reindex(columns=order)
        return "Sweep: cost\n" + table.to_string(float_format="{:.4g}".format, na_rep="infeasible")


def sweep(
    measures: Any,
    k: int | Iterable[int],
    *,
    outliers: float | Iterable[Budget] = 0.0,
    metric: Any = "euclidean",
    power: float = 2.0,
    measure_weights: MeasureWeights = None,
    clusterer: Any = None,
    method: Any = "auto",
    random_state: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    group: Columns = None,
    columns: Columns = None,
    weight: Hashable | None = None,
    sites: Any = None,
    keep: Any = None,
    weight_limits: Limits = None,
    balance: float | Iterable[float] = 1.0,
    capacity: Any = None,
) -> Sweep:
    """Solve :func:`barycenter`, whose other arguments this shares, for every ``k``, budget and balance.

    Each run of the default method starts from the best of the answers for the next smaller ``k``, the next
    smaller budget and the next higher balance. So the cost never rises with ``k``, with a one-sided budget or
    as the balance falls, unless a low weight limit forces atoms into use. Look for where it stops falling
    steeply.

    Compared clusterers and methods get the same seed, and share neither starts nor remembered distances.

    Args:
        k: One number of atoms, or several.
        outliers: One budget, or a list of them. A two-sided budget is a pair inside the list.
        balance: One balance, or a list of them.
        clusterer: One clusterer; or a list of them, or a mapping from names, to compare. None is the default.
        method: Likewise. Under ``"trimmed-lp"`` the atoms are a clusterer's own, and under ``"auto"`` they
            are only its start.

    Returns:
        A :class:`Sweep` with a :class:`Result` for each combination. It prints as a table of costs.

    Warns:
        MetricwbWarning: A run is infeasible. If all are, the last one's :class:`InputError` is raised.

    See Also:
        :func:`barycenter` for the cost and its reference; :func:`metricwb.plots.plot_sweep` for the curves.

    Example:
        >>> costs = sweep([[0, 0, 10, 90], [2, 2, 12, -90]], k=[1, 2], outliers=[0, 0.25])
        >>> costs.to_frame().query("outliers > 0")
           k  outliers  atoms       cost
        2  1      0.25      1  17.416667
        3  2      0.25      2   0.750000
        >>> costs.results[2, 0.25].cost
        0.75
    """
    counts = sorted({validation.check_count(count) for count in _several(k, "k")})
    if isinstance(outliers, tuple) and len(outliers) == 2 and all(map(np.isscalar, outliers)):
        raise InputError(
            f"outliers={outliers!r} is ambiguous in a sweep; write {list(outliers)!r} for two budgets, "
            f"or [{outliers!r}] for one two-sided budget"
        )
    budgets = sorted({validation.check_outliers(budget) for budget in _several(outliers, "outliers")})
    balances = {
        options.check_balance(each, budget) for each in _several(balance, "balance") for budget in budgets
    }
    rng = validation.check_random_state(random_state)
    clusterers = _by_name(clusterer, "clusterer", registry.resolve_clusterer)
    methods = _by_name(method, "method", lambda each: registry.resolve_method(each)[0])
    solvers = [_Solver(*one, *other) for other, one in product(methods.items(), clusterers.items())]
    is_listed = True, True, isinstance(balance, Iterable), _is_several(clusterer), _is_several(method)
    parts = tuple(compress(_PARTS, is_listed))
    grid = _Grid(sorted(balances, reverse=True), budgets, counts)
    runs: dict[tuple[Any, ...], _Run] = {}
    with reporter(progress) as report, limited_pools(validation.check_jobs(n_jobs)):
        base = build_problem(
            measures,
            outliers=max(budgets, key=lambda budget: budget[1]),
            metric=metric,
            power=power,
            measure_weights=measure_weights,
            n_jobs=n_jobs,
            group=group,
            columns=columns,
            weight=weight,
            sites=sites,
            keep=keep,
            weight_limits=weight_limits,
            capacity=capacity,
        )
        total = len(solvers) * math.prod(grid.shape)
        base = replace(base, report=lambda stage, done: report(stage, (len(runs) + done) / total))
        for solver in solvers:
            problem, own_rng = base, rng
            if len(solvers) > 1:
                problem = replace(base, cost=base.cost.remembering())
                own_rng = deepcopy(rng)
            for run in _solve_grid(problem, grid, solver, own_rng, may_refuse=len(solvers) > 1):
                runs[tuple(compress(run.key, is_listed))] = run
    return _collected(runs, parts)


class _Grid(NamedTuple):
    """The values to try, each list in the order in which an answer is a feasible start for the next."""

    balances: list[float]
    budgets: list[tuple[float, float]]
    counts: list[int]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.balances), len(self.budgets), len(self.counts)


class _Solver(NamedTuple):
    """A clusterer and a method, with their names."""

    clusterer_name: str
    clusterer: Clusterer | None
    method_name: str
    method: Method


class _Run(NamedTuple):
    """A key with all its parts, the result or the reason why there is none, and the time taken."""

    key: tuple[Any, ...]
    outcome: Result | InputError
    seconds: float


def _is_several(given: Any) -> bool:
    return isinstance(given, list | tuple | Mapping)


def _by_name(given: Any, kind: str, resolve: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the plugins by distinct names."""
    if not _is_several(given):
        given = [given]
    if isinstance(given, Mapping):
        names, specs = [str(name) for name in given], _several(given.values(), kind)
    else:
        specs = _several(given, kind)
        names = ["default" if spec is None else registry.name_of(spec) for spec in specs]
    return dict(zip(made_distinct(names), map(resolve, specs), strict=True))


def _solve_grid(
    base: Problem, grid: _Grid, solver: _Solver, rng: np.random.Generator, *, may_refuse: bool
) -> Iterator[_Run]:
    """Yield a run for each place of the grid. ``may_refuse`` lets the solver's refusal be an outcome."""
    solved: dict[tuple[int, ...], Result] = {}

    def report(run: str, stage: str, done: float) -> None:
        base.report(f"{run}: {stage}", done)

    def outcome(problem: Problem, k: int, earlier: list[Result | None]) -> Result | InputError:
        try:
            options.check_room(problem, k)
        except InputError as error:
            return error
        method = solver.method
        if type(method) is Auto and method.start is None:
            method = replace(method, start=_warm_start(problem, k, earlier))
        try:
            result = barycenter(problem, k, method, solver.method_name, solver.clusterer, rng)
        except InputError as error:
            if may_refuse or isinstance(error, UnreachableError):
                return error
            raise
        result = _with_own_calls(result, list(solved.values()))
        return result if solver.clusterer is None else replace(result, clusterer=solver.clusterer_name)

    for place, (balance, budget, k) in zip(np.ndindex(grid.shape), product(*grid), strict=True):
        run = f"k={k}, outliers={budget[0]:g}"
        if len(grid.balances) > 1:
            run += f", balance={balance:g}"
        problem = replace(base, outliers=budget, balance=balance, report=partial(report, run))
        problem.report("starting", 0.0)
        with Stopwatch() as watch:
            found = outcome(problem, k, [solved.get(tuple(place - step)) for step in np.eye(3, dtype=int)])
        if isinstance(found, Result):
            solved[place] = found
        key = k, budget if budget[1] else budget[0], balance, solver.clusterer_name, solver.method_name
        yield _Run(key, found, watch.seconds)


def _collected(runs: dict[tuple[Any, ...], _Run], parts: tuple[str, ...]) -> Sweep:
    """Return the sweep, with a warning for each run that has no result."""
    results = {key: run.outcome for key, run in runs.items() if isinstance(run.outcome, Result)}
    failures = {key: run.outcome for key, run in runs.items() if isinstance(run.outcome, InputError)}
    if not results:
        raise list(failures.values())[-1]
    for key, error in failures.items():
        run = ", ".join(f"{name}={value}" for name, value in zip(parts, key, strict=True))
        warnings.warn(f"{run} is marked infeasible: {error}", MetricwbWarning, stacklevel=3)
    seconds = {key: run.seconds for key, run in runs.items()}
    return Sweep(results, infeasible=tuple(failures), seconds=seconds, _parts=parts)


def _with_own_calls(result: Result, earlier: list[Result]) -> Result:
    """Take the calls of the earlier runs off the count, which runs on through the sweep."""
    if result.distance_calls is None or result.centre_calls is None:
        return result
    return replace(
        result,
        distance_calls=result.distance_calls - sum(each.distance_calls or 0 for each in earlier),
        centre_calls=result.centre_calls - sum(each.centre_calls or 0 for each in earlier),
    )


def _several(given: Any, name: str) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is empty; give at least one value to try")
    return values


def _warm_start(problem: Problem, k: int, earlier: list[Result | None]) -> Points | None:
    """Return the cheapest support among the earlier results that can meet the limits."""
    usable = [result for result in earlier if result is not None and _meets_limits(problem, k, result)]

    def cost(result: Result) -> float:
        is_same_problem = (result.outliers, result.balance) == (problem.outliers, problem.balance)
        return result.cost if is_same_problem else engine.solve(problem, result.support).cost

    if len(usable) > 1:
        return min(usable, key=cost).support
    return usable[0].support if usable else None


def _meets_limits(problem: Problem, k: int, result: Result) -> bool:
    constraints = problem.constraints.on(result.support)
    count = len(result.support)
    return constraints.can_be_met(count) and (count == k or not constraints.uses_all_atoms)
