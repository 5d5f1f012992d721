"""How much the default search samples and tries. All of it is tuned, for an effort of 1.

Budgets count points and steps, never seconds, so that one seed gives one answer.
"""

from dataclasses import dataclass

from metricwb.search.site_budgets import Range, SiteBudgets


@dataclass(frozen=True, kw_only=True)
class Budgets(SiteBudgets):
    """A pair is the least and the most. A "pair" in a name is one of a point and an atom or site."""

    #: Points in a sample, for each atom.
    sample_an_atom: int = 200
    #: More points are never sorted, nor gathered in one array.
    most_gathered: int = 1_000_000
    #: The share of the trials that comes before the sample or the table is renewed.
    first_round: float = 0.3

    # Free atoms.
    least_sample: int = 4000
    #: Bands on the loads admit more layouts of nearly one cost, which a smaller sample ranks wrongly.
    least_balanced_sample: int = 10_000
    #: The largest sample, and what each atom adds to that.
    large_sample: Range = 17_000, 30
    #: The least that a measure keeps in a sample, for each atom. Rather than keep fewer, some measures go.
    points_an_atom: int = 3
    #: The fewest measures that stay, and the number of samples that many small measures may fill.
    sampled_measures: tuple[int, int] = 64, 10
    #: The operations of the trials and of the last descent, and the sweeps and moves that these may come to.
    trial_work: float = 1.5e8
    trial_sweeps: Range = 150, 850
    final_work: float = 5e8
    final_moves: Range = 8, 100
    #: Rounds of trials without gain.
    patience: int = 10
    #: Further starts hold so many atoms in all.
    fresh_atoms: int = 12
    #: What a heavy tail multiplies the trials by.
    tail_effort: int = 3
    #: Above this stiffness, sweeps rise up to so many times, and the sample falls down to this share.
    stiff: float = 0.15
    stiff_repeats: int = 20
    stiff_sample: float = 0.15
    #: Up to so many pairs, starts take over from trials. They hold so many pairs in all.
    tiny_pairs: int = 600
    started_pairs: int = 12_000
    starts: Range = 48, 150
    #: Within so many points and atoms, the search ends at the exact centres of exact plans.
    polished_points: int = 2000
    polished_atoms: int = 100
    exact_moves: int = 40
    #: In samples. More points get no lists of arcs, and a few passes find their centres.
    most_listed: int = 50
    unlisted_moves: int = 4
