"""Messages, errors and Ctrl-C. Answers go to standard output and all else to standard error."""

import io
import os
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NoReturn, TypeVar

import click

from metricwb.errors import InputError, MetricwbWarning, PluginError, SolverError

_T = TypeVar("_T")
_CONTROLS = {code: repr(chr(code))[1:-1] for code in (*range(32), *range(127, 160))}


def printable(text: object) -> str:
    """Spell out control characters, which a terminal would obey."""
    return str(text).translate(_CONTROLS)


def say(note: str) -> None:
    """Print a note about the input or the run."""
    click.echo(f"Note: {printable(note)}", err=True)


def shows_progress() -> bool:
    """Tell whether a person is watching."""
    return sys.stderr.isatty()


def interruptible(work: Callable[[], _T]) -> _T:
    """Run work on another thread, as Python hears Ctrl-C only when the main one is not in compiled code."""
    outcome: Future[_T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
    return outcome.result()


class GuardedGroup(click.Group):
    """Runs a command so that a user's mistake ends in one message and no traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("default", MetricwbWarning)
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except KeyboardInterrupt:
            _abandon()
        except (InputError, PluginError, SolverError) as error:
            raise click.ClickException("\n".join(map(printable, str(error).splitlines()))) from None
        except MemoryError:
            raise click.ClickException("out of memory; use fewer rows, or Parquet with --workers") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{printable(error.filename)}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}") from None


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


def _abandon() -> NoReturn:
    """End at once. Temporary files are gone, and an orderly exit would wait for the solver's threads."""
    restore = "\r\x1b[2K\x1b[?25h" if shows_progress() else ""  # The progress bar hides the cursor.
    os.write(2, f"{restore}Interrupted.\n".encode())
    os._exit(130)
