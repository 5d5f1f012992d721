"""Turn Parquet data into a Dask frame, with the columns, groups and order that it has in memory.

Workers read each piece twice with a ``PieceReader``: to validate and count its rows, and to make its points.
"""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from metricwb.base.wording import counted, made_distinct
from metricwb.errors import InputError
from metricwb.files.data_warnings import warn_of_suspect_values
from metricwb.files.dataset import report_empty_groups, short_names
from metricwb.files.formats.parquet import ParquetPiece, as_table, list_pieces
from metricwb.files.groups import (
    Group,
    RowKey,
    TableGroups,
    check_condition,
    check_group_keys,
    filter_table,
    group_table,
    name_groups,
)
from metricwb.files.mixed import rank_type
from metricwb.files.options import ReadOptions
from metricwb.files.points import FileReading, TablePoints, describe_columns, missing_marks, read_points
from metricwb.files.roles import Roles, point_columns
from metricwb.files.scaling import Scaling
from metricwb.files.series import check_series
from metricwb.files.sources import check_exists
from metricwb.files.table import FileTable

#: The columns of the frame that the solver gets, beside those of the points.
MEASURE = "measure"
WEIGHT = "weight"
ROW = "row"

_LABELS_SHOWN = 100  # Tuned: of the values that --where does not ask for, this many serve its messages.

_HEAD_CELLS = 1 << 20  # Tuned: the first cells of an input, from which its default columns are chosen.


class PieceSurvey(NamedTuple):
    """What one piece holds.

    Attributes:
        sizes: The complete rows of each group, which may be none.
        where_labels: For each condition of --where, the labels that it asks for and some others.
        group_labels: For each key of --group, all labels.
        marks: By column, how often each mark stands for a missing value.
        steps: The lengths that occur, if a row is a series.
    """

    sizes: Counter[Group]
    skipped: int
    scaling: Scaling | None
    where_labels: list[list[str]]
    group_labels: list[list[str]]
    marks: dict[str, dict[str, int]]
    steps: set[int]


class _PieceRows(NamedTuple):
    """The rows of a piece that meet --where: their cells, points and groups."""

    table: FileTable
    part: TablePoints
    grouped: TableGroups
    where_labels: list[list[str]]


@dataclass(frozen=True)
class PieceReader:
    """Turns the pieces of one input into points. It is pickled and sent to the workers.

    Attributes:
        source: The input, for messages.
        measure: The name of its measure, if there are no groups.
        used: The columns that are read.
    """

    source: str
    measure: str
    roles: Roles
    options: ReadOptions
    used: list[str]

    def survey(self, piece: ParquetPiece) -> PieceSurvey:
        """Validate a piece and count what it holds."""
        table, part, grouped, where_labels = self._read(piece)
        counts = np.bincount(grouped.codes[part.complete], minlength=len(grouped.groups))
        sizes = Counter[Group]()
        for group, count in zip(grouped.groups, counts.tolist(), strict=True):
            sizes[group] += count
        has_scale = self.roles.numeric and not self.roles.kind and counts.any()
        scaling = Scaling.of([part.points[part.complete]]) if has_scale else None
        points = part.points[part.complete] if self.roles.is_series_a_row else np.empty((0, 0))
        steps = set(np.unique((~np.isnan(points)).sum(axis=1)).tolist())
        skipped = int((~part.complete).sum())
        return PieceSurvey(
            sizes, skipped, scaling, where_labels, grouped.labels, missing_marks(table, part), steps
        )

    def rows(
        self, names: Mapping[Group, str], point_names: list[str], scaling: Scaling | None, piece: ParquetPiece
    ) -> pd.DataFrame:
        """Return the measure, point, weight and position of each complete row. ``names`` are in order."""
        table, part, grouped, _ = self._read(piece)
        codes = grouped.renumbered({group: at for at, group in enumerate(names)})[part.complete]
        points = part.points[part.complete].reshape(-1, len(self.roles.columns))
        points = scaling.apply(points) if scaling else points
        columns = {
            MEASURE: pd.Categorical.from_codes(codes, pd.Index(list(names.values())), ordered=True),
            ROW: table.frame.index.to_numpy()[part.complete] - piece.first_row,
            **dict(zip(point_names, points.T, strict=True)),
        }
        for name, typed, kind in zip(point_names, self.roles.columns, self.roles.column_kinds, strict=False):
            if kind == "rank":
                columns[name] = pd.Categorical(
                    columns[name], dtype=rank_type(table, table.header.find(typed, ""))
                )
        return pd.DataFrame(
            columns if part.weights is None else columns | {WEIGHT: part.weights[part.complete]}
        )

    def _read(self, piece: ParquetPiece) -> _PieceRows:
        table = as_table([piece.read(self.used)], self.source, self.options, piece.first_row)
        where_labels = []
        for key in map(RowKey.parse, self.roles.where):
            table, labels = filter_table(table, key)
            where_labels.append([*(set(key.chosen(labels)) & set(labels)), *labels[:_LABELS_SHOWN]])
        if self.roles.group:
            grouped = group_table(table, [RowKey.parse(typed, table.header) for typed in self.roles.group])
        else:
            grouped = TableGroups(np.zeros(len(table), dtype=np.int64), [(self.measure,)], [])
        columns = [table.header.find(column, "--columns") for column in self.roles.columns]
        part = read_points(table, columns, self.roles, grouped.codes)
        if part.points.size > len(table) * len(columns):
            raise InputError(f"workers take no bit strings; give each bit of {self.source} a column")
        return _PieceRows(table, part, grouped, where_labels)


def write_labelled(piece: ParquetPiece, labelled: pd.DataFrame, target: Path) -> None:
    """Write the rows of a piece that were used, with their cells as they were, and their atoms."""
    import pyarrow
    from pyarrow import parquet

    table = piece.read().take(labelled[ROW].to_numpy())
    for name in ("atom", "outlier_share"):
        values = pyarrow.array(labelled[name].to_numpy())
        while name in table.column_names:
            name += "_"
        table = table.append_column(name, values)
    metadata = dict(table.schema.metadata or {})
    if b"pandas" in metadata:  # Keep the types of the columns, and drop the index, which lacks rows.
        metadata[b"pandas"] = json.dumps(json.loads(metadata[b"pandas"]) | {"index_columns": []}).encode()
    target.parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(table.replace_schema_metadata(metadata), target)


@dataclass(frozen=True, eq=False)
class Partitioned:
    """Pieces of Parquet data, and what one pass over them found.

    Attributes:
        columns: The user's names for the columns of a point.
        names: The name of each group that has a complete row, in order.
        sizes: The number of rows of each measure.
        skipped: The number of rows with a missing value.
        roles: What the columns are read as.
        readings: What became of each input.
    """

    pieces: list[tuple[PieceReader, ParquetPiece]]
    columns: tuple[str, ...]
    names: dict[Group, str]
    sizes: list[int]
    skipped: int
    scaling: Scaling | None
    roles: Roles
    readings: list[FileReading]

    @property
    def point_names(self) -> list[str]:
        """The columns of the frame that hold the points. Only a metric on tables may go by their names."""
        if self.roles.kind == "table":
            return made_distinct(self.columns, taken=(MEASURE, WEIGHT, ROW))
        return [f"x{place}" for place in range(len(self.columns))]

    def frame(self, scaling: Scaling | None) -> Any:
        """Return the complete rows as a lazy frame, with a partition for each piece."""
        import dask
        import dask.dataframe as dd

        read = partial(_rows, self.names, self.point_names, scaling)
        reader, first = self.pieces[0]
        empty = read(_Task(reader, replace(first, row_groups=[], rows=0)))
        with dask.config.set({"dataframe.convert-string": False}):  # Objects would be turned into text.
            return dd.from_map(
                read, [_Task(*pair) for pair in self.pieces], meta=empty, enforce_metadata=False
            )

    def write(self, labelled: Any, folder: Path) -> None:
        """Write a file for each piece, given the frame with its atoms. Their names sort in order."""
        from dask.base import compute
        from dask.delayed import delayed

        digits = len(str(len(self.pieces) - 1))
        parts = zip(self.pieces, labelled.to_delayed(), strict=True)
        compute(
            *(
                delayed(partial(write_labelled, piece), pure=False)(
                    rows, folder.absolute() / f"part.{number:0{digits}}.parquet"
                )
                for number, ((_, piece), rows) in enumerate(parts)
            )
        )


class _Task:
    """One piece with its reader. Dask would take a tuple or a dataclass apart."""

    def __init__(self, reader: PieceReader, piece: ParquetPiece) -> None:
        self.reader = reader
        self.piece = piece


def _rows(names: dict[Group, str], point_names: list[str], scaling: Scaling | None, task: _Task) -> Any:
    return task.reader.rows(names, point_names, scaling, task.piece)


def read_partitioned(paths: Sequence[str], roles: Roles, options: ReadOptions) -> Partitioned:
    """Open files or folders, and let the workers validate and count their rows."""
    from dask.base import compute
    from dask.delayed import delayed

    inputs = [_open(path, options) for path in paths]
    heads = [_head(own, path, options, not roles.columns) for own, path in zip(inputs, paths, strict=True)]
    chosen = point_columns(heads, roles)
    if len(set(map(len, chosen))) > 1:
        raise InputError(
            "workers take series with the same number of columns in every file; pad them with NaN"
        )
    for head, columns in zip(heads, chosen, strict=True):
        check_series(head, columns, roles)
    roles = roles.for_columns(heads, chosen)
    worker_options = ReadOptions(
        na=options.na,
        no_default_na=options.no_default_na,
        decimal=options.decimal,
        day_first=options.day_first,
    )
    pieces = []
    for own, head, columns, name in zip(
        inputs, heads, chosen, made_distinct(short_names(paths)), strict=True
    ):
        named = _by_name(roles, head, columns)
        used = [own[0].schema.names[at] for at in sorted(_used(named, head))]
        reader = PieceReader(head.name, name, named, worker_options, used)
        pieces += [(reader, piece) for piece in own]
    found = compute(*(delayed(partial(reader.survey, piece), pure=False)() for reader, piece in pieces))
    _check_keys(found, pieces[0][0].roles, heads[0])
    is_plain = roles.numeric and not (
        roles.where or roles.bits
    )  # The workers have checked no row that --where skips.
    for head, columns in zip(heads, chosen, strict=True):
        numbers = np.column_stack([head.numbers(at, finite=False) for at in columns]) if is_plain else None
        warn_of_suspect_values(head, columns, numbers)
    names, sizes = _named_measures(found, roles, options)
    if skipped := sum(each.skipped for each in found):
        options.say(f"skipped {counted(skipped, 'row')} of {skipped + sum(sizes):,} with a missing value")
    scalings = [(each.sizes.total(), each.scaling) for each in found if each.scaling]
    header = tuple(made_distinct(heads[0].header[column] for column in chosen[0]))
    surveys = iter(found)
    readings = [
        _reading(head, columns, roles, list(islice(surveys, len(own))))
        for own, head, columns in zip(inputs, heads, chosen, strict=True)
    ]
    scaling = Scaling.pooled(scalings) if scalings else None
    return Partitioned(pieces, header, names, sizes, skipped, scaling, roles, readings)


def _reading(head: FileTable, columns: list[int], roles: Roles, found: Sequence[PieceSurvey]) -> FileReading:
    marks: dict[str, Counter[str]] = {}
    for each in found:
        for name, counts in each.marks.items():
            marks.setdefault(name, Counter()).update(counts)
    points = sum(each.sizes.total() for each in found)
    skipped = sum(each.skipped for each in found)
    steps = [length for each in found for length in each.steps]
    return FileReading(
        file=head.name,
        used_as="points",
        header=True,
        rows=points + skipped,
        rows_left_out=skipped,
        points=points,
        shape=[] if roles.is_name else [len(columns)],
        steps=[min(steps), max(steps)] if steps else None,
        columns=describe_columns(head, columns, roles, marks),
    )


def _open(path: str, options: ReadOptions) -> list[ParquetPiece]:
    check_exists(path)
    if not Path(path).is_dir():
        with open(path, "rb") as file:
            if file.read(4) != b"PAR1":
                raise InputError(f"--workers and --scheduler take Parquet, and {path} is not that")
    return list_pieces(Path(path).absolute(), path, options)


def _head(pieces: Sequence[ParquetPiece], name: str, options: ReadOptions, with_values: bool) -> FileTable:
    """Return the first rows. ``with_values`` fills a column that is empty there from later rows."""
    import pyarrow

    wanted = max(1, _HEAD_CELLS // len(pieces[0].schema))
    parts = list[Any]()
    for piece in pieces:
        if missing := wanted - sum(map(len, parts)):
            parts.append(piece.read().slice(0, missing))
    head = pyarrow.concat_tables(parts)
    later = pieces[len(parts) - 1 :] if with_values and len(head) == wanted else []
    for piece in later:
        empty = [at for at, column in enumerate(head.columns) if column.null_count == len(head)]
        if not empty:
            break
        more = piece.read([head.column_names[at] for at in empty])
        for at in empty:
            if len(values := more[head.column_names[at]].drop_null()):
                head = head.set_column(at, head.field(at), values.take(np.arange(len(head)) % len(values)))
    return as_table([head], name, options)


def _by_name(roles: Roles, head: FileTable, columns: list[int]) -> Roles:
    """Replace positions and patterns by names, which stay right when other columns are not read."""
    header = head.header

    def renamed(typed: str, flag: str) -> str:
        column = RowKey.parse(typed, header).column
        return header[header.find(column, flag)] + typed[len(column) :]

    return replace(
        roles,
        metric=None,  # It has ordered the columns, and need not be sent with each piece.
        group=tuple(renamed(typed, "--group") for typed in roles.group),
        where=tuple(renamed(typed, "--where") for typed in roles.where),
        columns=tuple(header[column] for column in columns),
        weight=roles.weight and header[header.find(roles.weight, "--weight")],
    )


def _used(roles: Roles, head: FileTable) -> set[int]:
    keys = [RowKey.parse(typed, head.header).column for typed in (*roles.group, *roles.where)]
    return {head.header.find(name, "--columns") for name in (*keys, *roles.columns, roles.weight) if name}


def _check_keys(found: Sequence[PieceSurvey], roles: Roles, head: FileTable) -> None:
    """Check --where and --group against the labels of all pieces."""
    for at, typed in enumerate(roles.where):
        check_condition(RowKey.parse(typed, head.header), (each.where_labels[at] for each in found))
    keys = [RowKey.parse(typed, head.header) for typed in roles.group]
    check_group_keys(keys, [each.group_labels for each in found], head.options)


def _named_measures(
    found: Sequence[PieceSurvey], roles: Roles, options: ReadOptions
) -> tuple[dict[Group, str], list[int]]:
    sizes = Counter[Group]()
    for each in found:
        sizes.update(each.sizes)
    if not sizes.total():
        raise InputError(
            "no row has all of its values and meets --where; check the columns and the conditions"
        )
    names = name_groups(sizes) if roles.group else {group: group[0] for group in sizes}
    report_empty_groups([name for group, name in names.items() if not sizes[group]], options)
    filled = {group: name for group, name in names.items() if sizes[group]}
    return filled, [sizes[group] for group in filled]
