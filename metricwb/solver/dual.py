"""The dual function, evaluated on the narrowest shortlist that is still exact."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.arrays import Floats
from metricwb.blocks import Block
from metricwb.solver.program import Program
from metricwb.solver.shortlist import Shortlist, is_clear, join, narrow, scan, spare_points
from metricwb.solver.smoothing import Sums, add, smooth

_MOST_LISTED = 200_000  # Beyond about this many points the blocks keep their lists and send only sums.


class _Level(NamedTuple):
    shortlist: Shortlist
    origin: Floats
    reach: Floats


class Dual:
    """Each level shortlists the one before it, and the first shortlists the whole program."""

    def __init__(self, program: Program, splits: Floats | None = None) -> None:
        """``splits`` is a guess at the field of that name in the first sums."""
        self.program = program
        shape, spare = (len(program.shares), program.targets), program.outliers[1]
        self._spare = [spare_points(shape, program.atoms, spare)] if spare > 0 else []
        self._levels: list[_Level] = []
        self._splits = np.zeros(shape) if splits is None else splits
        self._last: Floats | None = None
        self._pace = np.zeros(shape)

    def sums(self, potentials: Floats, temperature: float) -> Sums:
        """Evaluate the smoothed dual over all arcs."""
        tight = np.full(potentials.shape, temperature / 2)
        self._drop_stale(potentials, tight)
        # A potential gets reach for the pace that it has shown. Fast ones mostly have few points near.
        if self._last is not None:
            move = potentials - self._last
            move -= np.sort(move, axis=1)[
                :, move.shape[1] // 2, None
            ]  # A shift of a whole row changes nothing.
            self._pace = np.maximum(0.6 * self._pace, np.abs(move))
        reach = 1.5 * self._pace + 1.2 * temperature
        density = np.maximum(self._splits - 2, 0.0) * (2 / temperature)  # A split or two is always there.
        expected = np.minimum((density * reach).sum(axis=1), self.program.sizes).sum()
        if self._levels:
            if max(expected, 500) < 0.3 * len(self._levels[-1].shortlist.point):
                self._push(potentials, reach)
        elif expected < min(self.program.size / 2, _MOST_LISTED):
            self._push(potentials, reach, optional=True)
        if self._levels:
            sums = smooth(self._levels[-1].shortlist, potentials, temperature)[0]
        else:
            sums = self.program.fold(partial(_block_sums, potentials, tight, temperature), add)
            if self._spare:
                sums = add([sums, smooth(self._spare[0], potentials, temperature)[0]])
        self._splits, self._last = sums.splits, potentials
        return sums

    def shortlist(self, potentials: Floats, reach: Floats) -> Shortlist:
        """List exactly the arcs that are within reach of being their point's best."""
        self._drop_stale(potentials, reach)
        if not self._levels:
            self._push(potentials, 2 * reach)
        return narrow(self._levels[-1].shortlist, potentials, reach)

    def value(self, sums: Sums, potentials: Floats) -> float:
        """Return the unsmoothed dual value, a lower bound on the cost."""
        program = self.program
        return float(np.dot(program.shares, sums.priced + program.outliers[0] * potentials[:, -1]))

    def _drop_stale(self, potentials: Floats, reach: Floats) -> None:
        for depth, level in enumerate(self._levels):
            if not is_clear(level.shortlist.clearance, level.origin, level.reach, potentials, reach):
                del self._levels[depth:]
                return

    def _push(self, potentials: Floats, reach: Floats, optional: bool = False) -> None:
        if self._levels:
            self._levels.append(
                _Level(narrow(self._levels[-1].shortlist, potentials, reach), potentials, reach)
            )
            return
        # The forecast of a list's length can miss a whole cluster, so an optional list has a quota of arcs.
        quota = 20 * _MOST_LISTED / self.program.size if optional else np.inf
        shortlist = self.program.fold(partial(_scan_within, quota, potentials, reach), _join_all)
        if shortlist is not None:
            shortlist = join([shortlist, *self._spare]) if self._spare else shortlist
            self._levels.append(_Level(shortlist, potentials, reach))


def _block_sums(potentials: Floats, reach: Floats, temperature: float, costs: Floats, block: Block) -> Sums:
    return smooth(scan(potentials, reach, costs, block), potentials, temperature)[0]


def _scan_within(
    quota: float, potentials: Floats, reach: Floats, costs: Floats, block: Block
) -> Shortlist | None:
    shortlist = scan(potentials, reach, costs, block)
    return shortlist if len(shortlist.cost) <= max(quota * len(block.mass), 5000) else None


def _join_all(parts: Sequence[Shortlist | None]) -> Shortlist | None:
    complete = [part for part in parts if part is not None]
    return join(complete) if len(complete) == len(parts) else None
