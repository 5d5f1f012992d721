"""Read the files of --sites and --keep, in the columns that the points have."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import counted, listed, made_distinct
from metricwb.errors import InputError
from metricwb.files.data_warnings import warn_of_suspect_values
from metricwb.files.dataset import join_rows_into_points, options_for
from metricwb.files.groups import read_rows
from metricwb.files.options import ReadOptions
from metricwb.files.points import FileReading, describe, read_points, report_skipped_rows
from metricwb.files.roles import Roles, number_columns, point_columns
from metricwb.files.table import FileTable, is_identifier
from metricwb.measure import Measure

#: The heading of the atoms of a cost table, which are of another kind than its points.
SITE = "site"
#: The heading under which the names of the atoms are written.
#: The column that holds the weights within an atom that is a measure.
INNER_WEIGHT = "inner_weight"
SITE_NAME = "site_name"


class AtomFile(NamedTuple):
    """The atoms of a file, with any capacities and names, and the rows that hold them."""

    points: Points
    capacities: Floats | None
    names: Points | None
    table: FileTable
    reading: FileReading


def atom_columns(columns: tuple[str, ...]) -> list[str]:
    """Return the header of atoms.csv, in which ``atom`` and ``weight`` keep their names."""
    return ["atom", *made_distinct(columns, taken=("atom", "weight")), "weight"]


def read_atoms(path: str, columns: tuple[str, ...], roles: Roles, options: ReadOptions) -> AtomFile:
    """Read a row an atom, in the ``columns`` of the points unless the file's flags name others.

    The capacities are in the column ``roles.weight``, if one is named and the file has it.
    """
    if roles.space is not None:
        roles = replace(roles, space=roles.space.atoms or roles.space)
    roles = replace(roles, columns=options.own_columns, where=options.own_where)
    options = replace(options_for(roles, options), mentioned=roles.mentioned or columns)
    tables = read_rows(path, roles.space.options_for(path, options) if roles.space else options)
    if len(tables) > 1:
        raise InputError(f"{path} holds several arrays; choose one with --array NAME")
    (table,) = tables
    if roles.weight and not table.header.matches(roles.weight):
        if "weight" not in roles.optional:
            table.header.find(roles.weight, "--capacity")
        roles = replace(roles, weight=None)
    if roles.point and (table.split_by is not None or _is_written_by_fit(table, columns)):
        roles = replace(roles, point=(table.header[table.split_by or 0],), step=None)
    if roles.kind == "measure" and table.header.matches(INNER_WEIGHT):
        roles = replace(roles, weight=INNER_WEIGHT)
    chosen = _columns(table, columns, roles)
    if len(chosen) != len(columns):
        raise InputError(
            f"{path} gives {counted(len(chosen), 'column')}, but a point has {len(columns)}: "
            f"{listed(columns)}; name as many with --columns"
        )
    codes = np.zeros(len(table), dtype=np.int64)
    part = read_points(table, chosen, roles, codes)
    if not (part.complete.all() or (options.na and part.complete.any())):
        raise InputError(
            f"{path}, row {table.frame.index[int(part.complete.argmin())]} lacks a value in "
            f"{listed(part.gaps)}; complete or delete the row"
        )
    report_skipped_rows(table, part)
    warn_of_suspect_values(table, chosen, part.points if roles.numeric and not roles.bits else None)
    atoms = {
        path: Measure(
            part.points[part.complete], None if part.weights is None else part.weights[part.complete]
        )
    }
    if roles.point:
        atoms, _ = join_rows_into_points(atoms, [np.flatnonzero(part.complete)], tables, roles)
    names = None if roles.point else _names(table.take(part.complete), chosen)
    reading = describe(table, chosen, roles, part, codes)
    return AtomFile(
        np.asarray(atoms[path].points), atoms[path].weights, names, table.take(part.complete), reading
    )


def _names(table: FileTable, chosen: list[int]) -> Points | None:
    """Return the first other column of text or identifiers that tells all rows apart."""
    for at in table.filled_columns():
        if at in chosen:
            continue
        if table.header[at] == SITE_NAME or not table.holds_numbers(at) or is_identifier(table, at):
            with suppress(InputError):  # A column of lists names nothing.
                codes, texts = table.labels(at)
                if len(texts) == len(table):
                    return np.array(texts, dtype=object)[codes]
    return None


def _is_written_by_fit(table: FileTable, columns: tuple[str, ...]) -> bool:
    header = list(table.header.given)
    return any(header[: len(own)] == own for own in (atom_columns(columns), atom_columns((SITE,))))


def _columns(table: FileTable, columns: tuple[str, ...], roles: Roles) -> list[int]:
    header = table.header
    if not roles.columns and _is_written_by_fit(table, columns):
        return list(range(1, len(columns) + 1))
    if not roles.columns and all(map(header.named, columns)):
        return header.find_all(columns, "--columns")
    if roles.columns or not roles.numeric or roles.point or roles.bits:
        return point_columns([table], roles)[0]
    if any(header.given) and not all(name.isdecimal() for name in columns):
        absent = next(name for name in columns if not header.named(name))
        raise InputError(
            f"{table.name} has no column {absent!r}, as the points have; its columns are "
            f"{listed(header)}; rename them, or name them in the points' order with --columns"
        )
    chosen = number_columns(table, roles)
    if len(chosen) == len(columns) > 1:
        table.options.say(f"{table.name}: took {listed(header[at] for at in chosen)} as {listed(columns)}")
    return chosen
