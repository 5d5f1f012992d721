"""Passes over the variables ``x`` and reduced costs ``z`` of a path, in which each measure has its own step.

The variables come in runs, ``ends[r]:ends[r + 1]``: the arcs of each measure, then the shortfalls of each,
then the surpluses of each, then the slacks of each one's loads, if any, and last the weights. Lengths of
steps have one entry a measure, and one more for the weights.
"""

import numpy as np

from metricwb.base.arrays import Floats, Ints
from metricwb.base.compiled import kernel

_PRODUCT_RANGE = 10.0  # Tuned: correctors pull each product to within this factor of the target.


def runs_of(arc_ends: Ints, widths: list[int], size: int) -> tuple[Ints, Ints]:
    """Return ``ends``, and the entry of the lengths that applies to each run.

    After the arcs, each measure has a run of each of these widths. ``size`` counts all variables.
    """
    measures = len(arc_ends) - 1
    ends = np.concatenate([arc_ends, arc_ends[-1] + np.cumsum(np.repeat(widths, measures)), [size]])
    return ends, np.append(np.tile(np.arange(measures), 1 + len(widths)), measures)


@kernel
def reached(x: Floats, z: Floats, drift: Floats, products: Floats) -> Floats:
    """Return the variables after a step to these products, if no potential changed."""
    after = np.empty(len(x))
    for e in range(len(drift)):
        after[e] = (products[e] - x[e] * drift[e]) / z[e]
    for e in range(np.uint64(len(drift)), np.uint64(len(x))):
        after[e] = products[e] / z[e]
    return after


@kernel
def complete(
    runs: tuple[Ints, Ints], x: Floats, z: Floats, drift: Floats, dual_steps: Floats, dx: Floats, dz: Floats
) -> Floats:
    """Fill in ``dz`` on the arcs, and turn what was reached into ``dx``.

    Returns:
        Two rows: the longest primal and dual steps, up to 1, that keep the variables positive.
    """
    ends, owners = runs
    lengths = np.ones((2, owners[-1] + 1))
    for r in range(len(owners)):
        low, high, j = np.uint64(ends[r]), np.uint64(ends[r + 1]), owners[r]
        if r < owners[-1]:
            for e in range(low, high):
                dz[e] = drift[e] - dual_steps[e]
                dx[e] += x[e] * (dual_steps[e] / z[e] - 1)
        else:
            for e in range(low, high):
                dx[e] -= x[e] * (dz[e] / z[e] + 1)
        primal, dual = lengths[0, j], lengths[1, j]
        for e in range(low, high):
            if x[e] + primal * dx[e] < 0:
                primal = -x[e] / dx[e]
            if z[e] + dual * dz[e] < 0:
                dual = -z[e] / dz[e]
        lengths[0, j], lengths[1, j] = primal, dual
    return lengths


@kernel
def mean_product(
    runs: tuple[Ints, Ints], x: Floats, z: Floats, dx: Floats, dz: Floats, lengths: Floats
) -> float:
    """Return the mean of ``x * z`` after a step."""
    (ends, owners), total = runs, 0.0
    for r in range(len(owners)):
        primal, dual = lengths[0, owners[r]], lengths[1, owners[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            total += (x[e] + primal * dx[e]) * (z[e] + dual * dz[e])
    return total / len(x)


@kernel
def move(
    runs: tuple[Ints, Ints], x: Floats, z: Floats, dx: Floats, dz: Floats, lengths: Floats, drift: Floats
) -> None:
    """Take a step."""
    ends, owners = runs
    for r in range(len(owners)):
        low, high = np.uint64(ends[r]), np.uint64(ends[r + 1])
        primal, dual = lengths[0, owners[r]], lengths[1, owners[r]]
        for e in range(low, high):
            x[e] += primal * dx[e]
            z[e] += dual * dz[e]
        if r < owners[-1]:
            for e in range(low, high):
                drift[e] *= 1 - dual


@kernel
def second_order(runs: tuple[Ints, Ints], dx: Floats, dz: Floats, trust: Floats, target: float) -> Floats:
    """Return the products to aim at, so that the term ``dx * dz`` of a predicted step cancels."""
    (ends, owners), products = runs, np.empty(len(dx))
    for r in range(len(owners)):
        share = trust[owners[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            products[e] = target - share * dx[e] * dz[e]
    return products


@kernel
def recentre(
    runs: tuple[Ints, Ints],
    x: Floats,
    z: Floats,
    dx: Floats,
    dz: Floats,
    lengths: Floats,
    target: float,
    products: Floats,
) -> None:
    """Change the products to aim at, where a step of these lengths would end far from the target."""
    (ends, owners), low, high = runs, target / _PRODUCT_RANGE, target * _PRODUCT_RANGE
    for r in range(len(owners)):
        primal, dual = lengths[0, owners[r]], lengths[1, owners[r]]
        for e in range(np.uint64(ends[r]), np.uint64(ends[r + 1])):
            product = (x[e] + primal * dx[e]) * (z[e] + dual * dz[e])
            products[e] += max(min(max(product, low), high) - product, -high)


@kernel
def total_product(x: Floats, z: Floats) -> float:
    """Return ``x @ z``, in an order that does not depend on the threads of BLAS."""
    total = 0.0
    for e in range(len(x)):
        total += x[e] * z[e]
    return total
