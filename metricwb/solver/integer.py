"""Mixed-integer programs that Ctrl-C can stop.

While HiGHS solves an LP within such a program, it looks at neither a new time limit nor a callback. So a
program that is not done in a moment starts again in a child process, which can be killed.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.base.interrupts import interruptible
from metricwb.errors import SolverError
from metricwb.solver import highs

if TYPE_CHECKING:
    from scipy.sparse import csc_array

#: A row of blocks of a matrix, with the lower and the upper limit of its rows.
Rows = tuple[list[Any], Any, Any]

_MOMENT_SECONDS = 1.0  # Tuned: about what it takes to start the child.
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


def minimise(program: IntegerProgram, seconds: float) -> Outcome:
    """Branch and bound for at most about this long."""
    outcome = _solve(program, min(seconds, _MOMENT_SECONDS))
    if not outcome.is_timed_out or seconds <= _MOMENT_SECONDS:
        return outcome
    left = seconds - _MOMENT_SECONDS
    longer = _in_a_child(program, left) or _solve(program, left)
    if not longer.is_timed_out:
        return longer
    found = [each.columns for each in (longer, outcome) if each.columns is not None]
    return Outcome(min(found, key=program.costs.dot, default=None), max(outcome.bound, longer.bound), True)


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
    if status not in (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit):
        raise SolverError(f"HiGHS stopped without an optimum: {model.modelStatusToString(status)}")
    solved = model.getSolution()
    columns = np.array(solved.col_value) if solved.value_valid else None
    return Outcome(columns, model.getInfo().mip_dual_bound, status == _STATUS.kTimeLimit)


def _in_a_child(program: IntegerProgram, seconds: float) -> Outcome | None:
    """Return None if no child can do the work, as where Python is part of another program."""
    if getattr(sys, "frozen", False) or not sys.executable:
        return None
    command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    pipe, none = subprocess.PIPE, subprocess.DEVNULL
    try:
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=none, env=environment) as child:
            assert child.stdin is not None
            assert child.stdout is not None
            try:
                pickle.dump((program, seconds), child.stdin)
                child.stdin.flush()
                outcome: Outcome = pickle.loads(interruptible(child.stdout.read))
            finally:
                child.kill()
    except (OSError, EOFError, pickle.UnpicklingError):
        return None
    return outcome


def _serve() -> None:
    """Be the child: solve the program on standard input, and end early if the parent does."""

    def end_with_the_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    program, seconds = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    pickle.dump(_solve(program, seconds), sys.stdout.buffer)
    sys.stdout.buffer.flush()
    os._exit(0)
