import numpy as np
import pandas as pd
import pytest
from metricwb_series import DTW

import metricwb as mwb


def by_the_recurrence(a, b, band=None):
    a, b = np.reshape(a, (len(a), -1)), np.reshape(b, (len(b), -1))
    if len(a) > len(b):
        a, b = b, a
    table = np.full((len(a) + 1, len(b) + 1), np.inf)
    table[0, 0] = 0
    for i, j in np.ndindex(len(a), len(b)):
        if band is None or i - band <= j <= i + band + len(b) - len(a):
            table[i + 1, j + 1] = ((a[i] - b[j]) ** 2).sum() + min(
                table[i, j], table[i, j + 1], table[i + 1, j]
            )
    return table[-1, -1] ** 0.5


def ragged(count, channels=(), seed=0):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=(rng.integers(1, 10), *channels)) for _ in range(count)]


def padded(series, length=9):
    return np.array([np.concatenate([s, np.full((length - len(s), *s.shape[1:]), np.nan)]) for s in series])


@pytest.mark.parametrize("band", [None, 0, 2])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_distances_match_the_recurrence(band, channels):
    x, y = ragged(4, channels), ragged(35, channels, seed=1)
    expected = np.array([[by_the_recurrence(a, b, band) for b in y] for a in x])
    np.testing.assert_allclose(DTW(band=band).pairwise(x, y), expected, rtol=1e-12)
    np.testing.assert_allclose(DTW(band=band).pairwise(padded(y), x), expected.T, rtol=1e-12)


@pytest.mark.parametrize("power", [1, 2])
def test_series_of_any_length_are_averaged(power):
    series = ragged(14)
    result = mwb.barycenter([series], 2, metric=DTW(), power=power)
    costs = [min(by_the_recurrence(each, atom) for atom in result.support) ** power for each in series]
    assert result.cost == pytest.approx(np.mean(costs))
    assert result.cost < mwb.barycenter([series], 2, metric=DTW(average=False), power=power).cost


@pytest.mark.parametrize("band", [None, 1])
def test_distances_are_tslearns(band):
    peer = pytest.importorskip("tslearn.metrics")
    x, y = padded(ragged(3, (2,))), padded(ragged(5, (2,), seed=1))
    options = {} if band is None else {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": band}
    np.testing.assert_allclose(DTW(band=band).pairwise(x, y), peer.cdist_dtw(x, y, **options), rtol=1e-12)


def test_it_keeps_its_promises():
    mwb.testing.check_metric(DTW())


@pytest.mark.parametrize(("power", "height"), [(2, 4), (1, 3)])
def test_shifted_peaks_average_to_one_peak(power, height):
    """Their heights are 2, 3 and 10, with a weighted mean of 4 and a weighted median of 3."""
    peaks = np.array([[0, 2, 0, 0, 0], [0, 0, 3, 0, 0], [0, 0, 0, 10, 0.0]])
    measure = mwb.Measure(np.where(peaks > 0, peaks + 100, 0), [2, 2, 1])
    (atom,) = mwb.barycenter([measure], 1, metric=DTW(), power=power).support
    np.testing.assert_allclose(np.sort(atom), [0, 0, 0, 0, 100 + height], atol=0.01)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([1, np.nan, 2], "has the value nan at step 1"),
        ([1, np.inf], "has the value inf at step 1"),
        ([np.nan] * 3, "holds only NaN"),
        ([], r"has shape \(0,\)"),
        (["a", "b"], "is not a series of numbers"),
        ([[1, 2], [3, 4]], "has 2 channels but row 0 has 1"),
    ],
)
def test_an_invalid_series_is_named(bad, message):
    with pytest.raises(ValueError, match=f"measure 0: row 1 {message}"):
        mwb.barycenter([[[1, 2, 3], bad]], 1, metric=DTW())


def test_medoids_of_short_series_may_come_from_the_whole_table():
    series = np.random.default_rng(0).normal(size=(150, 6))
    spared, whole = (
        mwb.barycenter([series], 1, metric=DTW(average=False, expensive=each)) for each in (True, False)
    )
    assert whole.distance_calls is None
    assert spared.distance_calls <= 150 * 151 / 2
    assert whole.cost == pytest.approx((DTW().pairwise(series, series) ** 2).mean(axis=0).min())
    with pytest.raises(ValueError, match="expensive is 'no'"):
        DTW(expensive="no")


PEAKS = [[0, 9, 0, 0], [0, 0, 9, 0], [5, 5, 5, 5]]


@pytest.mark.parametrize("metric", [DTW(), lambda a, b: by_the_recurrence(a, b)], ids=["dtw", "function"])
@pytest.mark.parametrize("old", [PEAKS, [PEAKS[0][:3], *PEAKS[1:]]], ids=["even", "ragged"])
@pytest.mark.parametrize(
    "new", [np.array([[0, 0, 0, 8, 0, 0], [5, 5, 5, 5, 5, 4]]), [[0, 8, 0], [5, 4]]], ids=["even", "ragged"]
)
def test_the_estimator_takes_series_of_another_length(metric, old, new):
    model = mwb.RobustBarycenter(2, metric=metric).fit(old)
    expected = np.array([[by_the_recurrence(a, b) for b in model.cluster_centers_] for a in new])
    np.testing.assert_allclose(model.transform(new), expected)
    assert model.predict(new).tolist() == model.labels_[[0, 2]].tolist()
    assert model.predict(new, groups=[0, 0]).tolist() == model.labels_[[0, 2]].tolist()
    assert model.score(new) == pytest.approx(-1)


def test_the_estimator_takes_one_step_and_frames_but_no_other_channels():
    model = mwb.RobustBarycenter(2, metric=DTW()).fit(pd.DataFrame(PEAKS).add_prefix("t"))
    assert model.predict([[5]]).tolist() == [model.labels_[2]]
    assert model.predict(pd.DataFrame([[0, 9, 0]]).add_prefix("t")).tolist() == [model.labels_[0]]
    with pytest.raises(ValueError, match="dimension 6x2"):
        model.predict(np.zeros((1, 6, 2)))


def averaged_plainly(series, centre):
    """DBA, run until it stops improving. Returns the mean squared distance to its average."""
    least = np.inf
    while True:
        cost, matches = 0.0, [[] for _ in centre]
        for each in series:
            table = np.full((len(centre) + 1, len(each) + 1), np.inf)
            table[0, 0] = 0
            for i, j in np.ndindex(len(centre), len(each)):
                before = min(table[i, j], table[i, j + 1], table[i + 1, j])
                table[i + 1, j + 1] = (centre[i] - each[j]) ** 2 + before
            cost += table[-1, -1] / len(series)
            i, j = len(centre), len(each)
            while i and j:
                matches[i - 1].append(each[j - 1])
                i, j = min([(i - 1, j - 1), (i - 1, j), (i, j - 1)], key=table.__getitem__)
        if cost >= least:
            return least
        least, centre = cost, [np.mean(values) for values in matches]


def test_the_average_leaves_the_local_minima_in_which_dba_ends():
    ratios = []
    for seed in range(5):
        walks = np.random.default_rng(seed).normal(size=(24, 16)).cumsum(axis=1)
        centre = DTW().centre(walks, np.ones(len(walks)), 2, start=walks[0])
        cost = np.mean([by_the_recurrence(centre, each) ** 2 for each in walks])
        ratios.append(cost / averaged_plainly(walks, walks[0]))
    assert np.mean(ratios) < 0.98
