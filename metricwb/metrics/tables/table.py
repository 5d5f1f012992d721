"""The protocol of columns that files and frames share, and its implementation for frames."""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.wording import quoted
from metricwb.errors import InputError, MetricwbWarning

#: In a table of costs or distances, a dash is an entry that is left empty.
DASHES = ("-", "\u2013", "\u2014")
#: What a user can state: the columns of a pair, of an edge, the column of row names or that there is none,
#: that the rows are the sites, and the rows to use.
Remedy = Literal["pairs", "edges", "row names", "no row names", "transpose", "where"]

_SAMPLE = 1000  # Tuned: so many cells show whether a column holds numbers.

#: A limit of correctness. A distance that comes from the squares of coordinates keeps half of their digits,
#: and fewer if the points lie far from the origin.
_LEAST_SHARE, _ROOTS_OF_EPSILON = 1e-4, 8
_TYPICAL_SAMPLE = 10_000  # Tuned: so many entries show how large a typical one is.


class Cells(ABC):
    """Columns of numbers or labels under a header. Columns go by their position.

    Attributes:
        source: The table, for messages.
        header: The label of each column.
        names: The same as text, and empty where a column has only a position.
        columns: The columns that have a name or a value.
        index: The column that is known to name the rows, as the index of a frame does.
        row_numbers: Whole numbers that label the rows unless a column does.
    """

    source: str
    header: list[Any]
    names: list[str]
    columns: Sequence[int]
    index: int | None
    row_numbers: list[int] | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def holds_numbers(self, column: int) -> bool:
        """Tell whether at least half of a column's values are numbers, as they are if it has none."""

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> NDArray[Any]:
        """Return these columns as a matrix, with NaN for an empty entry."""

    @abstractmethod
    def factorized(self, column: int) -> tuple[Ints, list[Any]]:
        """Return each row's place among a column's distinct values, or -1 if it has none, and the values."""

    @abstractmethod
    def place(self, row: int, column: int) -> str:
        """Name a cell for a message."""

    @abstractmethod
    def remedy(self, kind: Remedy, *columns: int, value: Any = None) -> str:
        """Spell how the user states something about the table."""

    @abstractmethod
    def note(self, text: str) -> None:
        """Tell how the table is read, where there is a log for that."""

    @abstractmethod
    def warn(self, text: str) -> None:
        """Tell of a guess that rests on the values alone, or of something that is left out."""

    @abstractmethod
    def doubt(self, text: str) -> None:
        """Tell that two readings remain. The command stops here."""

    def labels(self, column: int) -> tuple[Ints, list[Any]]:
        """Return a column as ``factorized`` does, requiring a label in every row."""
        codes, labels = self.factorized(column)
        if (codes < 0).any():
            raise InputError(
                f"{self.place(int(codes.argmin()), column)} is empty; name the place or delete the row"
            )
        return codes, labels

    def row_labels(self, column: int) -> list[Any]:
        """Return the label of each row, requiring that they differ."""
        codes, labels = self.labels(column)
        if len(labels) < len(codes):
            raise InputError(
                f"{self.source} lists {labels[int(np.bincount(codes).argmax())]!r} twice; rename one"
            )
        return labels

    def column_labels(self, columns: Sequence[int]) -> list[Any]:
        """Return the labels of these columns, requiring that they differ."""
        seen = set()
        for label in (labels := [self.header[column] for column in columns]):
            if label in seen:
                raise InputError(f"{self.source} lists {label!r} twice; rename one")
            seen.add(label)
        return labels

    def is_unique(self, column: int) -> bool:
        """Tell whether no value of a column recurs."""
        codes, labels = self.factorized(column)
        return len(labels) == int((codes >= 0).sum())

    def texts(self, column: int) -> list[str]:
        """Return the distinct values of a column, spelled as a header would spell them."""
        return [str(label) for label in self.factorized(column)[1]]

    def is_whole(self, column: int) -> bool:
        """Tell whether every row of a column holds a whole number."""
        if not self.holds_numbers(column):
            return False
        try:
            values = self.numbers([column])
        except InputError:
            return False
        return bool(np.isfinite(values).all() and (np.floor(values) == values).all())


def is_frame(given: Any) -> bool:
    """Tell whether this is a frame of pandas, Polars or Arrow."""
    return hasattr(given, "columns") and hasattr(given, "shape")


class FrameCells(Cells):
    """A frame. An index that has a name, or holds more than row numbers, is its first column."""

    def __init__(self, frame: Any, source: str) -> None:
        import pandas as pd

        if not isinstance(frame, pd.DataFrame):
            # Polars' own to_pandas needs PyArrow, which neither library requires.
            names = getattr(frame, "column_names", frame.columns)
            frame = pd.DataFrame({name: np.asarray(frame[name]) for name in names})
        elif frame.index.nlevels == 2 and frame.shape[1] == 1 and all(frame.index.names):
            frame = frame.reset_index()  # The costs of pairs, as groupby gives them.
        if frame.empty:
            raise InputError(f"{source} has shape {frame.shape}; give it at least one row and one column")
        self.source, self._frame = source, frame
        self.header = frame.columns.tolist()
        # Positions say nothing as labels, unless the other side has the same labels in another order.
        is_shuffled = set(map(str, frame.index[: len(self.header) + 1])) == set(map(str, self.header))
        bare_rows, bare_columns = (
            isinstance(axis, pd.RangeIndex) and (axis.start, axis.step, axis.name) == (0, 1, None)
            for axis in frame.axes
        )
        if is_shuffled and not (bare_rows and bare_columns):
            bare_rows = bare_columns = False
        self.names = [
            "" if bare_columns else re.sub(r"^Unnamed: \d+$", "", str(name)) for name in self.header
        ]
        self.index = None
        if frame.index.name is not None or frame.index.dtype.kind not in "iu":
            self.index = 0
            self.header.insert(0, frame.index.name)
            self.names.insert(0, str(frame.index.name or ""))
        elif not bare_rows:
            self.row_numbers = frame.index.tolist()
        self.columns = range(len(self.header))
        self._first = int(self.index is not None)
        self._kinds = [frame.index.dtype.kind] * self._first + [dtype.kind for dtype in frame.dtypes]

    def __len__(self) -> int:
        return len(self._frame)

    def _series(self, column: int) -> Any:
        if column == self.index:
            return self._frame.index.to_flat_index().to_series()
        return self._frame.iloc[:, column - self._first]

    def _parsed(self, column: int, step: int = 1) -> tuple[Any, Any]:
        """Return a column's numbers, and which of its cells hold something else."""
        import pandas as pd

        cells = self._series(column).iloc[::step].astype(object)
        cells = cells.where(cells.notna() & ~cells.isin(["", *DASHES]), "nan").astype(str)
        values = pd.to_numeric(cells, errors="coerce").notna().to_numpy()
        return np.where(values, cells, "nan").astype(np.float64), ~values & (cells != "nan").to_numpy()

    def holds_numbers(self, column: int) -> bool:
        if self._kinds[column] in "biuf":
            return True
        values, is_text = self._parsed(column, len(self) // _SAMPLE + 1)
        return bool((~np.isnan(values)).sum() >= is_text.sum())

    def numbers(self, columns: Sequence[int]) -> NDArray[Any]:
        if self.index not in columns and all(self._kinds[column] in "biuf" for column in columns):
            places = [column - self._first for column in columns]
            part = self._frame if places == list(range(self._frame.shape[1])) else self._frame.iloc[:, places]
            if all(isinstance(dtype, np.dtype) and dtype.kind != "b" for dtype in part.dtypes):
                return np.asarray(part)  # No copy is made of a frame that is one array.
            return np.asarray(part.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan))
        parsed = [self._parsed(column) for column in columns]
        for column, (_, is_text) in zip(columns, parsed, strict=True):
            if is_text.any():
                row = int(is_text.argmax())
                raise InputError(
                    f"{self.place(row, column)} holds {quoted(self._series(column).iloc[row])}; give a number"
                )
        return np.column_stack([values for values, _ in parsed])

    def factorized(self, column: int) -> tuple[Ints, list[Any]]:
        try:
            codes, distinct = self._series(column).factorize()
        except TypeError:
            raise InputError(f"{self.place(0, column)} holds lists; give each value a column") from None
        return codes.astype(np.int64), distinct.tolist()

    def place(self, row: int, column: int) -> str:
        where = "index" if column == self.index else f"column {self.header[column]!r}"
        return f"{self.source}, row {row}, {where}"

    def remedy(self, kind: Remedy, *columns: int, value: Any = None) -> str:
        each = ["frame.index" if at == self.index else f"frame[{self.header[at]!r}]" for at in columns]
        match kind:
            case "pairs":
                return f"use CostTable.from_rows({', '.join(each)})"
            case "edges":
                return f"use Graph.from_edges({', '.join(each)})"
            case "row names":
                return f"pass {self._indexed(*columns)}.rename_axis('row')"
            case "no row names":
                return "pass frame.rename_axis('row')"
            case "transpose":
                return f"pass {self._indexed(*columns)}.T"
            case "where":
                return f"pass frame[{each[0]} == {value!r}]"

    def _indexed(self, column: int) -> str:
        return "frame" if column == self.index else f"frame.set_index({self.header[column]!r})"

    def note(self, text: str) -> None:
        """A library keeps quiet about what is not in doubt."""

    def warn(self, text: str) -> None:
        warnings.warn(text, MetricwbWarning, stacklevel=2)

    def doubt(self, text: str) -> None:
        """Warn, and go on with the frame as it stands: its index is the rows, and each column a site."""
        self.warn(text)


def typical(entries: NDArray[Any]) -> float:
    """Return the size of a typical entry. Neither noise nor a huge mark for "no route" decides it."""
    sample = entries.flat[:: entries.size // _TYPICAL_SAMPLE + 1]
    positive = np.sort(sample[np.isfinite(sample) & (sample > 0)])
    return float(positive[len(positive) // 2]) if len(positive) else 0.0


def noise_share(dtype: np.dtype[Any]) -> float:
    """Return the share of a typical entry by which rounding may move an entry of 0."""
    return (
        max(_LEAST_SHARE, _ROOTS_OF_EPSILON * float(np.finfo(dtype).eps) ** 0.5) if dtype.kind == "f" else 0
    )


def without_rounding(entries: Floats) -> Floats:
    """Return the entries with 0 for those that only rounding has made negative."""
    if not (negative := entries < 0).any():
        return entries
    floor = -min(noise_share(entries.dtype) * typical(entries), 0.5)  # Never as far as a mark of -1.
    return np.where(negative & (entries >= floor), 0.0, entries)
