"""Balance and capacity through every public function, against integer programs."""

from typing import NamedTuple

import numpy as np
import pytest
from hostile_cases import seeds
from oracles import balanced_program, check_shares
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb.metrics import CostTable

pytestmark = pytest.mark.filterwarnings("error")


class Case(NamedTuple):
    measures: list
    table: np.ndarray
    k: int
    options: dict

    def costs(self, sites=slice(None)):
        return [self.table[each.points][:, sites] for each in self.measures]

    @property
    def masses(self):
        return [each.weights / each.weights.sum() for each in self.measures]

    def rule(self, sites=slice(None)):
        capacity = np.broadcast_to(self.options.get("capacity", np.inf), self.table.shape[1])[sites]
        ceilings = capacity / np.array([[each.weights.sum()] for each in self.measures])
        return self.options["balance"], ceilings, self.options.get("weight_limits", (0.0, np.inf))

    def optimum(self):
        shares, kept = self.options["measure_weights"], len(self.options.get("keep", ()))
        given = self.costs(), self.masses, shares / shares.sum(), self.options["outliers"], *self.rule()
        return balanced_program(*given, k=self.k, kept=kept)


def stores(seed):
    """A small cost table, with any mix of outliers, kept sites, limits, forbidden pairs and capacities."""
    rng = np.random.default_rng([seed, 22])
    m, k, left = int(rng.integers(1, 4)), int(rng.integers(2, 5)), rng.choice([0, 0, 0.1])
    places = rng.normal(size=(36, 2)) + 3 * rng.normal(size=(3, 2))[np.arange(36) // 12]
    table = cdist(places, places[rng.choice(36, 11)] + rng.normal(size=(11, 2))) ** rng.choice([1, 2])
    if rng.random() < 0.3:
        table[table > np.quantile(table, 0.6)] = np.inf
    odds = [rng.dirichlet(np.ones(3) * 2).repeat(12) / 12 for _ in range(m)]
    rows = [np.sort(rng.choice(36, rng.integers(8, 14), replace=False, p=own)) for own in odds]
    measures = [mwb.Measure(own, rng.integers(1, 6, len(own))) for own in rows]
    options = {
        "metric": CostTable(table),
        "power": 1,
        "outliers": left,
        "balance": rng.choice([0, 0.5, 0.8, 1]),
    }
    options["measure_weights"] = rng.choice([1.0, 1.0, 3.0], m)
    needed = (1 - left) * max(each.weights.sum() for each in measures) / k
    if (kind := rng.integers(4)) or options["balance"] == 1 or m == 1:
        options["capacity"] = 1.1 * needed if kind == 1 else needed * rng.uniform(0.4, 1.7, 11)
    if rng.random() < 0.25:
        options["keep"] = [0]
    if rng.random() < 0.25:
        options["weight_limits"] = tuple(np.array([rng.choice([0, 0.6]), 1.4]) * (1 - left) / k)
    return Case(measures, table, k, options)


@pytest.mark.parametrize("seed", seeds(24))
def test_the_search_the_exact_method_and_the_bound_against_an_integer_program(seed):
    case = stores(seed)
    if (optimum := case.optimum()) == np.inf:
        with pytest.raises(mwb.InputError, match=r"capacity is lacking|proves that no plan"):
            mwb.barycenter(case.measures, case.k, **case.options)
        return
    result = mwb.barycenter(case.measures, case.k, **case.options)
    check_shares(result, case.costs(result.support), case.masses, *case.rule(result.support))
    assert optimum * (1 - 1e-6) <= result.cost <= 1.01 * optimum
    assert result.guarantee is None
    if seed % 3 == 0:
        exact = mwb.barycenter(case.measures, case.k, method="exact", **case.options)
        assert (exact.cost, exact.guarantee.value) == (pytest.approx(optimum, rel=1e-5), 1)
        bound = mwb.lower_bound(case.measures, case.k, result=result, **case.options)
        assert 0.75 * optimum <= bound <= optimum * (1 + 1e-6)
