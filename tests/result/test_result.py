import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import metricwb as mwb


def test_points_come_back_in_the_order_of_the_frame():
    frame = pd.DataFrame({"g": list("babab"), "x": [10.0, 0.0, 0.0, 10.0, 99.0], "n": [2, 1, 2, 1, 1]})
    points = mwb.fixed_support(frame, [0, 10], outliers=0.2, group="g", weight="n").to_frame("points")
    expected = {
        "x": frame["x"],
        "measure": frame["g"],
        "row": range(5),
        "mass": [0.4, 0.5, 0.4, 0.5, 0.2],
        "atom": [1, 0, 0, 1, -1],
        "outlier_share": [0, 0.2, 0, 0.2, 1],
    }
    pd.testing.assert_frame_equal(points, pd.DataFrame(expected), check_dtype=False, atol=1e-9)


def test_a_point_without_mass_keeps_its_row():
    points = mwb.fixed_support([mwb.Measure([0, 5, 1], [1, 0, 1])], [0]).to_frame("points")
    assert points["outlier_share"].tolist() == [0, 0, 0]
    assert points["mass"].tolist() == [0.5, 0, 0.5]


def test_added_columns_never_replace_the_users():
    frame = pd.DataFrame({"g": [1, 2], "weight": [70.0, 80.0], "weight_": [1.0, 3.0], "atom": [0.0, 2.0]})
    result = mwb.barycenter(frame, 1, group="g")
    assert result.to_frame().reset_index().iloc[0].to_dict() == {
        "atom_": 0,
        "weight": 75,
        "weight_": 2,
        "atom": 1,
        "weight__": 1,
    }
    assert result.to_frame("points")[["atom", "atom_"]].values.tolist() == [[0, 0], [2, 0]]


def test_ragged_points_and_tuple_names_stay_whole():
    measures = {("a", 1): [(1,), (1, 2)], ("b", 2): [(1, 2), (1, 2, 3)]}
    result = mwb.barycenter(measures, 1, metric=lambda a, b: abs(len(a) - len(b)))
    assert result.to_frame()["point"].tolist() == [(1, 2)]
    assert result.to_frame("points")["measure"].tolist() == [("a", 1), ("a", 1), ("b", 2), ("b", 2)]


def test_a_frame_is_the_callers_to_change():
    result = mwb.fixed_support([[1.0]], [3.0])
    atoms = result.to_frame()
    atoms.iloc[0] = [7.0, 7.0]
    assert (result.support.tolist(), result.weights.tolist()) == ([[3.0]], [1.0])
    with pytest.raises(mwb.InputError, match="'atoms' or 'points'"):
        result.to_frame("rows")


def test_the_repr_is_short_whatever_the_size():
    result = mwb.fixed_support([np.zeros(50)] * 30, [2.0], outliers=(0.1, 0.05))
    result = replace(result, guarantee=mwb.Guarantee("Theorem 1", "9", "nothing"), relaxed="2 atoms")
    assert repr(result).splitlines() == [
        "Result: 1 atom for 30 measures (1,500 points)",
        "  cost      3.6 (euclidean, power 2)",
        "  outliers  10% of each measure, 5% at the atoms",
        "  method    fixed-support, relaxed: 2 atoms",
        "  guarantee 9 x optimum (Yang and Ding (2024), Theorem 1)",
    ]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
def test_a_result_can_be_copied(duplicate):
    assert duplicate(mwb.fixed_support([[0, 1, 50, 2]], [1], outliers=0.25)).labels[0].tolist() == [
        0,
        0,
        -1,
        0,
    ]
