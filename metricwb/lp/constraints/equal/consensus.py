"""The z-update of consensus ADMM (Boyd et al., 2011, section 7.1) when all measures have the same loads.

There are m measures with the weights ``lam``, and k atoms. The present plan brings the mass ``arrived[j, s]``
from measure j to atom s. Every row of the consensus variable z is one vector w, the atoms' weights::

    minimise    sum_js lam[j] * penalty[j, s] * (w[s] - v[j, s])**2,    v = arrived - potentials / penalty
    subject to  low <= w <= high  and  sum(w) = total

Summed over j, this is the projection of the weighted mean of the rows of v, in the norm with the coefficients
``lam @ penalty``. ``arrived``, ``potentials`` (the duals of ``arrived = z``), ``penalty`` (positive) and z
have the shape (m, k + 1). Their last column belongs to the outlier target, and is not touched.
"""

from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.compiled import kernel
from metricwb.lp.constraints.limits import project_weights
from metricwb.lp.constraints.load_set import ZUpdate


class EqualConsensus(NamedTuple):
    """The ``Consensus`` of equal loads: ``lam``, of the shape (m,), and the limits, of the shape (k,)."""

    measure_weights: Floats
    low: Floats
    high: Floats
    total: float

    @property
    def z_update(self) -> ZUpdate:
        return _project_equal

    def is_binding(self, potentials: Floats) -> bool:
        """Every load is held by an equation."""
        return True


@kernel
def _project_equal(
    consensus: EqualConsensus, arrived: Floats, potentials: Floats, penalty: Floats, z: Floats
) -> None:
    lam = consensus.measure_weights
    atoms = len(consensus.low)
    mean = np.zeros(atoms)
    inverse_penalty = np.zeros(atoms)
    for j in range(len(lam)):
        for s in range(atoms):
            mean[s] += lam[j] * (penalty[j, s] * arrived[j, s] - potentials[j, s])
            inverse_penalty[s] += lam[j] * penalty[j, s]
    for s in range(atoms):
        inverse_penalty[s] = 1 / inverse_penalty[s]
        mean[s] *= inverse_penalty[s]
    project_weights(mean, inverse_penalty, consensus.low, consensus.high, consensus.total, z[0])
    for j in range(1, len(lam)):
        for s in range(atoms):
            z[j, s] = z[0, s]
