"""The sizes of the search among sites (``sites/``), and of that under an expensive metric (``expensive/``).

All are tuned, for an effort of 1. They count pairs, steps and calls, never seconds, so that one seed gives
one answer. A *pair* is a point with an atom or a site. A *table* holds the costs from some sites to a sample
of the points. A *call* is one distance, or one centre, that an expensive metric computes.
"""

from dataclasses import dataclass
from typing import TypeAlias

#: The least and the most.
Range: TypeAlias = tuple[float, float]


@dataclass(frozen=True)
class Affine:
    """A budget of ``constant + per_atom * k`` for k atoms."""

    constant: float
    per_atom: float

    def for_atoms(self, k: int) -> float:
        return self.constant + self.per_atom * k


@dataclass(frozen=True, kw_only=True)
class SiteBudgets:
    # Tables.
    #: The pairs of a table.
    table_pairs: float = 6e6
    #: A p-median problem gets a table of all sites and points if that has at most so many pairs.
    whole_pairs: float = 1e7
    #: The same if its distances are compiled, or looked up.
    cheap_whole_pairs: float = 4e7
    #: The nanoseconds that a graph may estimate for the shortest paths of a table, and of such a whole one.
    graph_work: float = 1e9
    whole_graph_work: float = 1e10
    #: The points of a table's sample.
    table_points: Range = 5000, 50_000
    #: The fewest points that a measure keeps in a sample.
    points_a_measure: int = 20
    #: The sites of a later table, as a share of those of the first.
    renewed_share: float = 0.7
    #: A table is *coarse* if its nearest site is this share as far from a typical point as the nearest of k.
    coarse: float = 0.4
    #: Then up to so many later tables hold the sites of greatest swap gain, each found from so many pairs.
    scored_tables: int = 4
    scored_pairs: float = 3e7
    #: The effort of the search on all but the last of these tables, and of a p-median search on the last.
    coarse_effort: float = 0.02
    last_coarse_effort: float = 0.2
    #: The most points and pairs of the sample on which atoms finally move to nearby medoids.
    medoid_points: int = 200_000
    medoid_pairs: float = 2e7

    # The search of one table.
    #: The elementary steps of the p-median search: for each pair of the table, and in all.
    steps_a_pair: int = 12
    steps: Range = 1e7, 1.2e8
    #: Its effort if it only finds a start.
    start_effort: float = 0.3
    #: Up to so many atoms times points, the supports are enumerated if they are few.
    exact_pairs: int = 10_000
    #: The work of all evaluations. One takes ``points * (k + work_a_point) + work_an_evaluation``.
    evaluation_work: float = 3e7
    work_a_point: int = 30
    work_an_evaluation: int = 50_000
    #: The number of evaluations that this may come to.
    supports: Range = 30, 400

    # Expensive metrics. A *landmark* is a point from whose distances the others are estimated.
    #: Nothing is estimated if a whole table takes at most so many calls a point: for each atom, or in all.
    whole_calls_an_atom: int = 5
    whole_calls: int = 60
    #: Twice as many points or more are searched through a sample of this size.
    estimated_points: int = 100_000
    fewest_landmarks: Affine = Affine(16, 1)
    most_landmarks: Affine = Affine(300, 30)
    #: The calls between landmarks, for each point and atom.
    calls_between_landmarks: float = 1.0
    #: The mean calls from a point to landmarks.
    calls_to_landmarks: Affine = Affine(30, 4)
    #: The sites whose true distances are measured in one round.
    measured_sites: Affine = Affine(25, 6)
    #: In a low dimension, no further round begins after so many calls a point.
    most_calls: Affine = Affine(50, 4)
    #: The most centres that are computed for each atom.
    centre_calls: int = 60
