"""Bugs that show only under the calls that the engine really makes, and the ways to give the kit a space."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.clustering import KMeans, KMedoids
from metricwb.testing import check_clusterer, check_metric

PLANE = np.random.default_rng(0).normal(size=(2000, 2))


def drops_the_last_chunk(x, y):
    if len(y) <= 256:
        return cdist(x, y)
    table = np.zeros((len(x), len(y)))
    for low in range(0, len(y) - 255, 256):
        table[:, low : low + 256] = cdist(x, y[low : low + 256])
    return table


class ReusedBuffer:
    def __init__(self):
        self.buffers = {}

    def pairwise(self, x, y):
        buffer = self.buffers.setdefault((len(x), len(y)), np.empty((len(x), len(y))))
        buffer[:] = cdist(x, y)
        return buffer


class SharedScratch(ReusedBuffer):
    def pairwise(self, x, y):
        return super().pairwise(x, y).copy()


def in_the_type_of_x(x, y):
    return cdist(x, y).astype(x.dtype)


def reads_memory_in_order(x, y):
    return cdist(x.ravel("K").reshape(x.shape), y)


@pytest.mark.parametrize("points", [None, PLANE], ids=["generated", "listed"])
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SimpleNamespace(pairwise=drops_the_last_chunk), "column 256 of a block of 263 by 263"),
        (ReusedBuffer, "pairwise returns an array that its next call overwrites"),
        (SharedScratch, "several threads"),
        (lambda: SimpleNamespace(pairwise=in_the_type_of_x), "points of int64"),
        (lambda: SimpleNamespace(pairwise=reads_memory_in_order), "column-major"),
        (
            lambda: SimpleNamespace(pairwise=cdist, to_coordinates=lambda x: x - x.mean(axis=0)),
            "to_coordinates depends on the other points",
        ),
        (
            lambda: SimpleNamespace(pairwise=lambda x, y: cdist(x, y) ** 2, to_coordinates=np.array),
            "^the triangle inequality fails",
        ),
    ],
)
def test_a_metric_that_is_right_only_in_small_calls_is_caught(make, message, points):
    with pytest.raises(AssertionError, match=message):
        check_metric(make(), points)


def jensen_shannon(x, y, guarded):
    def entropy(p):
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = p * np.log(p)
        return -(np.nan_to_num(terms) if guarded else terms).sum(axis=-1)

    mixed = entropy((x[:, None] + y) / 2) - (entropy(x)[:, None] + entropy(y)) / 2
    return np.sqrt(np.maximum(mixed, 0))


SIMPLEX = st.lists(st.integers(0, 9), min_size=3, max_size=3).filter(any).map(lambda n: np.array(n) / sum(n))


@pytest.mark.usefixtures("shrinking")
def test_a_strategy_reaches_the_boundary_and_its_counterexample_is_shrunk():
    unguarded = SimpleNamespace(pairwise=lambda x, y: jensen_shannon(x, y, False))
    check_metric(unguarded, np.random.default_rng(0).dirichlet([2, 2, 2], 50))
    with pytest.raises(AssertionError, match="returned nan") as caught:
        check_metric(unguarded, points=SIMPLEX)
    assert set(re.findall(r"\d\.\d+", str(caught.value))) == {"0.0", "1.0"}
    check_metric(SimpleNamespace(pairwise=lambda x, y: jensen_shannon(x, y, True)), points=SIMPLEX)


def test_a_strategy_may_give_objects_but_no_point_that_the_metric_refuses():
    check_metric(lambda a, b: len(a ^ b), st.frozensets(st.integers(0, 5)))
    with pytest.raises(mwb.InputError, match=r"the strategy gave .* which metric 'cosine' refuses"):
        check_metric("cosine", st.tuples(st.integers(0, 1), st.integers(0, 1)))


def test_an_expensive_metric_is_spared():
    pairs = {True: 0, False: 0}
    for expensive in pairs:

        def counted(x, y, expensive=expensive):
            pairs[expensive] += len(x) * len(y)
            return cdist(x, y)

        check_metric(SimpleNamespace(pairwise=counted, expensive=expensive), PLANE)
    assert pairs[True] < 25_000 < 300_000 < pairs[False]


def altered(inner, **changes):
    """A clusterer whose arguments are changed on the way."""

    def cluster(points, weights, k, **options):
        given = {"points": points, "weights": weights, "k": k, **options}
        given |= {name: change(given[name]) for name, change in changes.items()}
        return inner.cluster(**given | {"weights": given["weights"] / given["weights"].sum()})

    return SimpleNamespace(cluster=cluster, ignores_power=isinstance(inner, KMeans))


def first_64(rows):
    return rows[:64]


@pytest.mark.parametrize(
    ("clusterer", "message"),
    [
        (altered(KMedoids(), outliers=lambda z: 0.0), "outlier"),
        (altered(KMeans(), outliers=lambda z: min(2 * z, 0.99)), "leaves out more than the budget"),
        (altered(KMedoids(), outliers=lambda z: min(2 * z, 0.99)), "leaves out more than the budget"),
        (altered(KMeans(), points=first_64, weights=first_64), "far-apart group"),
        (altered(KMeans(), k=lambda k: min(k, 4)), "one of 36 far-apart groups"),
        (altered(KMedoids(), weights=np.sqrt), "weights"),
        (altered(KMedoids(), power=lambda power: 2 * power), "misuses the power"),
    ],
)
def test_a_clusterer_that_is_right_only_on_tiny_inputs_is_caught(clusterer, message):
    with pytest.raises(AssertionError, match=message):
        check_clusterer(clusterer)


WORDS = ["tea", "team", "steam", "jam", "ham", "bun", "marmalade"]


def letters(a, b):
    return len(set(a) ^ set(b))


def for_words_only(inner):
    def cluster(points, weights, k, **options):
        assert points.dtype.kind == "U"
        return inner.cluster(points, weights, k, **options)

    return SimpleNamespace(cluster=cluster)


def test_a_clusterer_is_tried_in_its_authors_space():
    check_clusterer(for_words_only(KMedoids()), metric=letters, points=WORDS)
    check_clusterer(
        for_words_only(KMedoids()), metric=letters, points=st.text("abcd", min_size=1, max_size=4)
    )
    with pytest.raises(AssertionError, match="ignores weights"):
        check_clusterer(
            for_words_only(altered(KMedoids(), weights=np.ones_like)), metric=letters, points=WORDS
        )
