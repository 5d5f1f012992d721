"""Make the CSV tables of --out: the atoms, each input row with its atom, and the profile."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats, Points
from metricwb.base.wording import listed, made_distinct
from metricwb.cli.console import printable, say
from metricwb.cli.job import FILE_METRICS
from metricwb.cli.loading import SITE_NAMES, Job
from metricwb.errors import InputError
from metricwb.files.atoms import INNER_WEIGHT, SITE, SITE_NAME, atom_columns
from metricwb.files.dataset import Dataset
from metricwb.files.formats.dialect import escaped
from metricwb.files.mixed import kind_of, read_cells
from metricwb.files.table import FileTable
from metricwb.measure import Measure
from metricwb.plots.scene import MapPlaces
from metricwb.result import Result
from metricwb.result.frames import coordinate_names, extended, outlier_shares
from metricwb.result.profile import describe_columns, input_weights

_MAP_COLUMNS = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))


def atom_table(result: Result) -> pd.DataFrame:
    """Return a row an atom, or a row for each of its own rows: its number, its coordinates and its weight."""
    blocks = atom_blocks(result)
    rows = np.concatenate(blocks)
    atoms = np.arange(len(blocks)).repeat(list(map(len, blocks)))
    names = tuple(map(str, coordinate_names(atom_headings(result), rows.shape[1])))
    header = atom_columns(names)
    _say_renamed(names, header[1:-1], "atoms")
    table = pd.DataFrame(dict(zip(header, [atoms, *rows.T, result.weights[atoms]], strict=True)))
    more = ({"share": result._filled} if result.outliers[1] else {}) | name_column(result)
    added = {name: values[atoms] for name, values in more.items()}
    if isinstance(result.support[0], Measure):
        added[INNER_WEIGHT] = np.concatenate([atom.weights for atom in result.support])
    return extended(table, added)


def atom_headings(result: Result) -> tuple[Hashable, ...] | None:
    """Return the names of the atoms' columns. Those of a cost table are no clients, as its points are."""
    return (SITE,) if result.metric == FILE_METRICS["costs"] else result.columns


def name_column(result: Result) -> dict[str, Points]:
    """Return the names that the files of --sites and --keep give the atoms, if any."""
    names = (result.reading or {}).get(SITE_NAMES)
    return {} if names is None else {SITE_NAME: np.array([name or "" for name in names], dtype=object)}


def site_columns(result: Result) -> dict[str, Points]:
    """Return what tells the atoms apart: the places of a metric's file, and the names of the sites."""
    return ({SITE: result.support} if result.metric in FILE_METRICS.values() else {}) | name_column(result)


def atom_blocks(result: Result) -> list[Points]:
    """Return each atom as the rows that it would fill in the input: one, or several, as a series does."""
    support = result.support
    if isinstance(support[0], Measure):
        return [atom.points.reshape(len(atom), -1) for atom in support]
    if (
        support.ndim == 2
        and support.shape[1] > len(result.columns or ()) == 1
        and np.isin(support, (0, 1)).all()
    ):
        support = np.array(["".join(map(str, bits)) for bits in support.astype(int)])  # As the file had them.
    are_arrays = support.ndim > 2 or (support.ndim == 1 and isinstance(support[0], np.ndarray))
    if not are_arrays or all(np.size(atom) == len(result.columns or ()) for atom in support):
        return list(np.array(list(support) if are_arrays else support).reshape(len(support), 1, -1))
    blocks = [np.reshape(atom, (len(atom), -1)) for atom in support]
    return [block[~pd.isna(block).all(axis=1)] for block in blocks]


def point_labels(result: Result) -> dict[str, Points]:
    """Return the atom and the outlier share of each point, measure after measure.

    Where atoms are named places, add each point's site, and what a metric's file says that it costs there.
    """
    labels = np.concatenate(result.labels)
    mass = np.concatenate([own.weights for own in result.measures])
    found = {
        "atom": labels,
        "outlier_share": outlier_shares(labels, np.concatenate(result.outlier_mass), mass),
    }
    for heading, values in site_columns(result).items():
        found[heading] = np.array([*values.tolist(), None], dtype=object)[labels]
    if SITE in found:
        points = np.concatenate([own.points for own in result.measures])
        costs = np.full(len(labels), np.nan)
        for atom in np.unique(labels[labels >= 0]).tolist():
            own = labels == atom
            costs[own] = result._metric.pairwise(points[own], result.support[[atom]])[:, 0]
        found["cost"] = costs
    return found


def row_table(dataset: Dataset, result: Result) -> pd.DataFrame:
    """Return every input row with its measure, atom and outlier share."""
    return rows_with(dataset, point_labels(result))


def rows_with(dataset: Dataset, per_point: Mapping[str, Points]) -> pd.DataFrame:
    """Return every input row with its measure and some values, which are empty if the row was skipped."""
    tables = dataset.tables
    where: dict[str, Any] = {"row": np.concatenate([table.frame.index for table in tables])}
    if len(tables) > 1:
        where = {"file": np.repeat([table.name for table in tables], list(map(len, tables))), **where}
    names = np.array(list(dataset.measures), dtype=object).repeat(list(map(len, dataset.rows)))
    per_row = {name: dataset.by_row(values) for name, values in per_point.items()}
    found = pd.DataFrame({"measure": names, **per_row}, index=np.concatenate(dataset.rows))
    integers = {name: "Int64" for name, values in per_point.items() if values.dtype.kind == "i"}
    found = found.astype(integers).reindex(range(len(where["row"])))
    parts = [_source_cells(table, table.cells(), [*where, *found]) for table in tables]
    return pd.concat([pd.DataFrame(where), _end_to_end(parts), found], axis=1)


def moved_table(dataset: Dataset, points: Points) -> pd.DataFrame:
    """Return the input's rows with these points, measure after measure, in place of their own."""
    rows = np.concatenate(dataset.rows)
    parts = []
    start = 0
    for table, columns in zip(dataset.tables, dataset.point_columns, strict=True):
        is_own = (start <= rows) & (rows < start + len(table))
        cells = table.cells().copy()
        for place, column in enumerate(columns):
            # Skipped rows keep their values, in the spelling of the others.
            values = np.array(
                table.numbers(column) if dataset.roles.numeric else cells[column].astype(object)
            )
            values[rows[is_own] - start] = points[is_own, place]
            cells[column] = values
        is_one_file = len(dataset.tables) == 1
        part = _source_cells(table, cells, [] if is_one_file else ["file"])
        parts.append(part if is_one_file else part.assign(file=table.name))
        start += len(table)
    return _end_to_end(parts)


def _end_to_end(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if len({tuple(part.dtypes.items()) for part in parts}) > 1:
        # Joining columns of different types would turn whole numbers into floats.
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


def _source_cells(table: FileTable, cells: pd.DataFrame, reserved: Sequence[str]) -> pd.DataFrame:
    kept = table.filled_columns()
    given = [table.header[at] for at in kept]
    names = made_distinct(given, taken=reserved)
    _say_renamed(given, names, "rows", table.options.say)
    return cells[kept].set_axis(names, axis=1)


def _say_renamed(
    given: Sequence[str], written: Sequence[str], what: str, say: Callable[[str], None] = say
) -> None:
    if changes := [f"{old!r} is {new!r}" for old, new in zip(given, written, strict=True) if old != new]:
        say(f"in the table of {what}, the column {listed(changes, 5)}, as its name is taken")


def profile_table(dataset: Dataset, result: Result) -> pd.DataFrame:
    """Return the profile of the rows that were used, by every column of the files, and by measure."""
    rows = np.concatenate(dataset.rows)
    order = np.argsort(rows)
    columns: list[tuple[str, Any]] = [
        (name, cells.iloc[rows[order]]) for name, cells in _typed_columns(dataset)
    ]
    if len(dataset.measures) > 1 and dataset.roles.group not in [(name,) for name, _ in columns]:
        codes = np.repeat(np.arange(len(dataset.rows)), list(map(len, dataset.rows)))[order]
        name = made_distinct(["measure"], taken=(name for name, _ in columns))[0]
        columns.append((name, pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(dataset.measures))))))
    labels = dataset.by_row(np.concatenate(result.labels))[order]
    return describe_columns(
        columns, labels, dataset.by_row(input_weights(result))[order], len(result.support)
    )


def _typed_columns(dataset: Dataset) -> Iterator[tuple[str, "pd.Series[Any]"]]:
    """Yield each column of the files, laid end to end, with values of the kind that it was read as."""
    places = []
    for table in dataset.tables:
        filled = table.filled_columns()
        places.append(dict(zip(made_distinct(table.header[at] for at in filled), filled, strict=True)))
    fitted = dict(zip(dataset.columns, dataset.roles.column_kinds, strict=False))
    stated = {own.name for file in dataset.readings for own in file.columns if own.role in ("group", "point")}
    if dataset.roles.is_name or (dataset.roles.bits and len(dataset.columns) == 1):
        stated.update(dataset.columns)
    fitted |= dict.fromkeys(stated, "label")
    for name in dict.fromkeys(name for own in places for name in own):
        pairs = [(table, own.get(name)) for table, own in zip(dataset.tables, places, strict=True)]
        with suppress(InputError):  # A column of lists is not described.
            kinds = (kind_of(table, at) for table, at in pairs if at is not None and table.is_filled(at))
            kind = fitted.get(name) or next(kinds, "label")
            try:
                cells = np.concatenate([_cells(table, at, kind) for table, at in pairs])
            except InputError:  # Some text is no number or date. The fit did not need it to be.
                cells = np.concatenate([_cells(table, at, "category") for table, at in pairs])
            yield name, pd.Series(cells, dtype=cells.dtype)


def _cells(table: FileTable, column: int | None, kind: str) -> Points:
    if column is None:
        return np.full(len(table), np.nan)
    if kind == "number":
        return table.numbers(column, finite=False)
    if kind == "label":
        codes, labels = table.labels(column)
        return np.array([*labels, np.nan], dtype=object)[codes]
    # Quietly: a guess about a column that was not fitted is no note on the fit.
    return read_cells(replace(table, options=replace(table.options, say=lambda note: None)), column, kind)


def place_coordinates(job: Job, result: Result) -> MapPlaces | None:
    """Return where the places lie, if the files of the points and the atoms have columns like lon and lat."""
    dataset = job.dataset
    if result.support.ndim != 1 or not dataset.roles.is_name:
        return None
    for names in _MAP_COLUMNS:
        parts = [_spots(table, names) for table in dataset.tables]
        spots = np.vstack(parts)[np.concatenate(dataset.rows)]
        if not np.isfinite(spots).all():
            continue
        places = np.concatenate([measure.points for measure in result.measures]).tolist()
        of_points = dict(zip(places, spots, strict=True))
        of_atoms = {} if result.metric == FILE_METRICS["costs"] else dict(of_points)
        for file in job.given_atoms.files.values():
            for own in (names, *_MAP_COLUMNS[:-1]) if names != _MAP_COLUMNS[-1] else (names,):
                pairs = zip(file.points.tolist(), _spots(file.table, own), strict=True)
                of_atoms |= {site: spot for site, spot in pairs if np.isfinite(spot).all()}
        is_among_points = all(isinstance(atom, str) for atom in result.support.tolist())
        of_atoms = of_points | of_atoms if is_among_points else of_atoms  # Numbers may name two places.
        if all(atom in of_atoms for atom in result.support.tolist()):
            return MapPlaces(of_points, of_atoms, names)
    return None


def _spots(table: FileTable, names: Sequence[str]) -> Floats:
    """Return two columns of a table, or NaN if it lacks them."""
    with suppress(InputError):
        return np.column_stack([table.numbers(table.header.find(name, "")) for name in names])
    return np.full((len(table), 2), np.nan)


def write_csv(frame: pd.DataFrame, path: Path, *, header: bool = True) -> None:
    """Write UTF-8 that a spreadsheet opens with its accents intact and no text run as a formula."""
    safe, is_ascii = _safe(frame)
    safe.to_csv(path, index=False, header=header, encoding="utf-8" if is_ascii else "utf-8-sig")


def csv_text(frame: pd.DataFrame, *, header: bool = True) -> str:
    """Return the same for standard output, with control characters spelled out."""
    lines = _safe(frame)[0].to_csv(index=False, header=header, lineterminator="\n").split("\n")
    return "\n".join(map(printable, lines))


def _safe(frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Return the frame with its formulas escaped, and whether all of its text is ASCII."""
    safe = frame.copy(deep=False)
    is_ascii = all(name.isascii() for name in frame.columns)
    for name in (name for name, dtype in frame.dtypes.items() if dtype.kind == "O"):
        cells = frame[name].tolist()
        texts = [cell for cell in cells if isinstance(cell, str)]
        is_ascii = is_ascii and all(map(str.isascii, texts))
        if any(escaped(text) != text for text in set(texts)):
            safe[name] = pd.Series(map(_escaped, cells), index=frame.index, dtype=object)
    return safe.set_axis(list(map(_escaped, frame.columns)), axis=1), is_ascii


def _escaped(cell: Any) -> Any:
    return escaped(cell) if isinstance(cell, str) else cell
