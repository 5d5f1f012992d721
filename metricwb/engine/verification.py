"""Check what a method proposes against k and the options, and what it claims against its assumptions."""

from dataclasses import replace
from typing import Any

import numpy as np

from metricwb.base.arrays import Ints, Points, joined, positions
from metricwb.base.wording import counted
from metricwb.engine.proposal import Proposal, SolvedProposal
from metricwb.errors import InputError, PluginError, SolverError
from metricwb.inputs import validation
from metricwb.problem import Problem
from metricwb.result import Result

#: Tuned: a copy of a point in float32, or one normalised twice, moves by less than this share of its size.
_POINT_ROUNDING = float(np.finfo(np.float32).eps)
#: A limit of correctness: a bound from a MILP may exceed the optimum by that solver's tolerance.
_BOUND_ROUNDING = 1e-6


def checked_proposal(problem: Problem, k: int, proposed: Any, name: str) -> Proposal:
    """Return the proposal with its atoms as the metric takes them, the kept ones first.

    Raises:
        PluginError: The support has too many or too few atoms, lacks a kept atom, or leaves the sites.
    """
    proposal = proposed if isinstance(proposed, Proposal) else Proposal(proposed)
    support = validation.check_support(proposal.support, problem, f"the support from method {name!r}")
    if len(support) > k and proposal.relaxed is None:
        raise PluginError(f"method {name!r} proposed {len(support)} atoms, but k is {k}")
    arranged = _on_sites(problem, _kept_first(problem, support, name), name)
    _check_room(problem, proposal, arranged, k, name)
    if arranged is support and isinstance(proposal, SolvedProposal) and proposal.is_solved_for(problem):
        return replace(proposal, support=support, solved_support=support)
    return replace(proposal, support=arranged)


def with_valid_claims(problem: Problem, result: Result, proposal: Proposal, method: Any) -> Result:
    """Add the proposal's guarantee and lower bound to its result, where their assumptions hold.

    Raises:
        PluginError: A plugin's lower bound lies above the cost.
    """
    guarantee, lower_bound = proposal.guarantee, proposal.lower_bound
    if not getattr(method, "_claims_cover_all_options", False):
        # The theorems are about free weights on freely chosen atoms, under a metric.
        has_options = problem.keep is not None or bool(problem.constraints.options)
        if guarantee is not None and (has_options or not problem.cost.is_metric):
            guarantee = None
        if not problem.constraints.restricts_plain_problem:
            lower_bound = None
    result = replace(
        result,
        guarantee=guarantee,
        lower_bound=lower_bound,
        relaxed=proposal.relaxed,
        candidate_count=proposal.candidate_count,
        _is_on_points=_is_on_points(problem, proposal.support),
    )
    _check_bound(result, method)
    return result


def _is_on_points(problem: Problem, support: Points) -> bool:
    """Say whether the atoms are input points for want of others. A plugin may know of others all the same."""
    if problem.cost.has_centre or problem.cost.has_sites or len(support) == problem.kept_count:
        return False
    chosen = support[problem.kept_count :]
    return not problem.blocks.local or bool((positions(chosen, problem.pooled.points) >= 0).all())


def _kept_first(problem: Problem, support: Points, name: str) -> Points:
    """Return the support with the kept atoms first, exactly as the caller gave them."""
    keep = problem.keep
    if keep is None or _are_equal(support[: len(keep)], keep):
        return support
    for row in range(len(keep)):
        if not len(support) or (place := _places(problem, keep[row : row + 1], support)[0]) < 0:
            raise _ignored(name, "keep", f"its support lacks the kept atom {keep[row]}")
        support = np.delete(support, place, axis=0)
    return joined([keep, support])


def _on_sites(problem: Problem, support: Points, name: str) -> Points:
    """Return the support with every atom that is not kept exactly on its site."""
    kept = problem.kept_count
    if not problem.cost.has_sites or len(support) == kept:
        return support
    sites = problem.cost.sites()
    places = _places(problem, support[kept:], sites)
    option = "sites" if problem.cost.has_own_sites else f"the sites of metric {problem.cost.name!r}"
    if (places < 0).any():
        raise _ignored(name, option, f"its atom {support[kept + places.argmin()]} is not a site")
    if not _are_equal(support[kept:], sites[places]):
        support = joined([support[:kept], sites[places]])
    # Without limits a second atom on a site changes nothing. With them it doubles what the site holds.
    if problem.constraints.is_limited:
        repeats = np.flatnonzero(positions(support, support)[kept:] < np.arange(kept, len(support)))
        if len(repeats):
            raise _ignored(name, option, f"it put two atoms on the site {support[kept + repeats[0]]}")
    return support


def _are_equal(atoms: Points, others: Points) -> bool:
    return len(atoms) == len(others) and np.array_equal(positions(atoms, others), positions(others, others))


def _places(problem: Problem, atoms: Points, among: Points) -> Ints:
    """Return where each atom is among others, or -1, allowing for copies of objects and for rounding."""
    places = positions(atoms, among)
    for row in np.flatnonzero(places < 0):
        if atoms.dtype.kind == "f" and among.dtype.kind == "f":
            apart = np.abs(among - atoms[row]).reshape(len(among), -1).max(axis=1)
            same = (apart == apart.min()) & (apart <= _POINT_ROUNDING * np.abs(atoms[row]).max())
        elif atoms.dtype.kind == "O" and problem.cost.compares_points:
            same = problem.cost(among, atoms[row : row + 1])[:, 0] == 0
        else:
            break
        places[row] = same.argmax() if same.any() else -1
    return places


def _check_room(problem: Problem, proposal: Proposal, support: Points, k: int, name: str) -> None:
    constraints = replace(problem.constraints, outliers=proposal.outliers or problem.outliers)
    count = len(support)
    if count < k and constraints.uses_all_atoms:
        reason = f"it proposed {counted(count, 'atom')}, and with a low limit all {k} must be used"
        raise _ignored(name, "weight_limits", reason)
    if constraints.outliers[1] > 0 and (options := constraints.options_without_spare_mass):
        raise _ignored(name, options[-1], "it proposed spare mass")
    try:
        constraints.on(support).require_feasible(count)
    except InputError as error:
        reason = f"it proposed {counted(count, 'atom')}, for which {str(error).partition(';')[0]}"
        raise _ignored(name, "capacity" if "capacity" in reason else "weight_limits", reason) from None


def _ignored(name: str, option: str, reason: str) -> PluginError:
    return PluginError(f"method {name!r} cannot honour {option}: {reason}; choose another method")


def _check_bound(result: Result, method: Any) -> None:
    # A relaxed result answers an easier question, and may rightly cost less than the bound.
    bound = result.lower_bound
    if bound is not None and result.relaxed is None and not bound <= result.cost * (1 + _BOUND_ROUNDING):
        fault = SolverError if type(method).__module__.startswith("metricwb.") else PluginError
        raise fault(
            f"method {result.method!r} reported the lower bound {bound:.9g}, above the cost "
            f"{result.cost:.9g} of its own answer; the method or the metric is at fault, so test both "
            "with metricwb.testing"
        )
