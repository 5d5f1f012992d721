"""The options that restrict the atoms: sites, kept atoms and weight limits."""

import warnings
from collections.abc import Sized
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points, as_points, distinct, frozen, positions
from metricwb.base.wording import counted, listed
from metricwb.errors import InputError, MetricwbWarning
from metricwb.inputs import validation
from metricwb.inputs.labels import by_points
from metricwb.inputs.quaternions import rotations_in
from metricwb.lp.constraints.limits import WeightLimits
from metricwb.measure import Measure
from metricwb.problem import Problem


def with_atoms(problem: Problem, sites: Any, keep: Any) -> Problem:
    """Return the problem with the caller's sites, each once, and kept atoms."""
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
    if hasattr(problem.cost.metric, "sites") and atoms.ndim == 1 and len(distinct(atoms)) < len(atoms):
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
    kept = problem.kept_count
    if kept > k:
        raise InputError(
            f"keep has {counted(kept, 'atom')} but k is {k}; kept atoms count towards k, so raise k to "
            f"{kept}, plus the number of new atoms"
        )
    if not problem.constraints.is_limited:
        return
    most = kept + _free_sites(problem.cost.sites(), problem.keep) if problem.cost.has_sites else k
    if most >= k or problem.capacity is None:
        _require_room(problem, k)
    if most < k:
        places = (
            f"k is {k}, but the sites{' and the kept atoms' * (kept > 0)} hold only {counted(most, 'atom')}"
        )
        if problem.constraints.uses_all_atoms:
            raise InputError(f"{places}, and with a low weight limit all k are used; lower k or add sites")
        try:
            _require_room(problem, most)
        except InputError as error:
            raise InputError(f"{places}. {error}") from None


def _require_room(problem: Problem, count: int) -> None:
    best = problem.constraints.at_best(count, problem.keep)
    best.require_feasible(count, "atoms" if best is problem.constraints else "atoms on the roomiest sites")


def _free_sites(sites: Points, keep: Points | None) -> int:
    return len(sites) if keep is None else int((positions(sites, keep) < 0).sum())


def warn_of_counts(problem: Problem) -> None:
    """Warn if a high limit is so large that it must have been meant as a number of points."""
    if problem.weight_limits is not None:
        highs = np.atleast_1d(problem.weight_limits.high)
        total = problem.constraints.total
        if len(large := highs[np.isfinite(highs) & (highs >= 2 * max(total, 1))]):
            warnings.warn(
                f"weight_limits: a high limit of {large[0]:g} limits nothing, as all weights sum to "
                f"{total:g}; for a number of points, use capacity",
                MetricwbWarning,
                stacklevel=2,
            )
