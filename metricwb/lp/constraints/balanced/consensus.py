"""The z-update of ADMM (Boyd et al., 2011) when the measures' loads may differ by a bounded ratio.

There are m measures with the weights ``lam``, and k atoms. The present plan brings the mass ``arrived[j, s]``
from measure j to atom s. The consensus variable z, and a *floor* ``f[s]`` for each atom, solve::

    minimise    sum_js lam[j] * penalty[j, s] * (z[j, s] - v[j, s])**2,    v = arrived - potentials / penalty
    subject to  low[s] <= f[s] <= z[j, s] <= min(f[s] / balance, ceiling[j, s])

``low`` and ``ceiling`` come from the weight limits and capacities. ``project_loads`` solves this. The sums of
the rows of z are left free, as the plan fixes those of ``arrived``. ``arrived``, ``potentials`` (the duals of
``arrived = z``), ``penalty`` (positive) and z have the shape (m, k + 1). Their last column belongs to the
outlier target, and is not touched.

Invariant: a load that lies strictly within its bounds ends with a potential of exactly 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.balanced.polytope import project_loads
from metricwb.lp.constraints.load_set import ZUpdate

_RESIDUAL_ROUNDING = 1e-9  # A limit of correctness: a smaller difference between two masses is rounding.


class BalancedConsensus(NamedTuple):
    """The ``Consensus`` of balanced loads.

    Attributes:
        measure_weights: (m,) ``lam``.
        low: (k,) The least floors.
        ceiling: (m, k) The greatest loads.
        floors: (k,) Those of the last update, from which the next one starts. They change in place.
    """

    measure_weights: Floats
    balance: float
    low: Floats
    ceiling: Floats
    floors: Floats

    @property
    def z_update(self) -> ZUpdate:
        return _project_balanced

    def is_binding(self, potentials: Floats) -> NDArray[np.bool_]:
        """By the invariant, a potential other than 0 marks a load that lies on one of its bounds."""
        return np.asarray(potentials != 0)


@kernel
def _project_balanced(
    consensus: BalancedConsensus, arrived: Floats, potentials: Floats, penalty: Floats, z: Floats
) -> None:
    lam, balance, low, ceiling, floors = consensus
    v = np.empty(arrived.shape)
    weighted_penalty = np.empty(arrived.shape)
    for j in range(len(lam)):
        for s in range(len(low)):
            v[j, s] = arrived[j, s] - potentials[j, s] / penalty[j, s]
            weighted_penalty[j, s] = lam[j] * penalty[j, s]
    project_loads(v, weighted_penalty, balance, low, ceiling, z, floors, np.empty(len(low)))
    for j in range(len(lam)):
        for s in range(len(low)):
            # Where z = v, the dual update takes the potential to 0 but for rounding. Remove that rounding.
            if z[j, s] == v[j, s] and abs(arrived[j, s] - z[j, s]) < _RESIDUAL_ROUNDING:
                z[j, s] = arrived[j, s]
                potentials[j, s] = 0.0
