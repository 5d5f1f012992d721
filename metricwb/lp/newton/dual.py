"""The dual function, evaluated on the narrowest shortlist that is still exact."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from metricwb.base.arrays import Floats
from metricwb.base.blocks import Block
from metricwb.lp.newton.shortlist import Shortlist, is_clear, join, narrow, scan, spare_points
from metricwb.lp.newton.smoothing import Sums, add, smooth
from metricwb.lp.program import Program

# All tuned.
_MOST_LISTED = 200_000  # Beyond about this many points the blocks keep their lists and send only sums.
_SHORT_LIST = 5000  # A block may always send so many arcs.
_NUMBERS_AN_ARC = 4
_PACE_MEMORY = 0.6  # What is left of a potential's pace after one more evaluation.
_REACH_BY_PACE, _REACH_BY_TEMPERATURE = 1.5, 1.2
_RISE_BY_PACE, _RISE_BY_TEMPERATURE, _RISE_SHARE = 4.0, 10.0, 1 / 40  # The last is of all points.
_LOCAL_ARCS, _REMOTE_ARCS = 20, 5  # The longest list, in arcs for each of the most listed points.
_WORTH_NARROWING, _FEWEST_EXPECTED = 0.3, 500  # A new level must promise at most this share of the points.


class _Level(NamedTuple):
    shortlist: Shortlist
    origin: Floats
    reach: Floats


class Dual:
    """Each level shortlists the one before it, and the first shortlists the whole program."""

    def __init__(self, program: Program, splits: Floats | None = None) -> None:
        """``splits`` is a guess at the field of that name in the first sums."""
        self.program = program
        shape, spare = (len(program.measure_weights), program.targets), program.outliers[1]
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
            # A shift of a whole row changes nothing.
            move -= np.sort(move, axis=1)[:, move.shape[1] // 2, None]
            self._pace = np.maximum(_PACE_MEMORY * self._pace, np.abs(move))
        reach = _REACH_BY_PACE * self._pace + _REACH_BY_TEMPERATURE * temperature
        density = np.maximum(self._splits - 2, 0.0) * (2 / temperature)  # A split or two is always there.
        expected = np.minimum((density * reach).sum(axis=1), self.program.sizes).sum()
        found: Shortlist | Sums
        if self._levels:
            if max(expected, _FEWEST_EXPECTED) < _WORTH_NARROWING * len(self._levels[-1].shortlist.point):
                self._push(potentials, reach)
            found = self._levels[-1].shortlist
        elif expected < min(self.program.size / 2, _MOST_LISTED):
            margin = self._upward_margin(density, temperature)
            found = self._first_level(potentials, temperature, potentials + margin, reach + margin)
        else:
            visit = partial(_scan_within, 0.0, potentials, tight, potentials, temperature)
            found = self.program.fold(visit, partial(_combine, 0, potentials, temperature))
        if not self._levels and self._spare:
            found = add([_summed(part, potentials, temperature) for part in (found, *self._spare)])
        sums = _summed(found, potentials, temperature)
        self._splits, self._last = sums.splits, potentials
        return sums

    def shortlist(self, potentials: Floats, reach: Floats) -> Shortlist:
        """List exactly the arcs that are within reach of being their point's best."""
        self._drop_stale(potentials, reach)
        if not self._levels:
            self._push(potentials, 2 * reach)
        return narrow(self._levels[-1].shortlist, potentials, reach)

    def _drop_stale(self, potentials: Floats, reach: Floats) -> None:
        for depth, level in enumerate(self._levels):
            if not is_clear(level.shortlist.clearance, level.origin, level.reach, potentials, reach):
                del self._levels[depth:]
                return

    def _push(self, potentials: Floats, reach: Floats) -> None:
        if self._levels:
            shortlist = narrow(self._levels[-1].shortlist, potentials, reach)
            self._levels.append(_Level(shortlist, potentials, reach))
        else:
            self._begin(self.program.fold(partial(scan, potentials, reach), join), potentials, reach)

    def _begin(self, shortlist: Shortlist, origin: Floats, reach: Floats) -> None:
        self._levels = [_Level(join([shortlist, *self._spare]) if self._spare else shortlist, origin, reach)]

    def _upward_margin(self, density: Floats, temperature: float) -> Floats:
        """Return half the extra room to rise that atoms get when a pass must compute its costs anew.

        An atom that rises across a gap meets few points, so the room is cheap. The clearance covers a fall.
        """
        margin = np.zeros(density.shape)
        if not self.program.caches_costs:
            margin[:, : self.program.atoms] = (
                _RISE_BY_PACE * self._pace.max() + _RISE_BY_TEMPERATURE * temperature
            )
            margin *= min(
                1, min(_RISE_SHARE * self.program.size, _MOST_LISTED) / max((density * margin).sum(), 1)
            )
        return margin

    def _first_level(
        self, potentials: Floats, temperature: float, origin: Floats, reach: Floats
    ) -> Shortlist | Sums:
        """List the program. A forecast can miss a whole cluster, so blocks past a quota send only sums."""
        program = self.program
        most_arcs = _MOST_LISTED * (_LOCAL_ARCS if program.blocks.local else _REMOTE_ARCS)
        quota = min(most_arcs / program.size, np.inf if program.caches_costs else 1.0)
        visit = partial(_scan_within, quota, origin, reach, potentials, temperature)
        found = program.fold(visit, partial(_combine, most_arcs, potentials, temperature))
        if isinstance(found, Sums):
            return found
        self._begin(found, origin, reach)
        return self._levels[0].shortlist


def _scan_within(
    quota: float,
    origin: Floats,
    reach: Floats,
    potentials: Floats,
    temperature: float,
    costs: Floats,
    block: Block,
) -> Shortlist | Sums:
    shortlist = scan(origin, reach, costs, block)
    # With many measures or atoms, the curvature in the sums is larger than the list.
    sums_size = potentials.size * potentials.shape[1] / _NUMBERS_AN_ARC
    is_short = len(shortlist.cost) <= max(quota * len(block.mass), _SHORT_LIST, sums_size)
    return shortlist if is_short else _summed(shortlist, potentials, temperature)


def _combine(
    most_arcs: int, potentials: Floats, temperature: float, parts: Sequence[Shortlist | Sums]
) -> Shortlist | Sums:
    lists = [part for part in parts if isinstance(part, Shortlist)]
    if len(lists) == len(parts) and sum(len(part.cost) for part in lists) <= most_arcs:
        return join(lists)
    others = [part for part in parts if isinstance(part, Sums)]
    return add([*others, _summed(join(lists), potentials, temperature)] if lists else others)


def _summed(part: Shortlist | Sums, potentials: Floats, temperature: float) -> Sums:
    return part if isinstance(part, Sums) else smooth(part, potentials, temperature)[0]
