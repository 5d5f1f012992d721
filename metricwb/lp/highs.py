"""The interface to HiGHS, the library that solves our general LPs and mixed-integer programs::

    minimise  costs @ x   subject to  lower <= x <= upper,  row_lower <= matrix @ x <= row_upper

HiGHS calls a variable a *column* and a constraint a *row*. Every model in the package is made by
:func:`model` and solved by :func:`run`. So each is silent, uses one thread, which makes its answer
reproducible, and leaves no state of HiGHS on the caller's thread.
"""

from typing import TYPE_CHECKING

import highspy
import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.base.interrupts import on_a_thread

if TYPE_CHECKING:
    from scipy.sparse import csc_array

#: Needed for correctness. Masses are divided by this for HiGHS, so that its absolute tolerance of 1e-9 makes
#: the marginals of a plan hold to 1e-13.
MASS_UNIT = 1e-4
#: The options that set that tolerance.
TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def model(**options: bool | float | str) -> highspy.Highs:
    """Return an empty, silent model that works on one thread."""
    highs = highspy.Highs()
    configure(highs, output_flag=False, threads=1, **options)
    return highs


def configure(highs: highspy.Highs, **options: bool | float | str) -> None:
    """Set options of HiGHS by their own names."""
    for option, setting in options.items():
        highs.setOptionValue(option, setting)


def load(
    highs: highspy.Highs,
    costs: Floats,
    column_limits: tuple[Floats, Floats],
    matrix: "csc_array",
    row_limits: tuple[Floats, Floats],
    integral: NDArray[np.bool_] | None = None,
) -> None:
    """Put a program into a model, in place of any that it holds.

    Args:
        highs: The model.
        costs: (columns,)
        column_limits: ``lower`` and ``upper``, each of the shape (columns,).
        matrix: (rows, columns)
        row_limits: ``row_lower`` and ``row_upper``, each of the shape (rows,).
        integral: (columns,) Which variables must be integers. By default none.
    """
    rows, columns = matrix.shape
    lower, upper = column_limits
    row_lower, row_upper = row_limits
    integrality = np.zeros(columns, np.int32) if integral is None else integral.astype(np.int32)
    objective_offset = 0.0
    highs.passModel(
        columns,
        rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        objective_offset,
        costs,
        lower,
        upper,
        row_lower,
        row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        integrality,
    )


def run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    """Solve on a new thread that ends with the solve, and return the status.

    HiGHS gives each calling thread a task scheduler, whose number of workers is fixed by the first solve. If
    ours stayed on the caller's thread, the caller's own models with another number would fail, and a forked
    process would hang. The caller only waits, so it can also receive Ctrl-C.
    """
    try:
        # At exit Python waits for a thread that is no daemon. One still inside HiGHS would abort the process.
        on_a_thread(highs.run, daemon=False)
    except BaseException:
        configure(highs, time_limit=0.0)  # This stops the thread: the LP solvers check the limit as they run.
        raise
    return highs.getModelStatus()


def feasible_columns(highs: highspy.Highs) -> Floats | None:
    """Return ``x`` from the last run, or None if it is infeasible, as it may be after a stop at a limit."""
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)
