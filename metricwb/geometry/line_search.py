"""A descent step for all atoms at once, with a backtracking line search (Armijo's rule) for each.

With the flows fixed, atom s has the objective ``F(s) = sum_i w[i] * d(x[i], s)**power``, where the point
``x[i]`` sends it the mass ``w[i]``. A subclass supplies for each atom a direction ``D[s]``, which is a
flattened vector, and its *slope* ``G[s] >= 0``, an estimate of minus the derivative of F along it. With
``s + t D`` standing for the subclass's way to move an atom by a vector, the step is:

1. Start at ``t = 1``. A ``StepHistory`` holds the previous directions. With one, and unless the step seems to
   save less than its ``least_saving``, start at ``1 + MOMENTUM`` if D makes an acute angle with the atom's
   previous direction (over-relaxation).
2. Leave out the atoms of least slope, which together have a small fraction of the total
   (``atoms_worth_moving``). They stay, and so need no new distances.
3. Compute ``saved = F(s) - F(s + t D)``. Accept the first trial if ``saved > _ARMIJO * t * G``, and a later
   one if ``saved > 0``.
4. Otherwise shorten t to the minimum of the parabola that has F's value and slope at 0 and its value at t,
   and repeat from 3. After ``_TRIALS`` failures the atom stays.

So no atom's F ever rises, however poor the direction or the slope, and the reported saving is exact.

The flows come as a ``Fold``, a map-reduce over blocks of points, each of which is a ``SparsePlan``. One pass
gives the directions, and each trial takes one more for all atoms that are still searching. The first
``fixed`` atoms do not move.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points
from metricwb.geometry.base import MOMENTUM, Geometry, MovedSupport, StepHistory, atoms_worth_moving
from metricwb.geometry.sparse_plan import Fold, SparsePlan, added

_ARMIJO = 0.1  # Tuned: the fraction of the predicted saving that the first trial must achieve.
_TRIALS = 6  # Tuned: the most lengths that are tried for one atom.
_SHORTEST, _LONGEST = 0.1, 0.6  # Tuned: a failed length is multiplied by a factor between these.
_NEGLIGIBLE = 1e-14  # Needed for correctness: a saving below this fraction of F is lost in its rounding.


class LineSearchGeometry(Geometry, ABC):
    """A geometry in which sums over the points give each atom a direction, but not a safe length."""

    has_steps = True  # A step needs only sums over the blocks,
    steps_are_ordered = False  # and does not depend on earlier calls.

    def step(
        self, atoms: Points, fold: Fold, fixed: int, threads: int, history: StepHistory | None = None
    ) -> MovedSupport:
        sums = fold(partial(self._sums, atoms), added)
        sums[:fixed] = 0.0
        objectives = sums[:, 0]
        directions, slopes = self._directions(atoms, sums)
        lengths = np.ones(len(atoms))
        if history is not None:
            if history.previous is not None and slopes.sum() / 2 > history.least_saving:
                lengths[(directions * history.previous).sum(axis=1) > 0] += MOMENTUM
            history.previous = directions
        searching = atoms_worth_moving(np.where(slopes > _NEGLIGIBLE * objectives, slopes, 0.0))
        saving = 0.0
        for attempt in range(_TRIALS):
            if not len(searching):
                break
            trial = self._moved(atoms, searching, lengths[searching, None] * directions[searching])
            saved = (objectives - fold(partial(self._objectives, trial, searching), added))[searching]
            predicted = (lengths * slopes)[searching]
            is_accepted = saved > (_ARMIJO * predicted if attempt == 0 else 0.0)
            if is_accepted.all():
                return MovedSupport(trial, saving + float(saved.sum()))
            saving += float(saved[is_accepted].sum())
            searching = searching[~is_accepted]
            trial[searching] = atoms[searching]
            atoms = trial
            predicted, saved = predicted[~is_accepted], saved[~is_accepted]
            lengths[searching] *= np.clip(predicted / (predicted - saved) / 2, _SHORTEST, _LONGEST)
        return MovedSupport(atoms, saving)

    @abstractmethod
    def _sums(self, atoms: Points, block: SparsePlan) -> Floats:
        """Return (k, any): sums over each atom's points in this block. Column 0 is their part of F."""

    @abstractmethod
    def _directions(self, atoms: Points, sums: Floats) -> tuple[Floats, Floats]:
        """Return the directions (k, length of a vector) and slopes (k,). A row of zeros gives the slope 0."""

    @abstractmethod
    def _moved(self, atoms: Points, chosen: Ints, vectors: Floats) -> Points:
        """Return a copy of the atoms in which each of the ``chosen`` has moved by its row of ``vectors``."""

    @abstractmethod
    def _objectives(self, atoms: Points, chosen: Ints, block: SparsePlan) -> Floats:
        """Return (k,): this block's part of each atom's F. Only the entries of the ``chosen`` are read."""
