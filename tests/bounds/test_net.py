import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import metricwb as mwb
from metricwb.api.certify import certificate

pytest.importorskip("metricwb_manifolds")


@pytest.mark.parametrize("effort", [0.01, 0.2])
def test_a_net_bounds_rotations_that_lie_all_round(effort):
    rng = np.random.default_rng(0)
    turns = Rotation.from_quat(rng.normal(size=(12, 4)))

    def cost(vector):
        return np.sort((turns * Rotation.from_rotvec(vector).inv()).magnitude() ** 2)[:9].sum() / 12

    optimum = min(minimize(cost, start).fun for start in turns.as_rotvec())
    options = {"metric": "rotation", "outliers": 0.25}
    poor = mwb.fixed_support([turns.as_matrix()], [np.eye(3)], **options)
    bound = certificate([turns.as_matrix()], 1, result=poor, effort=effort, **options)
    assert bound.value <= optimum
    if effort > 0.1:
        assert (bound.name, optimum < 1.1 * bound.value) == ("the Lagrangian bound on a net", True)
