"""Sites, kept atoms and weight limits: how they are read, and what is checked after any method."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import full_lp

import metricwb as mwb
from metricwb.base.arrays import as_objects, distinct, positions
from metricwb.methods import Exact, Proposal

MEASURES = [[0, 1, 9, 10], [1, 2, 10, 11]]
CLAIM = mwb.Guarantee("A theorem", "2", "nothing", 2.0)


class Proposing:
    def __init__(self, support, **known):
        self.proposal = Proposal(support, **known)

    def propose(self, problem, k, *, clusterer, rng):
        return self.proposal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": [0, 1, 2]}, "keep has 3 atoms but k is 2"),
        ({"keep": [[0, 1]]}, "keep has points of dimension 2"),
        ({"sites": []}, "sites is empty"),
        ({"sites": [0, np.nan]}, "sites: row 1"),
        ({"weight_limits": (None, 0.4)}, r"2 x 0\.4 = 0\.8.* sum to 1"),
        ({"weight_limits": (0.5, None), "outliers": 0.1}, r"2 x 0\.5 = 1.* sum to 0\.9"),
        ({"weight_limits": (0.6, 0.5)}, "above the upper limit"),
        ({"weight_limits": (-1, None)}, "low holds -1"),
        ({"weight_limits": (None, np.nan)}, "high holds nan"),
        ({"weight_limits": (None, [0.5, 0.5])}, "give one number for all atoms"),
        ({"weight_limits": (0.1, None), "sites": [3, 3]}, "sites hold only 1 atom"),
        ({"weight_limits": (None, 0.6), "sites": [3], "keep": [3]}, r"hold only 1 atom.*1 x 0\.6"),
    ],
)
def test_options_that_cannot_be_met_say_why(options, message):
    for solve in (mwb.barycenter, mwb.sweep):
        with pytest.raises(mwb.InputError, match=message):
            solve(MEASURES, 2, **options)


def test_limits_are_a_pair_of_shares():
    with pytest.raises(TypeError, match=r"give a pair \(low, high\)"):
        mwb.barycenter(MEASURES, 2, weight_limits=0.5)
    with pytest.warns(mwb.MetricwbWarning, match="limits nothing"):
        mwb.fixed_support(MEASURES, [0, 10], weight_limits=(None, 50))


def test_limits_of_single_atoms_go_by_label():
    atoms = pd.Series([0.0, 10, 5], ["west", "east", "mid"])
    costs = [np.subtract.outer(points, atoms.to_numpy()) ** 2 for points in MEASURES]
    exact = full_lp(costs, [np.full(4, 0.25)] * 2, [0.5, 0.5], limits=(0, np.array([0.2, 0.3, 1])))
    by_row = pd.Series([1, 0.3, 0.2], ["mid", "east", "west"])
    for high in (by_row, {5: 1, 10: 0.3, 0: 0.2}, [0.2, 0.3, None]):
        assert mwb.fixed_support(MEASURES, atoms, weight_limits=(None, high)).cost == pytest.approx(exact)


@pytest.mark.parametrize(
    ("support", "options", "message"),
    [
        ([0, 5], {"sites": [0, 10]}, r"honour sites: its atom \[5\.\] is not a site"),
        ([0, 5], {"keep": [10]}, r"honour keep: its support lacks the kept atom \[10\.\]"),
        ([0, 5], {"keep": [0, 0]}, "honour keep"),
        ([0], {"weight_limits": (0.1, None)}, "all 2 must be used"),
        ([0], {"weight_limits": (None, 0.6)}, r"honour weight_limits.*1 x 0\.6"),
        ([0, 0], {"sites": [0, 10], "weight_limits": (None, 0.6)}, "two atoms on the site"),
        ([0, 10], {"sites": [0, 10], "lower_bound": 1.01}, "lower bound 1.01, above the cost 1"),
    ],
)
def test_a_plugin_that_breaks_a_promise_is_an_error(support, options, message):
    options = dict(options)
    method = Proposing(support, lower_bound=options.pop("lower_bound", None))
    with pytest.raises(mwb.PluginError, match=f"method 'Proposing' .*{message}"):
        mwb.barycenter(MEASURES, 2, method=method, **options)


def test_kept_atoms_come_first_and_stay_at_weight_zero():
    result = mwb.barycenter(MEASURES, 4, keep=[500, 0], sites=[10, 70], method=Proposing([10, 70, 0, 500]))
    assert (result.support.ravel().tolist(), result.weights.tolist()) == ([500, 0, 10], [0, 0.5, 0.5])
    assert (result.keep.ravel().tolist(), result.sites.ravel().tolist()) == ([500, 0], [10, 70])
    assert "2 sites, 2 kept atoms" in repr(result)


def test_atoms_rounded_to_float32_are_put_back():
    result = mwb.barycenter(MEASURES, 2, keep=[0.1], sites=[9.9], method=Proposing(np.float32([0.1, 9.9])))
    assert result.support.ravel().tolist() == [0.1, 9.9]
    assert result.cost == mwb.fixed_support(MEASURES, [0.1, 9.9]).cost


def one_way(a, b):
    return (b - a) % 12


@pytest.mark.parametrize("options", [{"keep": [0]}, {"weight_limits": (0.4, None)}, {"metric": one_way}])
def test_only_exact_claims_a_guarantee_outside_the_theorems(options):
    claimant = Proposing([0, 10], guarantee=CLAIM)
    assert mwb.barycenter(MEASURES, 2, method=claimant, sites=[0, 10]).guarantee == CLAIM
    assert mwb.barycenter(MEASURES, 2, method=claimant, **options).guarantee is None
    assert mwb.barycenter(MEASURES, 2, method=Exact(), sites=[0, 5, 10], **options).guarantee.value < 1.001


def test_mass_moves_from_p_to_q():
    assert mwb.transport([0], [1], metric=one_way, power=1).cost == 1


def test_the_estimator_and_a_sweep_take_the_options():
    options = {"sites": [[2], [4], [9]], "keep": [[30]], "weight_limits": (0.1, 0.45)}
    costs = [np.subtract.outer(points, [30, 2, 9]) ** 2 for points in MEASURES]
    exact = full_lp(costs, [np.full(4, 0.25)] * 2, [0.5, 0.5], limits=(0.1, 0.45))
    X, groups = np.reshape(MEASURES, (8, 1)), np.repeat([0, 1], 4)
    model = pickle.loads(pickle.dumps(mwb.RobustBarycenter(3, **options).fit(X, groups=groups)))
    assert model.cost_ == pytest.approx(exact) == -model.score(X, groups=groups)
    swept = mwb.sweep(MEASURES, [3, 4], outliers=[0, 0.1], **options)
    assert swept.results[3, 0].cost == pytest.approx(exact)
    assert [len(result.support) for result in swept.results.values()] == [3, 4, 3, 4]


@pytest.mark.parametrize(
    "points",
    [
        np.array([[0.0, 1], [2, 3], [-0.0, 1]]),
        np.array(["a", "bc", "a"]),
        as_objects([[1, {2}], {"a": np.ones(2)}, [1, {2}]]),
    ],
)
def test_equal_points_of_any_type_are_found(points):
    assert positions(points, points).tolist() == [0, 1, 0]
    assert positions(points, points[1:2]).tolist() == [-1, 0, -1]
    assert len(distinct(points)) == 2


def test_a_problem_takes_report_where_either_release_had_it():
    first = [None] * 9 + [1]
    for between in [], [None, None, None, False]:
        problem = mwb.methods.Problem(*first, *between, print)
        assert (problem.report, problem.keep) == (print, None)
