"""What a Dask worker does with one piece of Parquet data. It follows the rules of any other table."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from metricwb.base.arrays import Ints
from metricwb.base.grouping import combine
from metricwb.io.formats.options import ReadOptions
from metricwb.io.formats.parquet import Piece, as_table
from metricwb.io.formats.table import Table
from metricwb.io.tables.groups import Key
from metricwb.io.tables.parts import Part, read_points
from metricwb.io.tables.roles import Roles
from metricwb.io.tables.scaling import Scaling

#: The columns of the frame that the solver gets, beside those of the points.
MEASURE, WEIGHT, ROW = "measure", "weight", "row"
Group = tuple[str, ...]

_LABELS_SHOWN = 100  # Tuned: of the values that --where does not ask for, this many serve its messages.


class Findings(NamedTuple):
    """What one piece holds.

    Attributes:
        sizes: The complete rows of each group, which may be none.
        labels: The values seen for each condition of --where, and then for each key of --group.
    """

    sizes: Counter[Group]
    skipped: int
    scaling: Scaling | None
    labels: list[list[str]]


@dataclass(frozen=True)
class PieceReader:
    """Turns the pieces of one input into points. It travels to the workers.

    Attributes:
        source: The input, for messages.
        measure: The name of its measure, if there are no groups.
        used: The columns that are read.
    """

    source: str
    measure: str
    roles: Roles
    options: ReadOptions
    used: list[str]

    def survey(self, piece: Piece) -> Findings:
        """Validate a piece and count what it holds."""
        _, part, codes, groups, labels = self._read(piece)
        counts = np.bincount(codes[part.complete], minlength=len(groups))
        sizes = Counter[Group]()
        for group, count in zip(groups, counts.tolist(), strict=True):
            sizes[group] += count
        has_scale = self.roles.numeric and not self.roles.kind and counts.any()
        scaling = Scaling.of([part.points[part.complete]]) if has_scale else None
        return Findings(sizes, int((~part.complete).sum()), scaling, labels)

    def rows(
        self, names: Mapping[Group, str], point_names: list[str], scaling: Scaling | None, piece: Piece
    ) -> pd.DataFrame:
        """Return the measure, point, weight and position of each complete row. ``names`` are in order."""
        table, part, codes, groups, _ = self._read(piece)
        place = {group: code for code, group in enumerate(names)}
        codes = np.array([place.get(group, -1) for group in groups], dtype=np.int64)[codes[part.complete]]
        points = part.points[part.complete].reshape(-1, len(self.roles.columns))
        points = scaling.apply(points) if scaling else points
        columns = {
            MEASURE: pd.Categorical.from_codes(codes, pd.Index(list(names.values())), ordered=True),
            ROW: table.frame.index.to_numpy()[part.complete] - piece.first_row,
            **dict(zip(point_names, points.T, strict=True)),
        }
        return pd.DataFrame(
            columns if part.weights is None else columns | {WEIGHT: part.weights[part.complete]}
        )

    def _read(self, piece: Piece) -> tuple[Table, Part, Ints, list[Group], list[list[str]]]:
        table, seen = as_table([piece.read(self.used)], self.source, self.options, piece.first_row), []
        for key in map(Key.parse, self.roles.where):
            codes, labels = key.labels(table, "--where")
            seen.append([*(set(key.chosen(labels)) & set(labels)), *labels[:_LABELS_SHOWN]])
            table = table.take(key.matches(codes, labels))
        parts = []
        for typed in self.roles.group:
            key = Key.parse(typed, table.header)
            codes, labels = key.labels(table, "--group")
            seen.append(labels)
            parts.append((codes, key.pooled(labels)))
        codes, groups = combine(parts or [(np.zeros(len(table), dtype=np.int64), [self.measure])])
        columns = [table.header.find(column, "--columns") for column in self.roles.columns]
        return table, read_points(table, columns, self.roles, codes), codes, groups, seen


def write_labelled(piece: Piece, labelled: pd.DataFrame, target: Path) -> None:
    """Write the rows of a piece that were used, with their cells as they were, and their atoms."""
    import pyarrow
    from pyarrow import parquet

    table = piece.read().take(labelled[ROW].to_numpy())
    for name in ("atom", "outlier_share"):
        values = pyarrow.array(labelled[name].to_numpy())
        while name in table.column_names:
            name += "_"
        table = table.append_column(name, values)
    notes = dict(table.schema.metadata or {})
    if b"pandas" in notes:  # They name the types of the columns, but also an index that no longer fits.
        notes[b"pandas"] = json.dumps(json.loads(notes[b"pandas"]) | {"index_columns": []}).encode()
    target.parent.mkdir(parents=True, exist_ok=True)
    parquet.write_table(table.replace_schema_metadata(notes), target)
