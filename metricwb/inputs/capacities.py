"""The options ``balance`` and ``capacity``."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from metricwb.base.arrays import Points, distinct, frozen, joined, positions
from metricwb.base.wording import counted
from metricwb.errors import InputError
from metricwb.inputs import validation
from metricwb.inputs.labels import by_points, counts_from_zero, index_of, is_a
from metricwb.lp.constraints import Capacity
from metricwb.problem import Problem


def check_balance(given: Any, outliers: tuple[float, float]) -> float:
    """Return a balance that suits this budget."""
    if isinstance(given, bool | np.bool_) or not isinstance(given, Real):
        raise TypeError(f"balance is {given!r}; give a number from 0 to 1, such as 0.8")
    if not 0 <= (balance := float(given)) <= 1:
        raise InputError(f"balance is {balance:g}; give a ratio from 0 to 1, such as 0.8 for four fifths")
    if balance < 1 and outliers[1] > 0:
        raise InputError(
            f"balance={balance:g} and the spare mass of outliers={outliers} loosen one rule in two ways; "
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
    if problem.keep is not None and isinstance(given, Mapping):  # By label, a kept atom need be no site.
        sites = checked = distinct(joined([checked, problem.keep]))
    capacity = with_atom_capacity(
        problem, given, checked if sites is None else sites, checked, "site"
    ).capacity
    problem = replace(problem, capacity=capacity and capacity._replace(sites=checked))
    if problem.keep is not None:
        problem.constraints.capacities(problem.keep)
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
            f"capacity cannot go with the spare mass {spare:g}, under which the weights are no loads; "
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
        if (is_named and not (follows_rows and len(given) == len(checked))) or (
            index_of(atoms) is None and not follows_rows
        ):
            given = dict(given.items())
    return by_points(given, checked if isinstance(given, Mapping) else atoms, "capacity")
