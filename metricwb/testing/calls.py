"""Call a metric as the engine does, and compare the answers with those of one small call.

The engine asks for blocks of thousands of points, in any memory layout and in the type of the user's data,
from several threads at once, and it holds one answer while it asks for the next. A metric that is right on
three points can be wrong under each of these. Every check here takes a few points with known distances, and
builds its large blocks from repeats of them.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, as_points, frozen
from metricwb.base.blocks import BLOCK_ROWS
from metricwb.geometry.abilities import can
from metricwb.metrics.function import FunctionMetric
from metricwb.metrics.thread_safety import needs_callers_thread
from metricwb.testing.subject import INFINITE, Subject, slack_of

# Tuned: the shapes of blocks. The large sizes are odd, so that any chunking leaves a remainder.
_SMALL_BLOCKS = ((1, 1), (1, 2), (2, 1), (2, 2), (3, 3), (4, 4), (2, 5), (5, 2))
_LARGE_BLOCKS = ((263, 263), (3, 1031), (1031, 3), (2, BLOCK_ROWS + 1), (BLOCK_ROWS + 1, 2), (1, 2**16 + 1))
_EXPENSIVE_BLOCKS = ((17, 17), (1, 263), (263, 1), (1, 1031))
_BATCHES, _EXPENSIVE_BATCHES = (1, 2, 3, 4, 1031, 4099), (1, 2, 3, 263)
#: Tuned: a metric may compute in float32 what it gets in float32, and so lose this share of its distances.
_FLOAT32_SLACK = 0.02
_THREADS, _THREAD_ROUNDS = 3, 12


class _Known(NamedTuple):
    """Points, atoms, the (points, atoms) table of their distances, and what rounding may change in it."""

    points: Points
    atoms: Points
    table: Floats
    slack: float


def call_fault(subject: Subject, points: Points, atoms: Points) -> str | None:
    """Return the first fault that some way of calling the metric shows."""
    table = subject.table(points, atoms)
    known = _Known(points, atoms, table, 10 * slack_of(table))
    checks = (_block_fault, _layout_fault, _type_fault, _batch_fault, _reuse_fault, _thread_fault)
    for check in checks:
        if (fault := check(subject, known)) is not None:
            return fault
    return None


def _difference(subject: Subject, known: _Known, rows: Ints, columns: Ints, found: Floats) -> str | None:
    """Describe the first entry of a block that differs from the known distance."""
    wrong = np.argwhere(~(np.abs(found - known.table[np.ix_(rows, columns)]) <= known.slack))
    if not len(wrong):
        return None
    i, j = wrong[0]
    right = subject.pair(known.points, known.atoms, known.table, rows[i], columns[j])
    return f"{right}, but {found[i, j]:.8g} in row {i} and column {j}"


def _block_fault(subject: Subject, known: _Known) -> str | None:
    rng = np.random.default_rng(0)
    large: tuple[tuple[int, int], ...] = _EXPENSIVE_BLOCKS if subject.is_expensive else _LARGE_BLOCKS
    if isinstance(subject.cost.metric, FunctionMetric):  # It gets one pair at a time.
        large = ()
    # Each small shape comes several times, so that a cache keyed by shape or by address goes stale.
    for height, width in (*(shape for shape in _SMALL_BLOCKS for _ in range(4)), *large):
        rows, columns = (
            rng.integers(len(known.points), size=height),
            rng.integers(len(known.atoms), size=width),
        )
        where = f"a block of {height:,} by {width:,} points"
        try:
            found = subject.table(frozen(known.points[rows]), frozen(known.atoms[columns]))
        except Exception as error:
            return f"pairwise fails on {where}: {type(error).__name__}: {error}"
        if (difference := _difference(subject, known, rows, columns, found)) is not None:
            return f"a distance depends on the other points asked for: {difference} of {where}"
    return None


def _layout_fault(subject: Subject, known: _Known) -> str | None:
    rows, columns = np.arange(len(known.points))[:8], np.arange(len(known.atoms))[:5]
    layouts: dict[str, Callable[[Points], Points]] = {
        "in column-major order, as pandas gives them": np.asfortranarray,
        "that are every second row of another": lambda points: np.repeat(points, 2, axis=0)[::2],
    }
    for words, laid_out in layouts.items():
        x, y = (frozen(laid_out(each)) for each in (known.points[rows], known.atoms[columns]))
        found = subject.table(subject.cost.check_points(x), subject.cost.check_atoms(y))
        if (difference := _difference(subject, known, rows, columns, found)) is not None:
            return f"a distance changes for arrays {words}: {difference}"
    return None


def _type_fault(subject: Subject, known: _Known) -> str | None:
    """Give the same numbers as float64 and in a narrower type, in which the user's data may come."""
    cost, points = subject.cost, known.points[:12]
    if points.dtype != np.float64 or not cost.compares_points or not np.abs(points).max() < 2**24:
        return None
    for narrow in points.astype(np.float32), points.round().astype(np.int64):
        try:  # Rounding may take a point out of the space, and a metric may refuse a type.
            wide, given = cost.check_points(narrow.astype(np.float64)), cost.check_points(frozen(narrow))
            with np.errstate(all="ignore"):
                table = subject.table(wide, wide)
        except (ValueError, TypeError, ArithmeticError):
            continue
        share = _FLOAT32_SLACK if narrow.dtype == np.float32 else 0.0
        slack = max(known.slack, share * table.max(initial=0.0, where=table < INFINITE))
        same = _Known(wide, wide, table, slack)
        rows = np.arange(len(wide))
        for x, y in (given, given), (given, wide), (wide, given):
            try:
                difference = _difference(subject, same, rows, rows, subject.table(x, y))
            except Exception as error:
                difference = f"{type(error).__name__}: {error}"
            if difference is not None:
                return (
                    f"a distance changes when points of {x.dtype} meet atoms of {y.dtype}: {difference}; "
                    "convert them in check_points"
                )
    return None


def _by_point(subject: Subject, points: Points) -> dict[str, Callable[[Points], Any]]:
    """Return the methods that map each of several points by itself, as functions of the points."""
    metric: Any = subject.cost.metric
    methods: dict[str, Callable[[Points], Any]] = {}
    if can(metric, "to_coordinates"):
        methods["to_coordinates"] = metric.to_coordinates
    if can(metric, "from_coordinates"):
        methods["from_coordinates"] = lambda some: metric.from_coordinates(metric.to_coordinates(some))
    if can(metric, "log"):
        methods["log"] = lambda some: np.nan_to_num(metric.log(some, points[-1]))  # NaN may stand for 0.
    return methods


def _batch_fault(subject: Subject, known: _Known) -> str | None:
    """Check that what a method gives for a point does not depend on the other points of the call."""
    rng, points = np.random.default_rng(0), known.points
    methods = {"check_points": subject.cost.check_points, **_by_point(subject, points)}
    for name, method in methods.items():
        gives_points = name in ("check_points", "from_coordinates")
        expected = np.array(as_points(method(points)))
        for size in _EXPENSIVE_BATCHES if subject.is_expensive else _BATCHES:
            rows = rng.integers(len(points), size=size)
            found = as_points(method(frozen(points[rows])))
            if len(found) != size:
                return f"{name} returns {len(found):,} results for {size:,} points, of which some repeat"
            if gives_points:  # One point may have several forms, so its distances are compared.
                ends = np.unique(np.r_[np.arange(size)[:4], np.arange(size)[-4:]])
                apart = subject.table(found[ends], known.atoms[:4]) - known.table[rows[ends], :4]
                wrong = ends[(np.abs(apart) > known.slack).any(axis=1)]
            else:
                wrong = _differing_rows(found, expected[rows])
            if len(wrong):
                return (
                    f"{name} depends on the other points of the call: it gives another result for "
                    f"{subject.point(points, rows[wrong[0]])} in row {wrong[0]:,} of {size:,}"
                )
    return None


def _differing_rows(found: Points, expected: Points) -> Ints:
    if found.shape != expected.shape:
        return np.arange(len(found))
    apart = np.abs(found.astype(np.float64) - expected).reshape(len(found), -1).max(axis=1)
    return np.flatnonzero(~(apart <= 10 * slack_of(np.abs(expected).astype(np.float64))))


def _questions(subject: Subject, known: _Known, count: int) -> Iterator[tuple[str, list[Callable[[], Any]]]]:
    """Yield the name of each method, with ``count`` calls of it on different arguments of one shape."""
    metric: Any = subject.cost.metric
    rng, size = np.random.default_rng(0), 4 if subject.is_expensive else 48
    some = [frozen(known.points[rng.integers(len(known.points), size=size)]) for _ in range(count)]
    atoms = [frozen(known.atoms[rng.integers(len(known.atoms), size=size)]) for _ in range(count)]

    def calls(method: Callable[..., Any], *arguments: list[Any]) -> list[Callable[[], Any]]:
        return [lambda own=own: method(*own) for own in zip(*arguments, strict=True)]  # type: ignore[misc]

    yield "pairwise", calls(metric.pairwise, some, atoms)
    for name, method in _by_point(subject, known.points).items():
        yield name, calls(method, some)
    if can(metric, "log", "exp"):
        bases = [each[0] for each in atoms]
        yield "log", calls(metric.log, some, bases)
        vectors = [np.nan_to_num(metric.log(x[:1], base)[0]) for x, base in zip(some, bases, strict=True)]
        yield "exp", calls(metric.exp, [frozen(vector) for vector in vectors], bases)
    if subject.centre_powers:
        weights = [frozen(rng.uniform(1, 2, 4)) for _ in range(count)]
        powers = [subject.centre_powers[-1]] * count
        yield "centre", calls(metric.centre, [each[:4] for each in some], weights, powers)


def _same(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    if first.dtype.kind not in "biuf" or second.dtype.kind not in "biuf":
        return True  # Only the metric could compare such points.
    scale = np.abs(first[np.isfinite(first)].astype(np.float64)).max(initial=0.0)
    return first.shape == second.shape and np.allclose(first, second, 1e-6, 1e-6 * scale, equal_nan=True)


def _copied(answer: Any) -> Any:
    return answer.copy() if isinstance(answer, np.ndarray) else as_points([answer])[0]


def _reuse_fault(subject: Subject, known: _Known) -> str | None:
    for name, (first, *others) in _questions(subject, known, 3):
        answer = first()
        before = _copied(answer)
        for other in others:
            other()
        if isinstance(answer, np.ndarray) and not _same(before, answer):
            return f"{name} returns an array that its next call overwrites; return a new array each time"
        if not _same(before, _copied(first())):
            return (
                f"{name} is not repeatable: the same arguments gave another answer after other calls; "
                "keep no state between calls, and draw no random numbers without a fixed seed"
            )
    return None


def _thread_fault(subject: Subject, known: _Known) -> str | None:
    if needs_callers_thread(subject.cost.metric, None):
        return None
    rounds = 2 if subject.is_expensive else _THREAD_ROUNDS
    for name, questions in _questions(subject, known, _THREADS):
        expected = [_copied(question()) for question in questions]
        for answers, alone in zip(_in_threads_at_once(questions, rounds), expected, strict=True):
            if not all(_same(alone, answer) for answer in answers):
                return (
                    f"{name} gives other answers when several threads call it at once, as the engine's do; "
                    "keep no scratch arrays or other state on the metric"
                )
    return None


def _in_threads_at_once(questions: list[Callable[[], Any]], rounds: int) -> list[list[Any]]:
    """Ask each question repeatedly in a thread of its own, and return copies of the answers."""
    barrier = threading.Barrier(len(questions))

    def ask(question: Callable[[], Any]) -> list[Any]:
        barrier.wait()
        with _yielding_between_lines():
            return [_copied(question()) for _ in range(rounds)]

    with ThreadPoolExecutor(len(questions)) as pool:
        return list(pool.map(ask, questions))


_MOST_YIELDS = 3000  # Tuned: for one thread. Each takes some tens of microseconds.


@contextmanager
def _yielding_between_lines() -> Iterator[None]:
    """Let other threads run after each line of code that is not a library's, so that a race shows."""
    import time

    left = _MOST_YIELDS

    def on_line(frame: Any, event: str, argument: Any) -> Any:
        nonlocal left
        left -= 1
        time.sleep(1e-6)
        return on_line if left > 0 else None

    def on_call(frame: Any, event: str, argument: Any) -> Any:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        is_library = package in sys.stdlib_module_names or package in _LIBRARIES
        return on_line if left > 0 and not is_library else None

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(before)


_LIBRARIES = frozenset({"metricwb", "numpy", "scipy", "sklearn", "numba", "llvmlite", "pandas"})
