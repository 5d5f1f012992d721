"""Points that are series, and centres that are not like the points."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from oracles import full_lp
from spaces import Plain, Warping, dtw

import metricwb as mwb

pytestmark = pytest.mark.filterwarnings("ignore:.*breaks the triangle")
RNG = np.random.default_rng(0)
METHODS = pytest.mark.parametrize("method", ["auto", "trimmed-lp"])


def waves(lengths):
    """Rising and falling series in turn."""
    return [
        (-1) ** n * np.linspace(1, 3, size) + 0.05 * np.sin(n + 7 * np.arange(size))
        for n, size in enumerate(lengths)
    ]


def padded(series):
    return np.array([np.pad(each, (0, 12 - len(each)), constant_values=np.nan) for each in series])


def true_cost(measures, result, distance=dtw):
    costs = [np.array([[distance(a, b) ** 2 for b in result.support] for a in each]) for each in measures]
    masses = [np.full(len(each), 1 / len(each)) for each in measures]
    return full_lp(costs, masses, result.measure_weights, result.outliers)


class Halving(Warping):
    def centre(self, points, weights, power):
        return super().centre(points, weights, power)[::2]


@METHODS
@pytest.mark.parametrize("form", [list, padded])
def test_series_of_unequal_length_get_centres_of_any_length(method, form, tmp_path):
    measures = [form(waves([6, 11, 8, 7, 9, 9])), form(waves([10, 6, 7, 12]))]
    result = mwb.barycenter(measures, 2, metric=Warping(), method=method)
    assert result.cost == pytest.approx(true_cost(measures, result))
    assert result.cost < 0.2  # The two shapes lie about 300 apart.
    result.save(tmp_path / "series.mwb")
    np.testing.assert_array_equal(mwb.load(tmp_path / "series.mwb").support[0], result.support[0])


@pytest.mark.parametrize("metric", [Halving(), dtw])
def test_series_of_one_length_take_atoms_of_others(metric):
    measures, keep = [np.array(waves([9] * 12))], [[5.0, 6, 7, 8]]
    result = mwb.barycenter(measures, 3, metric=metric, keep=keep)
    assert list(result.support[0]) == keep[0]
    assert result.cost == pytest.approx(true_cost(measures, result))


@dataclass
class Spot:
    place: np.ndarray


class Spots:
    def apart(self, a, b):
        return np.linalg.norm(getattr(a, "place", a) - getattr(b, "place", b))

    def pairwise(self, x, y):
        return np.array([[self.apart(a, b) for b in y] for a in x])

    def centre(self, points, weights, power):
        return Spot(np.average([getattr(each, "place", each) for each in points], axis=0, weights=weights))


@METHODS
@pytest.mark.parametrize("form", [np.array, lambda rows: [Spot(row) for row in rows]])
def test_a_centre_may_be_the_users_own_object(method, form):
    rows = np.array([[0.0, 0], [2, 0], [50, 1], [50, 5]])
    result = mwb.barycenter([form(rows)], 2, metric=Spots(), method=method)
    assert sorted(atom.place.tolist() for atom in result.support) == [[1, 0], [50, 3]]
    assert result.cost == pytest.approx(2.5)


@pytest.mark.parametrize("answer", [None, np.zeros(3), np.zeros((1, 2)), [np.nan, 0], "middle", 1.0])
def test_a_centre_that_the_metric_cannot_measure_is_named(answer):
    metric = Plain()
    metric.centre = lambda points, weights, power: answer
    with pytest.raises(mwb.PluginError, match="returned the centre"):
        mwb.barycenter([np.eye(2)], 1, metric=metric)


@METHODS
def test_padding_reaches_a_function_that_accepts_it(method):
    series = waves([5, 8, 12, 7, 9, 6])
    result = mwb.barycenter([padded(series)], 2, metric=dtw, method=method)
    assert result.cost == pytest.approx(mwb.barycenter([series], 2, metric=dtw, method="exact").cost)


@pytest.mark.parametrize("series", [RNG.normal(size=(9, 7, 2)), waves([6, 7, 8]), waves([6] * 4)])
@pytest.mark.parametrize("metric", [Warping(), lambda a, b: dtw(np.atleast_1d(a), np.atleast_1d(b))])
def test_series_without_their_brackets_are_said(series, metric):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(mwb.MetricwbWarning, match=r"write \[series\]"):
            mwb.barycenter(series, 2, metric=metric)


@pytest.mark.usefixtures("short_search")
@pytest.mark.filterwarnings("error::metricwb.MetricwbWarning")
def test_measures_of_series_are_not_taken_for_single_series():
    ragged = np.fromiter(waves([5, 8, 6, 7]), object)
    assert len(mwb.barycenter(np.split(ragged, 2), 1, metric=Warping()).measures) == 2
    # There are more tables than columns, as if each were a series with channels.
    rows, groups = RNG.normal(size=(18, 4)), np.arange(18) // 3
    assert len(mwb.barycenter(map(mwb.Measure, np.split(rows, 6)), 1, metric=Warping()).measures) == 6
    assert len(mwb.RobustBarycenter(1, metric=Warping()).fit(rows, groups=groups).result_.measures) == 6


def by_zip(a, b):
    return sum(abs(u - v) for u, v in zip(a, b, strict=False))


@pytest.mark.parametrize(
    ("measures", "metric"),
    [
        (RNG.normal(size=(9, 7, 2)), Plain()),
        (RNG.normal(size=(9, 7, 2)), lambda a, b: np.abs(a - b).sum()),
        (RNG.normal(size=(9, 7)).tolist(), lambda a, b: abs(a - b)),
        (RNG.normal(size=(3, 7, 10)), dtw),
    ],
)
def test_true_measures_are_not(measures, metric):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mwb.fixed_support(measures, measures[0][:1], metric=metric).cost > 0


def test_series_of_a_new_length_are_assigned():
    result, new = mwb.barycenter([np.array(waves([9] * 8))], 2, metric=dtw), np.array(waves([14] * 4))
    nearest = [np.argmin([dtw(series, atom) for atom in result.support]) for series in new]
    assert result.assign([new], dtw).labels[0].tolist() == nearest


@pytest.mark.parametrize("metric", [by_zip, lambda a, b: np.abs(a - b).sum(), Plain(), "manhattan"])
@pytest.mark.parametrize("length", [1, 5])
def test_rows_of_a_new_length_are_refused_where_the_metric_would_cut_or_broadcast_them(metric, length):
    with pytest.raises(mwb.InputError, match="same dimension"):
        mwb.fixed_support([np.eye(4)], np.ones((2, length)), metric=metric)
