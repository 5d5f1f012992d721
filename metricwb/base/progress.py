"""The progress bar."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeAlias

from metricwb.base.interrupts import unwrapped_interrupts

#: Takes the name of a stage and the share of the work that is done.
Report: TypeAlias = Callable[[str, float], None]

_COMPILING = "Compiling for this machine, once. The command 'metricwb compile' does all of it in advance."
_MOMENT_SECONDS = 0.5  # Tuned: a run that ends this soon after it began to compile needs no explanation.

_NEARLY_DONE = 0.999  # Rich stops the clock for good once a bar has been full.
_listeners: list[Callable[[], None]] = []  # One for each bar that is being drawn.
_enclosing_bar: ContextVar[Report | None] = ContextVar("enclosing_bar", default=None)
_bar_note: ContextVar["_Note | None"] = ContextVar("bar_note", default=None)


class _Note:
    """Text that is made anew whenever the bar is drawn."""

    words: Callable[[], str] = str

    def __str__(self) -> str:
        return self.words()


def show_beside_bar(words: Callable[[], str]) -> None:
    """Let the enclosing bar, if there is one, show what this function returns at the time."""
    if (note := _bar_note.get()) is not None:
        note.words = words


def silent(stage: str, done: float) -> None:
    """Report no progress."""


def note_compiling() -> None:
    """Tell the bars that a kernel is about to be compiled."""
    for listener in list(_listeners):
        listener()


@contextmanager
def reporter(shown: bool) -> Iterator[Report]:
    """Enclose long work, and yield a function that draws its progress on standard error.

    Work within other work uses the bar that is there already.
    """
    with unwrapped_interrupts():
        if not shown:
            yield silent
        elif report := _enclosing_bar.get():
            yield report
            report("working", 0.0)
        else:
            with _bar() as report:
                yield report


@contextmanager
def _bar() -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    note = _Note()
    note_column = TextColumn("{task.fields[note]}", markup=False)
    console = Console(stderr=True)
    notice = threading.Timer(_MOMENT_SECONDS, console.print, [_COMPILING])
    start_once = cache(notice.start)
    # Redirecting would replace sys.stdout and sys.stderr for every thread.
    with Progress(
        *columns, note_column, console=console, transient=True, redirect_stdout=False, redirect_stderr=False
    ) as bar:
        task = bar.add_task("starting", total=1.0, note=note)

        def report(stage: str, done: float) -> None:
            bar.update(task, description=stage, completed=min(done, _NEARLY_DONE))

        _listeners.append(start_once)
        token, note_token = _enclosing_bar.set(report), _bar_note.set(note)
        try:
            yield report
        finally:
            _enclosing_bar.reset(token)
            _bar_note.reset(note_token)
            _listeners.remove(start_once)
            notice.cancel()
