"""The checks of options and problems that several methods share. Each error names the remedy."""

from numbers import Real
from typing import Any

import numpy as np

from metricwb.errors import InputError
from metricwb.problem import Problem

#: What the theorems assume of a metric, since no run can check it on all points.
TRUE_METRIC = "distances are symmetric and obey the triangle inequality"


def check_positive(given: Any, name: str) -> None:
    """Require a finite number above 0."""
    if isinstance(given, bool) or not isinstance(given, Real):
        raise TypeError(f"{name} is {given!r}; give a number above 0")
    if not 0 < float(given) < np.inf:
        raise InputError(f"{name} is {given!r}; it must be finite and above 0")


def check_relax(given: Any) -> None:
    """Require a truth value: the text "false" would switch relaxing on."""
    if not isinstance(given, bool | np.bool_):
        raise TypeError(f"relax is {given!r}; give True or False")


def require_in_memory(problem: Problem, name: str) -> None:
    """Refuse measures that lie on other machines."""
    if not problem.blocks.local:
        raise InputError(
            f"{name} needs the measures in memory, but they are Dask collections; compute them, or a sample "
            "of them, first. Only method='auto' and fixed_support run on workers"
        )


def require_no_constraints(problem: Problem, name: str) -> None:
    """Refuse fixed atoms and any constraint beyond the paper's problem, for a method that takes neither."""
    options = problem.constraints.options
    if problem.keep is not None:
        options = ["keep", *options]
    if options:
        given = " or ".join(options)
        raise InputError(f"{name} cannot honour {given}; use method='auto', or method='exact' for few sites")
