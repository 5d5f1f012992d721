"""What Linux on x86 has, and other platforms lack."""

import signal
from types import SimpleNamespace

import numpy as np
import pytest

import metricwb as mwb
from metricwb.cli import cluster
from metricwb.lp.arcs import Arcs


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("weight", [1e308, 1.0, 5e-324])
def test_totals_of_weights_need_no_long_double(weight, monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    measures = [mwb.Measure([0.0] * 6, [weight] * 6), mwb.Measure([4.0] * 2, [weight] * 2)]
    result = mwb.fixed_support(measures, [0.0], power=1, measure_weights="mass")
    assert result.cost == pytest.approx(4 * 2 / 8)


def test_arcs_stay_distinct_where_the_default_integer_has_32_bits():
    rows, atoms = np.array([[0, 1, 1], [5, 5, 5]], np.int32)
    assert Arcs.from_pairs(rows, atoms, np.zeros(3), 2).point().tolist() == [0, 1]


def test_a_cluster_starts_where_signals_cannot_be_blocked(monkeypatch):
    monkeypatch.setattr(cluster, "signal", SimpleNamespace(SIGINT=signal.SIGINT))
    monkeypatch.setattr(cluster, "resource_tracker", None)  # It runs only on POSIX.
    with cluster.connected(1, None, 1) as client:
        assert client.submit(abs, -3).result() == 3
