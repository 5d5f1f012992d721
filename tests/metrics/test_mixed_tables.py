import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.metrics import Gower, Product

pytestmark = pytest.mark.usefixtures("short_search")

COLUMNS = ["age", "job", "member", "joined", "size", "zip"]
SIZES = ["S", "M", "L", "XL"]


def people(count=24, seed=0, gaps=True, ages=(20, 60)):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": pd.array(rng.integers(*ages, count), dtype="Int64"),
            "job": rng.choice(["cook", "nurse", f"job {seed}"], count),
            "member": rng.random(count) < 0.5,
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=count), "D"),
            "size": pd.Categorical(rng.choice(SIZES, count), SIZES, ordered=True),
            "zip": pd.Categorical(rng.choice([10, 11, 99], count)),
        }
    )
    for name in ("age", "job", "joined", "size") if gaps else ():
        frame[name] = frame[name].mask(rng.random(count) < 0.2)
    return frame.assign(town=np.arange(count) % 2)


def gower(x, y, fit, weights=None):
    """By the definition, a pair and a column at a time."""
    scales = {"age": float, "joined": pd.Timestamp.toordinal, "size": SIZES.index}
    spans = {name: np.ptp([scale(cell) for cell in fit[name].dropna()]) for name, scale in scales.items()}

    def distance(a, b):
        shared = [name for name in COLUMNS if name in a and not (pd.isna(a[name]) or pd.isna(b[name]))]
        gaps = [
            abs(scales[name](a[name]) - scales[name](b[name])) / spans[name]
            if name in scales
            else a[name] != b[name]
            for name in shared
        ]
        return np.average(gaps, weights=[(weights or {}).get(name, 1) for name in shared])

    return np.array([[distance(a, b) for b in y.to_dict("records")] for a in x.to_dict("records")])


def paid(result, frame, fit, **options):
    atoms = result.to_frame()
    tables = [gower(part, atoms, fit, **options) ** result.power for _, part in frame.groupby("town")]
    return np.mean([plan.multiply(table).sum() for plan, table in zip(result.plans, tables, strict=True)])


@pytest.fixture(scope="module")
def fit():
    frame = people()
    return frame, mwb.barycenter(frame, 3, group="town", metric="gower", power=1, outliers=0.1)


def test_the_cost_is_that_of_the_definition_and_atoms_are_rows(fit):
    frame, result = fit
    assert result.cost == pytest.approx(paid(result, frame, frame))
    assert list(result.to_frame()) == [*COLUMNS, "weight"]
    assert not gower(result.to_frame(), frame, frame).min(axis=1).any()
    assert result.guarantee is None


def test_new_rows_use_the_ranges_of_the_fit(fit, tmp_path):
    frame, result = fit
    result.save(tmp_path / "fit.mwb")
    new = people(10, seed=1, ages=(0, 200))
    for kept in (result, mwb.load(tmp_path / "fit.mwb"), pickle.loads(pickle.dumps(result))):
        placed = kept.assign(new[new.columns[::-1]], group="town")
        assert placed.cost == pytest.approx(paid(placed, new, frame))
        assert placed.assign(new, Gower(), group="town").cost == pytest.approx(placed.cost)
        assert (kept.nearest(new) == gower(new, result.to_frame(), frame).argmin(axis=1)).all()


def test_the_estimator_keeps_the_ranges_and_the_weights():
    frame, new, weights = people(), people(10, seed=1, ages=(0, 200)), {"age": 3, "zip": 0}
    model = mwb.RobustBarycenter(3, metric=Gower(weights=weights))
    model = pickle.loads(pickle.dumps(model.fit(frame[COLUMNS], groups=frame["town"])))
    atoms = pd.DataFrame(model.cluster_centers_, columns=COLUMNS)
    np.testing.assert_allclose(model.transform(new[COLUMNS]), gower(new, atoms, frame, weights))
    assert model.score(frame[COLUMNS], groups=frame["town"]) == pytest.approx(-model.cost_)
    with pytest.raises(ValueError, match="its metric had options"):
        model.result_.nearest(new)


def test_every_container_gives_the_same_cost(fit):
    frame, result = fit
    options = {"metric": "gower", "power": 1, "outliers": 0.1}
    for given in (dd.from_pandas(frame, npartitions=3), frame):
        again = mwb.fixed_support(given, result.to_frame(), group="town", **options)
        assert again.cost == pytest.approx(result.cost)
    plain = frame[["age", "job", "member", "joined"]]
    expected = gower(plain[:1], plain[1:], frame).mean()
    rows = plain.to_numpy().tolist()
    for p, q in ((plain[:1], plain[1:]), (rows[:1], rows[1:]), map(pl.from_pandas, (plain[:1], plain[1:]))):
        assert mwb.transport(p, q, metric="gower", power=1).cost == pytest.approx(expected)


def test_only_a_table_without_gaps_is_a_metric():
    mwb.testing.check_metric("gower", people(12, gaps=False))
    rows = [[0, np.nan], [np.nan, 0], [1, 0]]
    assert Gower().pairwise(rows, rows).tolist() == [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    assert Gower(ranges={0: 8}, categorical=1).pairwise([[0, 1, 7]], [[2, 5, 7]]).item() == 1.25 / 3


@pytest.mark.parametrize(
    ("rows", "metric", "message"),
    [
        ([[1, "a"], ["?", "b"]], "gower", "column 0 holds values of several types"),
        ([[1, "a"], [None, None]], "gower", "row 1 has no value"),
        ([[1, "a"], [np.inf, "b"]], "gower", "row 1 has inf in column 0"),
        ([[1, "a"], [2]], "gower", r"row 1 is \[2\]"),
        ([[1, "a"]], Gower(weights={"agee": 1}), "weights names the column 'agee'"),
        ([[1, 2]], Product({0: "euclidean"}), "no part of the Product has the columns 1"),
        ([[1, "a"], [None, "b"]], Product({0: "euclidean", 1: "gower"}), "row 1 .* nan .*the part for 0"),
    ],
)
def test_a_bad_table_is_named(rows, metric, message):
    with pytest.raises(ValueError, match=message):
        mwb.barycenter([rows], 1, metric=metric)


def test_a_product_of_euclidean_parts_is_euclidean_with_scaled_columns():
    rows = np.random.default_rng(0).normal(size=(40, 3))
    frame = pd.DataFrame(rows, columns=["x", "y", "t"]).assign(note="unused")
    product = Product({"t": "euclidean", ("x", "y"): "euclidean"}, weights=[3, 1])
    result = mwb.barycenter([frame], 1, metric=product)
    assert result.columns == ("x", "y", "t")
    np.testing.assert_allclose(result.support[0], rows.mean(axis=0))
    assert result.cost == pytest.approx((rows * [1, 1, 3]).var(axis=0).sum())
    assert mwb.lower_bound([frame], 1, metric=product) == pytest.approx(
        mwb.lower_bound([rows * [1, 1, 3]], 1)
    )
    mwb.testing.check_metric(product, frame[:10])


def test_a_product_keeps_the_ranges_of_a_gower_part(tmp_path):
    frame, new = people().assign(x=np.arange(24.0)), people(6, seed=1, ages=(0, 200)).assign(x=0.5)
    product = Product({"x": "manhattan", tuple(COLUMNS): "gower"}, weights=[0.1, 1], p=1)
    mwb.barycenter(frame, 2, group="town", metric=product, power=1).save(tmp_path / "fit.mwb")
    result = mwb.load(tmp_path / "fit.mwb")
    atoms = result.to_frame()
    table = gower(new, atoms, frame) + 0.1 * cdist(new[["x"]], atoms[["x"]])
    placed = result.assign([new], product)
    assert placed.cost == pytest.approx(placed.plans[0].multiply(table).sum())
