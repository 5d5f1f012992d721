"""Fit a metric on mixed tables, such as Gower's, to the kinds and ranges of the columns of all measures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metricwb.base.arrays import as_points
from metricwb.errors import InputError
from metricwb.geometry.abilities import reads_tables
from metricwb.geometry.cost import Cost
from metricwb.inputs.frames import Grouped, read_pair
from metricwb.measure import Measure
from metricwb.metrics.mixed.columns import Column, as_cells, described, pooled, warn_of_numbers_as_text
from metricwb.problem import Problem


def awaits_columns(metric: Any) -> bool:
    """Tell whether a metric reads tables, and is not fitted yet."""
    return reads_tables(metric) and metric._columns is None


def columns_of(grouped: Grouped) -> list[list[Column]]:
    """Describe the columns of each measure that is a table. The check of the points refuses the others."""
    found = []
    for measure in grouped.measures.values():
        if isinstance(measure.points, Iterator):
            raise TypeError("a metric on tables reads the points twice; give them as a list, not an iterator")
        try:
            cells = as_cells(as_points(measure.points))
        except InputError:
            continue
        found.append(described(cells, grouped.columns, grouped.dtypes))
    return found


def with_columns(cost: Cost, parts: Sequence[Sequence[Column]]) -> Cost:
    """Return the cost for a table whose parts have these columns."""
    if not parts:
        return cost
    metric: Any = cost.metric
    new = Cost(metric._for_columns(pooled(parts)), cost.power, cost.name)
    new.memory = cost.memory
    return new


def fitted(cost: Cost, grouped: Grouped) -> Cost:
    """Return the cost for these measures. Only an unfitted metric on tables changes."""
    if not awaits_columns(cost.metric):
        return cost
    for measure in grouped.measures.values():
        warn_of_numbers_as_text(measure.points, cost.metric)
    return with_columns(cost, columns_of(grouped))


def fitted_to(cost: Cost, p: Any, q: Any = None) -> Cost:
    """Return the cost for one or two point sets, which may be frames whose columns are all used."""
    if not awaits_columns(cost.metric):
        return cost
    given = [each if isinstance(each, Measure) else Measure(each) for each in (p, q)]
    return fitted(cost, read_pair(given[0], given[1], cost.metric))


def as_in_fit(metric: Any, columns: Sequence[Sequence[Any]] | None) -> Any:
    """Fit an unfitted metric on tables to the columns that a result recorded."""
    if columns is None or not awaits_columns(metric):
        return metric
    return metric._for_columns([Column(*each) for each in columns])


def with_all_gaps(problem: Problem) -> Problem:
    """Tell a metric on tables of missing values in sites, fixed atoms and new points, which set no range.

    Its claims to symmetry and to the triangle inequality depend on them.
    """
    cost = problem.cost
    metric: Any = cost.metric
    if not reads_tables(metric) or metric._columns is None:
        return problem
    import pandas as pd

    sites = cost.sites() if cost.has_own_sites else None
    tables = [atoms for atoms in (sites, problem.keep) if atoms is not None]
    if problem.blocks.local:
        tables += [measure.points for measure in problem.measures]
    known = np.array([column.has_gaps for column in metric._columns])
    has_gaps = np.any([known, *(pd.isna(cells).any(axis=0) for cells in tables)], axis=0)
    if (has_gaps == known).all():
        return problem
    columns = [column._replace(has_gaps=bool(has_gaps[at])) for at, column in enumerate(metric._columns)]
    new = Cost(metric._for_columns(columns), cost.power, cost.name, sites)
    new._probed = cost._probed
    return replace(problem, cost=new.remembering())
