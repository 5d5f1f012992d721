"""One problem in every form, shuffled: the costs agree, and every row gets its own label back."""

import json
from collections.abc import Iterator

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from oracles import full_lp
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*index runs in another order")
COLUMNS = ["x", "y", "z"]


class Case:
    """Rows with a unique ``key``. No two costs tie, so the optimal plans are unique."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        names = ["north", "east", "south", "west"][: rng.integers(2, 5)]
        group = np.repeat(names, rng.integers(6, 25, len(names)))
        self.rows = pd.DataFrame(rng.normal(size=(len(group), 3)) * [1, 2, 3], columns=COLUMNS)
        self.rows = self.rows.assign(g=group, w=rng.uniform(0.5, 2, len(group)), key=range(len(group)))
        self.atoms = pd.DataFrame(rng.normal(size=(3, 3)) * 2, columns=COLUMNS)
        self.shares = pd.Series(rng.uniform(1, 5, len(names)), names)
        self.outliers = [(0.0, 0.0), (0.13, 0.0), (0.13, 0.21)][seed % 3]

        parts = [self.rows[self.rows.g == name] for name in names]
        costs = [cdist(part[COLUMNS], self.atoms, "sqeuclidean") for part in parts]
        masses = [part.w.to_numpy() / part.w.sum() for part in parts]
        self.cost = full_lp(costs, masses, self.shares / self.shares.sum(), self.outliers)
        measures = [mwb.Measure(part[COLUMNS].to_numpy(), part.w.to_numpy()) for part in parts]
        plain = mwb.fixed_support(
            measures, self.atoms.to_numpy(), outliers=self.outliers, measure_weights=self.shares.tolist()
        )
        self.labels = np.concatenate(plain.labels)

    def shuffled(self, frame):
        """Return the same rows under a shuffled index, with rows and columns in any order."""
        frame = frame.set_axis(self.rng.permutation(len(frame)))
        return frame.iloc[self.rng.permutation(len(frame)), self.rng.permutation(frame.shape[1])]

    def parts(self):
        rows = self.shuffled(self.rows)
        return {name: rows[rows.g == name] for name in self.rng.permutation(self.shares.index).tolist()}

    def mixed_atoms(self):
        return self.atoms.iloc[:, self.rng.permutation(3)]

    def solve(self, measures, **roles):
        shares = self.shares.sample(frac=1, random_state=self.rng)
        options = {"outliers": self.outliers, "measure_weights": shares} | roles
        has_columns = not isinstance(measures, Iterator)
        return mwb.fixed_support(measures, self.mixed_atoms() if has_columns else self.atoms, **options)

    def solve_frame(self, frame):
        return self.solve(frame, group="g", columns=self.rng.permutation(COLUMNS).tolist(), weight="w")

    def command(self, path, folder, *more):
        """Fit with every atom kept, which is ``fixed_support`` on the command line."""
        self.mixed_atoms().to_csv(folder / "atoms.csv", index=False)
        words = ["fit", path, "--k", 3, "--keep", folder / "atoms.csv", "--group", "g", "--weight", "w"]
        words += ["--columns", ",".join(self.rng.permutation(COLUMNS)), "--out", folder / "out", "--json"]
        words += ["--outliers", ",".join(map(str, self.outliers))]
        words += ["--measure-weights", ",".join(map(str, self.shares.sort_index())), *more]
        done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)["cost"]

    def parquet_folder(self, folder):
        for name, part in self.parts().items():
            (folder / f"g={name}").mkdir(parents=True)
            for number, piece in enumerate([part[:4], part[4:]]):
                self.shuffled(piece).drop(columns="g").to_parquet(folder / f"g={name}" / f"{number}.parquet")
        return folder


def keyed(parts, result):
    return result.cost, np.concatenate([part.key for part in parts.values()]), np.concatenate(result.labels)


def as_arrays(case, _):
    parts = case.parts()
    measures = (mwb.Measure(part[COLUMNS].to_numpy(), part.w.to_numpy()) for part in parts.values())
    return keyed(parts, case.solve(measures, measure_weights=case.shares[list(parts)].to_numpy()))


def as_mapping(case, _):
    parts = case.parts()
    measures = {
        name: mwb.Measure(part[case.rng.permutation(COLUMNS)], part.w.sample(frac=1, random_state=case.rng))
        for name, part in parts.items()
    }
    return keyed(parts, case.solve(measures))


def as_pandas(case, _):
    frame = case.shuffled(case.rows)
    frame["g"] = pd.Categorical(frame.g, case.rng.permutation(case.shares.index), ordered=True)
    result = case.solve_frame(frame)
    frame["atom"] = result.to_frame("points", index=True)["atom"]
    return result.cost, frame.key, frame.atom


def as_groupby(case, _):
    frame = case.shuffled(case.rows)
    result = case.solve(frame.groupby("g", sort=False), columns=COLUMNS, weight="w")
    frame["atom"] = result.to_frame("points", index=True)["atom"]
    return result.cost, frame.key, frame.atom


def as_polars(case, _):
    frame = pl.DataFrame(case.shuffled(case.rows).to_dict("list"))
    result = case.solve_frame(frame.with_columns(pl.col("g").cast(pl.Enum(case.shares.index.tolist()))))
    return result.cost, frame["key"].to_numpy(), result.to_frame("points")["atom"]


def as_dask(case, _):
    result = case.solve_frame(dd.from_pandas(case.shuffled(case.rows), npartitions=3, sort=False))
    rows = result.to_frame("points").compute()
    return result.cost, rows.key, rows.atom


def as_csv(case, folder):
    case.shuffled(case.rows).to_csv(folder / "rows.csv", index=False)
    cost = case.command(folder / "rows.csv", folder)
    rows = pd.read_csv(folder / "out" / "rows.csv")
    return cost, rows.key, rows.atom


def as_parquet(case, folder):
    cost = case.command(case.parquet_folder(folder / "parts"), folder)
    rows = pd.read_csv(folder / "out" / "rows.csv")
    return cost, rows.key, rows.atom


def as_parquet_on_dask(case, folder):
    cost = case.command(case.parquet_folder(folder / "parts"), folder, "--workers", 1)
    rows = pd.read_parquet(folder / "out" / "rows")
    return cost, rows.key, rows.atom


def as_estimator(case, _):
    frame = case.shuffled(case.rows)
    model = mwb.RobustBarycenter(
        3, outliers=case.outliers, keep=case.mixed_atoms(), measure_weights=case.shares
    )
    X, others = frame[case.rng.permutation(COLUMNS)], frame.sample(frac=1, random_state=case.rng)
    model.fit(X, groups=others.g, sample_weight=others.w)
    assert model.score(X, groups=frame.g, sample_weight=frame.w) == pytest.approx(-model.cost_, rel=1e-7)
    return model.cost_, frame.key, model.labels_


FORMS = [as_arrays, as_mapping, as_pandas, as_groupby, as_polars, as_dask, as_estimator]
FORMS += [as_csv, as_parquet, as_parquet_on_dask]


@pytest.mark.usefixtures("short_search")
@pytest.mark.usefixtures("no_cluster", "no_picture")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_cost_and_each_row_its_label(form, seed, tmp_path):
    case = Case(seed)
    cost, keys, labels = form(case, tmp_path)
    assert cost == pytest.approx(case.cost, rel=1e-7)
    assert sorted(keys) == list(case.rows.key)
    np.testing.assert_array_equal(labels, case.labels[np.asarray(keys)])
