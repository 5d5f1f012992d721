"""The public solving functions."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb import engine, registry
from metricwb.api.building import Budget, Columns, Limits, MeasureWeights, build_cost, build_problem
from metricwb.base.progress import reporter
from metricwb.base.resources import available_threads
from metricwb.base.threads import limited_pools
from metricwb.engine import barycenter as algorithm
from metricwb.inputs import options, validation
from metricwb.inputs.fitting import fitted_to
from metricwb.inputs.problems import make_pair
from metricwb.metrics.thread_safety import needs_callers_thread
from metricwb.result import Result, Transport

_PAIRS_FOR_ONE_THREAD = 1000  # Tuned: a transport with at most so many pairs of points uses one thread.


def barycenter(
    measures: Any,
    k: int,
    *,
    outliers: Budget = 0.0,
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
    balance: float = 1.0,
    capacity: Any = None,
) -> Result:
    """Summarise several point sets by at most ``k`` shared, weighted atoms.

    Each measure ``j`` is scaled to mass 1. The atoms and their weights are sought to minimise::

        cost = sum_j measure_weights[j] * sum_{i,a} plan_j[i, a] * distance(point_i, atom_a)**power

    where each plan moves the mass ``1 - outliers``, takes at most its mass from each point, and brings at
    most its weight to each atom. Whichever method finds the atoms, their weights are exactly optimal.

    Args:
        measures: A list, another iterable, or a mapping from names, of arrays, frames or :class:`Measure`
            objects; or one pandas, Polars or Dask frame with ``group``; or a grouped frame.
        k: The most atoms to return. Atoms of weight 0 are dropped, unless they are in ``keep``.
        outliers: The fraction of each measure to leave out. A pair ``(z1, z2)`` also gives the atoms
            the extra mass ``z2``, which each measure may leave unfilled.
        metric: A registered name, a metric object, or a function of a point and an atom.
        power: The exponent of the distance, at least 1.
        measure_weights: Equal by default, ``"size"`` for the number of points, ``"mass"`` for the total
            of the point weights, or one number a measure. A mapping or a series is matched by name.
        clusterer: A registered name, a clusterer, or a scikit-learn clusterer. The default suits the metric.
        method: A registered name or an object from :mod:`metricwb.methods`.
        random_state: The seed. On one machine, one seed gives one answer, whatever the number of threads.
        n_jobs: The most threads that work at once. By default one a core, or ``OMP_NUM_THREADS`` if fewer.
            A Python function as the metric is called from other threads only if this is given.
        progress: Whether to draw a progress bar on standard error.
        group: For a frame, the column or columns that tell the measures apart.
        columns: For a frame, the columns that make a point.
        weight: For a frame, the column of point weights.
        sites: The points among which the atoms are chosen, each at most once.
        keep: Atoms that stay where they are. They come first in the support, and count towards ``k``.
        weight_limits: ``(low, high)`` for every atom's weight, on the scale of ``result.weights``. Either
            may be None. With ``low > 0`` all ``k`` atoms are used. Below a balance of 1 they bound
            every measure's share.
        balance: In every atom, the least share of a measure is at least this times the greatest. At 1 all
            measures give an atom the same share; 0.8 is the four-fifths rule; at 0 they share only the
            atoms' places. Below 1, ``result.weights`` is ``measure_weights @ result.shares``.
        capacity: The most that an atom takes from any one measure, in the units of its point weights, or
            in rows if it has none. One number, or one for each site: in their order, or by label.

    Returns:
        A :class:`Result` with the atoms, their weights, the cost, and each measure's plan and labels.

    Raises:
        InputError: The data or an option cannot be used, or the options cannot be met together.
        PluginError: A name is unknown, or the method cannot honour an option.

    See Also:
        :func:`fixed_support` for given atoms, :func:`sweep` to choose ``k`` and ``outliers``,
        :func:`lower_bound` to limit the distance from the optimum, :meth:`Result.assign` for new measures.

    References:
        Yang and Ding (2024), "Approximate Algorithms for k-Sparse Wasserstein Barycenter with Outliers",
        IJCAI 2024, arXiv:2404.13401.

    Example:
        >>> result = barycenter([[0, 0, 10, 500], [2, 2, 12, -300]], k=2, outliers=0.25)
        >>> sorted(zip(result.support[:, 0].tolist(), result.weights.tolist()))
        [(1.0, 0.5), (11.0, 0.25)]
        >>> result.cost
        0.75
    """
    k = validation.check_count(k)
    rng = validation.check_random_state(random_state)
    proposer, name = registry.resolve_method(method)
    chosen = registry.resolve_clusterer(clusterer)
    with reporter(progress) as report, limited_pools(validation.check_jobs(n_jobs)):
        problem = build_problem(
            measures,
            outliers=outliers,
            metric=metric,
            power=power,
            measure_weights=measure_weights,
            n_jobs=n_jobs,
            group=group,
            columns=columns,
            weight=weight,
            k=k,
            sites=sites,
            keep=keep,
            weight_limits=weight_limits,
            balance=balance,
            capacity=capacity,
        )
        result = algorithm.barycenter(replace(problem, report=report), k, proposer, name, chosen, rng)
    return result if clusterer is None else replace(result, clusterer=registry.name_of(clusterer))


def fixed_support(
    measures: Any,
    support: Any,
    *,
    outliers: Budget = 0.0,
    metric: Any = "euclidean",
    power: float = 2.0,
    measure_weights: MeasureWeights = None,
    n_jobs: int | None = None,
    group: Columns = None,
    columns: Columns = None,
    weight: Hashable | None = None,
    weight_limits: Limits = None,
    progress: bool = False,
    balance: float = 1.0,
    capacity: Any = None,
) -> Result:
    """Find the exactly optimal weights for given atoms.

    This minimises the cost of :func:`barycenter`, whose other arguments it shares, over the weights and
    plans alone, which is a linear program::

        cost = sum_j measure_weights[j] * sum_{i,a} plan_j[i, a] * distance(point_i, support[a])**power

    Args:
        support: The atoms. A frame is read by the names of the points' columns.
        weight_limits: ``(low, high)``, each None, one number, or one number an atom. A mapping or a series
            is matched to the atoms by label. Equal limits prescribe the weights.
        capacity: One number, or one for each atom, matched likewise.

    Returns:
        A :class:`Result` that has every atom, in order, even at weight 0.

    See Also:
        :func:`barycenter`, which also finds the atoms; :meth:`Result.assign`, which also holds the weights.

    References:
        Yang and Ding (2024), "Approximate Algorithms for k-Sparse Wasserstein Barycenter with Outliers",
        IJCAI 2024, arXiv:2404.13401.

    Example:
        >>> result = fixed_support([[0], [10]], [0, 10], measure_weights=[0.9, 0.1])
        >>> result.weights.tolist(), result.cost
        ([1.0, 0.0], 10.0)
    """
    with reporter(progress) as report, limited_pools(validation.check_jobs(n_jobs)):
        problem = build_problem(
            measures,
            outliers=outliers,
            metric=metric,
            power=power,
            measure_weights=measure_weights,
            n_jobs=n_jobs,
            group=group,
            columns=columns,
            weight=weight,
            balance=balance,
        )
        atoms = validation.check_support(support, problem, "the support")
        limits = options.check_limits(weight_limits, support, len(atoms))
        problem = replace(problem, weight_limits=limits, report=report)
        problem = options.with_atom_capacity(problem, capacity, support, atoms)
        options.warn_of_counts(problem)
        return algorithm.fixed_support(problem, atoms)


def transport(
    p: Any,
    q: Any,
    *,
    outliers: Budget = 0.0,
    metric: Any = "euclidean",
    power: float = 2.0,
    progress: bool = False,
) -> Transport:
    """Find the cheapest way to move ``p`` onto ``q``, leaving outlier mass out.

    ``p`` has mass 1, and ``q`` is scaled as the atoms of a barycenter are: to ``1 - z`` for
    ``outliers=z``, and to ``1 - z1 + z2`` for a pair. So ``outliers=(z, z)`` treats both sides alike.
    Among the plans that move ``1 - z1`` within those masses, this minimises::

        cost = sum_{i,a} plan[i, a] * distance(p[i], q[a])**power

    Args:
        p: Where the mass comes from: points, a frame or a :class:`Measure`.
        q: Where it goes. The columns of two frames are matched by name.

    Returns:
        A :class:`Transport` with the cost, its root and the plan.

    See Also:
        :func:`fixed_support`, which chooses the weights of ``q``, and shares the other arguments.

    References:
        Caffarelli and McCann (2010), "Free boundaries in optimal transport and Monge-Ampère obstacle
        problems", Annals of Mathematics 171.

    Example:
        >>> moved = transport([0, 1, 2, 900], [3, 4, 5], outliers=0.25, power=1)
        >>> moved.cost
        2.25
    """
    cost = fitted_to(build_cost(metric, power), p, q).remembering()
    budget = validation.check_outliers(outliers)
    source, sink = make_pair(p, q, cost)
    # Counting the cores reads files of the system, which takes longer than a transport between few points.
    is_small = len(source) * len(sink) <= _PAIRS_FOR_ONE_THREAD and not cost.is_expensive
    threads = 1 if is_small else available_threads()
    with reporter(progress) as report, limited_pools(threads):
        if threads > 1:
            cost(sink.points[:1], source.points[:1])  # Any parallel code in the metric is loaded by this.
            if needs_callers_thread(cost.metric, None):
                threads = 1
        report("solving the plan", 0.0)
        value, plan = engine.transport(source, sink, cost, budget, threads)
    return Transport(value, value ** (1 / cost.power), plan)
