"""Mixed-integer linear programs, by the branch and bound of HiGHS, in a way that Ctrl-C can stop::

    minimise  costs @ x   subject to  limits on x and on matrix @ x,  and some entries of x integers

HiGHS calls a variable a *column* and a constraint a *row*. While it solves an LP within branch and bound, it
checks neither a changed time limit nor a callback, so nothing in this process can stop it. Therefore:

1. The program runs in this process for a second at most, which is enough for most.
2. If that was too short, it runs again from the beginning in a child process, which Ctrl-C kills.
3. If no child can be started, or the child fails, it runs again in this process.

Invariant: unless the caller's own time limit ends the search, the answer does not depend on which step gave
it, and so not on the speed of the machine. HiGHS is deterministic on one thread, and a run that reached a
time limit is never taken for a finished one.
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

#: Some rows of a block matrix: a sparse block, or None for zeros, for each group of columns; then the rows'
#: lower limit and their upper limit, each a number or an array.
Rows = tuple[list[Any], Any, Any]

_IN_PROCESS_SECONDS = 1.0  # Tuned: the limit of step 1, which is about the time to start a child.
# Limits against a child that hangs: the time to start, and to solve if the caller sets no limit.
_START_SECONDS = 30.0
_CHILD_SECONDS = 3600.0
_READY = b"ready"  # What the child writes once it has started.
_INTERPRETER = re.compile(r"(python|pypy)[\d.]*(w|t|d|_d)?(\.exe)?", re.IGNORECASE)
_STATUS = highspy.HighsModelStatus


class IntegerProgram(NamedTuple):
    """The data of one program.

    Attributes:
        costs: (columns,)
        column_limits: The lower and the upper limits of ``x``, each of the shape (columns,).
        matrix: (rows, columns)
        row_limits: The lower and the upper limits of ``matrix @ x``, each of the shape (rows,).
        integral: (columns,) Which entries of ``x`` must be integers.
        options: Options of HiGHS, by their own names.
        start: Values of the first few columns, which HiGHS tries to complete to a first solution.
    """

    costs: Floats
    column_limits: tuple[Floats, Floats]
    matrix: "csc_array"
    row_limits: tuple[Floats, Floats]
    integral: NDArray[np.bool_]
    options: Mapping[str, float | str]
    start: Floats | None = None


class Outcome(NamedTuple):
    """How a search ended.

    Attributes:
        columns: The best feasible ``x`` that was found, or None.
        bound: A lower bound on the optimum. It is inf for an infeasible program, and -inf if none is known.
        is_timed_out: Whether a time limit may have changed the result.
    """

    columns: Floats | None
    bound: float
    is_timed_out: bool


def stacked(rows: list[Rows]) -> "tuple[csc_array, tuple[Floats, Floats]]":
    """Assemble a block matrix. Return it, and the lower and the upper limits of its rows."""
    from scipy import sparse

    matrix = sparse.csc_array(sparse.bmat([blocks for blocks, _, _ in rows]))
    matrix.eliminate_zeros()
    lower = []
    upper = []
    for blocks, least, most in rows:
        height = next(block for block in blocks if block is not None).shape[0]
        lower.append(np.full(height, least, np.float64))
        upper.append(np.full(height, most, np.float64))
    return matrix, (np.concatenate(lower), np.concatenate(upper))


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
        return _solve(program, _seconds_until(deadline))
    first = _solve(program, min(_seconds_until(deadline), _IN_PROCESS_SECONDS))
    if not first.is_timed_out or not _seconds_until(deadline):
        return first
    second = _in_a_child(program, deadline) or _solve(program, _seconds_until(deadline))
    if not second.is_timed_out:
        return second
    # The caller's limit ended both runs. Take the better solution, and the better bound.
    found = [each.columns for each in (second, first) if each.columns is not None]
    return Outcome(min(found, key=program.costs.dot, default=None), max(first.bound, second.bound), True)


def _seconds_until(deadline: float) -> float:
    return max(0.0, deadline - time.monotonic())


def _is_relaxation_solved(program: IntegerProgram, iterations: int) -> bool:
    """HiGHS applies no limit on iterations within an integer program, so the LP is tried by itself."""
    model = highs.model(solver="simplex", simplex_iteration_limit=min(iterations, highspy.kHighsIInf))
    highs.load(model, program.costs, program.column_limits, program.matrix, program.row_limits)
    return highs.run(model) != _STATUS.kIterationLimit


def _solve(program: IntegerProgram, seconds: float) -> Outcome:
    """Run HiGHS in this process."""
    model = highs.model(time_limit=float(seconds), **program.options)
    highs.load(
        model, program.costs, program.column_limits, program.matrix, program.row_limits, program.integral
    )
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
    # The time limit may have stopped one of HiGHS's heuristics, even if the run ended for another reason.
    is_timed_out = status == _STATUS.kTimeLimit or model.getRunTime() >= seconds
    bound = model.getInfo().mip_dual_bound
    if not program.integral.any():  # HiGHS has solved an LP, for which it reports no such bound.
        bound = model.getInfo().objective_function_value if status == _STATUS.kOptimal else -np.inf
    return Outcome(highs.feasible_columns(model), bound, is_timed_out)


def _is_interpreter() -> bool:
    """Say whether ``sys.executable`` is Python. In QGIS or a frozen application it is the host program."""
    name = os.path.basename(sys.executable or "")
    return not getattr(sys, "frozen", False) and _INTERPRETER.fullmatch(name) is not None


def _in_a_child(program: IntegerProgram, deadline: float) -> Outcome | None:
    """Send the pickled program to a new Python process. Return None if that fails, or does not answer."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import _run_as_child; _run_as_child()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipe = subprocess.PIPE
    try:
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment
        ) as child:
            assert child.stdin is not None
            assert child.stdout is not None
            answers = child.stdout
            try:
                with _killed_after(child, min(_START_SECONDS, _seconds_until(deadline))):
                    if interruptible(lambda: answers.read(len(_READY))) != _READY:
                        return None
                seconds = _seconds_until(deadline)
                longest = _CHILD_SECONDS if seconds == np.inf else seconds + _START_SECONDS
                with _killed_after(child, longest):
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


def _run_as_child() -> None:
    """Read a program from standard input, and write its outcome to standard output."""

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # The parent writes no more, so this returns when its pipe closes.
        os._exit(1)

    sys.stdout.buffer.write(_READY)
    sys.stdout.buffer.flush()
    program, seconds = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    pickle.dump(_solve(program, seconds), sys.stdout.buffer)
    sys.stdout.buffer.flush()
    os._exit(0)
