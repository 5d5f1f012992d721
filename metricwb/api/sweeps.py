"""Cost against the number of atoms, the outlier budget and the balance."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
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
from metricwb.errors import InputError
from metricwb.inputs import options, validation
from metricwb.methods import Auto
from metricwb.problem import Problem
from metricwb.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The results of :func:`sweep`. It prints as a table of costs.

    Attributes:
        results: The :class:`Result` of each ``(k, outliers)``, by rising budget and then by rising k. If a
            list of balances was given, the keys are ``(k, outliers, balance)``, by falling balance first.
    """

    results: Mapping[tuple[Any, ...], Result]

    def to_frame(self) -> "DataFrame":
        """Return a pandas frame with a row a result: the parts of its key, ``atoms`` in use and ``cost``."""
        import pandas as pd

        rows = [(*key, len(result.support), result.cost) for key, result in self.results.items()]
        return pd.DataFrame(
            rows, columns=[*("k", "outliers", "balance")[: len(rows[0]) - 2], "atoms", "cost"]
        )

    def __repr__(self) -> str:
        frame = self.to_frame()
        across = frame.columns[1:-2].tolist()
        frame[across] = frame[across].map(str)
        order = frame.set_index(across).index.unique()
        table = frame.pivot(index="k", columns=across, values="cost").reindex(columns=order)
        return "Sweep: cost\n" + table.to_string(float_format="{:.4g}".format)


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
        results = _solve_grid(
            replace(base, report=report), counts, budgets, sorted(balances)[::-1], chosen, rng
        )
    return Sweep(
        {key[: 3 if isinstance(balance, Iterable) else 2]: result for key, result in results.items()}
    )


def _solve_grid(
    base: Problem,
    counts: list[int],
    budgets: list[tuple[float, float]],
    balances: list[float],
    clusterer: Clusterer | None,
    rng: np.random.Generator,
) -> dict[tuple[int, Budget, float], Result]:
    for budget, count in product(budgets, counts):
        options.check_room(replace(base, outliers=budget), count)
    grid: dict[tuple[int, ...], Result] = {}
    results: dict[tuple[int, Budget, float], Result] = {}
    shape = len(balances), len(budgets), len(counts)

    def report(run: str, stage: str, done: float) -> None:
        base.report(f"{run}: {stage}", (len(grid) + done) / math.prod(shape))

    for place, (balance, budget, count) in zip(
        np.ndindex(shape), product(balances, budgets, counts), strict=True
    ):
        run = f"k={count}, outliers={budget[0]:g}" + f", balance={balance:g}" * (len(balances) > 1)
        problem = replace(base, outliers=budget, balance=balance, report=partial(report, run))
        problem.report("starting", 0.0)
        start = _warm_start(problem, count, [grid.get(tuple(place - step)) for step in np.eye(3, dtype=int)])
        method = Auto(start=start)
        proposed = method.propose(problem, count, clusterer=clusterer, rng=rng)
        result = result_of(problem, count, proposed, method, "auto")
        result = _with_own_calls(result, list(grid.values()))
        grid[place] = results[count, budget if budget[1] else budget[0], balance] = result
    return results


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
