"""One bar covers all of a long call, and its clock keeps running."""

import numpy as np
import pytest
import rich.progress

import metricwb as mwb
from metricwb.base.interrupts import interruptible
from metricwb.base.progress import reporter

POINTS = [[0.0], [1.0], [9.0]]
CALLS = {
    "barycenter": lambda **how: mwb.barycenter([POINTS], 2, **how),
    "fixed_support": lambda **how: mwb.fixed_support([POINTS], POINTS, **how),
    "transport": lambda **how: mwb.transport(POINTS, POINTS, **how),
    "sweep": lambda **how: mwb.sweep([POINTS], [1, 2], **how),
    "assign": lambda **how: mwb.fixed_support([POINTS], POINTS).assign([POINTS], **how),
    "estimator": lambda **how: mwb.RobustBarycenter(2, **how).fit(POINTS),
}


@pytest.fixture
def bars(monkeypatch):
    """Every bar that is made, each with the list of its stages."""
    made = []

    class Recorded(rich.progress.Progress):
        def start(self):
            self.stages = []
            made.append(self)
            super().start()

        def update(self, task, *, description, completed):
            self.stages.append((description, completed))
            super().update(task, description=description, completed=completed)

    monkeypatch.setattr(rich.progress, "Progress", Recorded)
    return made


@pytest.mark.parametrize("call", CALLS)
def test_the_bar_is_up_whenever_a_distance_is_asked_for(call, bars):
    seen = set()

    def distance(x, y):
        seen.add(sum(bar.live.is_started for bar in bars))
        return float(np.abs(np.subtract(x, y)).sum())

    CALLS[call](metric=distance, progress=True)
    assert seen == {1}
    assert bars[0].stages


def test_the_clock_runs_on_after_a_stage_that_is_done(bars):
    with reporter(True) as report:
        report("one stage", 1.0)
        assert not bars[0].tasks[0].finished


def test_work_within_work_shares_the_bar_also_on_its_own_thread(bars):
    with reporter(True):
        interruptible(lambda: CALLS["fixed_support"](progress=True))
    CALLS["transport"](progress=True)
    assert [bar.stages[0][0] for bar in bars] == ["solving the weights", "solving the plan"]


def test_the_bar_of_a_sweep_moves_within_each_run(bars):
    mwb.sweep([np.arange(30.0)], [2, 3], progress=True)
    for run, begin in (("k=2", 0.0), ("k=3", 0.5)):
        shares = {done for stage, done in bars[0].stages if stage.startswith(run)}
        assert begin == min(shares) < max(shares) <= begin + 0.5
