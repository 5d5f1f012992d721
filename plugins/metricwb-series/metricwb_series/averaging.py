"""The weighted average of series under dynamic time warping (DBA; Petitjean, Ketterlin and Gançarski)."""

import numpy as np

from .packing import Packed
from .warping import Floats, aligned

_MOST_STEPS = 30
_SETTLED = 1e-4  # Tuned: a step that saves a smaller share of the cost is the last.


def average(series: Packed, weights: Floats, power: float, band: int, start: Floats) -> Floats:
    """Align the series to the centre, and move each of its steps to the mean of its matches, in turn."""
    best, least, centre = start, np.inf, start
    for _ in range(_MOST_STEPS):
        cost, mass, sums = aligned(centre, *series, weights, power, band)
        if cost < least:
            best = centre
        if cost >= (1 - _SETTLED) * least or not mass.all():
            break
        least, centre = cost, sums / mass[:, None]
    return best
