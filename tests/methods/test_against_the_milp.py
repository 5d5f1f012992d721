"""Bounds, Exact and Net on finite metrics. The benchmark theory_runs.py covers every seed."""

import numpy as np
import pytest
from finite_instances import QUICK_SEEDS, instance, optimum

import metricwb as mwb
from metricwb.methods import Net

SEEDS = QUICK_SEEDS[:6]


def test_the_bound_is_valid_and_usually_close():
    ratios = []
    for seed in SEEDS:
        case = instance(seed)
        ratios.append(mwb.lower_bound(case.measures, case.k, **case.options) / optimum(seed))
    assert max(ratios) <= 1
    assert np.median(ratios) >= 0.95


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize("seed", SEEDS)
def test_exact_finds_the_optimum(seed):
    case = instance(seed)
    result = mwb.barycenter(case.measures, case.k, method="exact", **case.options)
    assert result.cost == pytest.approx(optimum(seed), rel=1e-6)
    assert result.lower_bound == pytest.approx(result.cost, rel=1e-6)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(("seed", "scale"), list(zip(SEEDS, [1e-4, 1e-2, 1, 1e2, 1e4], strict=False)))
def test_net_meets_its_factor(seed, scale):
    case = instance(seed)
    options = {**case.options, "metric": mwb.metrics.Precomputed(scale * case.distances)}
    result = mwb.barycenter(case.measures, case.k, method=Net(0.1, relax=True), **options)
    assert result.cost <= 1.1 * scale**case.power * optimum(seed)
