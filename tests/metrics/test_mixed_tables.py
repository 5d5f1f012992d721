import datetime as dt
import itertools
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

    def difference(name, own, atoms):
        if name not in scales:
            return pd.isna(atoms) or own != atoms
        if pd.isna(atoms):
            return max(1, *(difference(name, own, other) for other in fit[name].dropna()))
        return abs(scales[name](own) - scales[name](atoms)) / spans[name]

    def distance(a, b):
        filled = [name for name in COLUMNS if name in a and not pd.isna(a[name])]
        gaps = [difference(name, a[name], b[name]) for name in filled]
        return np.average(gaps, weights=[(weights or {}).get(name, 1) for name in filled])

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
    assert Gower().pairwise(rows, rows).tolist() == [[0, 1, 1], [1, 0, 0], [1, 0.5, 0]]
    mwb.testing.check_metric("gower", people(12))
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


class Slow:
    expensive = symmetric = is_metric = True

    def pairwise(self, x, y):
        return np.abs(np.subtract.outer(x, y))


@pytest.mark.parametrize("metric", ["gower", Product({("age", "job", "town"): "gower"}, p=1)])
def test_a_row_of_blanks_is_no_atom(metric):
    kinds = [("nurse", "Ayr"), ("pilot", "Bude"), ("clerk", "Cork")]
    rows = [(age, *kind) for kind in kinds for age in range(30, 35)]
    frame = pd.DataFrame([*rows, (70, "clerk", "Cork"), (32, None, None)], columns=["age", "job", "town"])
    result = mwb.barycenter([frame], 3, metric=metric, power=1)
    assert sorted(result.to_frame()["job"]) == ["clerk", "nurse", "pilot"]
    assert result.cost == pytest.approx((3 * 6 + 38) / 40 / 3 / 17)


@pytest.mark.parametrize("seed", range(6))
def test_no_atom_gains_by_a_blank(seed):
    rng = np.random.default_rng(seed)
    frame = people(9, seed, gaps=seed % 2)[COLUMNS]
    new = people(7, seed + 10, ages=(0, 200))[COLUMNS]
    metric = Gower(ranges={"age": 5} if seed % 3 == 0 else None, weights={"job": 2})
    blanked = frame.mask((rng.random(frame.shape) < 0.4) & (frame.columns != "zip"))
    for at in range(len(frame)):
        full, holed = (
            mwb.fixed_support([frame], atoms[at : at + 1], metric=metric, power=1)
            for atoms in (frame, blanked)
        )
        assert holed.cost >= full.cost - 1e-12
        assert holed.assign([new], metric).cost >= full.assign([new], metric).cost - 1e-12


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("place", ["points", "sites", "keep"])
def test_costs_and_bounds_with_blanks_are_those_of_the_definition(seed, place):
    frame = people(8, seed, gaps=place == "points")[COLUMNS]
    atoms = frame if place == "points" else people(5, seed + 10)[COLUMNS].assign(age=[np.nan, 30, 40, 50, 35])
    if place == "keep":
        given = {"keep": atoms[:1]}
        table = gower(frame, pd.concat([atoms[:1], frame]), frame)
        pairs = [(0, other) for other in range(1, 9)]
    else:
        given = {"sites": atoms} if place == "sites" else {}
        table = gower(frame, atoms, frame)
        pairs = itertools.combinations(range(len(atoms)), 2)
    optimum = min(table[:, pair].min(axis=1).mean() for pair in pairs)
    options = {"metric": "gower", "power": 1, **given}
    result = mwb.barycenter([frame], 2, method="exact", **options)
    assert result.cost == pytest.approx(optimum)
    assert 0 < mwb.lower_bound([frame], 2, result=result, **options) <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("place", ["sites", "keep"])
@pytest.mark.parametrize(
    "metric", ["gower", Product({(0, 1): "gower", 2: "manhattan"}), Product({(0, 1): "gower", 2: Slow()})]
)
def test_gaps_in_given_atoms_withdraw_the_claims(place, metric):
    seen = []

    class Looking:
        def propose(self, problem, k, *, clusterer, rng):
            seen.append((problem.metric.is_metric, problem.metric.symmetric, problem.cost.is_metric))
            return problem.cost.sites() if problem.keep is None else problem.keep

    rows = [[0, "a", 1], [1, "b", 2], [2, "a", 3]]
    for atom in ([1, "a", 2], [1, None, 2]):
        mwb.barycenter([rows], 1, metric=metric, method=Looking(), **{place: [atom]})
    assert seen == [(True, True, True), (False, False, False)]


def test_a_theorem_needs_sites_without_gaps():
    rows = [[0, "a"], [1, "b"], [2, "a"]]
    full, holed = (
        mwb.barycenter([rows], 1, metric="gower", method="trimmed-lp", sites=[*rows, site])
        for site in ([1, "a"], [1, None])
    )
    assert full.guarantee is not None
    assert holed.guarantee is None


@pytest.mark.parametrize("part", ["manhattan", Slow()])
def test_gaps_that_the_fit_did_not_see_keep_their_direction(part):
    rows, holed = [[0, "a", 5], [4, "b", 5]], [[1, None, 5]]
    options = {"metric": Product({(0, 1): "gower", 2: part}, p=1), "power": 1}
    assert mwb.fixed_support([rows], holed, **options).cost == pytest.approx((1.25 / 2 + 1.75 / 2) / 2)
    exact = mwb.methods.Exact(sites=holed)
    assert mwb.barycenter([rows], 1, method=exact, **options).cost == pytest.approx(0.75)
    started = mwb.barycenter([rows], 1, method=mwb.methods.Auto(start=holed), **options)
    assert started.cost == pytest.approx(0.5)
    model = mwb.RobustBarycenter(2, **options).fit(rows)
    assert sorted(model.transform(holed)[0]) == [0.25, 0.75]
    assert model.score(holed) == pytest.approx(-0.25)


def test_texts_that_spell_one_number_are_two_categories():
    frame = pd.DataFrame({"icd": ["250.0", "250"], "m": [True, True]})
    assert Gower().pairwise(frame, frame).tolist() == [[0, 0.5], [0.5, 0]]
    result = mwb.fixed_support([frame[1:]], frame[1:], metric="gower", power=1)
    assert result.assign([frame[:1]]).cost == 0.5
    assert Gower(categorical=0).pairwise([["250.0"], [7]], [["250"], ["7"]]).tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("fitted", "new"),
    list(itertools.permutations([[250.0, 7.0], [250, 7], ["250", "7"], ["250.0", "7.0"]], 2)),
)
def test_a_number_matches_its_text(fitted, new):
    old = pd.DataFrame({"m": [True, True], "code": pd.Categorical(fitted)})
    result = mwb.fixed_support([old], old, metric="gower", power=1)
    are_texts = isinstance(fitted[0], str) and isinstance(new[0], str)
    assert result.assign([old.assign(code=new)]).cost == (0.5 if are_texts else 0)


DAYS = ["0001-01-01", "2020-01-01", "9999-12-31"]
NANOSECONDS = pd.Timestamp(DAYS[1]).as_unit("ns")


@pytest.mark.parametrize(
    "column",
    [
        list(map(dt.date.fromisoformat, DAYS)),
        [dt.datetime.fromisoformat(f"{day}T12:00+02:00") for day in DAYS],
        np.array(DAYS, dtype="datetime64[s]"),
        pd.Series([dt.datetime(1, 1, 1), NANOSECONDS, np.datetime64(DAYS[2])], dtype=object),
        pd.Series([dt.date.fromisoformat(day) - dt.date(2020, 1, 1) for day in DAYS], dtype=object),
    ],
    ids=["dates", "zones", "seconds", "mixed units", "durations"],
)
def test_times_of_any_year(column, tmp_path):
    first, middle, last = (dt.date.fromisoformat(day).toordinal() for day in DAYS)
    frame = pd.DataFrame({"until": column, "job": "cook"})
    for given, cost in ((frame, 1 / 6), (frame[["until"]], 1 / 3), (frame.to_numpy().tolist(), 1 / 6)):
        mwb.barycenter([given], 1, metric="gower", power=1).save(tmp_path / "fit.mwb")
        result = mwb.load(tmp_path / "fit.mwb")
        assert result.cost == pytest.approx(cost)
        assert result.assign([given[:1]]).cost == pytest.approx(3 * cost * (middle - first) / (last - first))


def test_measures_may_hold_dates_in_different_units():
    near = pd.DataFrame({"until": pd.Series([NANOSECONDS + pd.Timedelta(1, "ns")])})
    far = pd.DataFrame({"until": np.array(DAYS[::2], dtype="datetime64[s]")})
    assert mwb.transport(far, near, metric="gower", power=1).cost == pytest.approx(0.5)


def test_a_mask_marks_the_categories():
    rows = [[20, 1], [21, 1], [60, 1]]
    cost = mwb.barycenter([rows], 1, metric=mwb.metrics.Gower(categorical=[False, True]), power=1).cost
    assert cost == pytest.approx(1 / 6)
    with pytest.raises(mwb.InputError, match="a mask of 1 value, but the points have 2 columns"):
        mwb.barycenter([rows], 1, metric=mwb.metrics.Gower(categorical=[True]))


def test_numbers_that_numpy_turned_into_text_are_noticed():
    rows = [[20, "a"], [21, "a"], [60, "a"]]
    with pytest.warns(mwb.MetricwbWarning, match="numbers in its column 0 are categories; .* a list of rows"):
        mwb.barycenter([np.array(rows)], 1, metric="gower", power=1)
    assert mwb.barycenter([rows], 1, metric="gower", power=1).cost == pytest.approx(1 / 6)
