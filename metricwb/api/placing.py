"""``Result.assign`` and ``Result.rounded``: plans for new measures, and integral plans, on given atoms."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb import engine
from metricwb.api.building import build_problem
from metricwb.api.fitted_metric import metric_of
from metricwb.base.arrays import Floats
from metricwb.base.progress import reporter
from metricwb.base.threads import limited_pools
from metricwb.engine import rounding
from metricwb.errors import InputError, MetricwbWarning
from metricwb.inputs import options, problems, validation
from metricwb.inputs.frames import quaternion_frame, warn_of_quaternion_order
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.lp.tolerances import MASS_ROUNDING
from metricwb.problem import Problem
from metricwb.result import Result


def assign(
    result: Result,
    measures: Any,
    metric: Any,
    *,
    columns: Any,
    progress: bool,
    measure_weights: Any,
    balance: float | None,
    capacity: Any,
    **arguments: Any,
) -> Result:
    """Solve the plans of new measures, on the result's atoms and in balance with its weights."""
    gathered = _rotations_as_in_fit(problems.gather(measures), result)
    if result.columns is not None and problems.holds_frames(gathered):
        is_same = isinstance(columns, list | tuple) and set(columns) == set(result.columns)
        columns = list(result.columns) if columns is None or is_same else columns
    weighting = _weighting_of(result) if measure_weights is None else measure_weights
    with reporter(progress) as report, limited_pools(validation.check_jobs(arguments.get("n_jobs"))):
        problem = build_problem(
            gathered,
            outliers=result.outliers,
            metric=metric_of(result, metric),
            power=result.power,
            columns=columns,
            measure_weights=None if isinstance(weighting, str) and weighting == "equal" else weighting,
            balance=result.balance if balance is None else balance,
            **arguments,
        )
        if result.columns is None:
            warn_of_quaternion_order(problem.columns or (), "the frame", problem.metric)
        if weighting is None:
            problem = replace(problem, measure_weights=_weights_by_name(result, problem))
        support = validation.check_support(result.support, problem, "the result's support")
        capacity = result.capacity if capacity is None else capacity
        problem = options.with_atom_capacity(problem, capacity, support, support)
        problem = replace(_in_balance_with(result, problem), report=report)
        report("placing the points", 0.0)
        placed = engine.answer(problem, support, engine.solve(problem, support), "assign", keep_empty=True)
    carried: dict[str, Any] = {
        name: getattr(result, name) for name in ("sites", "keep", "scaling", "reading")
    }
    if metric is None:
        carried |= {"metric": result.metric, "_registered_metric": result.metric}
    return replace(placed, columns=result.columns or placed.columns, **carried)


def _in_balance_with(result: Result, problem: Problem) -> Problem:
    """Add the weight limits that state the balance with the result. No error names those limits."""
    atoms = len(result.support)
    problem.constraints.require_feasible(atoms)
    limited = replace(problem, weight_limits=_limits_around(result, problem.balance))
    if limited.constraints.can_be_met(atoms):
        return limited
    j = int(problem.constraints.totals.argmax())
    amount = problem.constraints.totals[j] * problem.constraints.total
    causes = ["the balance with the fitted weights"] if problem.balance > 0 else []
    remedies = ["raise the capacity", "lower the balance"] if problem.balance > 0 else ["raise the capacity"]
    if result.weight_limits is not None and result.method != "assign":
        causes.append("the fit's weight limits")
    raise InputError(
        f"capacity is lacking: the atoms can hold the {amount:.6g} of "
        f"measure {problem.names[j]!r} only in shares that break {' or '.join(causes)}; "
        f"{', '.join(remedies)}, or solve the weights afresh with fixed_support"
    )


def _rotations_as_in_fit(gathered: Any, result: Result) -> Any:
    """Turn the measures that are SciPy rotations into frames with the result's columns."""
    if not isinstance(gathered, dict):
        return gathered
    return {
        name: replace(measure, points=quaternion_frame(measure.points, result.columns, f"measure {name!r}"))
        for name, measure in gathered.items()
    }


def _limits_around(result: Result, balance: float) -> WeightLimits | None:
    """Return the shares that are in balance with the result's weights, and within its own limits."""
    weights = _permitted_weights(result) if result._is_whole else result.weights
    if balance == 1:
        return WeightLimits(weights, weights)
    low, high = result.weight_limits if result.weight_limits and result.method != "assign" else WeightLimits()
    low, high = np.maximum(balance * weights, np.minimum(low, weights)), np.maximum(high, weights)
    high = np.minimum(high, weights / balance) if balance else high
    return WeightLimits(low, high) if low.any() or np.isfinite(high).any() else None


def _permitted_weights(result: Result) -> Floats:
    """Return weights near those of a rounded result, which keep its own options.

    An integral plan may have left out less than the budget, or have violated a capacity or a weight limit. So
    the weights are scaled to their total and clipped to their bounds. What the total then lacks or exceeds is
    shared out in proportion to the room that each has left.
    """
    constraints = result._constraints
    low, ceilings = constraints.ranges(len(result.weights))
    # Under equal shares each measure takes the weights themselves. Otherwise they are a mean of the loads.
    high = ceilings.min(axis=0) if constraints.least_load_ratio == 1 else result.measure_weights @ ceilings
    high = np.minimum(high, constraints.total)
    weights = np.clip(result.weights * (constraints.total / result.weights.sum()), low, high)
    lacking = constraints.total - weights.sum()
    room = high - weights if lacking > 0 else weights - low
    if abs(lacking) <= MASS_ROUNDING or not room.any():
        return np.asarray(weights)
    return np.asarray(weights + lacking * room / room.sum())


def rounded(result: Result, metric: Any) -> Result:
    """Round a result on the problem that it came from, or else on one made anew from its fields."""
    with limited_pools(validation.check_jobs(None)):
        if metric is None and result._posed is not None:
            problem, support = result._posed
            problem = replace(problem, cost=problem.cost.remembering(problem.cost.memory))
        else:
            problem = _problem_of(result, metric_of(result, metric))
            support = validation.check_support(result.support, problem, "the result's support")
        found = rounding.rounded(result, problem, support)
    if found.relaxed != result.relaxed:
        message = f"no whole points were found that keep every option: {found.relaxed}"
        warnings.warn(message, MetricwbWarning, stacklevel=3)
    return found


def _problem_of(result: Result, metric: Any) -> Problem:
    """Pose a result's problem again, with the very numbers that it had."""
    problem = build_problem(
        dict(zip(result.names, result.measures, strict=True)),
        outliers=result.outliers,
        metric=metric,
        power=result.power,
        measure_weights=result.measure_weights.tolist(),
    )
    # Scaling to a sum of 1 a second time changes last digits, and with them the choice between ties.
    if problem.blocks.local:
        pairs = zip(problem.measures, result.measures, strict=True)
        problem = problem.with_measures([replace(new, weights=old.weights) for new, old in pairs])
    return replace(problem, measure_weights=result.measure_weights).under(result._constraints)


def _weighting_of(result: Result) -> str | None:
    """Return "equal", "size" or "mass" if that is what gave the result's measures their weights."""
    if (stated := (result.reading or {}).get("measure_weights")) in ("size", "mass"):
        return str(stated)
    sizes = np.array([len(measure) for measure in result.measures])
    for weighting, shares in (("equal", np.ones(len(sizes))), ("size", sizes)):
        if np.allclose(result.measure_weights, shares / shares.sum(), rtol=1e-12, atol=0):
            return weighting
    return None


def _weights_by_name(result: Result, problem: Problem) -> Floats:
    """Give each measure the weight that the fit gave to its name. Say so if these are other measures."""
    fitted = dict(zip(result.names, zip(result.measure_weights, result.measures, strict=True), strict=True))
    is_named_alike = set(problem.names) == set(fitted)
    is_same = is_named_alike and all(
        len(fitted[name][1]) == size for name, size in zip(problem.names, problem.sizes, strict=True)
    )
    if len(problem.names) > 1 and not is_same:
        warnings.warn(
            "the fit gave its measures unequal weights, and these "
            + ("take the same by name" if is_named_alike else "count equally, as their names differ")
            + "; to choose, pass measure_weights (--measure-weights)",
            MetricwbWarning,
            stacklevel=4,
        )
    return (
        np.array([fitted[name][0] for name in problem.names]) if is_named_alike else problem.measure_weights
    )
