"""New measures and single rows on the atoms of an earlier result."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracles import full_lp
from scipy.spatial.distance import cdist
from spaces import dtw

import metricwb as mwb
from metricwb.metrics import CostTable, Graph, Minkowski

RNG = np.random.default_rng(0)
OLD, NEW = ([RNG.normal(size=(size, 2)) for size in sizes] for sizes in ((30, 20), (25, 7, 12)))
ATOMS = np.array([[-1.0, 0], [1, 0], [0, 1], [90, 90]])


def loaded(result, folder):
    result.save(folder / "result.mwb")
    return mwb.load(folder / "result.mwb")


def exact(result, distances):
    held = (result.weights, result.weights)
    return [
        full_lp(
            [table**result.power], [np.full(len(table), 1 / len(table))], [1], result.outliers, limits=held
        )
        for table in distances
    ]


@pytest.mark.parametrize("outliers", [0, 0.1, (0.1, 0.3)])
def test_new_measures_get_the_cheapest_plans_at_the_old_weights(outliers, tmp_path):
    result = loaded(mwb.fixed_support(OLD, ATOMS, outliers=outliers, metric="manhattan", power=1.5), tmp_path)
    placed = result.assign(NEW)
    np.testing.assert_allclose(placed.weights, result.weights, atol=1e-9)
    np.testing.assert_array_equal(placed.support, ATOMS)
    expected = exact(result, [cdist(points, ATOMS, "cityblock") for points in NEW])
    np.testing.assert_allclose(placed.measure_costs, expected, rtol=1e-7)


def test_frames_are_read_by_the_saved_names(tmp_path):
    result = loaded(mwb.fixed_support([pd.DataFrame(p, columns=["x", "y"]) for p in OLD], ATOMS), tmp_path)
    frame = pd.DataFrame({"id": range(25), "y": NEW[0][:, 1], "g": "new", "x": NEW[0][:, 0]})
    expected = result.assign(NEW[:1])
    for placed in (result.assign(frame, group="g"), result.assign([frame], columns=["y", "x"])):
        assert (placed.cost, placed.columns) == (pytest.approx(expected.cost), ("x", "y"))
    nearest = cdist(NEW[0], ATOMS).argmin(axis=1)
    np.testing.assert_array_equal(result.nearest(frame), nearest)
    for row in (frame.iloc[3], frame.iloc[3].to_dict(), NEW[0][3], NEW[0][3].tolist()):
        assert result.nearest(row).tolist() == [nearest[3]]
    with pytest.raises(mwb.InputError, match="no column 'x'"):
        result.assign([frame.drop(columns="x")])
    with pytest.raises(mwb.InputError, match="dimension 3"):
        result.nearest(np.eye(3))


def euclidean(a, b):
    return np.abs(a - b).max()


@pytest.mark.parametrize(("metric", "name"), [(Minkowski(3), "minkowski"), (euclidean, "chebyshev")])
def test_a_metric_that_its_name_does_not_rebuild_is_asked_for(metric, name):
    result = mwb.fixed_support(OLD, ATOMS, metric=metric)
    with pytest.raises(mwb.InputError, match="pass the metric"):
        result.assign(NEW)
    distances = [cdist(points, ATOMS, name, **({"p": 3} if name == "minkowski" else {})) for points in NEW]
    np.testing.assert_allclose(result.assign(NEW, metric).measure_costs, exact(result, distances), rtol=1e-7)


def test_an_object_that_its_name_rebuilds_is_not_asked_for():
    result = replace(mwb.fixed_support(OLD, ATOMS, metric=Minkowski(2)), metric="euclidean")
    assert result.assign(OLD).cost == pytest.approx(result.cost)


def test_new_points_are_scaled_as_the_old_were():
    mean, scale = np.array([5.0, -3]), np.array([100.0, 0.1])
    solved = mwb.fixed_support(OLD, ATOMS, metric=Minkowski(2), outliers=0.1)
    measures = tuple(mwb.Measure(each.points * scale + mean, each.weights) for each in solved.measures)
    unrecorded = replace(solved, support=ATOMS * scale + mean, measures=measures, metric="euclidean")
    with pytest.raises(mwb.InputError, match="scaled by a means that it does not record"):
        unrecorded.assign(NEW)
    result, new = replace(unrecorded, scaling=(mean, scale)), [points * scale + mean for points in NEW]
    placed = result.assign(new)
    np.testing.assert_allclose(placed.measure_costs, exact(result, [cdist(p, ATOMS) for p in NEW]), rtol=1e-7)
    np.testing.assert_array_equal(placed.measures[0].points, new[0])
    np.testing.assert_array_equal(placed.nearest(new[0]), cdist(NEW[0], ATOMS).argmin(axis=1))


def test_graphs_and_tables():
    roads = Graph.from_edges([0, 1, 3], [1, 2, 4], directed=True)
    result = mwb.fixed_support([[0]], [1], metric=roads)
    with pytest.raises(mwb.InputError, match="cannot be rebuilt from its name"):
        result.nearest([0])
    assert result.nearest([0, 2, 3], roads).tolist() == [0, -1, -1]
    table = pd.DataFrame([[1, 5], [4, 2], [3, np.inf]], [7, 8, 9], ["north", "south"])
    result = mwb.fixed_support([[7, 8]], ["north", "south"], metric=CostTable(table[:2]), power=1)
    assert result.assign([[7, 9]], CostTable(table)).cost == 4
    assert result.nearest([8, 9], CostTable(table)).tolist() == [1, 0]


def test_new_measures_are_weighed_by_the_rule_of_the_fit():
    measures = {"a": [0, 1, 2], "b": [9]}
    by_size = mwb.fixed_support(measures, [1], measure_weights="size")
    assert by_size.assign(measures).cost == pytest.approx(66 / 4)
    assert by_size.assign([[1], [3, 3, 3]]).cost == pytest.approx(3)
    assert by_size.assign(measures, measure_weights="equal").cost == pytest.approx((2 / 3 + 64) / 2)
    listed = mwb.fixed_support(measures, [1], measure_weights=[1, 4])
    assert listed.assign(dict(reversed(measures.items()))).cost == pytest.approx((2 / 3 + 4 * 64) / 5)
    with pytest.warns(mwb.MetricwbWarning, match="count equally.*measure_weights"):
        assert listed.assign({"c": [1], "d": [3]}).cost == pytest.approx(2)


def test_a_series_of_a_new_length_gets_its_nearest_atom():
    rng = np.random.default_rng(0)
    result, longer = mwb.barycenter([rng.normal(size=(12, 9))], 2, metric=dtw), rng.normal(size=(5, 14))
    expected = [np.argmin([dtw(series, atom) for atom in result.support]) for series in longer]
    assert result.nearest(longer, dtw).tolist() == expected
