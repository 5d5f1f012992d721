"""Permitted loads as a part of a linear program."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metricwb.base.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Linear(NamedTuple):
    """Variables ``v`` with ``lower <= v <= upper``, ``ties @ v >= 0`` and ``sums @ v == total``.

    Attributes:
        loads: Turns the variables into the loads, by measure and then by atom.
        atom: The atom of each variable.
    """

    loads: "csr_array"
    atom: Ints
    lower: Floats
    upper: Floats
    ties: "csr_array"
    sums: "csr_array"
    total: float

    def rows_on_sites(self, unit: float) -> list[tuple[Any, Any, float, float]]:
        """Return rows under which a closed site takes nothing. Variables are ``unit`` times the masses.

        Each is a block for whether the sites are open, a block for the variables, and two limits.
        """
        from scipy import sparse

        each, places = sparse.eye(len(self.atom)), (np.arange(len(self.atom)), self.atom)
        lower, upper = (sparse.coo_array((-unit * limit, places)) for limit in (self.lower, self.upper))
        return [
            (None, self.sums, unit * self.total, unit * self.total),
            (upper, each, -np.inf, 0.0),
            *[(lower, each, 0.0, np.inf)] * bool(self.lower.any()),
            *[(None, self.ties, 0.0, np.inf)] * bool(self.ties.shape[0]),
        ]
