"""The one trimming routine, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

import metricwb as mwb
from metricwb.lp import uncoupled
from metricwb.lp.trimming import Trimmed, trim


def exactly_trimmed(counts, costs, dropped):
    """Remove so many units of mass, costliest and then earliest first. Return the shares that are left."""
    left = [Fraction(int(count)) for count in counts]
    for i in sorted(range(len(left)), key=lambda i: (-costs[i], i)):
        taken = min(left[i], dropped)
        left[i] -= taken
        dropped -= taken
    return np.array([float(each / int(sum(counts))) for each in left])


@pytest.mark.parametrize("seed", range(40))
def test_each_measure_loses_its_costliest_mass(seed):
    rng = np.random.default_rng(seed)
    counts = [np.append(rng.integers(0, 4, rng.integers(30)), 1) for _ in range(rng.integers(1, 4))]
    costs = [rng.integers(-3, 6, len(each)) * 10.0 ** rng.integers(20) for each in counts]
    dropped = [Fraction(int(rng.integers(2 * each.sum())), 2) for each in counts]
    found = trim(
        np.concatenate([each / each.sum() for each in counts]),
        np.concatenate(costs),
        np.array([float(units / int(each.sum())) for units, each in zip(dropped, counts, strict=True)]),
        np.cumsum([0, *map(len, counts)]),
    )
    expected = list(map(exactly_trimmed, counts, costs, dropped))
    assert found.inliers == pytest.approx(np.concatenate(expected), abs=1e-15)
    assert ((found.inliers > 0) == (np.concatenate(expected) > 0)).all()
    assert found.levels.tolist() == [own[left > 0].max() for own, left in zip(costs, expected, strict=True)]


@pytest.mark.parametrize(("size", "far"), [(10**6, 50_000), (999_983, 700_001), (300_007, 3)])
def test_many_far_points_leave_no_remainder_without_extended_precision(size, far, monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    points = np.random.default_rng(0).normal(size=(size, 1))
    points[:far] = 9_999_999
    result = mwb.fixed_support([points], [[0.0]], outliers=far / size)
    assert result.cost == pytest.approx((points[far:] ** 2).sum() / size, rel=1e-12)
    assert result.weights_gap <= 1e-10
    assert (result.labels[0][:far] == -1).all()


def test_the_closed_form_evaluates_its_gap(monkeypatch):
    def cheapest_left_out(mass, costs, budget, bounds):
        return Trimmed(trim(mass, -costs, budget, bounds).inliers, trim(mass, costs, budget, bounds).levels)

    monkeypatch.setattr(uncoupled, "trim", cheapest_left_out)
    result = mwb.fixed_support([[1, 2, 3, 4]], [0], outliers=0.25)
    assert result.weights_gap == pytest.approx(1 - (1 + 4 + 9) / (4 + 9 + 16))
