"""Costs from clients to sites, looked up in a table."""

import re
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from metricwb.base.arrays import Floats, Ints, Points, as_objects, frozen
from metricwb.base.resources import check_memory
from metricwb.base.wording import counted, folded
from metricwb.errors import InputError
from metricwb.metrics.finite import FiniteMetric, as_labels

# Headers that mark a column of labels, even if the labels are numbers.
_ORIGIN_HEADER = re.compile(r"(origin|from|source|client|customer) ?(id|index)?")
_DESTINATION_HEADER = re.compile(r"(destination|dest|to|target|site|facility) ?(id|index)?")
_CLIENT_HEADER = re.compile(rf"{_ORIGIN_HEADER.pattern}|id|index|unnamed: 0|")
BYTES_A_PAIR = 3 * 8  # A table of float64 is held three times while it is checked and transposed.


class _Sites(FiniteMetric):
    """The labels of the columns."""

    def positions(self, labels: Points) -> Ints:
        return self._indices(labels)


class _Clients(_Sites):
    """The labels of the rows."""

    _noun = "client"


class CostTable:
    """What it costs to serve each client from each site. Points are clients, and atoms are sites.

    A unit of mass that goes from client i to site j costs ``table[i, j] ** power``, so pass ``power=1`` for
    the costs as they stand. Clients and sites are different things, even where their labels coincide: the
    table need be neither square nor symmetric, and no theorem about metrics is claimed for it.

    Args:
        table: An array with a row for each client and a column for each site, or a pandas or Polars frame,
            whose header labels the sites and whose index, or first column of labels, names the clients.
            ``inf``, NaN or a mask forbids a pair.
        clients: One distinct label a row. Without labels, points are row indices.
        sites: One distinct label a column. Without labels, atoms are column indices.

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

    def __init__(self, table: Any, clients: Any = None, sites: Any = None) -> None:
        if hasattr(table, "columns"):
            table, own_clients, own_sites = _from_frame(table)
            clients = own_clients if clients is None else clients
            sites = own_sites if sites is None else sites
        costs = _as_costs(table)
        if costs.ndim != 2 or costs.size == 0:
            raise InputError(
                f"the cost table has shape {costs.shape}; give a row a client and a column a site"
            )
        self._clients, self._sites = _Clients(costs.shape[0], clients), _Sites(costs.shape[1], sites)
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
    def from_rows(cls, origins: Any, destinations: Any, costs: Any) -> "CostTable":
        """Build the table from long rows, as routing engines write them. A pair with no row is forbidden.

        Args:
            origins: The client of each row.
            destinations: Its site.
            costs: Its cost.

        Example:
            >>> table = CostTable.from_rows(["Ayr", "Ayr", "Bude"], ["north", "south", "south"], [5, 20, 10])
            >>> table.pairwise(["Ayr", "Bude"], ["north"]).tolist()
            [[5.0], [inf]]
        """
        return cls(*_widened(origins, destinations, costs))

    def __repr__(self) -> str:
        sites, clients = self._by_site.shape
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
            return self._clients.check_points(points)
        except InputError as error:
            raise InputError(f"{error} (points are clients, the rows of the cost table)") from None

    def check_atoms(self, atoms: Points) -> Points:
        """Return the atoms if each is a site."""
        try:
            return self._sites.check_points(atoms)
        except InputError as error:
            raise InputError(f"{error} (atoms are sites, the columns of the cost table)") from None

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the cost from each client in ``x`` to each site in ``y``."""
        return self._by_site[self._sites.positions(y)[:, None], self._clients.positions(x)].T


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


def _from_frame(frame: Any) -> tuple[Any, Any, Any]:
    """Return the costs, the clients and the sites of a wide frame, or of one that is plainly long."""
    names, is_pandas = list(frame.columns), hasattr(frame, "iloc")
    if not names:
        return np.empty((0, 0)), None, None
    columns = [frame.iloc[:, place] if is_pandas else frame[name] for place, name in enumerate(names[:3])]
    if len(names) == 3 and (_holds_labels(columns[1]) or _name_a_pair(names[0], names[1])):
        return _widened(*columns)
    clients = frame.index if is_pandas else None
    if _holds_labels(columns[0]) or _CLIENT_HEADER.fullmatch(_spaced(names[0])):
        clients, frame, names = columns[0], frame.iloc[:, 1:] if is_pandas else frame[names[1:]], names[1:]
    return (frame if is_pandas else frame.to_numpy(), clients, as_objects(names))


def _holds_labels(column: Any) -> bool:
    """Say whether a column has text and no number."""
    cells = column.to_list()
    return any(isinstance(cell, str) for cell in cells) and not any(map(_is_number, cells))


def _is_number(cell: Any) -> bool:
    try:
        return isinstance(cell, Real | str) and not np.isnan(float(cell))
    except ValueError:
        return False


def _name_a_pair(first: Any, second: Any) -> bool:
    """Say whether two headers are words such as "origin" and "destination"."""
    return bool(_ORIGIN_HEADER.fullmatch(_spaced(first)) and _DESTINATION_HEADER.fullmatch(_spaced(second)))


def _spaced(header: Any) -> str:
    return folded(str(header).replace("_", " "))


def table_of_pairs(rows: Ints, columns: Ints, costs: Floats) -> tuple[Floats, int | None]:
    """Return the table, with ``inf`` for an absent pair, and the first entry that a later one contradicts."""
    table = np.full((rows.max() + 1, columns.max() + 1), np.inf)
    table[rows, columns] = costs
    clashes = np.flatnonzero(table[rows, columns] != costs)
    return table, int(clashes[0]) if len(clashes) else None


def _widened(origins: Any, destinations: Any, given: Any) -> tuple[Floats, Points, Points]:
    origins, destinations = as_labels(origins, "origin"), as_labels(destinations, "destination")
    costs = _as_costs(given)
    if not origins.shape == destinations.shape == costs.shape or not len(origins):
        raise InputError(
            f"cost table: there are {len(origins)} origins, {len(destinations)} destinations and "
            f"{costs.size} costs; give one of each for every row, and at least one row"
        )
    (clients, rows), (sites, columns) = _numbered(origins), _numbered(destinations)
    size = f"a cost table of {counted(len(clients), 'client')} by {counted(len(sites), 'site')}"
    check_memory(BYTES_A_PAIR * len(clients) * len(sites), size, "use fewer sites, or metrics.Graph")
    table, row = table_of_pairs(rows, columns, costs)
    if row is not None:
        raise InputError(
            f"cost table: from {origins.tolist()[row]!r} to {destinations.tolist()[row]!r} costs both "
            f"{costs[row]:g} (row {row}) and {table[rows[row], columns[row]]:g}; keep one row for each pair"
        )
    return table, clients, sites


def _numbered(labels: Points) -> tuple[Points, Ints]:
    """Return the distinct labels in the order of their first rows, and the position of each row's label."""
    import pandas as pd

    positions, distinct = pd.factorize(labels)
    return np.asarray(distinct, dtype=labels.dtype), positions
