"""``lower_bound``: check the input, find an answer to guide the bounds, and run them (``bounds/best.py``)."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb.api.building import Budget, Columns, Limits, MeasureWeights, build_problem
from metricwb.base.arrays import Points, positions
from metricwb.base.progress import reporter, show_beside_bar
from metricwb.base.threads import limited_pools
from metricwb.bounds.best import NO_BOUND, Bound, effort_for_all_points, strongest
from metricwb.engine.barycenter import result_of
from metricwb.engine.proposal import cost_of
from metricwb.errors import MetricwbWarning, PluginError, SolverError
from metricwb.inputs import validation
from metricwb.lp.tolerances import GAP_ALLOWED
from metricwb.methods.auto import Auto
from metricwb.methods.options import check_positive, require_in_memory
from metricwb.problem import Problem
from metricwb.result import Result


def lower_bound(
    measures: Any,
    k: int,
    *,
    outliers: Budget = 0.0,
    metric: Any = "euclidean",
    power: float = 2.0,
    measure_weights: MeasureWeights = None,
    sites: Any = None,
    keep: Any = None,
    weight_limits: Limits = None,
    result: Result | None = None,
    effort: float = 1.0,
    n_jobs: int | None = None,
    progress: bool = False,
    group: Columns = None,
    columns: Columns = None,
    weight: Hashable | None = None,
    balance: float = 1.0,
    capacity: Any = None,
) -> float:
    """Return a cost that no ``k`` atoms can undercut.

    With the arguments that it shares with :func:`barycenter`, ``bound <= optimum <= result.cost``. So
    ``result.cost / bound`` is the most that a result can lie above the optimum. The bound is a proof at
    any effort. It is usually within a few percent where atoms come from a finite set, under a p-norm in
    up to about six dimensions, and for squared Euclidean costs on up to a few thousand points. A metric
    from outside gets these bounds through its ``to_coordinates`` or ``nonpositive_curvature``.

    Args:
        result: An answer in hand, which saves the search for one. It only guides the bound, so the other
            arguments must still state the problem. One that they do not permit is set aside. Its distances
            are measured again, unless the metric is :class:`~metricwb.metrics.Cached`.
        effort: Multiplies the limits on work and memory. At 1 a large input takes up to about a minute.
        n_jobs: The number of threads. The bound does not depend on it.
        progress: Whether to draw a progress bar on standard error.

    Returns:
        The highest of the bounds that hold for the metric, or 0 if none says anything.

    Raises:
        SolverError: The bound lies above the cost of an answer, as when a metric breaks the triangle
            inequality that it declares.

    Warns:
        MetricwbWarning: The bound needs the triangle inequality, and the metric does not set ``is_metric``.
            Or it is 0, for a reason that the warning gives.

    See Also:
        :func:`barycenter`, whose ``weights_gap`` proves the weights optimal for the atoms that it found.

    References:
        Cornuéjols, Fisher and Nemhauser (1977), "Location of bank accounts to optimize float", for the
        Lagrangian bound. Peng and Wei (2007), "Approximating k-means-type clustering via semidefinite
        programming", for the semidefinite bound.

    Example:
        >>> from metricwb.metrics import Precomputed
        >>> table = Precomputed([[0, 1, 2], [1, 0, 1], [2, 1, 0]])
        >>> round(lower_bound([[0], [2]], k=1, metric=table), 6)
        1.0
    """
    return certificate(
        measures,
        k,
        outliers=outliers,
        metric=metric,
        power=power,
        measure_weights=measure_weights,
        sites=sites,
        keep=keep,
        weight_limits=weight_limits,
        result=result,
        effort=effort,
        n_jobs=n_jobs,
        progress=progress,
        group=group,
        columns=columns,
        weight=weight,
        balance=balance,
        capacity=capacity,
    ).value


def certificate(
    measures: Any,
    k: int,
    *,
    result: Result | None = None,
    effort: float = 1.0,
    progress: bool = False,
    **options: Any,
) -> Bound:
    """Do what :func:`lower_bound` does, with its keywords, and also return the name of the bound."""
    k = validation.check_count(k)
    check_positive(effort, "effort")
    if not isinstance(result, Result | None):
        raise TypeError(
            f"result is a {type(result).__name__}; give what barycenter or fixed_support returned"
        )
    defaults = {"outliers": 0.0, "metric": "euclidean", "power": 2.0, "measure_weights": None}
    problem = build_problem(measures, k=k, **{**defaults, **options})
    require_in_memory(problem, "lower_bound")
    rng = np.random.default_rng(0)
    with reporter(progress) as report, limited_pools(problem.threads):
        problem = replace(problem, report=report)
        if problem.cost.memory is not None:
            show_beside_bar(problem.cost.memory.calls)
        answer = None if result is None else _permitted(problem, k, result)
        if answer is None:
            proposal = Auto().propose(problem, k, clusterer=None, rng=rng)
            answer = proposal.support, cost_of(problem, proposal)
        support, cost = answer
        bound = strongest(problem, k, support, rng, effort) if cost > 0 else NO_BOUND
    if not bound.value <= cost * (1 + GAP_ALLOWED):
        raise SolverError(
            f"{bound.name} gave {bound.value:.9g}, above the cost {cost:.9g} of an answer. If metric "
            f"{problem.cost.name!r} breaks the triangle inequality, set its attribute is_metric = False; "
            "otherwise this is a bug in metricwb"
        )
    if bound.value == 0 < cost:
        _explain_no_bound(problem, k, effort)
    return bound


def _explain_no_bound(problem: Problem, k: int, effort: float) -> None:
    """Warn that the bound is 0, with the reason and the remedy."""
    cost = problem.cost
    if cost.has_centre and not cost.is_metric:
        reason = (
            f"atoms may lie anywhere, and metric {cost.name!r} is no true metric; to bound the best atoms "
            "among given ones, pass those as sites"
        )
    elif (needed := effort_for_all_points(problem, k)) > effort:
        second_digit = 10 ** math.floor(math.log10(needed) - 1)
        rounded_up = second_digit * (math.floor(needed / second_digit) + 1)
        reason = (
            f"effort={effort:g} pays for too few distances among {sum(problem.sizes):,} points; "
            f"effort={rounded_up:g} pays for all of them"
        )
    else:
        reason = "none of the bounds that hold for this problem rises above 0"
    warnings.warn(f"no lower bound was found: {reason}", MetricwbWarning, stacklevel=2)


def _permitted(problem: Problem, k: int, result: Result) -> tuple[Points, float] | None:
    """Return the result's atoms and their cost in this problem, or None if they are no answer to it."""
    support = validation.check_support(result.support, problem, "the support of result")
    among_points = not (problem.cost.has_sites or problem.cost.has_centre)
    try:
        answer = result_of(problem, k, support, None, result.method)
    except PluginError:
        return None
    chosen = answer.support[problem.kept_count :]
    if among_points and (positions(chosen, problem.permitted_atoms()) < 0).any():
        return None
    return answer.support, answer.cost
