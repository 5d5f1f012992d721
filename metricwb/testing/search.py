"""Run a check on generated cases, and report the smallest one that fails."""

from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import TypeVar

from hypothesis import HealthCheck, Phase, Verbosity, given, settings
from hypothesis import strategies as st
from hypothesis.configuration import set_hypothesis_home_dir

from metricwb.measure import Measure

Case = TypeVar("Case")


def hunt(cases: st.SearchStrategy[Case], fault: Callable[[Case], str | None], examples: int) -> None:
    """Raise an AssertionError with what ``fault`` says of a shrunk case. The search is seeded."""
    found: list[str] = []

    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    @given(cases)
    def run(case: Case) -> None:
        try:
            message = fault(case)
        except Exception as error:
            message = f"it raised {type(error).__name__}: {error}\n  on {case}"
        if message is not None:
            found.append(message)
            raise AssertionError(message)

    try:
        with TemporaryDirectory() as scratch:  # Or Hypothesis would leave a folder in the working directory.
            set_hypothesis_home_dir(scratch)
            run()
    except Exception:
        # Hypothesis has its own errors for a fault that comes and goes, which is a fault all the same.
        if not found:
            raise
        raise AssertionError(found[-1]) from None
    finally:
        set_hypothesis_home_dir(None)


def shown(measure: Measure) -> str:
    """Write a measure so that it can be pasted into code."""
    return f"Measure({measure.points.tolist()}, {[float(f'{weight:.6g}') for weight in measure.weights]})"
