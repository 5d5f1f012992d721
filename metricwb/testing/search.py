"""Run a check on generated cases, and report the smallest one that fails."""

import opcode
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from textwrap import shorten
from typing import Generic, TypeVar

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, configuration, given, settings
from hypothesis import strategies as st

from metricwb.base.wording import abridged
from metricwb.errors import InputError, PluginError
from metricwb.measure import Measure

Case = TypeVar("Case")

_LONGEST_CASE = 1000  # Tuned: in characters.
_MOST_SHOWN = 24  # Tuned: in points.
_PHASES = [Phase.generate, Phase.shrink]
_home_lock = threading.RLock()


def require_all(cases: st.SearchStrategy[Case], fault: Callable[[Case], str | None], examples: int) -> None:
    """Raise an AssertionError with what ``fault`` says of a shrunk case. The search is seeded."""
    found: list[str] = []

    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=_PHASES,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    @given(cases)
    def run(case: Case) -> None:
        if (message := _outcome(fault, case, case)) is not None:
            found.append(message)
            raise AssertionError(message)

    try:
        with _scratch_home():
            run()
    except Exception:
        # Hypothesis has its own errors for a fault that comes and goes, which is a fault all the same.
        if not found:
            raise
        raise AssertionError(found[-1]) from None


def examples_of(strategy: st.SearchStrategy[Case], count: int) -> list[Case]:
    """Return up to so many examples of a strategy, always the same ones."""
    found: list[Case] = []
    require_all(strategy, found.append, count)
    return found


class Examples(Generic[Case]):
    """Examples of a strategy that several checks share, because drawing takes longer than most checks."""

    def __init__(self, strategy: st.SearchStrategy[Case], count: int) -> None:
        self._strategy, self._count = strategy, count
        self._drawn = examples_of(strategy, count)

    def require(self, fault: Callable[[Case], str | None]) -> None:
        """Do as :func:`require_all`, which runs only after a failure, to shrink it."""
        for case in self._drawn:
            if (message := _outcome(fault, case, case)) is not None:
                require_all(self._strategy, fault, self._count)
                raise AssertionError(message)


def require(fault: Callable[[Case], str | None], case: Case, description: str | None = None) -> None:
    """Raise an AssertionError with what ``fault`` says of one case."""
    if (message := _outcome(fault, case, description or case)) is not None:
        raise AssertionError(message)


def is_refusal(error: ValueError) -> bool:
    """Say whether a plugin raised this error on purpose, to decline an input, and did not crash in NumPy."""
    if isinstance(error, InputError | PluginError):
        return isinstance(error, InputError)
    frame, _ = list(traceback.walk_tb(error.__traceback__))[-1]
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    by_raise = frame.f_code.co_code[frame.f_lasti] == opcode.opmap["RAISE_VARARGS"]
    return by_raise and package not in ("metricwb", "numpy", "scipy")


def _outcome(fault: Callable[[Case], str | None], case: Case, description: object) -> str | None:
    try:
        return fault(case)
    except Exception as error:
        return f"it raised {type(error).__name__}: {error}\n  on {shorten(str(description), _LONGEST_CASE)}"


@contextmanager
def _scratch_home() -> Iterator[None]:
    """Keep Hypothesis from leaving a folder in the working directory, then restore the caller's setting."""
    with _home_lock, TemporaryDirectory() as scratch:
        before = getattr(configuration, "__hypothesis_home_directory", None)
        configuration.set_hypothesis_home_dir(scratch)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(before)


def shown(measure: Measure) -> str:
    """Write a small measure so that it can be pasted into code, and describe a large one."""
    if len(measure) > _MOST_SHOWN:
        ends = f"{abridged(measure.points[0])} to {abridged(measure.points[-1])}"
        weights = f"{measure.weights.min():.3g} to {measure.weights.max():.3g}"
        return f"{len(measure):,} points from {ends}, with weights from {weights}"
    rounded = [float(f"{weight:.6g}") for weight in measure.weights]
    return f"Measure({np.asarray(measure.points).tolist()}, {rounded})"
