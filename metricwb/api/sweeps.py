"""Cost against the number of atoms, the outlier budget and the balance."""

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from metricwb import engine, registry
from metricwb.api.building import Budget, Columns, Limits, MeasureWeights, build_problem
from metricwb.base.arrays import Points
from metricwb.base.progress import reporter
from metricwb.base.threads import limited_pools
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.barycenter import result_of
from metricwb.engine.forbidden import UnreachableError
from metricwb.errors import InputError, MetricwbWarning
from metricwb.inputs import options, validation
from metricwb.methods import Auto
from metricwb.problem import Problem
from metricwb.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

_KEYS = ("k", "outliers", "balance")
_Key = tuple[int, Budget, float]


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The results of :func:`sweep`. It prints as a table of costs.

    Attributes:
        results: The :class:`Result` of each ``(k, outliers)``, by rising budget and then by rising k. If a
            list of balances was given, the keys are ``(k, outliers, balance)``, by falling balance first.
        infeasible: The keys that have no result, as no plan was found that meets the limits and avoids the
            forbidden pairs. A warning gave the cause of each, and said if that is proven.
    """

    results: Mapping[tuple[Any, ...], Result]
    infeasible: tuple[tuple[Any, ...], ...] = field(default=(), kw_only=True)

    def to_frame(self) -> "DataFrame":
        """Return a pandas frame with a row a run: the parts of its key, ``atoms`` in use and ``cost``.

        An infeasible run has 0 atoms, and NaN for a cost.
        """
        import pandas as pd

        rows = [(*key, len(result.support), result.cost) for key, result in self.results.items()]
        if self.infeasible:
            rows += [(*key, 0, math.nan) for key in self.infeasible]
            rows.sort(
                key=lambda row: ([-balance for balance in row[2:-2]], np.ravel(row[1]).tolist(), row[0])
            )
        return pd.DataFrame(rows, columns=[*_KEYS[: len(rows[0]) - 2], "atoms", "cost"])

    def __repr__(self) -> str:
        frame = self.to_frame()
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

    Args:
        k: One number of atoms, or several.
        outliers: One budget, or a list of them. A two-sided budget is a pair inside the list.
        balance: One balance, or a list of them.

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
    rng, chosen = validation.check_random_state(random_state), registry.resolve_clusterer(clusterer)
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
        results, failures = _solve_grid(
            replace(base, report=report), counts, budgets, sorted(balances)[::-1], chosen, rng
        )
    if not results:
        raise list(failures.values())[-1]
    width = 3 if isinstance(balance, Iterable) else 2
    for key, error in failures.items():
        run = ", ".join(f"{name}={value}" for name, value in zip(_KEYS[:width], key, strict=False))
        warnings.warn(f"{run} is marked infeasible: {error}", MetricwbWarning, stacklevel=2)
    return Sweep(
        {key[:width]: result for key, result in results.items()},
        infeasible=tuple(key[:width] for key in failures),
    )


def _solve_grid(
    base: Problem,
    counts: list[int],
    budgets: list[tuple[float, float]],
    balances: list[float],
    clusterer: Clusterer | None,
    rng: np.random.Generator,
) -> tuple[dict[_Key, Result], dict[_Key, InputError]]:
    """Return the results of the feasible runs, and the errors of the others."""
    grid: dict[tuple[int, ...], Result] = {}
    results: dict[_Key, Result] = {}
    failures: dict[_Key, InputError] = {}
    shape = len(balances), len(budgets), len(counts)

    def report(run: str, stage: str, done: float) -> None:
        base.report(f"{run}: {stage}", (len(grid) + len(failures) + done) / math.prod(shape))

    for place, (balance, budget, count) in zip(
        np.ndindex(shape), product(balances, budgets, counts), strict=True
    ):
        run = f"k={count}, outliers={budget[0]:g}" + (f", balance={balance:g}" if len(balances) > 1 else "")
        key = count, budget if budget[1] else budget[0], balance
        problem = replace(base, outliers=budget, balance=balance, report=partial(report, run))
        problem.report("starting", 0.0)
        try:
            options.check_room(problem, count)
        except InputError as error:
            failures[key] = error
            continue
        start = _warm_start(problem, count, [grid.get(tuple(place - step)) for step in np.eye(3, dtype=int)])
        method = Auto(start=start)
        try:
            proposed = method.propose(problem, count, clusterer=clusterer, rng=rng)
            result = result_of(problem, count, proposed, method, "auto")
        except UnreachableError as error:
            failures[key] = error
            continue
        grid[place] = results[key] = _with_own_calls(result, list(grid.values()))
    return results, failures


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

    return None if not usable else (usable[0] if len(usable) == 1 else min(usable, key=cost)).support


def _meets_limits(problem: Problem, k: int, result: Result) -> bool:
    constraints = problem.constraints.on(result.support)
    count = len(result.support)
    return constraints.can_be_met(count) and (count == k or not constraints.uses_all_atoms)
