"""The point that minimises ``sum(weights * distance**power)`` under a Minkowski norm."""

import numpy as np

from metricwb.base.arrays import Floats, Points
from metricwb.geometry import norms
from metricwb.geometry.descent import descend, slide

# Tuned: the rounds of reweighted medians. The first few go the whole way, and later ones search the line.
_ROUNDS, _JUMPS = 12, 2
# Tuned: the relative gap that is accepted for up to _LARGE coordinates in all, and for more.
_LARGE, _SMALL_GAP, _LARGE_GAP = 2000, 1e-13, 1e-6
_NEAR = 1e-3  # Tuned: a kink within this share of the typical distance is tried as the minimum.
_ROUNDING = 1e-15  # A limit of correctness, for a cost of about 1.


def minkowski_centre(points: Points, weights: Floats, p: float, power: float) -> Floats:
    """Return the mean or the coordinate median where one is right, and descend to the minimum elsewhere."""
    rows = np.reshape(points, (len(points), -1))
    shares = np.asarray(weights, dtype=np.float64) / np.sum(weights, dtype=np.float64)
    if not shares.all():
        rows, shares = rows[shares > 0], shares[shares > 0]
    if rows.shape[1] == 1:  # On a line all norms agree.
        p = power if power == 1 else 2.0
    if p == power == 2:
        centre = _mean(rows, shares)
    elif p == power == 1:
        centre = _median(rows, shares)
    elif p == 1 and (settled := _reweighted_median(rows, shares, power)) is not None:
        centre = settled
    else:
        centre = _searched(np.asarray(rows, dtype=np.float64), shares, float(p), float(power))
    return centre.reshape(np.shape(points)[1:])


def _mean(rows: Points, shares: Floats) -> Floats:
    # Summing offsets keeps a common shift from costing precision, and equal points give exactly that point.
    origin = rows[shares.argmax()].astype(np.float64)
    return np.asarray(origin + np.einsum("i,ij->j", shares, rows - origin))


def _median(rows: Points, shares: Floats) -> Floats:
    return norms.medians(np.array(rows.T, dtype=np.float64, order="C"), shares)


def _reweighted_median(rows: Points, shares: Floats, power: float) -> Floats | None:
    """Return a Manhattan centre that is proven good, or None.

    With the power replaced by its tangent, which lies below it, a coordinate median is exact. So what that
    median gains bounds the error. In many dimensions, where descent is slowest, a few rounds close the gap.
    """
    tolerance = _LARGE_GAP if rows.size > _LARGE else _SMALL_GAP
    columns = np.array(rows.T, dtype=np.float64, order="C")
    centre = norms.medians(columns.copy(), shares)
    for done in range(_ROUNDS):
        lengths = np.abs(columns - centre[:, None]).sum(axis=0)
        if not lengths.any():
            return centre
        pulls = shares * (lengths / lengths.max()) ** (power - 1)
        rival = norms.medians(columns.copy(), pulls)
        gains = lengths - np.abs(columns - rival[:, None]).sum(axis=0)
        if power * np.sum(pulls * gains) <= tolerance * np.sum(pulls * lengths):
            return centre
        if done < _JUMPS:
            centre = rival
        else:  # Some coordinates belong between two data values, and would jump to and fro.
            slide(columns, shares, power, lengths, centre, rival)
    return None


def _searched(rows: Floats, shares: Floats, p: float, power: float) -> Floats:
    origin = _median(rows, shares) if power < 2 else _mean(rows, shares)
    offsets = np.ascontiguousarray(rows - origin)
    unit = _typical(norms.lengths(offsets, p), shares, power)
    if unit == 0:
        return origin
    offsets /= unit
    found = descend(offsets, shares, p, power)
    # A minimum on a kink is only approached. The start and the nearest point are where it usually lies.
    reached = norms.lengths(offsets - found, p)
    nearest = int(reached.argmin())
    if reached[nearest] < _NEAR and _no_worse(offsets, shares, offsets[nearest], reached, p, power):
        return np.array(rows[nearest])
    if np.abs(found).max() < _NEAR and _no_worse(offsets, shares, np.zeros_like(found), reached, p, power):
        return origin
    return np.asarray(origin + unit * found)


def _typical(lengths: Floats, shares: Floats, power: float) -> float:
    """Return the scale of the points that decide the centre: the near ones for a low power, else the far."""
    largest = float(lengths.max())
    if largest == 0:
        return 0.0
    if power < 2:
        return float(_median(lengths[lengths > 0, None], shares[lengths > 0])[0])
    return largest * float(np.sum(shares * (lengths / largest) ** (power - 1)) ** (1 / (power - 1)))


def _no_worse(
    offsets: Floats, shares: Floats, rival: Floats, reached: Floats, p: float, power: float
) -> bool:
    # Differences are taken point by point, so that one huge term does not drown the rest.
    return bool(np.sum(shares * (norms.lengths(offsets - rival, p) ** power - reached**power)) <= _ROUNDING)
