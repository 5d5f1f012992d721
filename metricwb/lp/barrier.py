"""What an interior-point method needs of the loads."""

from typing import NamedTuple, Protocol

from metricwb.base.arrays import Floats


class Elasticity(NamedTuple):
    """Under changes ``g`` of the potentials and ``w`` of the weights or floors, a load rises by
    ``rates * w - ground * g``, and ``shares @ (rates * g) + resistance * w`` must equal ``Pull.at_atoms``.
    """

    ground: Floats | float
    rates: Floats
    resistance: Floats


class Pull(NamedTuple):
    """The loads above their base if nothing else changed, ``at_atoms``, and what the weights must gain."""

    loads: Floats
    at_atoms: Floats
    total: float


class Change(NamedTuple):
    """A solution of the Newton system.

    Attributes:
        dual_steps: For each arc, the change of its point's potential plus that of its row's.
        level: The change of the price that all weights between their limits share.
    """

    dual_steps: Floats
    potentials: Floats
    weights: Floats
    level: float


class LoadVariables(Protocol):
    """The part ``x`` of a path's variables that keeps the loads permitted, with its reduced costs ``z``.

    Attributes:
        base: What the loads are measured from.
        level: The price of the weights that are between their limits.
        of_each_measure: How many of the variables belong to each measure and atom. Those come first.
        is_anchored: Whether adding a constant to a measure's potentials changes nothing.
        is_coupled: Whether any weight or floor can move.
    """

    base: Floats
    level: float
    of_each_measure: int
    is_anchored: bool
    is_coupled: bool

    def first_loads(self, arrived: Floats) -> Floats:
        """Return loads near these to start from. Both are above the base."""

    def first_variables(self, loads: Floats, product: float, typical: float) -> tuple[Floats, Floats]:
        """Return ``x`` and ``z`` for those loads, near this product. ``typical`` is the usual flow."""

    def elasticity(self, x: Floats, z: Floats) -> Elasticity:
        """Linearise here."""

    def pull(self, x: Floats, z: Floats, reached: Floats, potentials: Floats) -> Pull:
        """Begin a direction. ``reached`` is what ``x`` would become if ``z`` stayed."""

    def dual_steps(self, change: Change) -> Floats:
        """Return the change of ``z`` in that direction."""

    def move(self, change: Change, primal: float, dual: float) -> None:
        """Follow a step of these lengths."""

    def price_error(self, x: Floats, z: Floats, potentials: Floats) -> float:
        """Return about what the dual value loses, as ``z`` does not yet agree with the potentials."""

    def pin(self, values: Floats, predicted: Change, leak: float) -> Elasticity:
        """Begin to round, from values of ``x`` whose zeros are to stay. ``leak`` is a negligible flow."""

    def pinned(self, change: Change | None) -> tuple[Pull, float]:
        """Follow a correction of the rounding. Add the mass by which the loads still miss the rule."""
