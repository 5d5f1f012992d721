"""Dask gives what memory gives: the same files, groups, order and cells."""

import itertools
import json
import shlex
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import metricwb as mwb
from metricwb.cli import main
from metricwb.files import partitions
from metricwb.files.formats import parquet

pytestmark = pytest.mark.usefixtures("no_cluster", "no_picture")
ATOMS = np.array([0.0, 10, 20])


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"g": rng.choice(["b", "a"], 90), "x": rng.uniform(0, 20, 90), "key": range(90)})


def solve(frame, **options):
    return mwb.fixed_support(frame, ATOMS, group="g", columns="x", outliers=0.1, **options)


def restless(frame, change):
    """A Dask frame whose partitions change each time that they are computed."""
    seeds = itertools.count()
    return dd.from_pandas(frame, npartitions=3).map_partitions(
        lambda part: change(part, next(seeds)), meta=frame
    )


def test_rows_that_change_their_order_get_their_own_labels(frame):
    expected = solve(frame)
    shuffled = restless(frame, lambda part, seed: part.sample(frac=1, random_state=seed))
    merged = dd.from_pandas(frame[["key", "g"]], 3).merge(dd.from_pandas(frame[["key", "x"]][::-1], 4, False))
    for remote in (merged, shuffled):
        result = solve(remote)
        assert result.cost == pytest.approx(expected.cost, rel=1e-7)
        rows = result.to_frame("points").compute().sort_values("key")
        np.testing.assert_array_equal(rows.atom, expected.to_frame("points").atom)
    with pytest.raises(mwb.InputError, match=r"another order.*persist"):
        result.labels[0].compute()


def test_rows_that_change_their_values_are_said(frame):
    with pytest.raises(mwb.InputError, match=r"came out differently.*persist"):
        solve(restless(frame, lambda part, seed: part.assign(x=part.x + seed)))
    seeds = itertools.count()
    drifting = da.from_array(frame.x.to_numpy()).map_blocks(lambda x: np.roll(x, next(seeds)), meta=ATOMS[:0])
    with pytest.raises(mwb.InputError, match=r"came out differently.*persist"):
        mwb.fixed_support([drifting], ATOMS)


@pytest.mark.parametrize("is_pure", [False, True])
def test_arrays_line_up_with_the_rows(frame, is_pure):
    expected = solve(frame)
    with dask.config.set(delayed_pure=is_pure):
        result = solve(dd.from_pandas(frame, npartitions=3))
        labels, left_out, plan, points = dask.compute(
            result.labels[1], result.outlier_mass[1], result.plans[1], result.measures[1].points
        )
    np.testing.assert_array_equal(labels, expected.labels[1])
    np.testing.assert_allclose(left_out, expected.outlier_mass[1], atol=1e-9)
    np.testing.assert_allclose(plan.toarray(), expected.plans[1].toarray(), atol=1e-9)
    np.testing.assert_array_equal(points, expected.measures[1].points)


def test_groups_have_the_order_and_the_mass_that_they_have_in_memory(frame):
    frame = frame.astype({"g": pd.CategoricalDtype(["b", "c", "a"], ordered=True)}).sort_values("g")[::-1]
    remote = dd.from_pandas(frame, npartitions=4, sort=False)
    for shares in ([9, 1], "mass"):
        here, there = (solve(each, measure_weights=shares, weight="key") for each in (frame, remote))
        assert there.names == here.names == ("b", "a")
        np.testing.assert_allclose(there.measure_weights, here.measure_weights)


def test_the_columns_of_listed_frames_go_by_name():
    first = pd.DataFrame({"a": [0.0, 0], "b": [1.0, 1]})
    one, two = dd.from_pandas(first, 2), dd.from_pandas(first[["b", "a"]], 1)
    for measures in ([one, two], iter([first, two]), [one, mwb.Measure(two, [1, 2])], [two, first]):
        assert mwb.fixed_support(measures, first[["b", "a"]][:1]).cost == 0
    assert mwb.transport(one, two).cost == 0


def test_weight_limits_and_new_measures(frame):
    remote = dd.from_pandas(frame, npartitions=2)
    here, there = (solve(each, weight_limits=(0.28, 0.32)) for each in (frame, remote))
    assert there.cost == pytest.approx(here.cost, rel=1e-7)
    assert here.cost > 1.01 * solve(frame).cost
    np.testing.assert_allclose(here.assign(remote, group="g").measure_costs, here.measure_costs, rtol=1e-6)
    np.testing.assert_allclose(there.assign(frame, group="g").measure_costs, here.measure_costs, rtol=1e-6)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(
    "options", [{"sites": np.arange(0, 21, 3)}, {"keep": [1.0]}, {"weight_limits": (0.29, 0.31)}]
)
def test_the_search_takes_each_option(frame, options):
    here, there = (
        mwb.barycenter(each, 3, group="g", columns="x", outliers=0.1, **options)
        for each in (frame, dd.from_pandas(frame, npartitions=2))
    )
    assert there.cost == pytest.approx(here.cost, rel=0.02)


@pytest.fixture
def both(tmp_path, monkeypatch):
    """Write files, fit one atom to them in memory and on Dask, and return the answer that both give."""
    monkeypatch.chdir(tmp_path)

    def fit(files, flags="", status=0):
        for name, content in files.items():
            path = Path("parts", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content) if isinstance(content, bytes) else pq.write_table(
                pa.table(content), path, 2
            )
        here, there = (
            CliRunner().invoke(
                main, shlex.split(f"fit parts --k 1 --json {flags} {more}"), catch_exceptions=False
            )
            for more in ("", "--workers 1 --out out")
        )
        assert (here.exit_code, there.exit_code) == (status, status), here.output + there.output
        if status:
            assert len({each.stderr.splitlines()[-1].partition(";")[0] for each in (here, there)}) == 1
            return there.stderr
        here, there = json.loads(here.stdout), json.loads(there.stdout)
        assert (list(here["groups"].items()), here["columns"]) == (
            list(there["groups"].items()),
            there["columns"],
        )
        np.testing.assert_allclose(there["support"], here["support"], rtol=1e-12)
        return there

    return fit


def test_the_same_files_are_read(both):
    files = {"a.parquet": {"x": [1.0]}, "b.PARQUET": {"x": [3.0]}, "_temporary/c.parquet": {"x": [99.0]}}
    assert both(files | {"_metadata": {"x": [99.0]}})["support"] == [[2]]


def test_folder_names_are_text(both):
    sites = ["007", "7", "10", "a%2Fb", "__HIVE_DEFAULT_PARTITION__"]
    answer = both({f"site={site}/0.parquet": {"x": [1.0]} for site in sites}, "--group site")
    assert (list(answer["groups"]), answer["rows_left_out"]) == (["007", "7", "10", "a/b"], 1)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(
    ("first", "second", "atom"),
    [
        ({"x": [1]}, {"x": [2.5]}, [1.75]),
        ({"x": np.float32([1])}, {"x": [1 + 2e-10]}, [1 + 1e-10]),
        ({"x": [1]}, {"x": ["2"]}, [1.5]),
        ({"x": [None]}, {"x": [2.0]}, [2]),
        ({"x": [1.0, 1, 1]}, {"y": [5.0], "x": [2.0]}, [2, 5]),
    ],
)
def test_the_files_columns_are_unified(both, first, second, atom, monkeypatch):
    monkeypatch.setattr(partitions, "_HEAD_CELLS", 2)
    np.testing.assert_allclose(both({"0.parquet": first, "1.parquet": second})["support"], [atom], rtol=1e-13)


def test_written_cells_are_unchanged_and_in_order(both, monkeypatch):
    monkeypatch.setattr(parquet, "_PIECE_CELLS", 1)
    cells = {"x": np.arange(24.0), "atom": [[1, 2], None] * 12, "big": [9007199254740993, None] * 12}
    both({"0.parquet": cells}, "--columns x")
    written = pq.read_table("out/rows")
    assert len(list(Path("out/rows").iterdir())) == 12
    assert written.select(list(cells)).equals(pa.table(cells))
    assert written.column_names[-2:] == ["atom_", "outlier_share"]


def test_sites_are_standardised_with_the_points(both):
    Path("sites.csv").write_text("y,x\n0.1,900\n2.3,100\n")
    cells = {"x": [0.0, 1000, 1100], "y": [2.0, 0, 0]}
    assert both({"0.parquet": cells}, "--sites sites.csv --standardize")["support"] == [[900, 0.1]]


def test_groups_whose_names_would_collide_stay_apart(both):
    cells = {"u": ["a, b", "a", "a 1"], "v": ["c", "b, c", "a"], "x": [0.0, 1, 2]}
    assert len(both({"0.parquet": cells}, "--group u,v --measure-weights 1,2,4")["groups"]) == 3


@pytest.mark.parametrize(
    ("second", "flags", "message"),
    [
        (b"PAR1\x15\x00\x15", "", "1.parquet cannot be read as Parquet"),
        ({"g": ["a"], "x": ["?!"]}, "--columns x", "row 2, column 'x' holds '?!'"),
        ({"g": ["b"], "x": [1.0]}, "--where g=a+c", "never holds 'c'"),
        ({"g": ["b"], "x": [1.0]}, "--group g=B", "never holds 'B'"),
    ],
)
def test_errors_are_the_same(both, second, flags, message):
    assert message in both({"0.parquet": {"g": ["a", "a"], "x": [1.0, 2.0]}, "1.parquet": second}, flags, 1)
