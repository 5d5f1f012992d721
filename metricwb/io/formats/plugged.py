"""Files that a plugin's reader turns into a frame."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from metricwb.base.wording import listed, suggestion
from metricwb.errors import InputError, PluginError
from metricwb.io.formats.builtin import Format
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.table import Table


def reader_for(path: str, options: ReadOptions) -> Callable[..., Any] | None:
    """Return the plugin's reader whose suffix is the longest that ends the file's name."""
    name = Path(path).name.lower()
    plugged = {suffix: each for suffix, each in options.readers.items() if not isinstance(each, Format)}
    fitting = [suffix for suffix in plugged if name.endswith(suffix)]
    return plugged[max(fitting, key=len)] if fitting else None


def read_plugged(reader: Callable[..., Any], path: str, options: ReadOptions) -> Table:
    """Call a reader with the user's options. Its frame's rows are numbered from 0."""
    keywords = dict(options.reader_options or {})
    _check_options(reader, keywords, path)
    try:
        frame = reader(Path(path), **keywords)
    except (InputError, OSError, MemoryError):
        raise
    except Exception as error:  # A reader may fail in any way on a damaged file.
        cause = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{path} cannot be read: {cause}") from error
    if not isinstance(frame, pd.DataFrame):
        raise PluginError(f"the reader of {path} returned a {type(frame).__name__}, not a pandas DataFrame")
    if frame.empty:
        raise InputError(f"{path} has no rows of data")
    suggested = tuple(map(str, frame.attrs.get("point_columns", ())))
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = ((name, cells.reset_index(drop=True)) for name, cells in frame.items())
    return Table.of(columns, path, options, suggested=suggested)


def _check_options(reader: Callable[..., Any], keywords: dict[str, Any], path: str) -> None:
    parameters = list(inspect.signature(reader).parameters.values())[1:] if keywords else []
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    known = [parameter.name for parameter in parameters]
    if unknown := [key for key in keywords if key not in known]:
        raise InputError(
            f"--reader-options: the reader of {path} has no option {unknown[0]!r}"
            f"{suggestion(unknown[0], known)}; its options are: {listed(known) or 'none'}"
        )
