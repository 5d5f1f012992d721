"""The one set-up of HiGHS: every model is made by :func:`model` and solved by :func:`run`."""

from typing import TYPE_CHECKING

import highspy
import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.base.interrupts import on_a_thread

if TYPE_CHECKING:
    from scipy.sparse import csc_array

#: Masses are given to HiGHS in this unit. With its tolerance of 1e-9, marginals then hold to 1e-13.
MASS_UNIT = 1e-4
#: The tolerances of a model whose masses are in ``MASS_UNIT``.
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
    """Pose: minimise ``costs @ x`` with ``x`` and ``matrix @ x`` between their lower and upper limits."""
    kinds = np.zeros(len(costs), np.int32) if integral is None else integral.astype(np.int32)
    highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz, 1, 1, 0.0),
        *(costs, *column_limits, *row_limits),
        *(matrix.indptr, matrix.indices, matrix.data, kinds),
    )


def run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    """Solve on a thread that ends with the solve, and return the status.

    HiGHS gives each calling thread a scheduler whose size is fixed by its first solve. One left on the
    caller's thread would make the caller's own models fail, and would hang in a forked process. The wait
    also lets Ctrl-C through.
    """
    try:
        # Python waits for a thread that is no daemon. One still inside HiGHS at exit would abort the process.
        on_a_thread(highs.run, daemon=False)
    except BaseException:
        configure(highs, time_limit=0.0)  # The LP solvers read their limit as they go.
        raise
    return highs.getModelStatus()


def feasible_columns(highs: highspy.Highs) -> Floats | None:
    """Return the columns of the last run if they meet the constraints. One stopped at a limit may not."""
    if highs.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)
