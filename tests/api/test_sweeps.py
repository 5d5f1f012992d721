import numpy as np
import pandas as pd
import pytest
from oracles import full_lp
from scipy.spatial.distance import cdist

import metricwb as mwb


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.usefixtures("short_search")
def test_cost_never_rises_and_each_cell_is_exact(seed):
    rng = np.random.default_rng(seed)
    measures = [rng.standard_t(2, (30, 2)) for _ in range(3)]
    found = mwb.sweep(measures, [5, 1, 3, 2, 3], outliers=np.array([0.2, 0, 0.05]), random_state=seed)
    table = found.to_frame().pivot(index="k", columns="outliers", values="cost")
    assert (table.index.tolist(), table.columns.tolist()) == ([1, 2, 3, 5], [0, 0.05, 0.2])
    assert max(np.diff(table, axis=axis).max() for axis in (0, 1)) <= 1e-9
    for (k, budget), result in found.results.items():
        costs = [cdist(points, result.support, "sqeuclidean") for points in measures]
        exact = full_lp(costs, [np.full(30, 1 / 30)] * 3, [1 / 3] * 3, (budget, 0))
        assert len(result.support) <= k
        assert table.loc[k, budget] == pytest.approx(exact, rel=1e-7)


def test_each_run_starts_from_the_cheaper_neighbour(monkeypatch):
    starts, propose = [], mwb.methods.Auto.propose

    def recording(method, *arguments, **options):
        starts.append(method.start)
        return propose(method, *arguments, **options)

    monkeypatch.setattr(mwb.methods.Auto, "propose", recording)
    found = mwb.sweep([[0, 0, 10, 10, 900]], [1, 2], outliers=[0, 0.2]).results
    assert starts[0] is None
    assert starts[1] is starts[2] is found[1, 0].support
    assert starts[3] is found[2, 0].support  # At this budget it costs 13.3, and the single atom 20.
    assert found[2, 0.2].cost == pytest.approx(0, abs=1e-9)


def test_the_elbow_lies_at_the_planted_values():
    measures, _ = mwb.datasets.make_planted(m=3, n=200, d=4, k=4, outliers=0.05)
    cost = {
        key: run.cost for key, run in mwb.sweep(measures, range(3, 6), outliers=[0, 0.05]).results.items()
    }
    assert min(cost[3, 0.05], cost[4, 0]) > 3 * cost[4, 0.05]
    assert cost[5, 0.05] > 0.8 * cost[4, 0.05]


def test_frames_and_two_sided_budgets_print_as_a_table():
    frame = pd.DataFrame({"g": list("aabb"), "x": [0.0, 4.0, 0.0, 4.0]})
    found = mwb.sweep(frame, [1, 2], outliers=[0, (0.5, 0.1)], group="g")
    assert found.results[1, (0.5, 0.1)].names == ("a", "b")
    assert repr(found).split() == ["Sweep:", "cost", "outliers", "0.0", "(0.5,", "0.1)", "k", *"140200"]


@pytest.mark.parametrize(
    ("k", "outliers", "message"),
    [([], 0, "k is empty"), ([1, 0], 0, "at least 1"), (1, [0, 5], "fraction"), (1, (0, 0.1), "ambiguous")],
)
def test_a_mistake_is_named(k, outliers, message):
    with pytest.raises(mwb.InputError, match=message):
        mwb.sweep([[0.0]], k, outliers=outliers)
