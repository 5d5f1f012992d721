import numpy as np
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
