"""Tell the role of a column from its name, and compare labels loosely."""

import re
from collections.abc import Sequence

from metricwb.base.wording import folded, words

_FROM = ("from", "source", "src", "start", "origin", "orig", "tail", "u", "input", "demand")
_TO = ("to", "target", "dst", "end", "destination", "dest", "head", "v")
_CLIENTS = ("client", "customer", "cust", "household", "patient", "student")
_SITES = ("site", "facility", "fac", "depot", "warehouse", "plant", "hub", "candidate", "supply", "supplier")
END_WORDS = (*_FROM, *_TO, *_CLIENTS, *_SITES)
#: Words that may stand beside the name of an end, as in from_node.
_FILLERS = ("id", "fid", "idx", "no", "node", "vertex", "name", "index", "code", "stop", "station", "point")
#: Kinds of place that go by numbers.
_AREAS = (
    "zone",
    "taz",
    "tract",
    "block",
    "district",
    "area",
    "region",
    "county",
    "place",
    "location",
    "town",
)
_NUMBERED_END = re.compile(r"(?:node|vertex)\W?_?([12ab])")
_LENGTH = re.compile(
    r"\w*(length|dist|distan[cz]\w*|weight|cost|time|duration|met(er|re))s?"
    r"|len|price|kms?|miles?|min(ute)?s?|secs?|seconds|hours"
)
_ATTRIBUTE = re.compile(r"lat(itude)?|lon(g|gitude)?|lng|demand|pop(ulation)?|weight|capacity|total|sum")
#: These name an identifier wherever they stand among a name's words.
_IDENTIFIER = re.compile(
    r"u?u?id|zip|zipcode|postcode|postal|postalcode|plz|fips|geoid|rownames?|rowid|rownum|phone|unnamed"
)
_ROW_NAMES = ("#", "...1", "__index_level_0__", "level_0", "row.names")
_COUNTER = re.compile(r"key|index|idx|no|nr|row|(osm|f|object|edge|link|node|way)id|timestamp")
_WHOLE_NUMBER = re.compile(r"(-?\d++)\.0+")


def side(name: str) -> int:
    """Return below 0 for the end that mass leaves, above 0 for the one that it reaches, and 0 for no end.

    A client or a site counts 2 and a direction 1, so that a customer is a client even beside a source.
    """
    if numbered := _NUMBERED_END.fullmatch(folded(name)):
        return 1 if numbered[1] in "2b" else -1
    own = [word for word in words(name) if word not in _FILLERS + _AREAS]
    known = [word if word in END_WORDS else re.sub(r"id$|s$", "", word) for word in own]
    if not known or not all(word in END_WORDS for word in known):
        return 0
    if directions := [word for word in known if word in _FROM + _TO]:
        return 1 if directions[0] in _TO else -1
    return 2 if known[0] in _SITES else -2


def is_length(name: str) -> bool:
    """Tell whether a name is that of a length or a cost."""
    return any(map(_LENGTH.fullmatch, words(name)))


def is_attribute(name: str) -> bool:
    """Tell whether a name is that of a fact about a place, such as its latitude, and not of a place."""
    return bool(_ATTRIBUTE.fullmatch(folded(name)))


def is_identifier_name(name: str) -> bool:
    """Tell whether whole numbers under this name identify something, whatever their values."""
    parts = words(name)
    is_code = len(parts) > 1 and parts[-1] in ("code", "key")
    return is_code or name in _ROW_NAMES or any(map(_IDENTIFIER.fullmatch, parts))


def is_counter(name: str) -> bool:
    """Tell whether numbers under this name, in a table of lengths or costs, are neither."""
    return is_identifier_name(name) or bool(_COUNTER.fullmatch(folded(name)))


def is_area(name: str) -> bool:
    """Tell whether a name is that of a kind of place, such as "zone" or "node"."""
    parts = words(name)
    return bool(parts) and parts[-1] in _AREAS + _FILLERS


def pattern(name: str) -> str:
    """Return what the names of a series share: that of "depot 1" is that of "depot 2", and so for A and B."""
    if re.fullmatch(r"[A-Z]{2,3}", name):  # The code of a state or an airport.
        return "A" * len(name)
    letters = re.sub(r"(?<![^\W_])[^\W\d_](?![^\W\d_])", lambda one: "A" if one[0].isupper() else "a", name)
    return re.sub(r"\d+", "0", letters)


def loosely(label: str) -> str:
    """Return what is left of a label without its letter case, its spacing and the .0 of a whole number."""
    label = folded(label)
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(label)) else label


def counts_from(first: int, labels: Sequence[object], prefix: str = "") -> bool:
    """Tell whether labels count up, as do 0, 1, 2 and V1, V2, V3."""
    return all(str(label) == f"{prefix}{number}" for number, label in enumerate(labels, first))


def is_numbered_by_r(labels: Sequence[object]) -> bool:
    """Tell whether labels are the V1, V2 or X1, X2 that R gives to columns without names."""
    return counts_from(1, labels, "V") or counts_from(1, labels, "X")
