import json
import pickle

import numpy as np
import ot
import pandas as pd
import pytest
from click.testing import CliRunner
from metricwb_distributions import Wasserstein
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.cli import main


def clouds(count=12, seed=0):
    """Weighted measures of 3 to 7 points, by turns about the origin and about (10, 10)."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(3, 8, count)
    return [
        mwb.Measure(rng.normal(size=(n, 2)) + 10 * (j % 2), rng.integers(1, 9, n))
        for j, n in enumerate(sizes)
    ]


def emd(p, q, metric="euclidean", power=2):
    masses = [np.asarray(each.weights) / np.sum(each.weights) for each in (p, q)]
    return ot.emd2(*masses, cdist(p.points, q.points, metric) ** power)


@pytest.mark.parametrize(("metric", "power"), [("euclidean", 2), ("cityblock", 1), ("chebyshev", 3)])
def test_the_distances_are_those_of_pot(metric, power):
    measures = clouds(4)
    expected = [[emd(p, q, metric, power) ** (1 / power) for q in measures] for p in measures]
    np.testing.assert_allclose(
        Wasserstein(metric=metric, power=power).pairwise(measures, measures), expected, atol=1e-9
    )


def test_arrays_lists_and_padded_stacks_are_the_same_points():
    stack = np.array([[[0.0], [4.0], [np.nan]], [[1.0], [1.0], [7.0]]])
    forms = stack, [[0, 4], [1, 1, 7]], [mwb.Measure([0, 4, 9], [1, 1, 0]), mwb.Measure([1, 7], [2, 1])]
    for form in forms:
        assert Wasserstein(power=1).pairwise(form, [[0]]).ravel() == pytest.approx([2, 3])


@pytest.mark.parametrize("power", [1, 2, 3])
def test_the_centre_of_shifted_copies_is_the_copy_at_the_centre_of_the_shifts(power):
    shifts, weights, shape = np.array([0.0, 1.0, 9.0]), np.array([1.0, 1.0, 1.5]), np.array([0.0, 20.0, 50.0])
    centre = Wasserstein().centre([shape + shift for shift in shifts], weights, power)
    cost = weights @ Wasserstein().pairwise([shape + shift for shift in shifts], [centre])[:, 0] ** power
    assert cost == pytest.approx(
        (np.abs(np.linspace(0, 9, 9001)[:, None] - shifts) ** power @ weights).min(), rel=0.01
    )


@pytest.fixture(scope="module")
def clustered():
    return mwb.barycenter([clouds()], 2, metric=Wasserstein(atoms=2))


def test_distributions_are_clustered_at_the_cost_that_pot_finds(clustered):
    labels = clustered.labels[0]
    assert labels.tolist() in ([0, 1] * 6, [1, 0] * 6)
    costs = [min(emd(measure, atom) for atom in clustered.support) for measure in clouds()]
    assert clustered.cost == pytest.approx(np.mean(costs))


def test_a_small_problem_takes_few_centres_and_a_higher_effort_more():
    measures, metric = [clouds(10)], Wasserstein(atoms=2)
    usual = mwb.barycenter(measures, 3, metric=metric)
    longer = mwb.barycenter(measures, 3, metric=metric, method=mwb.methods.Auto(effort=2))
    assert usual.centre_calls <= 8 * 3
    assert usual.centre_calls < longer.centre_calls
    assert max(len(atom) for atom in longer.support) == 2


def test_no_atom_has_more_points_than_was_asked_for():
    result = mwb.barycenter([clouds(3)], 3, metric=Wasserstein(atoms=2))
    assert [len(atom) for atom in result.support] == [2, 2, 2]
    assert result.cost == pytest.approx(np.mean([min(emd(p, q) for q in result.support) for p in clouds(3)]))


def test_a_result_is_saved_pickled_and_used_again(clustered, tmp_path):
    clustered.save(tmp_path / "result.mwb")
    for result in mwb.load(tmp_path / "result.mwb"), pickle.loads(pickle.dumps(clustered)):
        for atom, original in zip(result.support, clustered.support, strict=True):
            np.testing.assert_array_equal(atom.points, original.points)
            np.testing.assert_array_equal(atom.weights, original.weights)
        assert result.nearest(clouds(2, seed=1), Wasserstein()).tolist() == clustered.labels[0][:2].tolist()


def test_a_bad_measure_and_the_burn_in_of_the_others_are_left_out():
    rng = np.random.default_rng(0)
    shards = rng.normal(size=(5, 20, 2))
    clean = shards[1:, 1:].mean(axis=(0, 1))
    shards[:, 0] = 300 * rng.normal(size=(5, 2))
    shards[0] += 50
    metric = Wasserstein(atoms=4, outliers=0.05)
    result = mwb.barycenter([shards], 1, outliers=0.2, metric=metric)
    assert result.labels[0].tolist() == [-1, 0, 0, 0, 0]
    np.testing.assert_allclose(result.support[0].weights @ result.support[0].points, clean, atol=1e-3)
    assert (metric.is_metric, metric.symmetric, Wasserstein().is_metric) == (False, False, True)


def test_one_atom_finds_the_majority_although_the_centre_of_all_is_nearer_to_the_rest():
    shifts = [0, 1, 2, 3, 4, 5, 6, 300, 300, 3000]
    result = mwb.barycenter([[[x, x + 1] for x in shifts]], 1, outliers=0.3, metric="wasserstein")
    assert result.labels[0].tolist() == [0] * 7 + [-1] * 3
    np.testing.assert_allclose(np.sort(result.support[0].points.ravel()), [3, 4])


@pytest.mark.parametrize(
    ("inner", "measures", "expected"),
    [
        (mwb.metrics.Graph.from_edges(list("abcd"), list("bcde")), [["a", "a", "c"], ["c", "e", "e"]], 2),
        (lambda a, b: abs(len(a) - len(b)), [["x"], ["xxx"], ["xxxxx"]], 8 / 3),
    ],
)
def test_any_inner_metric_works(inner, measures, expected):
    result = mwb.barycenter([[mwb.Measure(each) for each in measures]], 1, metric=Wasserstein(metric=inner))
    assert result.cost == pytest.approx(expected)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0, 1], []], "row 1 is no measure"),
        ([[0, 1], mwb.Measure([0, 1], [1, -1])], "row 1 .* not negative"),
        ([mwb.Measure([0, 1], [1])], "row 0 .* 2 points"),
        ([[[0, 1]], [[0, 1, 2]]], "row 1 .* same dimension"),
        ([[0, 1], [0, np.inf, 1]], "row 1 is no measure"),
    ],
)
def test_a_bad_point_is_named(points, message):
    with pytest.raises(mwb.InputError, match=message):
        mwb.barycenter([points], 1, metric="wasserstein")


@pytest.mark.parametrize("options", [{"atoms": 0}, {"atoms": 2.5}, {"power": 0}, {"outliers": 1}])
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Wasserstein(**options)


def test_the_atoms_are_drawn_at_their_points(clustered):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = mwb.plots.plot_result(clustered, ax=figure.add_subplot())
    drawn = [collection.get_offsets().tolist() for collection in ax.collections]
    assert all(atom.points.tolist() in drawn for atom in clustered.support)


def test_the_command_line_reads_a_long_table_and_its_own_atoms(clustered, tmp_path):
    rows = [
        (j, *point, weight)
        for j, each in enumerate(clouds())
        for point, weight in zip(each.points, each.weights, strict=True)
    ]
    pd.DataFrame(rows, columns=["id", "x", "y", "count"]).to_csv(table := tmp_path / "long.csv", index=False)
    words = [
        "fit",
        str(table),
        "--point",
        "id",
        "--weight",
        "count",
        "--metric",
        "wasserstein:atoms=2",
        "--k",
        "2",
        "--json",
    ]
    first = json.loads(CliRunner().invoke(main, [*words, "--out", str(tmp_path / "out")]).stdout)
    assert first["cost"] == pytest.approx(clustered.cost)
    again = json.loads(
        CliRunner().invoke(main, [*words, "--keep", str(tmp_path / "out" / "atoms.csv")]).stdout
    )
    assert again["cost"] == pytest.approx(first["cost"])
    assert again["support"][0]["weights"] == pytest.approx(first["support"][0]["weights"])
