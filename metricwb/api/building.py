"""Every public function turns its arguments into a Problem here."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from metricwb import registry
from metricwb.base.arrays import Floats
from metricwb.base.blocks import LocalBlocks, split
from metricwb.base.progress import show_beside_bar
from metricwb.base.resources import require
from metricwb.errors import MetricwbWarning
from metricwb.geometry.abilities import has_misspelt_centre
from metricwb.geometry.cost import Cost
from metricwb.inputs import options, problems, validation
from metricwb.inputs.fitting import fitted, with_all_gaps
from metricwb.metrics.thread_safety import needs_callers_thread
from metricwb.problem import Problem
from metricwb.remote import is_remote
from metricwb.result import Result

Budget: TypeAlias = float | tuple[float, float]
MeasureWeights: TypeAlias = str | Sequence[float] | Floats | Mapping[Any, float] | None
Columns: TypeAlias = Hashable | Sequence[Hashable] | None
Limits: TypeAlias = tuple[Any, Any] | None


def build_problem(
    measures: Any,
    *,
    outliers: Budget,
    metric: Any,
    power: float,
    measure_weights: MeasureWeights,
    n_jobs: int | None = None,
    group: Columns = None,
    columns: Columns = None,
    weight: Hashable | None = None,
    k: int | None = None,
    sites: Any = None,
    keep: Any = None,
    weight_limits: Limits = None,
    balance: float = 1.0,
    capacity: Any = None,
    earlier: Result | None = None,
) -> Problem:
    """Validate the arguments that the public functions share. With ``k``, check that it suits the options.

    ``earlier`` lends its distances. It must come from this very metric, which must not have changed since.
    """
    memory = earlier._posed[0].cost.memory if earlier is not None and earlier._posed else None
    cost = build_cost(metric, power).remembering(memory)
    if cost.memory is not None:
        show_beside_bar(cost.memory.calls)
    budget = validation.check_outliers(outliers)
    threads = validation.check_jobs(n_jobs)
    limits = options.check_limits(weight_limits)
    balance = options.check_balance(balance, budget)
    gathered = problems.gather(measures)
    roles = problems.ColumnRoles(group, columns, weight)
    if is_remote(gathered):
        require("distributed", "dask", "Dask input")
        from metricwb.remote.problems import make_remote_problem

        problem = make_remote_problem(gathered, roles, cost, budget, measure_weights, threads)
    else:
        grouped = problems.read_measures(gathered, roles, cost.metric)
        problem = problems.make_problem(grouped, fitted(cost, grouped), budget, measure_weights, threads)
        if needs_callers_thread(problem.metric, n_jobs):
            problem = replace(problem, threads=1, blocks=LocalBlocks(split(problem.measures)))
    problem = replace(problem, weight_limits=limits, balance=balance, metric_by_name=isinstance(metric, str))
    problem = with_all_gaps(options.with_atoms(problem, sites, keep))
    problem = options.with_capacity(problem, capacity, sites)
    options.warn_of_counts(problem)
    if k is not None:
        options.check_room(problem, k)
    return problem


def build_cost(metric: Any, power: float) -> Cost:
    """Return the cost of a metric's name, a metric object or a function."""
    resolved, name = registry.resolve_metric(metric)
    if has_misspelt_centre(resolved):
        warnings.warn(
            f"metric {name!r} has a method center, which is not used; if it gives the centre of weighted "
            "points, name it centre, and atoms may then lie anywhere",
            MetricwbWarning,
            stacklevel=2,
        )
    return Cost(resolved, validation.check_power(power), name)
