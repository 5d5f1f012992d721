"""The LP on a shortlist, by the interior-point method."""

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.lp.interior.network import Network
from metricwb.lp.interior.path import CLOSING, Path
from metricwb.lp.interior.rounding import GAP_TO_ROUND, LEAST_GAP, exact_flows
from metricwb.lp.newton.shortlist import Shortlist
from metricwb.lp.newton.ties import find_ties, share_out
from metricwb.lp.program import Program

MOST_STEPS = 100
_FIRST_TEMPERATURE = 0.2  # Tuned, as a share of the reach.
_SLACK_IN_USE = 30.0  # Tuned: slacks that cost this many times the gap will not vanish.


def solve_listed(
    program: Program, shortlist: Shortlist, potentials: Floats, reach: Floats, estimate: float
) -> tuple[Floats | None, Floats]:
    """Return the flows on the arcs and the change of potentials, which is within ``reach``.

    There are no flows if some potential must go beyond its reach. ``estimate`` is a guess at the cost.
    """
    ties = find_ties(shortlist, potentials, float(reach.min()))
    order = np.lexsort((ties.leaders, shortlist.owner[ties.leaders]))
    points = ties.leaders[order]
    counts, owner = np.diff(shortlist.first)[points], shortlist.owner[points]
    first = np.append(0, np.cumsum(counts))
    arcs = np.arange(first[-1]) + np.repeat(shortlist.first[points] - first[:-1], counts)
    loads = program.load_set.barrier(potentials)
    network = Network(
        np.searchsorted(owner, np.arange(len(potentials) + 1)),
        np.bincount(ties.classes, shortlist.mass).astype(float)[order],
        first,
        np.repeat(owner, counts) * program.targets + shortlist.target[arcs],
        ties.margins[arcs],
        program.marginal_residual(shortlist.settled_mass, loads.base),
        program.measure_weights,
    )
    temperature = _FIRST_TEMPERATURE * float(reach.min())
    path, wanted = (
        Path(network, loads, reach, shortlist.settled_mass, temperature, program.threads),
        GAP_TO_ROUND,
    )
    for _ in range(MOST_STEPS):
        gap = path.gap / estimate
        program.report(gap)
        if (
            program.measure_weights @ (path.parts(path.x)[1] * reach).sum(axis=(0, 2))
            > _SLACK_IN_USE * path.gap
        ):
            break
        if gap < CLOSING:
            path.close_in(0.0)
        predicted = path.predict()
        if gap <= wanted:
            if (flows := exact_flows(path, predicted)) is not None:
                shifted, leaders = np.zeros(len(shortlist.cost)), ties.leaders[ties.classes]
                shifted[arcs] = flows
                shifted[ties.base] = 0.0
                shared = share_out(shortlist.mass, shortlist.first, ties.base, leaders, shifted)
                return shared, path.potentials_after(predicted)
            wanted, predicted = gap / 10, path.predict()
        if wanted < LEAST_GAP or not path.advance(predicted):
            break
    return None, path.potentials
