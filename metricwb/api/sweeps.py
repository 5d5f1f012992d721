"""Cost against the number of atoms and the outlier budget."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from metricwb import engine, registry
from metricwb.api.building import Budget, Columns, Limits, MeasureWeights, build_problem
from metricwb.api.proposals import checked_result
from metricwb.base.arrays import Points
from metricwb.base.progress import reporter
from metricwb.base.threads import limited_pools
from metricwb.clustering.protocol import Clusterer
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
        results: The :class:`Result` of each ``(k, outliers)``, by rising budget and then by rising k.
    """

    results: Mapping[tuple[int, Budget], Result]

    def to_frame(self) -> "DataFrame":
        """Return a pandas frame with a row a result: ``k``, ``outliers``, ``atoms`` in use and ``cost``."""
        import pandas as pd

        rows = [(k, budget, len(result.support), result.cost) for (k, budget), result in self.results.items()]
        return pd.DataFrame(rows, columns=["k", "outliers", "atoms", "cost"])

    def __repr__(self) -> str:
        frame = self.to_frame()
        budgets = frame["outliers"].map(str)
        table = frame.assign(outliers=budgets).pivot(index="k", columns="outliers", values="cost")
        return "Sweep: cost\n" + table[budgets.unique()].to_string(float_format="{:.4g}".format)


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
) -> Sweep:
    """Solve :func:`barycenter`, whose other arguments this shares, for every ``k`` and every budget.

    Each run of the default method starts from the better of two earlier answers: that for the next smaller
    ``k``, and that for the next smaller budget. So the cost never rises with ``k`` or with a one-sided
    budget, unless a low weight limit forces atoms into use. Look for where it stops falling steeply.

    Args:
        k: One number of atoms, or several.
        outliers: One budget, or a list of them. A two-sided budget is a pair inside the list.

    Returns:
        A :class:`Sweep` with a :class:`Result` for each pair. It prints as a table of costs.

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
    rng, chosen = validation.check_random_state(random_state), registry.resolve_clusterer(clusterer)
    with reporter(progress) as report, limited_pools(validation.check_jobs(n_jobs)):
        base = build_problem(
            measures,
            outliers=budgets[0],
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
        )
        return _solve_grid(replace(base, report=report), counts, budgets, chosen, rng)


def _solve_grid(
    base: Problem,
    counts: list[int],
    budgets: list[tuple[float, float]],
    clusterer: Clusterer | None,
    rng: np.random.Generator,
) -> Sweep:
    for budget, count in product(budgets, counts):
        options.check_room(replace(base, outliers=budget), count)
    grid: dict[tuple[int, int], Result] = {}
    results: dict[tuple[int, Budget], Result] = {}

    def report(run: str, stage: str, done: float) -> None:
        base.report(f"{run}: {stage}", (len(grid) + done) / (len(budgets) * len(counts)))

    for (row, budget), (column, count) in product(enumerate(budgets), enumerate(counts)):
        problem = replace(base, outliers=budget, report=partial(report, f"k={count}, outliers={budget[0]:g}"))
        problem.report("starting", 0.0)
        start = _warm_start(problem, count, [grid.get((row - 1, column)), grid.get((row, column - 1))])
        method = Auto(start=start)
        proposed = method.propose(problem, count, clusterer=clusterer, rng=rng)
        result = checked_result(problem, proposed, count, method, "auto")
        grid[row, column] = results[count, budget if budget[1] else budget[0]] = result
    return Sweep(results)


def _several(given: Any, name: str) -> list[Any]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not values:
        raise InputError(f"{name} is empty; give at least one value to try")
    return values


def _warm_start(problem: Problem, k: int, earlier: list[Result | None]) -> Points | None:
    """Return the cheapest support among the earlier results that can meet the weight limits."""
    usable = [result for result in earlier if result is not None and _meets_limits(problem, k, result)]

    def cost(result: Result) -> float:
        is_same_problem = result.outliers == problem.outliers
        return result.cost if is_same_problem else engine.solve(problem, result.support).cost

    return None if not usable else (usable[0] if len(usable) == 1 else min(usable, key=cost)).support


def _meets_limits(problem: Problem, k: int, result: Result) -> bool:
    try:
        options.check_limits_met(problem, len(result.support))
    except InputError:
        return False
    return problem.weight_limits is None or not problem.weight_limits.low or len(result.support) == k
