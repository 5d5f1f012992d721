"""The profile agrees with pandas on the labelled rows."""

import numpy as np
import pandas as pd
import pytest

import metricwb as mwb


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    count = 301
    columns = {
        "sex": rng.choice(["f", "m"], count),
        "x": rng.normal(size=count),
        "w": rng.integers(1, 4, count),
        "income": np.where(rng.random(count) < 0.1, np.nan, rng.lognormal(size=count)),
        "race": rng.choice(["a", "b", "c"], count),
        "born": pd.to_datetime(rng.integers(0, 9000, count), unit="D"),
        "name": [f"p{row}" for row in range(count)],
    }
    return pd.DataFrame(columns, index=rng.permutation(count))


@pytest.fixture(scope="module")
def result(people):
    return mwb.fixed_support(people, [-1, 0, 1], outliers=0.1, group="sex", columns="x", weight="w")


@pytest.fixture(scope="module")
def repeated(people, result):
    """Each row with its atom, as often as its weight says."""
    labelled = people.assign(atom=result.to_frame("points", index=True)["atom"])
    return labelled.iloc[np.arange(len(people)).repeat(people["w"])].reset_index(drop=True)


def test_categories_have_both_shares(people, result, repeated):
    profile = result.profile(people)
    assert profile["atom"].unique().tolist() == [0, 1, 2, -1]
    assert profile[profile["column"].isna()]["rows"].sum() == len(people)
    for name in ("sex", "race", "w"):
        own = profile[profile["column"] == name].dropna(subset="category")
        for heading, along in (("share", "index"), ("share_taken", "columns")):
            expected = pd.crosstab(repeated["atom"], repeated[name], normalize=along)
            np.testing.assert_allclose(own.pivot_table(heading, "atom", "category"), expected, atol=1e-9)


def test_numbers_and_dates_have_quartiles(people, result, repeated):
    profile = result.profile(people).set_index(["atom", "column"]).sort_index()
    for atom, rows in repeated.groupby("atom"):
        for name in ("x", "income"):
            expected = np.quantile(rows[name].dropna(), [0.25, 0.5, 0.75], method="averaged_inverted_cdf")
            found = profile.loc[[(atom, name)]].iloc[0]
            assert found[["q1", "median", "q3"]].tolist() == pytest.approx(expected)
            assert found["share"] == pytest.approx(rows[name].notna().mean())
        assert profile.loc[[(atom, "born")], "median"].item() == rows["born"].median()


def test_identifiers_take_one_line_an_atom(people, result):
    names = result.profile(people).query("column == 'name'")
    assert names[["category", "share"]].to_numpy().tolist() == [["(other)", 1]] * 4


def test_of_many_categories_the_commonest_are_shown():
    towns = np.repeat(np.arange(60), np.arange(1, 61)).astype(str)
    table = pd.DataFrame({"town": towns})
    profile = mwb.fixed_support([np.zeros(len(table))], [0]).profile(table).dropna(subset="column")
    assert profile["category"].tolist() == [*map(str, range(59, 49, -1)), "(other)"]
    assert profile["rows"].tolist() == [*range(60, 50, -1), 50 * 51 // 2]


def test_the_rows_may_be_shuffled_saved_or_by_measure(people, result, tmp_path):
    expected = result.profile(people)
    result.save(tmp_path / "r.mwb")
    pd.testing.assert_frame_equal(mwb.load(tmp_path / "r.mwb").profile(people.sort_index()), expected)
    parts = dict(list(people.groupby("sex")))
    assert result.profile().query("column == 'x'")["median"].tolist() == pytest.approx(
        expected.query("column == 'x'")["median"].tolist()
    )
    apart = mwb.fixed_support(parts, [-1, 0, 1], outliers=0.1, columns="x", weight="w")
    for each in (apart, result):
        found = each.profile(parts).query("column == 'income'")
        assert found["median"].tolist() == expected.query("column == 'income'")["median"].tolist()


def test_a_table_of_other_rows_is_refused(people, result):
    with pytest.raises(mwb.InputError, match="300 rows for 301 points"):
        result.profile(people[1:])
    with pytest.raises(TypeError, match="must be a frame"):
        result.profile([1, 2])
