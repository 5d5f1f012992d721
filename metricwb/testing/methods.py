"""The conformance check for methods."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from metricwb import engine, registry
from metricwb.api.building import build_problem
from metricwb.base.arrays import Points, positions
from metricwb.engine.barycenter import result_of
from metricwb.engine.proposal import Method, Proposal, cost_of
from metricwb.engine.verification import checked_proposal
from metricwb.errors import PluginError
from metricwb.measure import Measure
from metricwb.methods import Auto
from metricwb.metrics import CostTable, Graph
from metricwb.problem import Problem
from metricwb.testing import cases
from metricwb.testing.cases import ALLOWED, FAR, Clockwise, Stops, word_distance
from metricwb.testing.clusterers import hold_to_duties
from metricwb.testing.duties import Examiner, are_same
from metricwb.testing.search import is_refusal, require, shown

_ROUNDING = 1e-6  # A limit of correctness: costs that differ by this share are equal.
_FREE_PROBLEMS = 24  # Tuned: further problems in Euclidean space.
_MANY_POINTS = 150  # Tuned: more than methods commonly take without sampling.
_ROUNDS = 3  # Tuned: the problems that are drawn in each space.


@dataclass(frozen=True)
class _Case:
    measures: list[Measure]
    k: int
    options: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        options = "".join(f", {name}={_written(value)}" for name, value in self.options.items())
        return f"[{', '.join(map(shown, self.measures))}], k={self.k}{options}"

    def problem(self) -> Problem:
        defaults = {
            "outliers": 0.0,
            "metric": "euclidean",
            "power": 2.0,
            "measure_weights": None,
            "n_jobs": 1,
        }
        return build_problem(self.measures, k=self.k, **{**defaults, **self.options})


def check_method(method: Any) -> None:
    """Look for a small problem on which a method breaks its contract or claims what is not true.

    It must return at most k valid atoms, on the sites if there are any, and take all randomness from the
    generator that it is given. It must heed every measure, both kinds of weight and the metric, put no atom
    on a far outlier, and tell far-apart groups apart. It must heed the power, unless it declares
    ``ignores_power``. Its ``lower_bound`` and the ``value`` of its guarantee are compared with the cost of
    the best k permitted atoms, which is found by trying all. A method may refuse a kind of problem with a
    ``ValueError``. The problems are seeded.

    Args:
        method: A registered name, or a method.

    Raises:
        AssertionError: With a counterexample.

    See Also:
        check_metric, check_clusterer: The same for the other kinds of plugin.

    Example:
        >>> check_method("trimmed-lp")
    """
    resolved, name = registry.resolve_method(method)
    rng = np.random.default_rng(0)
    solved: list[_Case] = []
    for case in _small_problems(rng):
        require(partial(_contract_fault, resolved, name, solved), case)
    if not solved:
        raise AssertionError(f"method {name!r} refused every problem, among them points in the plane")
    for case in solved[:: -(-len(solved) // _ROUNDS)]:
        require(partial(_unrepeatable, resolved), case)
    for size in 12, _MANY_POINTS:
        require(partial(_unrepeatable, resolved), _of_one_measure(cases.scattered(size, 3, 0)))
    examiner = Examiner("method", partial(_answer, resolved, name), _cost)
    for duty, case in _duties(rng):
        require(partial(examiner.planted_fault, duty, ALLOWED), case)
    on_one_measure = Examiner[cases.Case](
        "method",
        lambda case, seed: examiner.answer(_of_one_measure(case), seed),
        lambda case, atoms: _cost(_of_one_measure(case), atoms),
    )
    hold_to_duties(on_one_measure, resolved)


def _small_problems(rng: np.random.Generator) -> Iterator[_Case]:
    """Yield problems with one, then two, then three atoms, on each kind of point and with each option."""
    for k in range(1, _ROUNDS + 1):
        plane, line = rng.integers(10, size=(6, 2)).astype(np.float64), rng.permutation(10)[:6]
        roads = Graph.from_edges(list("abcdefa"), list("bcdefad"), rng.integers(1, 9, 7))
        spaces: list[tuple[Any, dict[str, Any]]] = [
            (plane, {}),
            (np.array(list("abcdef")), {"metric": roads}),
            (line, {"metric": Stops([-1, 4.5, 7.5, 12])}),
        ]
        rarer: list[list[tuple[Any, dict[str, Any]]]] = [
            [
                (np.array(["tea", "team", "steam", "jam", "ham", "bun"]), {"metric": word_distance}),
                (np.arange(6), {"metric": CostTable(rng.integers(20, size=(6, 4)), sites=list("wxyz"))}),
            ],
            [(line, {"metric": Clockwise(10)}), (plane, {"sites": plane[:4] + 0.5, "keep": [[0.0, 0.0]]})],
            [(plane, {"sites": plane[:5] + 0.5, "weight_limits": (0.25, 0.45)})],
        ]
        for points, options in spaces + rarer[(k - 1) % len(rarer)]:
            drawn = [Measure(points[rng.permutation(6)[:4]], rng.integers(1, 6, 4)) for _ in range(2)]
            budget = [0.0, 0.2, (0.1, 0.2)][rng.integers(3)]
            yield _Case(drawn, k, {**options, "outliers": budget, "power": int(rng.integers(1, 3))})
    # A false bound or factor shows only at some scales, budgets, powers and numbers of measures.
    for draw in range(_FREE_PROBLEMS):
        scale, dimension = 0.01 if draw % 2 else 10.0, 1 + draw % 3
        places = scale * rng.normal(size=(6, dimension)) * rng.choice([1, 1, 8], (6, 1))
        sizes = rng.integers(1, 6, [1, 3, 2, 4][draw % 4])
        drawn = [Measure(places[rng.integers(6, size=n)], np.r_[1, rng.integers(0, 9, n - 1)]) for n in sizes]
        options = {
            "outliers": [0.0, 0.3, (0.1, 0.3)][rng.integers(3)],
            "power": int(rng.integers(1, 4)),
            "measure_weights": (rng.integers(1, 4, len(sizes)) ** 3).tolist(),
        }
        if draw % 3 == 0:
            options["sites"] = np.unique(places + scale * rng.normal(size=places.shape), axis=0)
        yield _Case(drawn, int(rng.integers(1, 4)), options)


def _duties(rng: np.random.Generator) -> Iterator[tuple[str, _Case]]:
    """Yield problems in the plane that cost little unless an atom or an outlier is on the wrong side."""
    for far_first in (True, False):
        near, other, order = *rng.integers(10, size=(2, 4, 2)), slice(None, None, -1 if far_first else 1)
        with_far = np.vstack([near, [FAR, 0]])[order]
        yield "ignores weights", _Case([Measure(with_far, np.r_[np.ones(4), 1e-9][order])], 1)
        apart = [Measure(points, np.ones(4)) for points in (near, other + FAR)]
        yield "ignores measure_weights", _Case(apart[order], 1, {"measure_weights": [1, 1e-9][order]})
        noisy = [Measure(with_far, np.r_[np.ones(4), 0.2][order]), apart[0]]
        yield "does not leave outliers out", _Case(noisy, 1, {"outliers": 0.1})
        groups = [Measure(np.vstack([points, points + FAR])[order], np.ones(8)) for points in (near, other)]
        yield "misses a far-apart group", _Case(groups, 2)
        # The measure that counts is the last of five or the first, and the smallest.
        others = [Measure(np.vstack([other, other + 1]) + FAR, np.ones(8))] * 4
        weights = [*[1e-10] * 4, 1][order]
        yield "ignores measure_weights", _Case([*others, apart[0]][order], 1, {"measure_weights": weights})
        empty = Measure(with_far, np.r_[np.ones(4), 0.0][order])
        yield "counts a point of weight 0", _Case([empty, apart[0]], 1)
        yield "leaves out the spare mass, and not the outliers", _Case(noisy, 1, {"outliers": (0.1, 0.01)})
        stops = Stops([-FAR, 2 * FAR, FAR + 3, 5, 3 * FAR][order])
        yield (
            "misses the best sites",
            _Case([Measure([0, 1, FAR, FAR + 1], np.ones(4))], 2, {"metric": stops}),
        )


def _of_one_measure(case: cases.Case) -> _Case:
    return _Case(
        [case.measure], case.k, {"outliers": case.outliers, "metric": case.metric, "power": case.power}
    )


def _answer(method: Method, name: str, case: _Case, seed: int) -> Points | None:
    problem = case.problem()
    if (proposal := _proposal(method, problem, case.k, seed)) is None:
        return None
    return checked_proposal(problem, case.k, proposal, name).support


def _cost(case: _Case, support: Points) -> float:
    return engine.solve(case.problem(), support).cost


def _proposal(method: Method, problem: Problem, k: int, seed: int = 0) -> Proposal | None:
    """Return what the method proposes, or None if it says that it cannot."""
    try:
        proposed = method.propose(problem, k, clusterer=None, rng=np.random.default_rng(seed))
    except ValueError as error:
        if is_refusal(error):
            return None
        raise
    return proposed if isinstance(proposed, Proposal) else Proposal(proposed)


def _contract_fault(method: Method, name: str, solved: list[_Case], case: _Case) -> str | None:
    problem = case.problem()
    weights = [problem.measure_weights, *(measure.weights for measure in problem.measures)]
    before = [each.copy() for each in weights]
    if (proposal := _proposal(method, problem, case.k)) is None:
        return None
    if not all(map(are_same, before, weights)):
        return f"the method changes the weights of its problem in place\n  for {case}"
    if proposal.outliers not in (None, problem.outliers) and proposal.relaxed is None:
        return f"the method changes the budget to {proposal.outliers} without saying so\n  for {case}"
    try:
        result = result_of(problem, case.k, replace(proposal, lower_bound=None), method, name)
    except PluginError:
        if not _ignores_options(method, problem, case.k, proposal):
            raise
        return None  # metricwb tells the caller that this method cannot honour the option.
    solved.append(case)
    claim = result.guarantee
    factor = None if claim is None or claim.in_expectation else claim.value
    if proposal.lower_bound is None and factor is None:
        return None
    best = _best_cost(problem, case.k)
    allowed = best * (1 + _ROUNDING) + _ROUNDING**2
    if result.relaxed is None:
        best, allowed = min(best, result.cost), min(allowed, result.cost * (1 + _ROUNDING) + _ROUNDING**2)
    if proposal.lower_bound is not None and not proposal.lower_bound <= allowed:
        return f"the lower bound {proposal.lower_bound:.8g} is above the cost {best:.8g}\n  for {case}"
    if proposal.lower_bound and problem.cost.has_centre:
        rng = np.random.default_rng(0)
        free = cost_of(problem, Auto(effort=0.1).propose(problem, case.k, clusterer=None, rng=rng))
        if (bound := proposal.lower_bound) > free * (1 + _ROUNDING) + _ROUNDING**2:
            return f"the lower bound {bound:.8g} is above the cost {free:.8g} of free atoms\n  for {case}"
    if factor is not None and not result.cost <= factor * allowed:
        return (
            f"the guarantee claims a factor of {factor:g}, but the cost is {result.cost:.8g} and k atoms "
            f"can cost {best:.8g}\n  for {case}"
        )
    return None


def _ignores_options(method: Method, problem: Problem, k: int, proposal: Proposal) -> bool:
    """Tell a method that takes no notice of ``keep`` and limits from one that handles them wrongly."""
    if problem.keep is None and problem.weight_limits is None:
        return False
    plain = _proposal(method, replace(problem, keep=None, weight_limits=None), k)
    return plain is not None and are_same(np.asarray(plain.support), np.asarray(proposal.support))


def _best_cost(problem: Problem, k: int) -> float:
    """Return the cost of the best k permitted atoms. Where atoms are free, that is above the optimum."""
    sites = problem.permitted_atoms()
    kept = sites[:0] if problem.keep is None else problem.keep
    sites = sites[positions(sites, kept) < 0]
    subsets = combinations(range(len(sites)), min(k - len(kept), len(sites)))
    return min(engine.solve(problem, np.concatenate([kept, sites[list(rows)]])).cost for rows in subsets)


def _unrepeatable(method: Method, case: _Case) -> str | None:
    first, second = (_proposal(method, case.problem(), case.k) for _ in range(2))
    supports = [None if each is None else np.asarray(each.support).tolist() for each in (first, second)]
    if supports[0] == supports[1]:
        return None
    return f"the method is not repeatable: it gave {supports[0]}, then {supports[1]}\n  for {case}"


def _written(value: Any) -> str:
    return repr(value.tolist()) if isinstance(value, np.ndarray) else getattr(value, "__name__", repr(value))
