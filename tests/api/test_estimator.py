import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from oracles import full_lp
from scipy.spatial.distance import cdist
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import metricwb as mwb
from metricwb import RobustBarycenter

EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": "its shuffled rows may change the seeding",
    "check_sample_weight_equivalence_on_sparse_data": "as on dense data",
}


@parametrize_with_checks([RobustBarycenter(3)], expected_failed_checks=lambda _: EXPECTED_FAILURES)
@pytest.mark.usefixtures("short_search")
def test_scikit_learn_conformance(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def data():
    measures, _ = mwb.datasets.make_planted(m=3, n=40, d=2, k=3, outliers=0.1)
    order = np.random.default_rng(0).permutation(120)
    return np.vstack(measures)[order], np.repeat(["a", "b", "c"], 40)[order]


@pytest.mark.usefixtures("short_search")
def test_it_is_the_barycenter_of_the_groups(data):
    X, groups = data
    weights = np.arange(120) % 4
    model = RobustBarycenter(3, outliers=0.1).fit(X, groups=groups, sample_weight=weights)
    result = mwb.barycenter(
        [mwb.Measure(X[groups == g], weights[groups == g]) for g in "abc"], 3, outliers=0.1
    )
    np.testing.assert_array_equal(model.cluster_centers_, result.support)
    for group, labels in zip("abc", result.labels, strict=True):
        np.testing.assert_array_equal(model.labels_[groups == group], labels)
    np.testing.assert_array_equal(model.result_.to_frame("points")["atom"], model.labels_)
    np.testing.assert_allclose(model.transform(X), cdist(X, result.support))


def test_weights_count_as_repeated_rows(data):
    X, groups = data
    counts = np.arange(120) % 3
    weighted = RobustBarycenter(3, outliers=0.15).fit(X, groups=groups, sample_weight=counts)
    repeated = RobustBarycenter(3, outliers=0.15).fit(X.repeat(counts, axis=0), groups=groups.repeat(counts))
    assert weighted.cost_ == pytest.approx(repeated.cost_, rel=1e-3)


def test_labels_are_balanced_while_predict_is_nearest():
    X = np.array([0, 0, 0, 10, 10, 10, 0, 0, 0, 3, 10, 10.0])[:, None]
    model = RobustBarycenter(2)
    labels = model.fit_predict(X, groups=[0] * 6 + [1] * 6)
    assert np.bincount(labels[:6]).tolist() == np.bincount(labels[6:]).tolist()
    assert np.flatnonzero(model.predict(X) != labels).tolist() == [9]


@pytest.mark.usefixtures("short_search")
def test_score_is_minus_the_exact_cost_of_new_rows(data):
    X, groups = data
    model = RobustBarycenter(3, outliers=0.1).fit(X[:60], groups=groups[:60])
    costs = [cdist(X[60:][groups[60:] == g], model.cluster_centers_, "sqeuclidean") for g in "abc"]
    exact = full_lp(costs, [np.full(len(c), 1 / len(c)) for c in costs], [1 / 3] * 3, (0.1, 0))
    assert model.score(X[60:], groups=groups[60:]) == pytest.approx(-exact, rel=1e-7)


@pytest.mark.usefixtures("short_search")
def test_a_pipeline_passes_groups_by_prefix_and_by_routing(data):
    X, groups = data
    direct = RobustBarycenter(3, outliers=0.1).fit(StandardScaler().fit_transform(X), groups=groups)
    pipeline = make_pipeline(StandardScaler(), RobustBarycenter(3, outliers=0.1))
    np.testing.assert_array_equal(pipeline.fit_predict(X, robustbarycenter__groups=groups), direct.labels_)
    with sklearn.config_context(enable_metadata_routing=True):
        model = RobustBarycenter(3, outliers=0.1).set_fit_request(groups=True).set_score_request(groups=True)
        runs = cross_validate(model, X, cv=KFold(2), params={"groups": groups}, return_estimator=True)
    assert runs["estimator"][0].result_.names == ("a", "b", "c")
    assert runs["test_score"][0] == runs["estimator"][0].score(X[:60], groups=groups[:60])


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.usefixtures("short_search")
def test_frames_name_the_columns_and_the_groups(make, metric):
    frame = make({"x": [0.0, 1.0, 2.0], "y": [0.0, 1.0, 5.0], "sex": ["m", "f", "m"], "age": [1, 1, 2]})
    model = RobustBarycenter(1, metric=metric).fit(frame[["x", "y"]], groups=frame[["sex", "age"]])
    assert model.result_.columns == ("x", "y")
    assert model.result_.names == (("f", 1), ("m", 1), ("m", 2))
    assert model.fit(frame[["x", "y"]], groups=frame["sex"]).result_.names == ("f", "m")
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[["y", "x"]])


@pytest.mark.parametrize("wrap", [list, lambda words: pd.DataFrame({"word": words})])
def test_points_may_be_strings(wrap):
    model = RobustBarycenter(2, metric=lambda a, b: abs(len(a) - len(b))).fit(
        wrap(["a", "a", "horse", "horse"])
    )
    assert model.cluster_centers_[model.predict(wrap(["mouse", "by"]))].tolist() == ["horse", "a"]


def test_an_unreachable_point_has_no_atom():
    roads = mwb.metrics.Graph(np.array([[0, 2, 0], [2, 0, 0], [0, 0, 0]]))
    model = RobustBarycenter(1, metric=roads).fit([0, 0])
    assert model.transform([1, 2]).tolist() == [[2], [np.inf]]
    assert model.predict([1, 2]).tolist() == [0, -1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": [0, 1]}, "3 rows but groups has 2 labels"),
        ({"groups": "sex"}, "groups is 'sex'"),
        ({"groups": ["a", None, "b"]}, "no label for row 1"),
        ({"sample_weight": [1, -1, 1]}, "row 1 has the weight -1"),
        ({"groups": list("aab"), "sample_weight": [1, 1, 0]}, "in group 'b' is zero"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(mwb.InputError, match=message):
        RobustBarycenter(1).fit([[0], [1], [2]], **arguments)


@pytest.mark.parametrize("metric", ["euclidean", "hamming"])
def test_the_sparse_output_of_an_encoder_is_taken(metric):
    rows = [["a", "x"], ["a", "x"], ["b", "y"], ["b", "y"]]
    model = make_pipeline(OneHotEncoder(), mwb.RobustBarycenter(2, metric=metric)).fit(rows)
    assert model[-1].cluster_centers_[model.predict(rows)].tolist() == [[1, 0, 1, 0]] * 2 + [[0, 1, 0, 1]] * 2
    assert model.score(rows) == 0
