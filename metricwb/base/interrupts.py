"""Ctrl-C during work that Python cannot break into."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.1  # Tuned. On Windows, a wait without a timeout does not hear Ctrl-C.


def interruptible(work: Callable[[], Outcome]) -> Outcome:
    """Run work so that the main thread, which alone hears Ctrl-C, is free to hear it."""
    return on_a_thread(work) if threading.current_thread() is threading.main_thread() else work()


def on_a_thread(work: Callable[[], Outcome], daemon: bool = True) -> Outcome:
    """Run work on a new thread, and wait for it. Ctrl-C ends the wait, not the work."""
    outcome: Future[Outcome] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=copy_context().run, args=[run], name="metricwb", daemon=daemon)
    try:
        thread.start()
    except RuntimeError:  # The process may start no more threads.
        return work()
    while not outcome.done():  # Python takes a thread for ended once Ctrl-C has broken into its `join`.
        wait([outcome], _POLL_SECONDS)
    thread.join()
    return outcome.result()


@contextmanager
def unwrapped_interrupts() -> Iterator[None]:
    """Raise Ctrl-C as itself. Numba wraps it in a SystemError if it came while a kernel made an array."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise
