"""Print to the terminal: tables on standard output; notes, progress and errors on standard error."""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import click

from metricwb.base.progress import Report, reporter
from metricwb.cli.advice import in_flags
from metricwb.errors import InputError, MetricwbWarning, PluginError, SolverError

_ERASE_LINE = "\r\x1b[2K"
_SHOW_CURSOR = "\x1b[?25h"
_CONTROLS = {code: repr(chr(code))[1:-1] for code in (*range(32), *range(127, 160))}


def printable(text: object) -> str:
    """Spell out control characters, which a terminal would execute."""
    return str(text).translate(_CONTROLS)


def say(note: str) -> None:
    """Print a note about the input or the run."""
    say_line(f"Note: {printable(note)}")


def say_line(line: str) -> None:
    """Print over the progress bar, if there may be one. It draws itself again below."""
    click.echo(_ERASE_LINE + line if shows_progress() else line, err=True)


def shows_progress() -> bool:
    """Tell whether standard error is a terminal, where progress is shown."""
    return sys.stderr.isatty()


@contextmanager
def progress(stage: str) -> Iterator[Report]:
    """Show a stage and its time on a terminal. Yields a function to report further stages."""
    with reporter(shows_progress()) as report:
        report(printable(stage), 0)
        yield lambda stage, done: report(printable(stage), done)


class GuardedGroup(click.Group):
    """Runs a command so that a user's mistake ends in one message and no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        atexit.register(gc.freeze)  # Spares the exit a search for cycles among all that Numba has loaded.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", MetricwbWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except KeyboardInterrupt:
            _exit_at_once()
        except (InputError, PluginError, SolverError) as error:
            raise click.ClickException("\n".join(map(printable, in_flags(str(error)).splitlines()))) from None
        except MemoryError:
            raise click.ClickException("out of memory; use fewer rows, or Parquet with --workers") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{printable(error.filename)}: " if error.filename else ""
            notes = map(printable, getattr(error, "__notes__", ()))
            raise click.ClickException("\n".join([f"{place}{error.strerror or error}", *notes])) from None


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    say_line(f"Warning: {printable(in_flags(str(message)))}")


def _exit_at_once() -> NoReturn:
    """End at once. Temporary files are gone, and an orderly exit would wait for the solver's threads."""
    restore = _ERASE_LINE + _SHOW_CURSOR if shows_progress() else ""  # The progress bar hides the cursor.
    os.write(2, f"{restore}Interrupted.\n".encode())
    os._exit(130)


def number(value: float, digits: int = 5) -> str:
    """Show a number briefly, and without an exponent unless it is tiny or huge."""
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"


def print_table(
    titles: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: Sequence[int] = ()
) -> None:
    """Print aligned columns, numbers to the right. No cell is cut, wrapped or read as markup."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(printable(title)), justify="left" if at in text_columns else "right", no_wrap=True)
        for at, title in enumerate(titles)
    ]
    table = Table(*columns, box=None, pad_edge=False, header_style="bold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=100_000).print(table)
