"""Steps towards the centres that are checked against the cost, so that each one descends."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.geometry.base import MOMENTUM, Geometry, Move, Run, worthwhile
from metricwb.geometry.sparse_plan import Fold, SparsePlan, added

# All tuned.
_SUFFICIENT = 0.1  # A whole step must save this share of what its slope promises (Armijo's rule).
_TRIALS = 6
_LEAST_CUT, _MOST_CUT = 0.6, 0.1  # A step that fails keeps between these shares of its length.
_NEGLIGIBLE = 1e-14  # A limit of correctness: a smaller share of a cell's cost is lost in its rounding.


class LineSearchGeometry(Geometry, ABC):
    """A geometry in which sums over the points give each atom a direction, but not a safe length."""

    has_steps = True
    steps_are_ordered = False

    def step(self, atoms: Points, fold: Fold, fixed: int, threads: int, run: Run | None = None) -> Move:
        sums = fold(partial(self._pulls, atoms), added)
        sums[:fixed] = 0.0
        paid, (directions, slopes) = sums[:, 0], self._directions(atoms, sums)
        lengths, saving = np.ones(len(atoms)), 0.0
        if run is not None:
            if run.heading is not None and slopes.sum() / 2 > run.least_saving:
                lengths += MOMENTUM * ((directions * run.heading).sum(axis=1) > 0)
            run.heading = directions
        waiting = worthwhile(slopes * (slopes > _NEGLIGIBLE * paid))
        for tried in range(_TRIALS):
            if not len(waiting):
                break
            trial = self._placed(atoms, waiting, lengths[waiting, None] * directions[waiting])
            saved = paid[waiting] - fold(partial(self._paid, trial, waiting), added)[waiting]
            promised = lengths[waiting] * slopes[waiting]
            is_good = saved > (0.0 if tried else _SUFFICIENT * promised)
            trial[waiting[~is_good]] = atoms[waiting[~is_good]]
            atoms, saving = trial, saving + float(saved[is_good].sum())
            # The others try the lowest point of the parabola that has their slope and their saving.
            waiting, saved, promised = waiting[~is_good], saved[~is_good], promised[~is_good]
            lengths[waiting] *= np.clip(promised / (promised - saved) / 2, _MOST_CUT, _LEAST_CUT)
        return Move(atoms, saving)

    @abstractmethod
    def _pulls(self, atoms: Points, block: SparsePlan) -> Floats:
        """Return a row of sums for each atom. The first is what its points pay."""

    @abstractmethod
    def _directions(self, atoms: Points, sums: Floats) -> tuple[Floats, Floats]:
        """Return each atom's step as a flat vector, and what it would save if the cost kept its slope."""

    @abstractmethod
    def _placed(self, atoms: Points, chosen: Ints, steps: Floats) -> Points:
        """Return a copy in which the chosen atoms have taken these steps."""

    @abstractmethod
    def _paid(self, atoms: Points, chosen: Ints, block: SparsePlan) -> Floats:
        """Return what each atom's points pay it. Only the chosen atoms' entries are read."""
