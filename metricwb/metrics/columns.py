"""Match the columns of a table to the coordinates that a metric expects."""

from collections.abc import Hashable, Sequence

from metricwb.base.wording import words
from metricwb.geometry.abilities import column_names
from metricwb.metrics.protocols import Metric


def column_order(metric: Metric, names: Sequence[Hashable]) -> list[int] | None:
    """Return the positions of the columns in the metric's order, or None if their names do not tell.

    A metric lists in ``column_names``, for each coordinate, the words that may name it, the least ambiguous
    first. A word counts wherever it stands in a name, as in ``pickup_lon`` or ``decimalLatitude``. One column
    whose name says nothing takes the place that is left.
    """
    wanted = column_names(metric)
    if wanted is None or len(wanted) != len(names):
        return None
    meanings = [_meaning(name, wanted) for name in names]
    unclaimed = set(range(len(wanted))) - set(meanings)
    if len(unclaimed) != meanings.count(None) or len(unclaimed) > 1:
        return None
    return [meanings.index(None if place in unclaimed else place) for place in range(len(wanted))]


def _meaning(name: Hashable, wanted: Sequence[Sequence[str]]) -> int | None:
    """Return the coordinate whose best word occurs in the name, or None if no word does."""
    own = words(str(name))
    found = [
        (rank, place) for place, known in enumerate(wanted) for rank, word in enumerate(known) if word in own
    ]
    return min(found)[1] if found else None
