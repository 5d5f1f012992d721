"""Inputs of the plain barycenter, and its two peers: POT's iteration, and matching the measures in turn.

A measure is a pair of points and masses here. The masses sum to 1.
"""

from functools import cache

import numpy as np
import ot
import pandas as pd
from real_data import data_folder


def uniform(clouds):
    return [(points, np.full(len(points), 1 / len(points))) for points in clouds]


@cache
def _photographs():
    from sklearn.datasets import load_sample_images

    return load_sample_images().images


def palettes(count, rng):
    """The 4 to 12 colours of random patches of scikit-learn's photographs, weighted by their pixels."""
    from PIL import Image

    found = []
    while len(found) < count:
        photograph, top, left = _photographs()[rng.integers(2)], rng.integers(360), rng.integers(570)
        patch = Image.fromarray(photograph[top : top + 64, left : left + 64]).quantize(
            int(rng.integers(4, 13))
        )
        counts, colours = map(np.array, zip(*patch.convert("RGB").getcolors(), strict=True))
        if len(counts) >= 4:
            found.append((colours / 255, counts / counts.sum()))
    return found


def pixels(rng):
    china, flower = _photographs()
    parts = china[:213], china[213:], flower
    return uniform([rng.choice(part.reshape(-1, 3), 1000) / 255 for part in parts])


def cells(rng):
    frame = pd.read_csv(data_folder() / "hipc_yale_9x2000.csv.gz")
    samples = [rows.loc[:, "CCR7":"CD8"].to_numpy() / 1000 for _, rows in frame.groupby("sample")]
    return uniform([rng.choice(sample, 500, replace=False) for sample in samples[::2]])


def ellipses(rng):
    rows = np.loadtxt(data_folder() / "optima" / "ellipses.csv", delimiter=",", skiprows=1)
    owns = [rows[rows[:, 0] == j] for j in range(10)]
    return [(own[:, 1:3].copy(), own[:, 3] / own[:, 3].sum()) for own in owns]


def uneven(rng):
    return [(points, rng.dirichlet(np.ones(200))) for points in rng.normal(size=(3, 200, 3))]


def by_pot(measures, k, rng, start=None):
    """The atoms of ``free_support_barycenter`` from input points. They have equal weights."""
    points, masses = map(list, zip(*measures, strict=True))
    if start is None:
        pooled = np.vstack(points)
        start = rng.choice(pooled, k, replace=k > len(pooled))
    return ot.lp.free_support_barycenter(points, masses, start)


def cost_of(measures, atoms, weights=None):
    weights = ot.unif(len(atoms)) if weights is None else weights / weights.sum()
    costs = [ot.emd2(mass, weights, ot.dist(points, atoms), numItermax=10**8) for points, mass in measures]
    return float(np.mean(costs))


def matched(measures):
    """Match each measure to the means of the others, for three rounds. Return the means and masses."""
    members, weights = measures[0][0][:, None], measures[0][1]
    for turn in range(1, 4 * len(measures)):
        points, mass = measures[turn % len(measures)]
        others, group = np.unique(members[:, 1 - len(measures) :], axis=0, return_inverse=True)
        order = np.random.default_rng(0).permutation(len(others))  # POT is far slower on sorted points.
        others, weights = others[order], np.bincount(group.ravel(), weights)[order]
        plan = ot.emd(weights / weights.sum(), mass, ot.dist(others.mean(axis=1), points), numItermax=10**8)
        rows, columns = np.nonzero(plan > 1e-12)
        members, weights = np.concatenate([others[rows], points[columns, None]], axis=1), plan[rows, columns]
    return members.mean(axis=1), weights


def merged(atoms, weights, k):
    """At most k atoms and their weights, by Ward's rule."""
    atoms, weights = atoms.copy(), weights.copy()
    rises = ot.dist(atoms) / np.add.outer(1 / weights, 1 / weights) + np.diag(np.full(len(atoms), np.inf))
    nearest = rises.argmin(axis=1)
    for _ in range(len(atoms) - k):
        s = rises[np.arange(len(atoms)), nearest].argmin()
        t = nearest[s]
        atoms[s] = np.average(atoms[[s, t]], axis=0, weights=weights[[s, t]])
        weights[s], weights[t] = weights[s] + weights[t], 0.0
        others = np.flatnonzero((weights > 0) & (np.arange(len(atoms)) != s))
        squares = ((atoms[others] - atoms[s]) ** 2).sum(axis=1)
        rises[s, others] = rises[others, s] = squares / (1 / weights[others] + 1 / weights[s])
        rises[t] = rises[:, t] = np.inf
        # A merged pair is never nearer to an atom than the nearer of the two was.
        changed = np.isin(nearest, [s, t]) & (weights > 0)
        nearest[changed] = rises[changed].argmin(axis=1)
    return atoms[weights > 0], weights[weights > 0]
