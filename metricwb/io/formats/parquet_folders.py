"""The files that make up a folder of Parquet data, and the values that their subfolders give."""

from pathlib import Path
from urllib.parse import unquote

from metricwb.base.wording import listed
from metricwb.errors import InputError
from metricwb.io.formats.builtin import PARQUET
from metricwb.io.formats.options import ReadOptions

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"  # How a folder's name spells a missing value.
#: Tables whose folders keep the files of earlier versions, by the log that says which files count.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def parquet_files(folder: Path, name: str, options: ReadOptions) -> list[Path]:
    """List the Parquet files below a folder, each once and whatever their names, by their paths from it."""
    for above in folder.resolve().parents:  # The folder may be one partition of a table.
        if all("=" in part or part == "data" for part in folder.resolve().relative_to(above).parts):
            _refuse_versions(above, name)
    files: list[Path] = []
    others: list[Path] = []
    repeats: list[Path] = []
    seen: set[Path] = set()
    # Links wait until all else is read, so that "latest" does not hide the "day=5" that it points to.
    waiting, links = [folder], list[Path]()
    while waiting or links:
        path = waiting.pop() if waiting else links.pop(0)
        if not path.exists():
            raise InputError(
                f"{Path(name, path.relative_to(folder))} is a link to nothing; mend or delete it"
            )
        if path.resolve() in seen:
            repeats.append(path.relative_to(folder))
        elif path.is_dir():
            _refuse_versions(path, name)
            for entry in sorted(path.iterdir()):
                if not _is_bookkeeping(entry.name):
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


def _is_bookkeeping(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _is_parquet(path: Path) -> bool:
    """A file that only its name makes Parquet is damaged, and reading it will say so."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1" or path.suffix.lower() in PARQUET.suffixes
