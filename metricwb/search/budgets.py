"""How much the default search samples and tries. Every number is tuned, for an effort of 1.

None is needed for correctness: the weights of the answer are exact under any budgets. Budgets count points
and steps, never seconds, so that one seed gives one answer. This file has those of the driver and of free
atoms, and inherits those of atoms on sites. The terms:

- A *pair* is a point and an atom. A problem of n points and k atoms has ``n * k`` pairs.
- A *sweep* is one iteration of ADMM (``admm.py``) over all points, and a *move* is one step of all atoms
  towards the centres of their cells. A *descent* alternates the two.
- A *start* is a descent from new atoms. A *trial* adds or removes a few atoms, descends, and is kept if it
  lowers the cost.
- A problem is *stiff* if much of its cost is paid on arcs across wide gaps between clusters. ADMM converges
  slowly there.
- A problem has a *heavy tail* if a small share of the mass causes half of the cost.

A ``Range`` holds the least and the most, unless its comment says otherwise.
"""

from dataclasses import dataclass

from metricwb.search.sites.budgets import Range, SiteBudgets


@dataclass(frozen=True, kw_only=True)
class Budgets(SiteBudgets):
    """All budgets of one search."""

    # Both kinds of atoms.
    #: The points in a sample, for each atom.
    sample_an_atom: int = 200
    #: More points than this are never sorted, nor gathered in one array.
    most_gathered: int = 1_000_000
    #: The share of the trials that comes before the sample, or the subset of sites, is drawn again.
    first_round: float = 0.3
    #: Measures are matched by exact transport if they have at most so many points for each atom.
    matched_points: int = 5
    #: So are two measures with as few sites, if they have at most so many pairs of points.
    quick_transport: int = 250_000

    # Free atoms: the sample.
    #: The fewest points in a sample.
    least_sample: int = 4000
    #: The same under a balance between 0 and 1. More supports then cost nearly the same, and a smaller sample
    #: ranks them wrongly.
    least_balanced_sample: int = 10_000
    #: The most points in a sample: a number, and what each atom adds to it.
    large_sample: Range = 17_000, 30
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
    #: The number of those starts is this over the pairs, within the limits.
    started_pairs: int = 12_000
    starts: Range = 48, 150
    #: It gets none if they could save at most the first share of the cost, and all from the second on.
    gain_of_starts: tuple[float, float] = 0.02, 0.3
    #: Fewer starts than this would not repay the exact solves that follow them.
    fewest_starts: int = 4

    # Free atoms: few points to an atom.
    #: With more measures, matching them gains little over a descent. With more points in one, it is slow.
    matched_measures: int = 20
    most_matched: int = 5000
    #: The moves of annealing, and the sweeps of the trials that follow.
    annealed_moves: int = 150
    matched_sweeps: int = 100

    # Free atoms: the last moves, on all points.
    #: The arithmetic operations of the last descent, and the limits on the moves that they come to.
    final_work: float = 5e8
    final_moves: Range = 8, 100
    #: Below so many points and up to so many atoms, exact weights then alternate with exact centres, for at
    #: most ``exact_moves`` rounds.
    polished_points: int = 2000
    polished_atoms: int = 100
    exact_moves: int = 40
    #: The same for matched atoms, up to so many pairs.
    polished_pairs: int = 4000
    #: ADMM does not run on more points than so many times the sample. Exact weights alternate with centres
    #: instead, for at most ``unlisted_moves`` rounds.
    most_listed: int = 50
    unlisted_moves: int = 4
