"""How much the search samples and tries among sites and under expensive metrics. All of it is tuned."""

from dataclasses import dataclass
from typing import TypeAlias

Range: TypeAlias = tuple[float, float]


def for_atoms(budget: Range, k: int) -> float:
    """Return a budget that is given as a number, and what an atom adds to it."""
    return budget[0] + budget[1] * k


@dataclass(frozen=True, kw_only=True)
class SiteBudgets:
    """A pair is the least and the most. A "pair" in a name is one of a point and an atom or site."""

    # Atoms on sites.
    #: Pairs in a table: when it is a sample, when it can hold all, and when all are cheap as well.
    table_pairs: float = 6e6
    whole_pairs: float = 1e7
    cheap_whole_pairs: float = 4e7
    #: A graph's stated nanoseconds for a sampled table and for a whole one.
    graph_work: Range = 1e9, 1e10
    table_points: Range = 5000, 50_000
    points_a_measure: int = 20
    #: The size of a second table, of sites around the atoms, against that of the first.
    nearby_share: float = 0.7
    #: A table is coarse if its nearest site leaves a point this share of the way that k atoms would.
    coarse: float = 0.4
    #: Then so many further tables hold the sites that promise most, each judged by so many pairs.
    judged_tables: int = 4
    judged_pairs: float = 3e7
    #: The effort of the search on each of those but the last, and of the p-median search on the last.
    coarse_efforts: Range = 0.02, 0.2
    #: The last moves to nearby sites look at so many points and pairs at most.
    refined_points: int = 200_000
    refined_pairs: float = 2e7
    #: Steps of the p-median search: for each pair, in all, and their share if it only starts another search.
    steps_a_pair: int = 12
    steps: Range = 1e7, 1.2e8
    start_share: float = 0.3
    #: Up to so many pairs, exact weights are cheap enough to search with.
    exact_pairs: int = 10_000
    #: Supports to weigh: times the root of the pairs if exactly, and else times points times (k + 30).
    exact_work: float = 2.5e4
    rough_work: float = 3e7
    supports: Range = 30, 400

    # Expensive metrics.
    #: A whole table is measured within so many calls a point: for each atom, or in all.
    whole_calls: Range = 5, 60
    #: Twice as many points or more are estimated through a sample of this size.
    estimated_points: int = 100_000
    #: The fewest and the most landmarks, each as a number and what an atom adds to it.
    landmarks: tuple[Range, Range] = (16, 1), (300, 30)
    #: The calls between the landmarks, for each point and atom.
    calls_between: float = 1.0
    #: The calls from a point to landmarks, on average: a number, and what an atom adds to it.
    calls_to_landmarks: Range = 30, 4
    #: The most sites that are measured: a number, and what an atom adds to it.
    measured_sites: Range = 140, 36
    #: In a low dimension, no further sites are measured after so many calls a point, given likewise.
    most_calls: Range = 50, 4
    #: The most calls of a centre, for each atom.
    centre_calls: int = 60
