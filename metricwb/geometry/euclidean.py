"""Rows of numbers at straight-line distances, in compiled loops."""

from functools import partial
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points, frozen
from metricwb.geometry import euclidean_kernels as kernels
from metricwb.geometry.base import LOOKUP_WORK, MOMENTUM, Geometry, Move, Run
from metricwb.geometry.sparse_plan import Fold, SparsePlan, added
from metricwb.geometry.squared import compiled_form, squared_distances

# Tuned. From this dimension on, vector instructions run along the coordinates, in float32 if they are.
_LONG_ROWS = 48
_SAFE_IN_FLOAT32 = 1e12  # Squares of numbers between this and its inverse neither overflow nor vanish.


class EuclideanGeometry(Geometry):
    """For a metric that declares ``euclidean``."""

    implies_axioms = fills_space = has_steps = is_fast = True
    steps_are_ordered = False
    norm = 2.0

    def __init__(self, *arguments: Any, is_searched: bool = False) -> None:
        """``is_searched`` computes costs of long rows in the points' own precision, which is quicker."""
        super().__init__(*arguments)
        self.has_means = self.steps_to_centres = self.fills_space and self.power == 2
        self._is_searched = is_searched

    def for_search(self, points: Points) -> Geometry:
        if points.shape[1] < _LONG_ROWS:
            return self
        return type(self)(self.metric, self.power, self.name, self.unreachable, is_searched=True)

    def prepared(self, points: Points) -> Points:
        return _searched_form(points, points)

    def work(self, points: Points) -> float:
        return LOOKUP_WORK + int(points.shape[1]) / 2

    def costs(self, atoms: Points, points: Points, out: Floats | None = None) -> Floats:
        if self._is_searched:
            rows = _searched_form(points, points[:4])
            out = np.empty((len(atoms), len(rows))) if out is None else out
            kernels.long_row_costs(np.array(atoms, dtype=rows.dtype, order="C"), rows, self.power / 2, out)
            if np.isfinite(out.max(initial=0.0)):
                return out
        squares = squared_distances(atoms, points, out)
        return squares if self.power == 2 else self._raised(squares, self.power / 2)

    def refresh(self, atoms: Points, before: Points, block: SparsePlan) -> Floats:
        arcs = block.arcs.first, block.arcs.target, block.arcs.cost, block.flow
        atoms = np.array(atoms, dtype=block.points.dtype, order="C")
        return kernels.refresh(atoms, block.points, self.power / 2, block.bounds, *arcs)

    def step(self, atoms: Points, fold: Fold, fixed: int, threads: int, run: Run | None = None) -> Move:
        atoms = np.array(atoms, dtype=np.float64, order="C")
        sums = fold(partial(_pulls, atoms, self.power), added)
        sums[:fixed] = 0.0
        step, saving = kernels.steps(sums, self.power)
        move = self._moved(atoms, step, saving, sums[:, -2])
        if run is None or move.saving <= run.least_saving:
            return move
        step = move.support - atoms
        if run.heading is not None:
            kernels.add_momentum(step, run.heading, MOMENTUM)
        run.heading = step
        return Move(self._moved(atoms, step, saving, sums[:, -2]).support, move.saving)

    def _moved(self, atoms: Floats, step: Floats, saving: float, stiffness: Floats) -> Move:
        return Move(atoms + step, saving)


class SphereGeometry(EuclideanGeometry):
    """For a metric that declares ``on_sphere`` too. Atoms that have moved are scaled back to length 1."""

    fills_space = False

    def _moved(self, atoms: Floats, step: Floats, saving: float, stiffness: Floats) -> Move:
        moved = _on_sphere(atoms, atoms + step)
        return Move(moved, self.power / 2 * float(stiffness @ ((moved - atoms) ** 2).sum(axis=1)))


def _pulls(atoms: Floats, power: float, block: SparsePlan) -> Floats:
    arcs = block.arcs.first, block.arcs.target, block.arcs.cost, block.flow
    return kernels.pulls(atoms, compiled_form(block.points), power, block.owner, block.factor, *arcs)


def _on_sphere(atoms: Points, moved: Floats) -> Floats:
    lengths = np.linalg.norm(moved, axis=1, keepdims=True)
    is_moved = (lengths > 0) & (moved != atoms).any(axis=1, keepdims=True)
    return np.asarray(np.divide(moved, lengths, out=np.array(atoms, dtype=np.float64), where=is_moved))


def _searched_form(points: Points, checked: Points) -> Points:
    """Return read-only rows in float64, or in float32 if they are that already, long and of a safe size."""
    is_single = points.dtype == np.float32 and points.shape[1] >= _LONG_ROWS and len(points) > 0
    is_single = is_single and 1 / _SAFE_IN_FLOAT32 < max(checked.max(), -checked.min()) < _SAFE_IN_FLOAT32
    return frozen(np.ascontiguousarray(points, dtype=np.float32 if is_single else np.float64))
