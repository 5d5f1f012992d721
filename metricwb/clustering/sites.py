"""Keep centres on the permitted sites, whether or not the clusterer knows of them."""

import numpy as np

from metricwb.base.arrays import Points, positions
from metricwb.clustering.assignment import Nearest, Task, members_of
from metricwb.clustering.lloyd import settled_medoid


def moved_to_sites(centres: Points, task: Task, rng: np.random.Generator) -> Points:
    """Replace each centre that is no site by a site that serves its cluster well, if it has a cluster."""
    sites = task.cost.sites()
    places = positions(centres, sites)
    if places.min() >= 0:
        return sites[places]
    found = Nearest.among(centres, task.points, task.cost)
    kept, moved = task.kept(found.costs), []
    for place, members in zip(places, members_of(found.labels, kept, len(centres)), strict=True):
        if place >= 0:
            moved.append(sites[[place]])
        elif len(members):
            moved.append(settled_medoid(task.part(members, kept), rng))
    return np.concatenate(moved)
