"""How much the default search samples and tries. Every number is tuned, for an effort of 1.

None is needed for correctness: the weights of the answer are exact under any budgets. Budgets count points,
steps, or the nanoseconds that a formula predicts. No clock is read, so one seed gives one answer. The terms:

- A *pair* is a point and an atom. A problem of n points and k atoms has ``n * k`` pairs.
- A *sweep* is one iteration of ADMM (``admm.py``) over all points, each of which uses only a short *list* of
  its arcs. A *move* is one step of all atoms towards the centres of their cells. A *descent* alternates the
  two.
- A *start* is a descent from new atoms. A *trial* adds or removes a few atoms, descends, and is kept if it
  lowers the cost. Trials come in *rounds* of two.
- To *match* the measures is to join their points into tuples, one point of each, by exact transport. The
  tuples' centres, merged down to k, are the *matched* atoms. They are then *annealed*: moved under randomly
  weighted flows, whose noise falls to 0.
- To *polish* is to alternate exact weights with exact centres. Each alternation counts as a move.
- A problem is *stiff* if much of its cost is paid on arcs across wide gaps between clusters. ADMM converges
  slowly there.
- A problem has a *heavy tail* if a small share of the mass causes half of the cost.

A ``Range`` holds the least and the most, unless its comment says otherwise.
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
    """The budgets of the search among sites (``sites/``), and under an expensive metric (``expensive/``).

    Here a pair may also be a point and a site. A *table* holds the costs from some sites to a sample of the
    points. It is *whole* if it has all sites and all points. An *evaluation* finds the approximate cost of
    one support. A site's *swap gain* is the estimated saving if it takes an atom's place. A *call* is one
    distance, or one centre, that an expensive metric computes. The *p-median problem* is that in which every
    inlier goes to its nearest atom.
    """

    # Tables.
    #: The pairs of a table.
    table_pairs: float = 6e6
    #: A p-median problem gets a table of all sites and points if that has at most so many pairs.
    whole_pairs: float = 1e7
    #: The same if its distances are compiled, or looked up.
    cheap_whole_pairs: float = 4e7
    #: In a graph, the most predicted nanoseconds for the shortest paths of a table, and of a whole one.
    graph_work: float = 1e9
    whole_graph_work: float = 1e10
    #: The points of a table's sample.
    table_points: Range = 5000, 50_000
    #: The fewest points that a measure keeps in a sample.
    points_a_measure: int = 20
    #: The sites of a later table, as a share of those of the first.
    renewed_share: float = 0.7
    #: A table is *coarse* if a typical point's distance to its nearest site is over this share of its
    #: distance to the nearest among just k of the sites.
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
    #: Its effort, and that of the local search for covers, after a random change has left no cover.
    restart_effort: float = 0.05
    #: Up to so many atoms times points, the supports are enumerated if they are few.
    exact_pairs: int = 10_000
    #: The work of all evaluations. One takes ``points * (k + work_a_point) + work_an_evaluation``.
    evaluation_work: float = 3e7
    work_a_point: int = 30
    work_an_evaluation: int = 50_000
    #: The limits on the number of evaluations, which otherwise follows from that work.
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
    #: The sites whose true distances are measured in one round. Each round then searches among those sites.
    measured_sites: Affine = Affine(25, 6)
    #: If the estimates are good, as in a low dimension, no further round begins after so many calls a point.
    most_calls: Affine = Affine(50, 4)
    #: The most centres that are computed for each atom.
    centre_calls: int = 60
    #: The same if the metric has ``atoms_are_centres``. Each centre is then a search of its own.
    restricted_centre_calls: int = 8


@dataclass(frozen=True, kw_only=True)
class Budgets(SiteBudgets):
    """All budgets of one search."""

    # Both kinds of atoms.
    #: The points in a sample, for each atom.
    sample_an_atom: int = 200
    #: More points than this are never sorted, nor gathered in one array.
    most_gathered: int = 1_000_000
    #: The share of the trials that comes before the sample is drawn again.
    first_round: float = 0.3
    #: Measures are matched if none has more than so many points for each atom.
    matched_points: int = 5
    #: Two larger measures are matched too, if there are at most ``matched_points * k`` sites, and the product
    #: of their sizes is at most this.
    quick_transport: int = 250_000

    # Free atoms: the sample.
    #: The fewest points in a sample.
    least_sample: int = 4000
    #: The same under a balance between 0 and 1. More supports then cost nearly the same, and a smaller sample
    #: ranks them wrongly.
    least_balanced_sample: int = 10_000
    #: The most points in a sample.
    large_sample: Affine = Affine(17_000, 30)
    #: The fewest points that a measure keeps in a sample, for each atom. If the sample would then be too
    #: large, the measures are sampled as well.
    points_an_atom: int = 3
    #: The fewest measures in a sample of measures.
    least_sampled_measures: int = 64
    #: Too large means more than so many times the planned size.
    most_sample_growth: int = 10

    # Free atoms: starts and trials.
    #: The arithmetic operations of all trials, and the limits on the sweeps that they come to.
    trial_work: float = 1.5e8
    trial_sweeps: Range = 150, 850
    #: Where points list more arcs than this on average, a sweep counts for more in proportion.
    usual_arcs: int = 7
    #: The trials end after so many rounds in a row without gain.
    patience: int = 10
    #: The number of further starts is this over k.
    fresh_atoms: int = 12
    #: The factor on the sweeps and the patience of the trials, under a heavy tail.
    tail_effort: int = 3
    #: A problem is stiff if more than this share of its cost is paid across gaps.
    stiff: float = 0.15
    #: Then sweeps are repeated up to so many times, and the sample shrinks down to this share.
    stiff_repeats: int = 20
    stiff_sample: float = 0.15
    #: A problem of at most so many pairs is *tiny*. It gets many starts, and its trials are solved exactly.
    tiny_pairs: int = 600
    #: Its starts end after so many in a row without gain, or so many for each atom if that is fewer.
    failed_starts: int = 12
    failed_starts_an_atom: int = 2
    #: Under an outlier budget few starts find the best inliers. That number is then ``trimmed_pairs / pairs``
    #: if this is more, but at most ``most_trimmed_starts``.
    trimmed_pairs: int = 5000
    most_trimmed_starts: int = 120
    #: A move that calls the metric's own members takes about so many times as long as one in a norm. The
    #: starts and the patience of a tiny problem, and the work on matched atoms, are divided by this.
    slow_move: int = 4
    #: Matching shows what share of the cost better atoms could save. Over this range of that share, the
    #: starts of a tiny problem grow from none to all: quadratically, or linearly for ``trimmed_pairs``.
    gain_of_starts: Range = 0.015, 0.12

    # Free atoms: few points to an atom.
    #: The most measures that are matched, and the most points in one. Beyond them matching gains little over
    #: a descent, or is slow.
    matched_measures: int = 20
    most_matched: int = 5000
    #: The moves that anneal matched atoms.
    annealed_moves: int = 150
    #: The sweeps times the points of the trials that follow, and the limits on the sweeps that they come to.
    matched_work: float = 9e4
    matched_sweeps: Range = 100, 400

    # Free atoms: the last moves, on all points.
    #: The arithmetic operations of the last descent, and the limits on the moves that they come to.
    final_work: float = 5e8
    final_moves: Range = 8, 100
    #: Below so many points and up to so many atoms, the answer is then polished, by at most ``exact_moves``.
    polished_points: int = 2000
    polished_atoms: int = 100
    exact_moves: int = 40
    #: Any other problem without a sample is polished too, if centres are means. This is the number of those
    #: moves, times the points, times the potentials.
    polishing_work: float = 1e6
    #: Matched atoms get ``exact_moves`` up to so many pairs, and else ``unlisted_moves``.
    polished_pairs: int = 4000
    #: ADMM lists the arcs of at most so many times the sample's points. A larger problem gets no last descent
    #: on all points, and is polished instead, by at most ``unlisted_moves``.
    most_listed: int = 50
    unlisted_moves: int = 4
