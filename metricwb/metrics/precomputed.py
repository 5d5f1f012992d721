"""Distances looked up in a table."""

import math
import mmap
import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints, Points, as_objects, frozen
from metricwb.errors import InputError, MetricwbWarning
from metricwb.metrics.finite import FiniteMetric, arranged
from metricwb.metrics.tables.names import counts_from
from metricwb.metrics.tables.square import NotSquareError, lists_pairs, names_beside, read_distances
from metricwb.metrics.tables.table import FrameTable, is_frame, noise_share, typical

_TILE = 256  # Tuned: the side of the squares in which a table is read.
_TRIANGLES = 512**3  # Tuned: up to this many, every triangle is checked; beyond, those of close sites.


class Precomputed(FiniteMetric):
    """A table of distances. Points are its row indices, or its labels, and any row may be an atom.

    The table is neither copied nor converted. It must be symmetric, or one triangle with zeros or NaN in the
    other, and have zeros on the diagonal, up to rounding. ``inf`` marks a pair that cannot reach each other.
    One that breaks the triangle inequality gets a warning, and no guarantee is claimed for it.

    Args:
        matrix: A square array, a condensed one as from ``scipy.spatial.distance.pdist``, a frame
            (its index or first column gives the labels), or the path of a ``.npy`` file, which is
            memory-mapped.
        labels: A distinct string, integer or tuple for each row. The support then comes back as labels.
        check: Read the table through once to validate it. Turn this off only for a table known to be
            a finite metric.

    See Also:
        CostTable: Costs from clients to sites, which need be neither square nor symmetric.

    Example:
        >>> import metricwb as mwb
        >>> towns = Precomputed([[0, 2, 5], [2, 0, 3], [5, 3, 0]], labels=["Ayr", "Bude", "Cork"])
        >>> mwb.barycenter([["Ayr"], ["Cork"]], k=1, metric=towns).support.tolist()
        ['Bude']
    """

    symmetric = True
    # These defaults also serve the tables in pickles that lack the attributes.
    _triangle: str | None = None  # "lower" or "upper", if only that part holds the distances.
    _noise = 0.0  # The largest rounding error seen: of a diagonal entry, or of a negative one.

    def __init__(self, matrix: Any, labels: Any = None, *, check: bool = True) -> None:
        if isinstance(matrix, str | os.PathLike):
            matrix = _opened(matrix)
        elif is_frame(matrix):
            matrix, labels = _from_frame(matrix, labels)
        self._file = _mapped_file(matrix)
        self._table = frozen(_as_table(matrix))
        super().__init__(_count_sites(self._table.shape), labels)
        self._triangle = _filled_triangle(self._table)
        #: False if the triangle inequality was seen to fail.
        self.is_metric = True
        #: The largest finite entry if some entry is infinite, else None.
        self.finite_bound: float | None = None
        if check:
            rounding = max(1e-9, 16 * np.finfo(self._table.dtype).eps) if self._table.dtype.kind == "f" else 0
            self._check_entries(float(rounding))
            self._check_triangles(float(rounding))

    def pairwise(self, x: Points, y: Points) -> Floats:
        """Return the entries for these rows and columns."""
        rows, columns = self._indices(x), self._indices(y)
        entries = self._entries(rows, columns)
        return np.where(rows[:, None] == columns, 0, entries.clip(0)) if self._noise else entries

    def __getstate__(self) -> dict[str, Any]:
        # A mapped table travels as the place of its file, not as its contents.
        return {**vars(self), "_table": None} if self._file else vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._file:
            self._table = frozen(np.memmap(mode="r", **self._file))

    @property
    def _is_full(self) -> bool:
        return self._table.ndim == 2 and self._triangle is None

    def _entries(self, rows: Ints, columns: Ints) -> Floats:
        if self._is_full:
            return self._table[rows[:, None], columns].astype(np.float64, copy=False)
        low, high = np.minimum.outer(rows, columns), np.maximum.outer(rows, columns)
        entries = np.zeros(low.shape)
        if self._triangle:
            entries[:] = self._table[low, high] if self._triangle == "upper" else self._table[high, low]
            entries[(low == high) & np.isnan(entries)] = 0
        elif len(self._table):
            entries[:] = self._table[low * (2 * self._count - low - 3) // 2 + high - 1]
            entries[low == high] = 0
        return entries

    def _rows(self, rows: Ints) -> Floats:
        if self._is_full:
            return self._table[rows].astype(np.float64, copy=False)
        return self._entries(rows, np.arange(self._count))

    def _tile(self, top: int, left: int) -> Floats:
        if self._is_full:
            return self._table[top : top + _TILE, left : left + _TILE].astype(np.float64)
        sites = np.arange(self._count)
        return self._entries(sites[top : top + _TILE], sites[left : left + _TILE])

    def _entry(self, row: int, column: int) -> str:
        value = self._entries(np.array([row]), np.array([column])).item()
        return f"entry ({self._site(row)}, {self._site(column)}) is {value:.12g}"

    def _check_entries(self, rounding: float) -> None:
        first = self._tile(0, 0)
        usual = typical(first[~np.eye(len(first), dtype=bool)])
        tolerated = noise_share(self._table.dtype) * usual
        largest = 0.0
        has_infinite = False
        for top in range(0, self._count, _TILE):
            self._check_diagonal(top, tolerated)
        for top in range(0, self._count, _TILE):
            for left in range(top, self._count, _TILE):
                upper = self._checked_tile(top, left, tolerated)
                lower = self._checked_tile(left, top, tolerated).T
                finite = np.isfinite(upper)
                largest = max(largest, upper.max(initial=0, where=finite))
                has_infinite = has_infinite or not finite.all()
                slack = rounding * usual + 2 * self._noise
                uneven = np.maximum(upper, lower) > np.minimum(upper, lower) * (1 + rounding) + slack
                if uneven.any():
                    place = tuple(np.argwhere(uneven)[0])
                    row, column = place[0] + top, place[1] + left
                    formula = _symmetrising_formula(upper[place], lower[place])
                    raise InputError(
                        f"distance table: {self._entry(row, column)} but {self._entry(column, row)}; "
                        f"it must be symmetric, so repair one, or use {formula}, "
                        "or metrics.CostTable for one-way costs"
                    )
        self.finite_bound = float(largest) if has_infinite else None

    def _check_diagonal(self, top: int, tolerated: float) -> None:
        diagonal = self._checked_tile(top, top, tolerated).diagonal()
        if len(bad := top + np.flatnonzero(diagonal > tolerated)):
            raise InputError(
                f"distance table: {self._entry(bad[0], bad[0])}, but the diagonal must be 0; "
                "give distances, not similarities, or use numpy.fill_diagonal(matrix, 0)"
            )
        self._noise = max(self._noise, float(diagonal.max()))

    def _checked_tile(self, top: int, left: int, tolerated: float) -> Floats:
        tile = self._tile(top, left)
        floor = -min(tolerated, 0.5)  # An entry of -1 is a code for a missing one, and never rounding.
        least = float(tile.min())
        if not least >= floor:
            row, column = np.argwhere(~(tile >= floor))[0] + (top, left)
            raise InputError(
                f"distance table: {self._entry(row, column)}; distances must be at least 0, and not NaN. "
                "Repair it, or write inf for a pair that cannot reach each other"
            )
        self._noise = max(self._noise, -least)
        return tile

    def _check_triangles(self, rounding: float) -> None:
        # A wrong entry shows most clearly as a difference between the rows of two close sites.
        partners = min(self._count - 1, max(1, _TRIANGLES // self._count**2))
        for site in range(self._count):
            row = self._rows(np.array([site]))[0]
            if partners == self._count - 1:
                near = np.arange(site + 1, self._count)
            else:
                near = np.argpartition(row, partners)[: partners + 1]
                near = near[near != site]
            others = self._rows(near)
            detour = np.minimum(others, row) + (row[near, None] + 4 * self._noise)
            broken = np.maximum(others, row) > detour * (1 + rounding)
            if broken.any():
                partner, end = np.argwhere(broken)[0]
                start, via = site, near[partner]
                if row[end] <= others[partner, end]:
                    start, via = via, start
                self.is_metric = False
                warnings.warn(
                    f"the distance table breaks the triangle inequality: {self._entry(start, end)}, but "
                    f"{self._entry(start, via)} and {self._entry(via, end)}. It is used as it stands, "
                    "and no guarantee is claimed",
                    MetricwbWarning,
                    stacklevel=3,
                )
                return


def _filled_triangle(table: NDArray[Any]) -> str | None:
    """Name the triangle that holds the distances, if the other holds nothing but zeros or NaN."""
    if table.ndim != 2:
        return None
    is_empty = [
        not any(np.nan_to_num(rows[at, at + 1 :]).any() for at in range(len(table)))
        for rows in (table, table.T)
    ]
    if is_empty[0] == is_empty[1]:
        return None
    return "lower" if is_empty[0] else "upper"


def _symmetrising_formula(one: float, other: float) -> str:
    """Return code that makes a table symmetric. An entry of 0 or inf is missing, so it enters no mean."""
    if np.isinf(max(one, other)):
        return "numpy.minimum(matrix, matrix.T)"
    return "numpy.maximum(matrix, matrix.T)" if min(one, other) == 0 else "(matrix + matrix.T) / 2"


def _opened(path: str | os.PathLike[str]) -> NDArray[Any]:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot map {path} as a distance table ({error}); give a .npy file") from error


def _mapped_file(matrix: Any) -> dict[str, Any] | None:
    is_entire_file = isinstance(matrix, np.memmap) and isinstance(matrix.base, mmap.mmap)
    if not is_entire_file or matrix.filename is None or matrix.mode == "c" or matrix.dtype.kind not in "iuf":
        return None
    place = {name: getattr(matrix, name) for name in ("filename", "dtype", "offset", "shape")}
    return {**place, "order": "C" if matrix.flags.c_contiguous else "F"}


def _from_frame(frame: Any, labels: Any) -> tuple[Any, Any]:
    cells = FrameTable.for_metric(frame, "the distance table")
    try:
        if lists_pairs(cells):
            raise NotSquareError("the distance table has a row for each pair, but must be square")
        matrix, own = read_distances(cells, names_beside(cells))
    except NotSquareError as error:
        raise InputError(
            f"{error}; metrics.Graph takes a list of pairs, and metrics.CostTable clients by sites"
        ) from None
    if (order := arranged(own, labels)) is not None and len(order) == len(matrix):
        matrix = matrix[np.ix_(order, order)]
    return matrix, as_objects(own) if labels is None and own and not counts_from(0, own) else labels


def _as_table(matrix: Any) -> NDArray[Any]:
    if hasattr(matrix, "tocoo"):
        raise TypeError("the distance table is sparse; use metrics.Graph for edge lengths, or call toarray()")
    if np.ma.is_masked(matrix):
        matrix = matrix.astype(np.float64).filled(np.nan)
    try:
        table = np.asarray(matrix)
    except ValueError:
        raise InputError("the rows of the distance table differ in length; it must be square") from None
    if table.dtype.kind in "iuf":
        return table
    numbers = np.empty(table.shape)
    for place, value in np.ndenumerate(table):
        try:
            numbers[place] = float(value)
        except (TypeError, ValueError):
            raise InputError(f"distance table: entry {place} is {str(value)!r}; give a number") from None
    return numbers


def _count_sites(shape: tuple[int, ...]) -> int:
    if len(shape) == 2 and shape[0] == shape[1] > 0:
        return shape[0]
    if len(shape) == 1:
        count = (1 + math.isqrt(1 + 8 * shape[0])) // 2
        if count * (count - 1) // 2 == shape[0]:
            return count
    raise InputError(
        f"the distance table has shape {shape}; it must be square, or condensed to n * (n - 1) / 2 entries. "
        "metrics.CostTable takes costs from clients to sites"
    )
