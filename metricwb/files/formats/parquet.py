"""Read Parquet files and folders, in pieces that are the same in memory and on Dask workers."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pandas as pd

from metricwb.base.resources import check_memory, require
from metricwb.base.wording import listed
from metricwb.errors import InputError
from metricwb.files.builtin import PARQUET
from metricwb.files.options import ReadOptions
from metricwb.files.table import FileTable

_PIECE_CELLS = 1 << 24  # Tuned: a larger file is cut between its row groups, into pieces of about 130 MB.
_BYTES_A_CELL = 2 * 8  # Arrow's copy and pandas' copy of a number.

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"  # How a folder's name spells a missing value.
#: Tables whose folders keep the files of earlier versions, by the log that says which files count.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


@dataclass(frozen=True, eq=False)
class ParquetPiece:
    """Consecutive row groups of one file.

    Attributes:
        name: The file, for messages.
        first_row: The number of its first row, counted through the folder.
        keys: The values that the file's folders give, as ``site=a`` does.
        schema: The columns of the whole folder, in types that hold the cells of every file.
    """

    file: Any
    name: str
    row_groups: list[int]
    rows: int
    first_row: int
    keys: dict[str, str | None]
    schema: Any

    def read(self, columns: Sequence[str] | None = None) -> Any:
        """Return an Arrow table of these columns, or of all. A column that the file lacks is empty."""
        import pyarrow
        from pyarrow import parquet

        fields = [field for field in self.schema if columns is None or field.name in columns]
        with _reading(self.name):
            file = parquet.ParquetFile(self.file)
            own = set(file.schema_arrow.names)
            wanted = None if columns is None else [name for name in columns if name in own]
            table = file.read_row_groups(self.row_groups, wanted)
            if table.schema == pyarrow.schema(fields):
                return table
            arrays = [
                # Only an integer beyond 2**53 in a column of floats may be rounded.
                table[field.name].cast(field.type, safe=not pyarrow.types.is_floating(field.type))
                if field.name in own
                else pyarrow.repeat(pyarrow.scalar(self.keys.get(field.name)).cast(field.type), self.rows)
                for field in fields
            ]
            return pyarrow.Table.from_arrays(arrays, schema=pyarrow.schema(fields, self.schema.metadata))


def list_pieces(source: IO[bytes] | Path, name: str, options: ReadOptions) -> list[ParquetPiece]:
    """Read the footers of a file, or of a folder's files."""
    require("pyarrow", "files", f"reading the Parquet data {name}")
    from pyarrow import parquet

    files: list[tuple[Any, str, dict[str, str | None]]] = [(source, name, {})]
    if isinstance(source, Path) and source.is_dir():
        below = parquet_files(source, name, options)
        files = [(source / path, str(Path(name, path)), folder_keys(path)) for path in below]
    schemas = []
    runs = []
    for file, label, keys in files:
        with _reading(label):
            opened = parquet.ParquetFile(file)
            schemas.append(opened.schema_arrow)
            runs += [(file, label, keys, *run) for run in _divide_row_groups(opened.metadata)]
    schema = _unified(schemas, [key for _, _, keys in files for key in keys], name)
    starts = list(accumulate((rows for *_, rows in runs), initial=0))
    if starts[-1] == 0 or len(schema) == 0:
        raise InputError(f"{name} has no rows of data")
    return [
        ParquetPiece(file, label, groups, rows, start, keys, schema)
        for (file, label, keys, groups, rows), start in zip(runs, starts, strict=False)
    ]


def read_parquet(source: IO[bytes] | Path, name: str, options: ReadOptions) -> list[FileTable]:
    """Read a file, or a folder as one table in which subfolders such as ``site=a`` give columns."""
    pieces = list_pieces(source, name, options)
    cells = sum(piece.rows for piece in pieces) * len(pieces[0].schema)
    check_memory(_BYTES_A_CELL * cells, f"reading {name}", "pass it, or its folder, with --workers N")
    return [as_table([piece.read() for piece in pieces], name, options)]


def as_table(parts: Sequence[Any], name: str, options: ReadOptions, first_row: int = 0) -> FileTable:
    """Lay Arrow tables end to end, with their rows numbered from ``first_row``."""
    import pyarrow

    with _reading(name):
        table = pyarrow.concat_tables(parts)
        arrays = [column.to_pandas(integer_object_nulls=True) for column in table.columns]
        metadata = table.schema.pandas_metadata or {}
        for each in metadata.get("columns", []):  # Arrow restores a categorical only if it holds text.
            if each.get("pandas_type") == "categorical" and not each["metadata"]["ordered"]:
                for at in table.schema.get_all_field_indices(each.get("field_name") or ""):
                    arrays[at] = arrays[at].astype("category")
        stored = metadata.get("index_columns", [])
        index = tuple(at for at, column in enumerate(table.column_names) if column in stored)
    rows = pd.RangeIndex(first_row, first_row + table.num_rows)
    columns = zip(table.column_names, (array.set_axis(rows) for array in arrays), strict=True)
    return FileTable.of(columns, name, options, index_columns=index)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, ValueError, TypeError, AttributeError, KeyError) as error:
        raise InputError(f"{name} cannot be read as Parquet ({error})") from None


def _divide_row_groups(footer: Any) -> list[tuple[list[int], int]]:
    """Divide a file's row groups into pieces, and count the rows of each. An empty file is one piece."""
    runs: list[tuple[list[int], int]] = [([], 0)]
    for group in range(footer.num_row_groups):
        groups, rows = runs[-1]
        more = footer.row_group(group).num_rows
        if rows and (rows + more) * footer.num_columns > _PIECE_CELLS:
            runs.append(([group], more))
        else:
            runs[-1] = ([*groups, group], rows + more)
    return runs


def _unified(schemas: Sequence[Any], keys: Sequence[str], name: str) -> Any:
    """Return every column of any file, in a type that holds all of its cells, and then the folders' keys."""
    import pyarrow

    schema = schemas[0]
    if any(other != schema for other in schemas) or keys:
        types: dict[str, list[Any]] = {}
        for each in schemas:
            if len(set(each.names)) < len(each.names):
                raise InputError(f"a file in {name} has two columns of one name; rename one of them")
            for field in each:
                known = types.setdefault(field.name, [])
                if field.type not in known:
                    known.append(field.type)
        metadata = schema.metadata
        if metadata and b"pandas" in metadata and any(len(known) > 1 for known in types.values()):
            # pandas' metadata on the types of the first file would be wrong for a column that has changed.
            with _reading(name):
                metadata = {b"pandas": json.dumps(schema.pandas_metadata | {"columns": []})}
        fields = {column: _common_type(known) for column, known in types.items()}
        fields |= {key: pyarrow.string() for key in keys if key not in fields}
        schema = pyarrow.schema(fields, metadata)
    return schema


def _common_type(types: Sequence[Any]) -> Any:
    import pyarrow

    if len(types) == 1:
        return types[0]
    plain = [each.value_type if pyarrow.types.is_dictionary(each) else each for each in types]
    try:
        schemas = [pyarrow.schema({"cells": each}) for each in plain]
        common = pyarrow.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pyarrow.ArrowException:
        return pyarrow.large_string()  # Numbers in one file and text in another are read as a CSV file's are.
    has_integers = any(map(pyarrow.types.is_integer, plain))
    return pyarrow.float64() if has_integers and pyarrow.types.is_floating(common) else common


def parquet_files(folder: Path, name: str, options: ReadOptions) -> list[Path]:
    """List the Parquet files below a folder, each once and whatever their names, by their paths from it."""
    for above in folder.resolve().parents:  # The folder may be one partition of a table.
        if all("=" in part or part == "data" for part in folder.resolve().relative_to(above).parts):
            _refuse_versions(above, name)
    files: list[Path] = []
    others: list[Path] = []
    repeats: list[Path] = []
    seen: set[Path] = set()
    # Links are followed last, so that "latest" does not hide the "day=5" that it points to.
    waiting = [folder]
    links = list[Path]()
    while waiting or links:
        path = waiting.pop() if waiting else links.pop(0)
        if not path.exists():
            raise InputError(
                f"{Path(name, path.relative_to(folder))} is a link to nothing; repair or delete it"
            )
        if path.resolve() in seen:
            repeats.append(path.relative_to(folder))
        elif path.is_dir():
            _refuse_versions(path, name)
            for entry in sorted(path.iterdir()):
                if not _is_metadata(entry.name):
                    (links if entry.is_symlink() else waiting).append(entry)
        else:
            (files if _is_parquet(path) else others).append(path.relative_to(folder))
        seen.add(path.resolve())
    if not files:
        raise InputError(
            f"{name} holds no Parquet files; name other files one by one, as in {Path(name, '*.csv')}"
        )
    if others:
        options.say(f"{name}: skipped what is not Parquet: {listed(sorted(others), 5)}")
    if repeats:
        options.say(f"{name}: skipped the links to what is read already: {listed(sorted(repeats), 5)}")
    return sorted(files)


def folder_keys(file: Path) -> dict[str, str | None]:
    """Return the values in folder names as text, so that 007 and 7 stay apart."""
    pairs = (part.split("=", 1) for part in file.parent.parts if "=" in part)
    return {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in pairs}


def _refuse_versions(folder: Path, name: str) -> None:
    for log, kind in _LOGS.items():
        if any(folder.glob(log)):
            raise InputError(
                f"{name} holds files of a table of {kind}, and only its {log} tells which are still valid; "
                f"read the table with a {kind} library, and save it as plain Parquet"
            )


def _is_metadata(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _is_parquet(path: Path) -> bool:
    """Accept a file by its first bytes or by its suffix. Reading reports the latter as damaged."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() in PARQUET.suffixes
