"""Check the options that constrain the atoms: sites, keep, weight_limits, balance and capacity.

The atoms of ``keep`` are *fixed*: they are in every support. Messages call them "kept", after the argument.
"""

import warnings
from collections.abc import Mapping, Sized
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points, as_points, distinct, frozen, joined, positions
from metricwb.base.wording import counted, listed
from metricwb.errors import InputError, MetricwbWarning
from metricwb.inputs import validation
from metricwb.inputs.frames import rotations_in
from metricwb.inputs.labels import by_points, counts_from_zero, index_of, is_a
from metricwb.lp.constraints import Capacity
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.measure import Measure
from metricwb.problem import Problem


def with_atoms(problem: Problem, sites: Any, keep: Any) -> Problem:
    """Return the problem with the caller's sites, each once, and fixed atoms."""
    if sites is not None:
        checked = frozen(distinct(_checked_atoms(sites, problem, "sites")))
        problem = replace(problem, cost=problem.cost.on_sites(checked))
    has_length = isinstance(keep, Sized) and getattr(keep, "ndim", 1) > 0 and not rotations_in(keep)
    is_empty = has_length and len(Measure(keep)) == 0
    if keep is not None and not is_empty:
        problem = replace(problem, keep=_checked_atoms(keep, problem, "keep"))
    return problem


def _checked_atoms(given: Any, problem: Problem, label: str) -> Points:
    """Return the atoms, with a warning if indices repeat: they may have been meant as a mask."""
    atoms = validation.check_support(given, problem, label)
    if problem.cost.metric_has_sites and atoms.ndim == 1 and len(distinct(atoms)) < len(atoms):
        numbers = as_points(given)
        if numbers.dtype.kind in "iuf":
            warnings.warn(
                f"{label} repeats some numbers, and each is read as the index or label of a site: "
                f"{listed(distinct(atoms).tolist(), 5)}; for a mask, pass "
                "metric.sites()[numpy.flatnonzero(mask)], and otherwise list each site once",
                MetricwbWarning,
                stacklevel=2,
            )
    return atoms


def check_limits(given: Any, support: Any = None, count: int | None = None) -> WeightLimits | None:
    """Return the limits, or None for none. With a support of ``count`` atoms, each atom may have its own."""
    if given is None:
        return None
    if not isinstance(given, tuple | list | np.ndarray) or getattr(given, "ndim", 1) == 0 or len(given) != 2:
        raise TypeError(
            f"weight_limits is {given!r}; give a pair (low, high) such as (0.1, 0.3), with None for no limit"
        )
    low, high = (
        default if value is None else _check_limit(value, default, side, support, count)
        for value, default, side in zip(given, (0.0, np.inf), ("low", "high"), strict=True)
    )
    return WeightLimits(low, high) if np.any(low) or np.isfinite(high).any() else None


def _check_limit(given: Any, default: float, side: str, support: Any, count: int | None) -> float | Floats:
    label = f"weight_limits: {side}"
    if support is not None:
        given = by_points(given, support, label)
    if isinstance(given, list | tuple):
        given = [default if value is None else value for value in given]
    if isinstance(given, str | bytes | bool):
        raise TypeError(f"{label} is {given!r}; give a number such as 0.25, or None")
    values = validation.as_numbers(given, label)
    if values.ndim and count is None:
        raise InputError(
            f"{label} holds {counted(values.size, 'number')}, but the atoms are not known yet; "
            "give one number for all atoms (fixed_support takes one for each)"
        )
    if values.ndim and values.shape != (count,):
        raise InputError(
            f"{label} has the shape {values.shape} but the support has {count} atoms; "
            "give one number, or one an atom"
        )
    if not (values >= 0).all():
        raise InputError(f"{label} holds {values[~(values >= 0)][0]:g}; a limit is at least 0, or None")
    return frozen(values.copy()) if values.ndim else float(values)


def check_room(problem: Problem, k: int) -> None:
    """Refuse options that at most ``k`` atoms cannot meet together."""
    fixed = problem.kept_count
    if fixed > k:
        raise InputError(
            f"keep has {counted(fixed, 'atom')} but k is {k}; kept atoms count towards k, so raise k to "
            f"{fixed}, plus the number of new atoms"
        )
    if not problem.constraints.is_limited:
        return
    most = fixed + _free_sites(problem.cost.sites(), problem.keep) if problem.cost.has_sites else k
    if most >= k or problem.capacity is None:
        _require_feasible(problem, k)
    if most < k:
        places = "the sites and the kept atoms" if fixed else "the sites"
        shortage = f"k is {k}, but {places} hold only {counted(most, 'atom')}"
        if problem.constraints.uses_all_atoms:
            raise InputError(f"{shortage}, and with a low weight limit all k are used; lower k or add sites")
        try:
            _require_feasible(problem, most)
        except InputError as error:
            raise InputError(f"{shortage}. {error}") from None


def _require_feasible(problem: Problem, count: int) -> None:
    """Require that ``count`` atoms can take the mass, on the sites of the largest capacities."""
    best = problem.constraints.at_best(count, problem.keep)
    best.require_feasible(count, "atoms" if best is problem.constraints else "atoms on the roomiest sites")


def _free_sites(sites: Points, keep: Points | None) -> int:
    return len(sites) if keep is None else int((positions(sites, keep) < 0).sum())


def warn_of_counts(problem: Problem) -> None:
    """Warn if a high limit is so large that it must have been meant as a number of points."""
    if problem.weight_limits is None:
        return
    highs = np.atleast_1d(problem.weight_limits.high)
    total = problem.constraints.total
    large = highs[np.isfinite(highs) & (highs >= 2 * max(total, 1))]
    if len(large):
        warnings.warn(
            f"weight_limits: a high limit of {large[0]:g} limits nothing, as all weights sum to "
            f"{total:g}; for a number of points, use capacity",
            MetricwbWarning,
            stacklevel=2,
        )


def check_balance(given: Any, outliers: tuple[float, float]) -> float:
    """Return a balance that suits this budget."""
    if isinstance(given, bool | np.bool_) or not isinstance(given, Real):
        raise TypeError(f"balance is {given!r}; give a number from 0 to 1, such as 0.8")
    balance = float(given)
    if not 0 <= balance <= 1:
        raise InputError(f"balance is {balance:g}; give a ratio from 0 to 1, such as 0.8 for four fifths")
    if balance < 1 and outliers[1] > 0:
        raise InputError(
            f"balance={balance:g} and the spare mass of outliers={outliers} both let the loads differ; "
            f"keep the balance with outliers={outliers[0]:g}, or leave the balance at 1"
        )
    return balance


def with_capacity(problem: Problem, given: Any, sites: Any = None) -> Problem:
    """Return the problem with one capacity, or one for each site. ``sites`` are as the caller gave them."""
    if _is_one_number(given):
        return with_atom_capacity(problem, given, None, problem.measures[0].points[:0])
    if not problem.cost.has_sites:
        raise InputError(
            "capacity holds several numbers, but atoms may lie anywhere, so they match nothing; "
            "give one number for all atoms, or pass sites"
        )
    checked = problem.cost.sites() if sites is None else validation.check_support(sites, problem, "sites")
    if len(distinct(checked)) < len(checked):
        twice = checked[positions(checked, checked) < np.arange(len(checked))][:1].tolist()[0]
        raise InputError(
            f"the site {twice!r} is listed twice, and capacity has a number for each; a site holds one "
            "atom, so list it once with the capacity that it should have"
        )
    if problem.keep is not None and isinstance(given, Mapping):  # A mapping may cover fixed atoms too.
        sites = checked = distinct(joined([checked, problem.keep]))
    capacity = with_atom_capacity(
        problem, given, checked if sites is None else sites, checked, "site"
    ).capacity
    problem = replace(problem, capacity=None if capacity is None else capacity._replace(sites=checked))
    if problem.keep is not None:
        problem.constraints.capacities(problem.keep)  # Raises if a fixed atom has no capacity.
    return problem


def with_atom_capacity(
    problem: Problem, given: Any, atoms: Any, checked: Points, noun: str = "atom"
) -> Problem:
    """Return the problem with one capacity, or one for each of these atoms, as given and as checked."""
    if isinstance(given, str | bytes | bool | np.bool_):
        raise TypeError(f"capacity is {given!r}; give a number, or one for each {noun}")
    given = given if _is_one_number(given) else _in_order(given, atoms, checked)
    if isinstance(given, list | tuple):
        given = [np.inf if value is None else value for value in given]
    amounts = validation.as_numbers(np.inf if given is None else given, "capacity")
    if amounts.ndim and amounts.shape != (len(checked),):
        raise InputError(
            f"capacity has the shape {amounts.shape} for {counted(len(checked), noun)}; give one number, "
            f"or one for each {noun}"
        )
    if (wrong := np.flatnonzero(~(amounts >= 0))).size:
        place = f" for the {noun} {checked[wrong[:1]].tolist()[0]!r}" if amounts.ndim else ""
        raise InputError(
            f"capacity is {amounts.ravel()[wrong[0]]:g}{place}; give at least 0, or inf for no limit"
        )
    if np.isinf(amounts).all():
        return replace(problem, capacity=None)
    if (spare := problem.outliers[1]) > 0:
        raise InputError(
            f"capacity cannot go with the spare mass {spare:g}, as the weights then exceed the loads; "
            f"use outliers={problem.outliers[0]:g}, and let the measures differ with a balance below 1"
        )
    return replace(problem, capacity=Capacity(frozen(amounts.copy()) if amounts.ndim else float(amounts)))


def _is_one_number(given: Any) -> bool:
    return given is None or np.isscalar(given) or getattr(given, "ndim", None) == 0


def _in_order(given: Any, atoms: Any, checked: Points) -> Any:
    """Match a mapping or a series to the atoms: by the rows of their own pandas index, or by their labels."""
    if is_a(given, "pandas", "Series") and checked.ndim == 1 and given.index.is_unique:
        follows_rows = given.index.equals(index_of(atoms)) or counts_from_zero(given.index)
        is_named = given.index.isin(checked.tolist()).sum() == len(distinct(checked))
        is_one_a_row = follows_rows and len(given) == len(checked)
        has_unrelated_index = index_of(atoms) is None and not follows_rows
        if (is_named and not is_one_a_row) or has_unrelated_index:
            given = dict(given.items())
    return by_points(given, checked if isinstance(given, Mapping) else atoms, "capacity")
