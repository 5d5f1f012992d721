"""Columns of numbers that name or count the rows, and measure nothing."""

import re

import numpy as np

from metricwb.base.wording import words
from metricwb.io.formats.table import Table, cell_text
from metricwb.metrics.tables import names

#: These name an identifier as the last word of a name, if no value repeats.
_IF_DISTINCT = re.compile(r"idx|(?!.*(ac|lip|gr|val|sol|liqu|flu|hum|br|rap|cov|pa|o)id$|.id$).+id")
#: These do so as the last word, if the values count the rows.
_IF_COUNTING = ("no", "nr", "num", "number", "row", "obs", "case", "record", "serial", "line", "key", "index")


def is_identifier(table: Table, column: int) -> bool:
    """Tell whether a column holds whole numbers under a name such as "id", or the row names of pandas."""
    if column in table.index:
        return True
    name = table.header.given[column]
    parts = words(name) or [""]
    is_index = column == 0 and not name and table.split_by is None and any(table.header.given)
    always = is_index or names.is_identifier(name)
    if_distinct = parts == ["index"] or _IF_DISTINCT.fullmatch(parts[-1])
    if not (always or if_distinct or parts[-1] in _IF_COUNTING):
        return False
    cells = table.frame[column].dropna()
    if cells.dtype.kind not in "iuf":
        texts = set(map(cell_text, cells.iloc[:1000])) - table.options.missing
        return always and not any("." in text or "," in text for text in texts)
    values = cells.to_numpy(dtype=np.float64)
    if not (np.floor(values) == values).all():
        return False
    if always or not cells.is_unique:
        return always
    return bool(if_distinct) or (len(values) > 2 and bool(np.ptp(values) == len(values) - 1))
