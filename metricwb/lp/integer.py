"""Mixed-integer programs that Ctrl-C can stop.

While HiGHS solves an LP within such a program, it looks at neither a new time limit nor a callback. So a
program that is not done in a moment starts again in a child process, which can be killed.

HiGHS is deterministic on one thread, and a run that reached its time limit is never taken for a finished one.
So the answer is the same here and in the child, however fast the machine is.
"""

import os
import pickle
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.base.interrupts import interruptible
from metricwb.errors import SolverError
from metricwb.lp import highs

if TYPE_CHECKING:
    from scipy.sparse import csc_array

#: A row of blocks of a matrix, with the lower and the upper limit of its rows.
Rows = tuple[list[Any], Any, Any]

_MOMENT_SECONDS = 1.0  # Tuned: about what it takes to start the child.
# A child that is not ready, or not done, after this long is killed, and this process does the work.
_START_SECONDS, _CHILD_SECONDS = 30.0, 3600.0
_READY = b"ready"
_INTERPRETER = re.compile(r"(python|pypy)[\d.]*(w|t|d|_d)?(\.exe)?", re.IGNORECASE)
_STATUS = highspy.HighsModelStatus


class IntegerProgram(NamedTuple):
    """The arguments of :func:`highs.load`, options of HiGHS, and a start for the first columns."""

    costs: Floats
    column_limits: tuple[Floats, Floats]
    matrix: "csc_array"
    row_limits: tuple[Floats, Floats]
    integral: NDArray[np.bool_]
    options: Mapping[str, float | str]
    start: Floats | None = None


class Outcome(NamedTuple):
    """The best columns found, if any, and a lower bound, which is infinite if there are provably none."""

    columns: Floats | None
    bound: float
    is_timed_out: bool


def stacked(rows: list[Rows]) -> "tuple[csc_array, tuple[Floats, Floats]]":
    """Return the matrix, and the lower and upper limits of its rows."""
    from scipy import sparse

    matrix = sparse.csc_array(sparse.bmat([blocks for blocks, _, _ in rows]))
    matrix.eliminate_zeros()
    heights = [next(block for block in blocks if block is not None).shape[0] for blocks, _, _ in rows]
    lower, upper = (
        np.concatenate([np.full(height, row[side], float) for height, row in zip(heights, rows, strict=True)])
        for side in (1, 2)
    )
    return matrix, (lower, upper)


def minimise(
    program: IntegerProgram,
    *,
    nodes: int | None = None,
    iterations: int | None = None,
    seconds: float = np.inf,
) -> Outcome:
    """Branch and bound, within limits on the work.

    Args:
        program: What to minimise.
        nodes: The most nodes of the search tree.
        iterations: Give up at once if the LP relaxation alone takes more simplex iterations.
        seconds: Only for a limit that the user set. The caller must tell the user if ``is_timed_out``.
    """
    deadline = time.monotonic() + seconds
    if iterations is not None and not _is_relaxation_solved(program, iterations):
        return Outcome(None, -np.inf, False)
    if nodes is not None:
        program = program._replace(
            options={**program.options, "mip_max_nodes": min(nodes, highspy.kHighsIInf)}
        )
    if not _is_interpreter():
        return _solve(program, _left(deadline))
    first = _solve(program, min(_left(deadline), _MOMENT_SECONDS))
    if not first.is_timed_out or not _left(deadline):
        return first
    second = _in_a_child(program, deadline) or _solve(program, _left(deadline))
    if not second.is_timed_out:
        return second
    found = [each.columns for each in (second, first) if each.columns is not None]
    return Outcome(min(found, key=program.costs.dot, default=None), max(first.bound, second.bound), True)


def _left(deadline: float) -> float:
    return max(0.0, deadline - time.monotonic())


def _is_relaxation_solved(program: IntegerProgram, iterations: int) -> bool:
    """HiGHS applies no limit on iterations within an integer program, so the LP is tried by itself."""
    model = highs.model(solver="simplex", simplex_iteration_limit=min(iterations, highspy.kHighsIInf))
    highs.load(model, program.costs, program.column_limits, program.matrix, program.row_limits)
    return highs.run(model) != _STATUS.kIterationLimit


def _solve(program: IntegerProgram, seconds: float) -> Outcome:
    model = highs.model(time_limit=float(seconds), **program.options)
    highs.load(model, *program[:5])
    if program.start is not None:
        model.setSolution(len(program.start), np.arange(len(program.start), dtype=np.int32), program.start)
    status = highs.run(model)
    if status == _STATUS.kInfeasible and "presolve" not in program.options:
        # Presolve has been seen to call a feasible program infeasible, so a run without it must agree.
        checked = program._replace(options={**program.options, "presolve": "off"})
        return _solve(checked, max(0.0, seconds - model.getRunTime()))
    if status == _STATUS.kInfeasible:
        return Outcome(None, np.inf, False)
    if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kIterationLimit):
        raise SolverError(f"HiGHS stopped without an optimum: {model.modelStatusToString(status)}")
    # The clock may have cut a heuristic short, even if the run then ended for another reason.
    is_timed_out = status == _STATUS.kTimeLimit or model.getRunTime() >= seconds
    bound = model.getInfo().mip_dual_bound
    if not program.integral.any():
        bound = model.getInfo().objective_function_value if status == _STATUS.kOptimal else -np.inf
    return Outcome(highs.feasible_columns(model), bound, is_timed_out)


def _is_interpreter() -> bool:
    """Say whether ``sys.executable`` is Python. In QGIS or a frozen application it is the host program."""
    name = os.path.basename(sys.executable or "")
    return not getattr(sys, "frozen", False) and _INTERPRETER.fullmatch(name) is not None


def _in_a_child(program: IntegerProgram, deadline: float) -> Outcome | None:
    """Return None if the child fails, or gives no answer in time."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipe, none = subprocess.PIPE, subprocess.DEVNULL
    try:
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=none, env=environment) as child:
            assert child.stdin is not None
            assert child.stdout is not None
            answers = child.stdout
            try:
                with _killed_after(child, min(_START_SECONDS, _left(deadline))):
                    if interruptible(lambda: answers.read(len(_READY))) != _READY:
                        return None
                seconds = _left(deadline)
                with _killed_after(child, _CHILD_SECONDS if seconds == np.inf else seconds + _START_SECONDS):
                    pickle.dump((program, seconds), child.stdin)
                    child.stdin.flush()
                    outcome: Outcome = pickle.loads(interruptible(answers.read))
            finally:
                child.kill()
    except (OSError, EOFError, RuntimeError, pickle.UnpicklingError):  # RuntimeError: no thread can start.
        return None
    return outcome


@contextmanager
def _killed_after(child: "subprocess.Popen[bytes]", seconds: float) -> Iterator[None]:
    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), child.kill)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _serve() -> None:
    """Be the child: solve the program on standard input, and end early if the parent does."""

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    sys.stdout.buffer.write(_READY)
    sys.stdout.buffer.flush()
    program, seconds = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    pickle.dump(_solve(program, seconds), sys.stdout.buffer)
    sys.stdout.buffer.flush()
    os._exit(0)
