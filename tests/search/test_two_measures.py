"""Two measures with enough atoms, against POT and the full LP on every atom that could be used."""

import numpy as np
import ot
import pytest
from oracles import check_result, full_lp
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist, pdist

import metricwb as mwb
from metricwb.engine import two_measures
from metricwb.search import entry
from metricwb.search.free import matching


class Tangent:
    pairwise = staticmethod(cdist)
    log = staticmethod(lambda points, base: points - base)
    exp = staticmethod(lambda vector, base: base + vector)


class Bare:
    pairwise = staticmethod(cdist)


def pair(seed=0):
    rng = np.random.default_rng(seed)
    masses = [rng.dirichlet(np.ones(7)), np.append(0.0, rng.dirichlet(np.ones(8)))]
    return [rng.normal(size=(len(mass), 2)) for mass in masses], masses


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.delattr(entry, "search_free_atoms")


def test_two_clouds_cost_a_quarter_of_their_transport(no_search, monkeypatch):
    monkeypatch.delattr(two_measures, "solve")
    x, y = np.random.default_rng(0).random((2, 100, 2))
    result = mwb.barycenter([x, y], 100)
    assert result.cost == pytest.approx(ot.emd2([], [], ot.dist(x, y)) / 4, rel=1e-12)
    assert (result.guarantee.value, result.lower_bound) == (1, pytest.approx(result.cost))
    assert "1 x optimum" in str(result)


@pytest.mark.parametrize("outliers", [(0, 0), (0.2, 0), (0.1, 0.15), (0.6, 0.5)])
@pytest.mark.parametrize(
    ("metric", "power"), [("euclidean", 1), ("euclidean", 2), ("manhattan", 1.5), (Tangent(), 3)]
)
def test_free_atoms_reach_the_lp_on_all_geodesic_points(metric, power, outliers, no_search):
    (x, y), masses = pair()
    shares = np.array([0.3, 0.7])
    best = minimize_scalar(
        lambda t: shares @ np.array([t, 1 - t]) ** power, bounds=(0, 1), options={"xatol": 1e-9}
    )
    atoms = np.vstack([x, y, (x[:, None] + best.x * (y - x[:, None])).reshape(-1, 2)])

    def costs(atoms):
        return [
            cdist(each, atoms, "cityblock" if metric == "manhattan" else "euclidean") ** power
            for each in (x, y)
        ]

    options = {"metric": metric, "power": power, "outliers": outliers, "measure_weights": shares}
    result = mwb.barycenter(list(map(mwb.Measure, (x, y), masses)), 16, **options)
    assert result.cost == pytest.approx(full_lp(costs(atoms), masses, shares, outliers), rel=1e-7, abs=1e-12)
    assert result.guarantee.value == 1
    assert (result.lower_bound is None) == isinstance(metric, Tangent)  # It declares no triangle inequality.
    check_result(result, costs(result.support), masses)


@pytest.mark.parametrize("outliers", [(0, 0), (0.2, 0), (0.1, 0.15)])
@pytest.mark.parametrize("has_sites", [True, False])
def test_sites_and_input_points_reach_the_lp_on_all_of_them(has_sites, outliers, no_search):
    (x, y), masses = pair(1)
    sites = np.random.default_rng(2).normal(size=(41, 2)) if has_sites else np.vstack([x, y[1:]])
    options = {"sites": sites} if has_sites else {"metric": Bare()}
    measures, shares = list(map(mwb.Measure, (x, y), masses)), np.array([0.6, 0.4])
    result = mwb.barycenter(measures, 16, outliers=outliers, measure_weights=shares, **options)
    exact = full_lp([cdist(each, sites) ** 2 for each in (x, y)], masses, shares, outliers)
    assert (result.cost, result.lower_bound) == pytest.approx((exact, exact), rel=1e-7)
    assert result.guarantee.value == 1
    check_result(result, [cdist(each, result.support) ** 2 for each in (x, y)], masses)


def test_with_fewer_atoms_the_optimum_is_only_a_bound():
    x, y = np.random.default_rng(0).random((2, 40, 2))
    result = mwb.barycenter([x, y], 20)
    assert result.lower_bound == pytest.approx(ot.emd2([], [], ot.dist(x, y)) / 4)
    assert (result.guarantee, len(result.support)) == (None, 20)
    assert result.cost > result.lower_bound


@pytest.mark.parametrize("outliers", [0, 0.2])
def test_with_one_atom_too_few_the_plan_of_the_bound_is_merged_by_wards_rule(outliers, monkeypatch):
    monkeypatch.delattr(matching, "optimal_plan")  # No second transport is solved.
    x, y = np.random.default_rng(0).random((2, 200, 2))
    masses = np.tile([0, 1, 1, 1], 50) / 150, np.tile([1, 1, 0, 1], 50) / 150
    plan = ot.partial.partial_wasserstein(*masses, ot.dist(x, y), m=1 - outliers - 1e-14)
    rows, columns = np.nonzero(plan > 1e-9)
    least_rise = pdist((x[rows] + y[columns]) / 2, "sqeuclidean").min() / 300
    measures = [mwb.Measure(x, masses[0]), mwb.Measure(y, masses[1])]
    result = mwb.barycenter(measures, len(rows) - 1, outliers=outliers)
    assert result.cost == pytest.approx((plan * ot.dist(x, y)).sum() / 4 + least_rise, rel=1e-6)


@pytest.mark.parametrize(
    "options", [{"balance": 0.5}, {"weight_limits": (0, 0.1)}, {"keep": [[9, 9]]}, {"metric": "cosine"}]
)
def test_nothing_is_called_optimal_under_options_or_without_geodesics(options):
    points, masses = pair()
    assert mwb.barycenter(list(map(mwb.Measure, points, masses)), 16, **options).guarantee is None


def test_lower_bound_reaches_the_optimum_at_any_power():
    x, y = np.random.default_rng(0).normal(size=(2, 12, 20))
    exact = 0.2 * ot.emd2([], [], cdist(x, y))
    assert mwb.lower_bound([x, y], 12, power=1, measure_weights=[1, 4]) == pytest.approx(exact, rel=1e-6)
