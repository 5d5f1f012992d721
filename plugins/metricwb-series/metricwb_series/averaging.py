"""The weighted average of series under dynamic time warping."""

from dataclasses import dataclass
from math import ceil
from operator import itemgetter

import numpy as np

from .packing import Packed
from .warping import LANES, Floats, aligned

# All tuned.
_MOST_STEPS = 6
_SETTLED = 1e-3  # A step that saves a smaller share of the cost is the last.
_EPOCHS, _MOST_BATCHES = 14, 120
_FIRST_RATE = 2.0  # The share of the way to its mean that the centre moves for the first batch.
_STRETCH = 1.25  # The factor between one length that is tried and the next.


@dataclass(frozen=True, eq=False)
class Averaging:
    """The search for the centre of some series, which are in the order of length."""

    series: Packed
    weights: Floats
    power: float
    band: int

    def centre(self, start: Floats) -> Floats:
        """Return a centre that costs no more than the start, and of a length between those of the series."""
        cost, centre = min(self._descended(start), self._descended(self._annealed(start)), key=itemgetter(0))
        shortest, longest = self.series.lengths[[0, -1]].tolist()
        for factor in (1 / _STRETCH, _STRETCH):
            before = cost
            while (length := min(max(round(factor * len(centre)), shortest), longest)) != len(centre):
                if (trial := self._descended(_resampled(centre, length)))[0] >= cost:
                    break
                cost, centre = trial
            if cost < before:
                break
        return centre

    def _descended(self, centre: Floats) -> tuple[float, Floats]:
        """Align the series to the centre, and move each of its steps to the mean of its matches, in turn.

        This is DBA, of Petitjean, Ketterlin and Gançarski (2011).
        """
        least, best = np.inf, centre
        for _ in range(_MOST_STEPS):
            cost, mass, sums = aligned(centre, *self.series, self.weights, self.power, self.band)
            is_settled = cost >= (1 - _SETTLED) * least
            if cost < least:
                least, best = cost, centre
            if is_settled or not mass.all():
                break
            centre = sums / mass[:, None]
        return least, best

    def _annealed(self, centre: Floats) -> Floats:
        """Step towards the means of random batches, by ever less, which leaves shallow minima behind.

        This follows the stochastic subgradient method of Schultz and Jain (2018).
        """
        count = min(ceil(_EPOCHS * len(self.weights) / LANES), _MOST_BATCHES)
        shares, ones = self.weights / self.weights.sum(), np.ones(LANES)
        batches = np.random.default_rng(0).choice(len(shares), (count, LANES), p=shares)
        for rate, batch in zip(np.linspace(_FIRST_RATE, 0, count, endpoint=False), batches, strict=True):
            _, mass, sums = aligned(centre, *self.series.taken(batch), ones, self.power, self.band)
            if mass.all():
                centre = centre + rate * (sums / mass[:, None] - centre)
        return centre


def _resampled(series: Floats, length: int) -> Floats:
    times = np.linspace(0, len(series) - 1, length)
    return np.column_stack([np.interp(times, np.arange(len(series)), channel) for channel in series.T])
