"""``Table``, the protocol of columns, and ``FrameTable``, which implements it for frames.

``files/table.py`` implements it for files. The functions at the end tell rounding error in a table's entries
from a true value.
"""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from metricwb.base.arrays import Floats, Ints
from metricwb.base.wording import quoted
from metricwb.errors import InputError, MetricwbWarning

if TYPE_CHECKING:
    import pandas as pd

#: In a table of costs or distances, a dash is an entry that is left empty.
DASHES = ("-", "\u2013", "\u2014")
#: What a user can state: the columns of a pair, of an edge, the column of row names or that there is none,
#: that the rows are the sites, and the rows to use.
Remedy = Literal["pairs", "edges", "row names", "no row names", "transpose", "where"]

SAMPLED_CELLS = 1000  # Tuned: the cells that decide whether a column holds numbers.

#: A limit of correctness. A distance that comes from the squares of coordinates keeps half of their digits,
#: and fewer if the points lie far from the origin.
_LEAST_SHARE = 1e-4
_ROOTS_OF_EPSILON = 8
_TYPICAL_SAMPLE = 10_000  # Tuned: so many entries show how large a typical one is.


class Table(ABC):
    """Columns under a header, which are addressed by position and read as numbers or as labels.

    An *entry* is a cell of a table of costs, distances or edges: a number, or NaN if it is empty or a dash.

    Attributes:
        name: The file or the frame, for messages.
        header: The label of each column.
        names: The same as text, and empty where a column has only a position.
        index_column: The column that is known to name the rows, as the index of a frame does.
        row_numbers: Integers that label the rows unless a column does.
    """

    name: str
    header: Sequence[Any]
    names: list[str]
    index_column: int | None = None
    row_numbers: list[int] | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def series(self, column: int) -> "pd.Series[Any]":
        """Return the cells of a column as they are stored."""

    @abstractmethod
    def is_numeric(self, column: int) -> bool:
        """Tell whether a column is stored as numbers or booleans."""

    @abstractmethod
    def labels(self, column: int) -> tuple[Ints, list[Any]]:
        """Return each row's position among a column's distinct values, or -1 if it has none, and those."""

    @abstractmethod
    def entries(self, columns: Sequence[int]) -> NDArray[Any]:
        """Return these columns as a matrix of entries. A cell that holds other text is an error."""

    @abstractmethod
    def _count_entries(self, column: int) -> tuple[int, int]:
        """Count the numbers, and the cells with other text, in a sample of a column of entries."""

    @abstractmethod
    def remedy(self, kind: Remedy, *columns: int, value: Any = None) -> str:
        """Return the flag or the code with which the user states something about the table."""

    @abstractmethod
    def note(self, text: str) -> None:
        """Report how the table is read."""

    @abstractmethod
    def warn(self, text: str) -> None:
        """Report a guess that rests on the values alone, or something that is left out."""

    @abstractmethod
    def report_ambiguity(self, text: str) -> None:
        """Report that the table can be read in two ways. This is an error for a file."""

    @property
    def columns(self) -> range:
        """The positions of the columns."""
        return range(len(self.header))

    def place(self, row: int, column: int) -> str:
        """Name a cell for a message."""
        return f"{self.name}, row {self._row_name(row)}, {self._column_name(column)}"

    def _row_name(self, row: int) -> Any:
        return row

    def _column_name(self, column: int) -> str:
        return f"column {self.header[column]!r}"

    def _factorize(self, column: int, cells: "pd.Series[Any]") -> tuple[Ints, Any]:
        try:
            codes, distinct = cells.factorize()
        except (TypeError, NotImplementedError):
            raise InputError(
                f"{self.name}, {self._column_name(column)} holds lists; give each value its own column"
            ) from None
        return codes.astype(np.int64, copy=False), distinct

    def holds_entries(self, column: int) -> bool:
        """Tell whether at least half of a column's values are numbers. That is so if it has no values."""
        if self.is_numeric(column):
            return True
        numbers, others = self._count_entries(column)
        return numbers >= others

    def holds_integers(self, column: int) -> bool:
        """Tell whether every row of a column holds an integer."""
        if not self.holds_entries(column):
            return False
        try:
            values = self.entries([column])
        except InputError:
            return False
        return bool(np.isfinite(values).all() and (np.floor(values) == values).all())

    def is_unique(self, column: int) -> bool:
        """Tell whether no value of a column recurs."""
        if self.is_numeric(column):
            return bool(self.series(column).dropna().is_unique)
        codes, labels = self.labels(column)
        return len(labels) == int((codes >= 0).sum())

    def texts(self, column: int) -> list[str]:
        """Return the distinct values of a column as text, to compare them with ``names``."""
        return [str(label) for label in self.labels(column)[1]]

    def required_labels(self, column: int) -> tuple[Ints, list[Any]]:
        """Return what ``labels`` does, and require a label in every row."""
        codes, labels = self.labels(column)
        if (codes < 0).any():
            raise InputError(
                f"{self.place(int(codes.argmin()), column)} is empty; name the place or delete the row"
            )
        return codes, labels

    def row_labels(self, column: int) -> list[Any]:
        """Return the label of each row, and require that they differ."""
        codes, labels = self.required_labels(column)
        if len(labels) < len(codes):
            raise InputError(
                f"{self.name} lists {labels[int(np.bincount(codes).argmax())]!r} twice; rename one"
            )
        return labels

    def column_labels(self, columns: Sequence[int]) -> list[Any]:
        """Return the labels of these columns, and require that they differ."""
        seen = set()
        for label in (labels := [self.header[column] for column in columns]):
            if label in seen:
                raise InputError(f"{self.name} lists {label!r} twice; rename one")
            seen.add(label)
        return labels


def is_frame(given: Any) -> bool:
    """Tell whether this is a frame of pandas, Polars or Arrow."""
    return hasattr(given, "columns") and hasattr(given, "shape")


def as_series(column: Any) -> "pd.Series[Any]":
    """Return a column of pandas or Polars as a pandas series, numbered from 0, in native byte order."""
    import pandas as pd

    if not isinstance(column, pd.Series):
        # Polars' own to_pandas needs PyArrow, which neither library requires.
        if column.dtype.base_type().__name__ == "Enum":
            return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list(), True))
        if column.dtype.is_decimal():
            column = column.cast(float)
        if column.dtype.is_numeric() or column.dtype.to_python() is bool:
            return pd.Series(column.to_numpy())
        return pd.Series(column.to_list(), dtype=object)
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        return pd.Series(column.to_numpy().astype(column.dtype.newbyteorder("=")))
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        import pyarrow  # The column is one of its dictionaries, which is a categorical.

        return pd.Series(pyarrow.array(column).to_pandas())
    return column.reset_index(drop=True)


class FrameTable(Table):
    """The columns of a frame of pandas or Polars. No data is copied until a column is read."""

    header: list[Any]

    def __init__(self, frame: Any, name: str) -> None:
        import pandas as pd

        self.frame = frame
        self.name = name
        self.is_pandas = isinstance(frame, pd.DataFrame)
        self.header = list(frame.columns)
        self.names = [str(label) for label in self.header]

    @classmethod
    def for_metric(cls, frame: Any, name: str) -> Self:
        """Take a frame of entries. An index that has a name, or holds no integers, becomes column 0."""
        import pandas as pd

        if not isinstance(frame, pd.DataFrame):
            labels = getattr(frame, "column_names", frame.columns)  # Arrow, or else Polars.
            frame = pd.DataFrame({label: np.asarray(frame[label]) for label in labels})
        elif frame.index.nlevels == 2 and frame.shape[1] == 1 and all(frame.index.names):
            frame = frame.reset_index()  # The costs of pairs, as groupby gives them.
        if frame.empty:
            raise InputError(f"{name} has shape {frame.shape}; give it at least one row and one column")
        table = cls(frame, name)
        # The default labels 0, 1, 2 name nothing, unless the other axis has the same ones in another order.
        default_rows, default_columns = (
            isinstance(axis, pd.RangeIndex) and (axis.start, axis.step, axis.name) == (0, 1, None)
            for axis in frame.axes
        )
        has_same_labels = set(map(str, frame.index[: len(table.header) + 1])) == set(table.names)
        if has_same_labels and not (default_rows and default_columns):
            default_rows = default_columns = False
        table.names = ["" if default_columns else re.sub(r"^Unnamed: \d+$", "", text) for text in table.names]
        if frame.index.name is not None or frame.index.dtype.kind not in "iu":
            table.index_column = 0
            table.header.insert(0, frame.index.name)
            table.names.insert(0, str(frame.index.name or ""))
        elif not default_rows:
            table.row_numbers = frame.index.tolist()
        return table

    def __len__(self) -> int:
        return len(self.frame)

    def _in_frame(self, column: int) -> int:
        """Return the position that a column other than the index has in the frame."""
        return column if self.index_column is None else column - 1

    @cached_property
    def _dtypes(self) -> list[Any]:
        return list(self.frame.dtypes)

    def series(self, column: int) -> "pd.Series[Any]":
        if column == self.index_column:
            return as_series(self.frame.index.to_flat_index().to_series())
        at = self._in_frame(column)
        return as_series(self.frame.iloc[:, at] if self.is_pandas else self.frame.to_series(at))

    def is_numeric(self, column: int) -> bool:
        is_index = column == self.index_column
        dtype = self.frame.index.dtype if is_index else self._dtypes[self._in_frame(column)]
        if self.is_pandas:
            return dtype.kind in "biuf"
        return bool(dtype.is_numeric() or dtype.to_python() is bool)

    def _parsed(self, column: int, step: int = 1) -> tuple[Any, Any]:
        """Return a column's numbers, and which of its cells hold something else."""
        import pandas as pd

        cells = self.series(column).iloc[::step].astype(object)
        cells = cells.where(cells.notna() & ~cells.isin(["", *DASHES]), "nan").astype(str)
        values = pd.to_numeric(cells, errors="coerce").notna().to_numpy()
        return np.where(values, cells, "nan").astype(np.float64), ~values & (cells != "nan").to_numpy()

    def _count_entries(self, column: int) -> tuple[int, int]:
        values, is_text = self._parsed(column, len(self) // SAMPLED_CELLS + 1)
        return int((~np.isnan(values)).sum()), int(is_text.sum())

    def entries(self, columns: Sequence[int]) -> NDArray[Any]:
        if self.is_pandas and self.index_column not in columns and all(map(self.is_numeric, columns)):
            places = [self._in_frame(column) for column in columns]
            part = self.frame if places == list(range(self.frame.shape[1])) else self.frame.iloc[:, places]
            if all(isinstance(dtype, np.dtype) and dtype.kind != "b" for dtype in part.dtypes):
                return np.asarray(part)  # No copy is made of a frame that is one array.
            return np.asarray(part.astype("Float64").to_numpy(dtype=np.float64, na_value=np.nan))
        parsed = [self._parsed(column) for column in columns]
        for column, (_, is_text) in zip(columns, parsed, strict=True):
            if is_text.any():
                row = int(is_text.argmax())
                raise InputError(
                    f"{self.place(row, column)} holds {quoted(self.series(column).iloc[row])}; give a number"
                )
        return np.column_stack([values for values, _ in parsed])

    def labels(self, column: int) -> tuple[Ints, list[Any]]:
        codes, distinct = self._factorize(column, self.series(column))
        return codes, distinct.tolist()

    def _column_name(self, column: int) -> str:
        return "index" if column == self.index_column else super()._column_name(column)

    def remedy(self, kind: Remedy, *columns: int, value: Any = None) -> str:
        each = ["frame.index" if at == self.index_column else f"frame[{self.header[at]!r}]" for at in columns]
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
        return "frame" if column == self.index_column else f"frame.set_index({self.header[column]!r})"

    def note(self, text: str) -> None:
        """Print nothing: in Python only warnings are reported."""

    def warn(self, text: str) -> None:
        warnings.warn(text, MetricwbWarning, stacklevel=2)

    def report_ambiguity(self, text: str) -> None:
        """Warn, and go on with the frame as it stands: its index is the rows, and each column a site."""
        self.warn(text)


def typical(entries: NDArray[Any]) -> float:
    """Return the size of a typical entry. That is the median of the finite, positive ones."""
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
    floor = -min(noise_share(entries.dtype) * typical(entries), 0.5)  # An entry of -1 marks a missing value.
    return np.where(negative & (entries >= floor), 0.0, entries)
