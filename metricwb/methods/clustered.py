"""Algorithms A and B of Yang and Ding (2024): cluster each measure, and take the best clustering as support.

1. Cluster every measure of positive weight.
2. Solve the outlier LP of all measures on each clustering's centres.
3. Return the centres with the least cost.

Let OPT be the least cost of k atoms with the outlier budgets ``(z1, z2)``, and l the power. Assume a true
metric, and that each clustering costs at most r times the best clustering of its measure into k centres with
the outliers z1. Then step 3 costs at most ``(2 + r**(1/l))**l * OPT``, if one limit is relaxed:

- Algorithm A, :class:`ClusterLP`, clusters all the mass into ``k + zhat`` centres, where ``zhat`` is the
  number of a measure's lightest points that reach the mass z1. It may return all as atoms, and leaves out
  ``z1 + z2`` (Theorems 1, 4 and 6). Outliers must be able to get centres of their own.
- Algorithm B, :class:`TrimmedLP`, clusters into k centres and leaves z1 out. It returns k atoms, and leaves
  out ``2 * z1 + z2`` (Theorems 2 and 5).

The proof uses the clustering of one measure, the nearest to the optimum, and the factor is concave in r. So
if r bounds the clusterer's expected cost, then by Jensen's inequality the factor bounds that of step 3.

With ``relax=False`` both keep to k atoms and to the budgets. If there are outliers, no factor then holds.
"""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple

import numpy as np

from metricwb import engine
from metricwb.base.arrays import Floats
from metricwb.clustering.fit import Clustering, declared_factor, fit
from metricwb.clustering.protocol import Clusterer
from metricwb.engine.proposal import Proposal, solved_proposal
from metricwb.errors import InputError
from metricwb.methods.options import TRUE_METRIC, check_relax, require_in_memory, require_no_constraints
from metricwb.problem import Problem
from metricwb.result import Guarantee

_ROUNDING = 1e-10  # Needed for correctness: the relative error of a long sum of weights.


@dataclass(frozen=True, kw_only=True)
class ClusterLP:
    """Cluster each whole measure, with spare centres for its outliers, and keep the best clustering.

    It honours ``sites``, one-way costs and cost tables, but not ``keep``, limits, a balance or a capacity.
    The guarantee needs a true metric and, if there are outliers, that every input point may be an atom.

    Args:
        relax: Keep every centre, which bounds the cost by ``(2 + alpha**(1/power))**power`` times the
            optimum for an alpha-approximate clusterer. A two-sided budget ``(z1, z2)`` grows to
            ``(z1 + z2, z2)``. Without it the k heaviest centres stay, and nothing is proven about outliers.
        extra: The number of spare centres. The default is the most points that the budget can cover,
            which is what the guarantee needs. Fewer are faster.

    See Also:
        TrimmedLP: Keeps to k atoms, and relaxes the budget instead.

    References:
        Yang and Ding (2024), algorithm A: Theorems 1, 4 and 6.

    Example:
        >>> import metricwb as mwb
        >>> measures = [[0, 0, 0, 50], [2, 2, 2, -70]]
        >>> result = mwb.barycenter(measures, 1, outliers=0.25, method=ClusterLP(relax=True))
        >>> round(result.cost, 6), result.guarantee.source
        (1.5, 'Yang and Ding (2024), Theorem 1')
    """

    relax: bool = False
    extra: int | None = None

    def __post_init__(self) -> None:
        check_relax(self.relax)
        if self.extra is None:
            return
        if isinstance(self.extra, bool) or not isinstance(self.extra, Integral):
            raise TypeError(f"extra is {self.extra!r}; give a whole number of spare centres, or None")
        if self.extra < 0:
            raise InputError(f"extra is {self.extra}; the number of spare centres must be at least 0")

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Proposal:
        """Return the best of the measures' clusterings."""
        require_in_memory(problem, "method 'cluster-lp'")
        require_no_constraints(problem, "method 'cluster-lp'")
        left, spare = problem.outliers
        budget = _budget(problem, left + spare if self.relax else left)
        needed = [coverable_points(measure.weights, left) for measure in problem.measures]
        counts = [k + (extra if self.extra is None else self.extra) for extra in needed]
        clusterings = _clusterings(problem, counts, 0.0, clusterer, rng)
        best = _cheapest(problem, k, budget, clusterings, self.relax)
        if not _theorem_applies(problem, k, clusterings, self.relax) or max(counts) < k + max(needed):
            return best
        # The proof gives each outlier a spare centre of its own, which the sites may not permit.
        if left > 0 and not _may_lie_on_points(problem):
            return best
        one_sided_theorem = 1 if problem.power == 2 else 6
        theorem = 4 if spare else one_sided_theorem
        clustering = f"clustering (into up to {max(counts)} centres)"
        ratio = _Ratio("alpha", clustering, clusterer, counts, 0.0)
        return replace(best, guarantee=_guarantee(problem, theorem, ratio))


@dataclass(frozen=True, kw_only=True)
class TrimmedLP:
    """Cluster each measure into k centres, leaving its outliers out, and keep the best clustering.

    It honours ``sites``, one-way costs and cost tables, but not ``keep``, limits, a balance or a capacity.
    The guarantee needs a true metric.

    Args:
        relax: Let the budget ``(z1, z2)`` grow to ``(2 * z1 + z2, z2)``, which bounds the cost by
            ``(2 + beta**(1/power))**power`` times the optimum for a beta-approximate clusterer.
            Without it the budget is kept, and nothing is proven about outliers.

    See Also:
        ClusterLP: Keeps to the budget, and relaxes k instead.

    References:
        Yang and Ding (2024), algorithm B: Theorems 2 and 5.

    Example:
        >>> import metricwb as mwb
        >>> measures = [[0, 0, 0, 50], [2, 2, 2, -70]]
        >>> result = mwb.barycenter(measures, 1, outliers=0.25, method=TrimmedLP(relax=True))
        >>> result.outliers, result.guarantee.source
        ((0.5, 0.0), 'Yang and Ding (2024), Theorem 2')
    """

    relax: bool = False

    def __post_init__(self) -> None:
        check_relax(self.relax)

    def propose(
        self, problem: Problem, k: int, *, clusterer: Clusterer | None, rng: np.random.Generator
    ) -> Proposal:
        """Return the best of the measures' clusterings."""
        require_in_memory(problem, "method 'trimmed-lp'")
        require_no_constraints(problem, "method 'trimmed-lp'")
        left, spare = problem.outliers
        budget = _budget(problem, 2 * left + spare if self.relax else left)
        counts = [k] * len(problem.measures)
        clusterings = _clusterings(problem, counts, left, clusterer, rng)
        best = _cheapest(problem, k, budget, clusterings, self.relax)
        if not _theorem_applies(problem, k, clusterings, self.relax):
            return best
        ratio = _Ratio("beta", "clustering with outliers", clusterer, counts, left)
        return replace(best, guarantee=_guarantee(problem, 5 if spare else 2, ratio))


def coverable_points(weights: Floats, outliers: float) -> int:
    """Count the fewest lightest points whose weights reach the budget: the paper's z-hat."""
    if outliers == 0:
        return 0
    totals = np.cumsum(np.sort(weights[weights > 0]))
    # Rounding in a long sum must not make 5% of 20,000 equal points come to 1,001.
    return int(np.searchsorted(totals[:-1], outliers * (1 - _ROUNDING))) + 1


def _budget(problem: Problem, left: float) -> tuple[float, float]:
    if left >= 1:
        raise InputError(
            f"relax=True would leave out {left:g} of each measure for outliers={problem.outliers}, "
            "which is all of it; lower the budget or use relax=False"
        )
    return left, problem.outliers[1]


def _clusterings(
    problem: Problem,
    counts: list[int],
    outliers: float,
    clusterer: Clusterer | None,
    rng: np.random.Generator,
) -> list[Clustering]:
    clusterings = []
    for j in np.flatnonzero(problem.measure_weights):
        problem.report("clustering", 0.5 * j / len(counts))
        clusterings.append(fit(clusterer, problem.measures[j], counts[j], problem.cost, outliers, rng))
    return clusterings


def _cheapest(
    problem: Problem, k: int, budget: tuple[float, float], clusterings: list[Clustering], relax: bool
) -> Proposal:
    """Solve the weights on each clustering, cut down to its k heaviest centres unless relaxed."""
    trial = replace(problem, outliers=budget)
    tried = []
    for done, clustering in enumerate(clusterings):
        problem.report("solving weights", 0.5 + 0.5 * done / len(clusterings))
        heaviest = np.sort(np.argsort(-clustering.masses, kind="stable")[: None if relax else k])
        support = clustering.centres[heaviest]
        tried.append((engine.solve(trial, support), support))
    solution, support = min(tried, key=lambda entry: entry[0].cost)
    proposal = solved_proposal(problem, support, solution, k)
    if budget == problem.outliers:
        return proposal
    notes = [proposal.relaxed, f"a budget of {budget[0]:g}, not {problem.outliers[0]:g}"]
    return replace(proposal, relaxed="; ".join(filter(None, notes)), outliers=budget)


def _theorem_applies(problem: Problem, k: int, clusterings: list[Clustering], relax: bool) -> bool:
    """Say whether the run is the one in the theorem. Without a budget there is nothing to relax."""
    has_k_centres = all(len(found.centres) <= k for found in clusterings)
    return (relax or (problem.outliers == (0, 0) and has_k_centres)) and problem.cost.is_metric


def _may_lie_on_points(problem: Problem) -> bool:
    return bool(problem.cost.are_sites(problem.pooled.points[problem.pooled.weights > 0]).all())


class _Ratio(NamedTuple):
    """The ratio r: its symbol in the paper, what it bounds in words, and the calls of the clusterer."""

    symbol: str
    clustering: str
    clusterer: Clusterer | None
    counts: list[int]
    outliers: float

    def declared(self, problem: Problem) -> float | None:
        """Return the greatest factor that the clusterer declares for these calls, if it declares all."""
        factors = [declared_factor(self.clusterer, k, problem.cost, self.outliers) for k in set(self.counts)]
        known = [factor for factor in factors if factor is not None]
        return max(known) if len(known) == len(factors) and _may_lie_on_points(problem) else None


def _guarantee(problem: Problem, theorem: int, ratio: _Ratio) -> Guarantee:
    power, symbol = problem.power, ratio.symbol
    formula = {1.0: f"(2 + {symbol})", 2.0: f"(2 + sqrt({symbol}))^2"}.get(
        power, f"(2 + {symbol}^(1/{power:g}))^{power:g}"
    )
    assumption = f"{TRUE_METRIC}, and each measure's {ratio.clustering} costs at most {symbol}"
    declared = ratio.declared(problem)
    if declared is None:
        return Guarantee(f"Theorem {theorem}", formula, f"{assumption} times its optimum")
    value = float((2 + declared ** (1 / power)) ** power)
    return Guarantee(
        f"Theorem {theorem}",
        f"{formula} = {value:.4g}",
        f"{assumption} = {declared:.4g} times its optimum, as the clusterer declares",
        value,
        in_expectation=bool(getattr(ratio.clusterer, "factor_in_expectation", False)),
    )
