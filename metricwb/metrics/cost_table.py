"""Costs from clients to sites, looked up in a table."""

from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, as_objects, frozen
from metricwb.base.wording import counted
from metricwb.errors import InputError
from metricwb.metrics.finite import FiniteMetric, arranged, as_labels
from metricwb.metrics.tables.forms import read_costs, table_of_pairs
from metricwb.metrics.tables.table import FrameTable, is_frame, without_rounding


class _Sites(FiniteMetric):
    """The labels of the columns."""

    def positions(self, labels: Points, strict: bool = True) -> Ints:
        return self._indices(labels, strict)


class _Clients(_Sites):
    """The labels of the rows."""

    _noun = "client"

    def as_given(self, points: Points) -> Points:
        """Return points, some of which are unlisted, as the same kind of array as the labels."""
        return points if self._objects else as_labels(points, "row").astype(self.sites().dtype.type)


class CostTable:
    """What it costs to serve each client from each site. Points are clients, and atoms are sites.

    A unit of mass that goes from client i to site j costs ``table[i, j] ** power``, so pass ``power=1`` for
    the costs as they stand. Clients and sites are different things, even where their labels coincide: the
    table need be neither square nor symmetric, and no theorem about metrics is claimed for it.

    Args:
        table: An array with a row for each client and a column for each site, or a pandas or Polars frame,
            whose header labels the sites and whose index, or first column of labels, names the clients.
            A frame may also have a row for each pair. ``inf``, NaN or a mask forbids a pair.
        clients: A distinct label for each row. Without labels, points are row indices. If a frame has labels
            and all of them are listed, its rows are matched by them, and any other client has no site.
        sites: A distinct label for each column. Without labels, atoms are column indices. A frame's are
            matched as its clients are.
        allow_unlisted: Whether a point that is not among the labelled clients is one that no site can
            serve, so that ``outliers`` must cover it. By default it is an error, as it may be mistyped.

    See Also:
        Precomputed: A square table of distances, in which every point may be an atom.
        Graph: Costs that are shortest paths.

    Example:
        >>> import metricwb as mwb
        >>> towns = ["Ayr", "Bude", "Cork"]
        >>> minutes = CostTable([[5, 20], [30, 10], [np.inf, 15]], towns, ["north", "south"])
        >>> result = mwb.barycenter([towns], k=1, metric=minutes, power=1)
        >>> result.support.tolist(), round(result.cost, 6)
        (['south'], 15.0)
    """

    compares_points: ClassVar[bool] = False
    symmetric: ClassVar[bool] = False
    is_metric: ClassVar[bool] = False

    _allows_unlisted = False  # For tables in pickles that lack it.

    def __init__(
        self, table: Any, clients: Any = None, sites: Any = None, *, allow_unlisted: bool = False
    ) -> None:
        if is_frame(table):
            table, clients, sites = _from_frame(table, clients, sites)
        costs = without_rounding(_as_costs(table))
        if costs.ndim != 2 or costs.size == 0:
            raise InputError(
                f"the cost table has shape {costs.shape}; "
                "give a row for each client and a column for each site"
            )
        self._clients = _Clients(costs.shape[0], clients)
        self._sites = _Sites(costs.shape[1], sites)
        if allow_unlisted:  # An unlisted client has the position -1, which is this last row.
            self._allows_unlisted = True
            costs = np.vstack([costs, np.full(costs.shape[1], np.inf)])
        if costs.min() < 0:
            row, column = np.argwhere(costs < 0)[0]
            raise InputError(
                f"cost table: client {self._clients.sites().tolist()[row]!r} costs {costs[row, column]:g} at "
                f"site {self.sites().tolist()[column]!r}, but costs must be at least 0; write inf to forbid "
                "a pair, or add one constant to all costs"
            )
        # Stored by site, since the engine asks for a few sites and many clients.
        self._by_site = frozen(np.ascontiguousarray(costs.T))
        allowed = np.isfinite(costs)
        if not allowed.any():
            raise InputError("the cost table forbids every pair; give at least one finite cost")
        #: The largest finite cost if some pair is forbidden, else None.
        self.finite_bound = None if allowed.all() else float(costs.max(initial=0, where=allowed))

    @classmethod
    def from_rows(
        cls, origins: Any, destinations: Any, costs: Any, *, allow_unlisted: bool = False
    ) -> "CostTable":
        """Build the table from long rows, as routing engines write them. A pair with no row is forbidden.

        Args:
            origins: The client of each row.
            destinations: Its site.
            costs: Its cost.
            allow_unlisted: As for ``CostTable``: whether a client with no row at all is left out.

        Example:
            >>> table = CostTable.from_rows(["Ayr", "Ayr", "Bude"], ["north", "south", "south"], [5, 20, 10])
            >>> table.pairwise(["Ayr", "Bude"], ["north"]).tolist()
            [[5.0], [inf]]
        """
        return cls(*_from_long_rows(origins, destinations, costs), allow_unlisted=allow_unlisted)

    def __repr__(self) -> str:
        sites, clients = len(self.sites()), len(self._clients.sites())
        return f"CostTable({counted(clients, 'client')}, {counted(sites, 'site')})"

    def sites(self) -> Points:
        """Return every site: the labels of the columns if there are any, else their indices."""
        return self._sites.sites()

    def sample_points(self, count: int, rng: np.random.Generator) -> Points:
        """Return some of the clients, for ``check_metric``."""
        return rng.permutation(self._clients.sites())[:count]

    def check_points(self, points: Points) -> Points:
        """Return the points if each is a client."""
        try:
            if not self._allows_unlisted or (self._clients.positions(points, strict=False) >= 0).all():
                return self._clients.check_points(points)
            return self._clients.as_given(points)
        except InputError as error:
            remedy = ""
            if "among the labels" in str(error):
                remedy += "; to leave out clients that have no row, pass allow_unlisted=True"
            with suppress(InputError):
                self._sites.check_points(points)
                remedy += "; these are all sites: if the table has them in its rows, transpose it"
            raise InputError(f"{error} (points are clients, the rows of the cost table{remedy})") from None

    def check_atoms(self, atoms: Points) -> Points:
        """Return the atoms if each is a site."""
        try:
            return self._sites.check_points(atoms)
        except InputError as error:
            raise InputError(f"{error} (atoms are sites, the columns of the cost table)") from None

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the cost from each client in ``x`` to each site in ``y``."""
        clients = self._clients.positions(x, strict=not self._allows_unlisted)
        return self._by_site[self._sites.positions(y)[:, None], clients].T


def _as_costs(given: Any) -> Floats:
    """Return a new array of floats, with ``inf`` for whatever is missing."""
    if hasattr(given, "tocoo"):
        raise TypeError(
            "the cost table is sparse, so a missing entry may mean 0 or forbidden; "
            "use CostTable.from_rows, or toarray()"
        )
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(np.float64), np.inf)
    elif hasattr(given, "isna"):  # pandas has its own missing value, which is no float.
        given = np.where(given.isna().to_numpy(), np.inf, given.to_numpy())
    try:
        costs = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the cost table must hold numbers, in rows of one length ({error}); write inf to forbid a pair"
        ) from None
    costs[np.isnan(costs)] = np.inf
    return costs


def _from_frame(frame: Any, clients: Any, sites: Any) -> tuple[Any, Any, Any]:
    """Return the costs, the clients and the sites of a frame, in the order of the labels that are given."""
    cells = FrameTable.for_metric(frame, "the cost table")
    matrix, rows, columns = read_costs(cells, guess=clients is None and sites is None)
    for axis, order in enumerate((arranged(rows, clients), arranged(columns, sites))):
        if order is not None:  # The position -1 takes the line that is added here.
            added = [(0, int(axis == 0)), (0, int(axis == 1))]
            matrix = np.pad(matrix.astype(np.float64), added, constant_values=np.inf).take(order, axis)
    if clients is None:
        clients = as_objects(rows or range(len(matrix)))
    if sites is None:
        sites = as_objects(columns or cells.header[-matrix.shape[1] :])
    return matrix, clients, sites


def _from_long_rows(origins: Any, destinations: Any, given: Any) -> tuple[Floats, Points, Points]:
    origins, destinations = as_labels(origins, "origin"), as_labels(destinations, "destination")
    costs = _as_costs(given)
    if not origins.shape == destinations.shape == costs.shape or not len(origins):
        raise InputError(
            f"cost table: there are {len(origins)} origins, {len(destinations)} destinations and "
            f"{costs.size} costs; give one of each for every row, and at least one row"
        )
    clients, rows = _numbered(origins)
    sites, columns = _numbered(destinations)

    def clash(row: int, other: int) -> str:
        return (
            f"cost table: from {origins.tolist()[row]!r} to {destinations.tolist()[row]!r} costs both "
            f"{costs[row]:g} (row {row}) and {costs[other]:g}; keep one row for each pair"
        )

    return table_of_pairs(rows, columns, costs, clash), clients, sites


def _numbered(labels: Points) -> tuple[Points, Ints]:
    """Return the distinct labels in the order of their first rows, and the position of each row's label."""
    import pandas as pd

    positions, distinct = pd.factorize(labels)
    return np.asarray(distinct, dtype=labels.dtype), positions
