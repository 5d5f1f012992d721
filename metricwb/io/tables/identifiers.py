"""Columns of numbers that name or count the rows, and measure nothing."""

import re

import numpy as np

from metricwb.base.wording import words
from metricwb.io.formats.table import Table, cell_text

#: These name an identifier wherever they stand among a name's words.
_ALWAYS = re.compile(
    r"u?u?id|zip|zipcode|postcode|postal|postalcode|plz|fips|geoid|rownames?|rowid|rownum|phone|unnamed"
)
#: These do so as the last of several words, as in store_code.
_LAST = ("code", "key")
#: These do so as the last word, if no value repeats.
_IF_DISTINCT = re.compile(r"idx|(?!.*(ac|lip|gr|val|sol|liqu|flu|hum|br|rap|cov|pa|o)id$|.id$).+id")
#: These do so as the last word, if the values count the rows.
_IF_COUNTING = ("no", "nr", "num", "number", "row", "obs", "case", "record", "serial", "line", "key", "index")
_WHOLE_NAMES = ("#", "...1", "__index_level_0__", "level_0", "row.names")


def is_identifier(table: Table, column: int) -> bool:
    """Tell whether a column holds whole numbers under a name such as "id", or the row names of pandas."""
    name = table.header.given[column]
    parts = words(name) or [""]
    is_index = column == 0 and not name and table.split_by is None and any(table.header.given)
    always = is_index or name in _WHOLE_NAMES or any(map(_ALWAYS.fullmatch, parts))
    always = always or (len(parts) > 1 and parts[-1] in _LAST)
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
