"""Sound and broken metrics, written from docs/hooks.md alone; each maker returns (metric, points)."""

from functools import lru_cache

import numpy as np
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

TURN = 2 * np.pi


def rows(points, width):
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or points.shape[1] != width:
        raise ValueError(f"row 0 must have {width} numbers")
    require(np.isfinite(points).all(axis=1), "is not finite")
    return points


def require(good, complaint):
    if not good.all():
        raise ValueError(f"row {np.flatnonzero(~good)[0]} {complaint}")


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Chord:
    """Straight-line distance between directions in space."""

    symmetric = is_metric = euclidean = on_sphere = True

    def check_points(self, points):
        points = rows(points, 3)
        length = np.linalg.norm(points, axis=1, keepdims=True)
        require(length[:, 0] > 0, "has no direction")
        return np.where(np.abs(length - 1) < 1e-14, points, points / length)

    def pairwise(self, x, y):
        return cdist(x, y)


class Sphere:
    """The angle between directions in space."""

    symmetric = is_metric = True
    check_points = Chord.check_points

    def sample_points(self, count, rng):
        return unit(rng.normal(size=(count, 3)))

    def pairwise(self, x, y):
        return 2 * np.arctan2(cdist(x, y), cdist(x, -np.asarray(y)))

    def frame(self, base):
        first = unit(np.cross(base, np.eye(3)[np.argmin(np.abs(base))]))
        return np.array([first, np.cross(base, first)])

    def log(self, points, base):
        flat = points @ self.frame(base).T
        bearing = np.arctan2(flat[:, 1], flat[:, 0])
        return self.pairwise(points, [base]) * np.column_stack([np.cos(bearing), np.sin(bearing)])

    def exp(self, vector, base):
        angle = np.linalg.norm(vector)
        return unit(np.cos(angle) * base + np.sinc(angle / np.pi) * (vector @ self.frame(base)))

    def to_coordinates(self, points):
        return np.array(points, dtype=float)


class Torus:
    """Pairs of angles in radians."""

    symmetric = is_metric = columns_are_axes = True

    def check_points(self, points):
        return rows(points, 2)

    def wrap(self, angles):
        return (angles + np.pi) % TURN - np.pi

    def pairwise(self, x, y):
        return np.linalg.norm(self.wrap(np.asarray(x)[:, None] - np.asarray(y)[None]), axis=2)

    def log(self, points, base):
        return self.wrap(points - base)

    def exp(self, vector, base):
        return self.wrap(base + vector)

    def net(self, count):
        side = max(1, round(count**0.5))
        ticks = np.arange(side) * TURN / side - np.pi
        return np.array([(a, b) for a in ticks for b in ticks]), np.sqrt(2) * np.pi / side


class Disc:
    """The hyperbolic plane, as the Poincare disc."""

    symmetric = is_metric = nonpositive_curvature = True

    def check_points(self, points):
        points = rows(points, 2)
        require((points**2).sum(axis=1) < 1, "is outside the disc")
        return points

    def pairwise(self, x, y):
        room_x, room_y = 1 - np.square(x).sum(axis=1), 1 - np.square(y).sum(axis=1)
        return 2 * np.arcsinh(cdist(x, y) / np.sqrt(np.outer(room_x, room_y)))

    def log(self, points, base):
        z, b = points[:, 0] + 1j * points[:, 1], complex(*base)
        bearing = np.angle((z - b) / (1 - b.conjugate() * z))
        return self.pairwise(points, [base]) * np.column_stack([np.cos(bearing), np.sin(bearing)])

    def exp(self, vector, base):
        v, b = complex(*vector), complex(*base)
        step = np.tanh(abs(v) / 2) * np.exp(1j * np.angle(v))
        z = (step + b) / (1 + b.conjugate() * step)
        return np.array([z.real, z.imag])


class Mahalanobis:
    """Three correlated measurements."""

    symmetric = is_metric = True
    powers = (2,)
    root = np.array([[1.0, 0.0, 0.0], [0.4, 0.8, 0.0], [-0.2, 0.3, 1.5]])

    def sample_points(self, count, rng):
        return rng.normal(size=(count, 3))

    def check_points(self, points):
        return rows(points, 3)

    def pairwise(self, x, y):
        return cdist(x @ self.root, y @ self.root)

    def centre(self, points, weights, power):
        return np.average(points, axis=0, weights=weights)

    def to_coordinates(self, points):
        return points @ self.root

    def from_coordinates(self, rows):
        return rows @ np.linalg.inv(self.root)


class Taxicab:
    """The 1-norm in any dimension."""

    symmetric = is_metric = True
    p_norm = 1

    def pairwise(self, x, y):
        return cdist(x, y, "cityblock")


class Answers:
    """The number of questions, out of six, that two people answer differently."""

    symmetric = is_metric = True
    powers = (1,)

    def pairwise(self, x, y):
        return (np.asarray(x)[:, None] != np.asarray(y)[None]).sum(axis=2).astype(float)

    def centre(self, points, weights, power):
        return np.array([self.winner(column, weights) for column in np.asarray(points).T])

    def winner(self, column, weights):
        values, which = np.unique(column, return_inverse=True)
        return values[np.bincount(which, weights).argmax()]


class Roads:
    """Travel times between 30 junctions on two islands. A point is a row with a junction's number."""

    symmetric = is_metric = True

    def __init__(self):
        rng = np.random.default_rng(5)
        self.roads = np.zeros((30, 30))
        for first, size in ((0, 24), (24, 6)):
            for i in range(size):
                self.roads[first + i, first + (i + 1) % size] = rng.integers(2, 10)
        self.roads[2, 13], self.roads[7, 19] = 11, 8
        self.times = self.travel_times()
        self.finite_bound = self.longest_trip()

    def travel_times(self):
        return shortest_path(self.roads, directed=False)

    def longest_trip(self):
        return float(self.times[np.isfinite(self.times)].max())

    def sites(self):
        return np.arange(30.0)[:, None]

    def check_points(self, points):
        points = rows(points, 1)
        require(np.isin(points[:, 0], np.arange(30)), "is not a junction")
        return points

    def pairwise(self, x, y):
        return self.times[np.ix_(np.ravel(x).astype(int), np.ravel(y).astype(int))]


@lru_cache(maxsize=200_000)
def edits(a, b, swaps=False):
    table = [[i + j for j in range(len(b) + 1)] for i in range(len(a) + 1)]
    for i in range(1, len(a) + 1):
        for j in range(1, len(b) + 1):
            change = table[i - 1][j - 1] + (a[i - 1] != b[j - 1])
            table[i][j] = min(table[i - 1][j] + 1, table[i][j - 1] + 1, change)
            if swaps and i > 1 and j > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                table[i][j] = min(table[i][j], table[i - 2][j - 2] + 1)
    return table[-1][-1]


class Spelling:
    """Edit distance between words."""

    symmetric = is_metric = expensive = True

    def between(self, a, b):
        return edits(a, b)

    def pairwise(self, x, y):
        (left, i), (right, j) = (np.unique([str(word) for word in z], return_inverse=True) for z in (x, y))
        table = [[self.between(a, b) for b in right.tolist()] for a in left.tolist()]
        return np.array(table, dtype=float).reshape(len(left), len(right))[np.ix_(i, j)]


class Divergence:
    """The generalised Kullback-Leibler divergence from four positive rates to an atom's."""

    symmetric = is_metric = False
    powers = (1,)

    def check_points(self, points):
        points = rows(points, 4)
        require((points > 0).all(axis=1), "is not positive")
        return points

    def pairwise(self, x, y):
        x, y = np.asarray(x)[:, None], np.asarray(y)[None]
        return np.maximum((rel_entr(x, y) - x + y).sum(axis=2), 0)

    def centre(self, points, weights, power):
        return np.average(points, axis=0, weights=weights)


class ChordOfRawVectors(Chord):
    def check_points(self, points):
        points = rows(points, 3)
        require(points.any(axis=1), "has no direction")
        return points


class SphereUnclipped(Sphere):
    def pairwise(self, x, y):
        return np.arccos(np.asarray(x) @ np.asarray(y).T)


class SphereProjectedLog(Sphere):
    def log(self, points, base):
        return points @ self.frame(base).T


class SphereCalledHadamard(Sphere):
    nonpositive_curvature = True


class SphereWithInverse(Sphere):
    def from_coordinates(self, rows):
        return unit(np.asarray(rows))


class TorusHalfSpacing(Torus):
    def net(self, count):
        points, radius = super().net(count)
        return points, radius / np.sqrt(2)


class TorusRawCoordinates(Torus):
    def to_coordinates(self, points):
        return self.wrap(np.asarray(points))


class TorusDegrees(Torus):
    def check_points(self, points):
        return np.radians(rows(points, 2))


class DiscNoConjugate(Disc):
    def exp(self, vector, base):
        v, b = complex(*vector), complex(*base)
        step = np.tanh(abs(v) / 2) * np.exp(1j * np.angle(v))
        z = (step + b) / (1 + b * step)
        return np.array([z.real, z.imag])


class MahalanobisTransposed(Mahalanobis):
    def from_coordinates(self, rows):
        return rows @ np.linalg.inv(self.root).T


class MahalanobisCentred(Mahalanobis):
    def to_coordinates(self, points):
        return (points - np.mean(points, axis=0)) @ self.root


class MahalanobisCalledEuclidean(Mahalanobis):
    euclidean = True


class MahalanobisUnitTotal(Mahalanobis):
    def centre(self, points, weights, power):
        return weights @ points


class MahalanobisKeptOperand(Mahalanobis):
    def pairwise(self, x, y):
        self.whitened = y @ self.root
        blocks = np.array_split(x, len(x) // 16 + 1)
        return np.vstack([cdist(block @ self.root, self.whitened) for block in blocks])


class TaxicabAveraged(Taxicab):
    def pairwise(self, x, y):
        return super().pairwise(x, y) / np.shape(x)[1]


class TaxicabLostBlock(Taxicab):
    def pairwise(self, x, y):
        out, size = np.zeros((len(x), len(y))), 512
        for block in range(max(1, len(x) // size)):
            part = slice(block * size, (block + 1) * size)
            out[part] = super().pairwise(x[part], y)
        return out


class AnswersAtPowerTwo(Answers):
    powers = (1, 2)


class AnswersUnweighted(Answers):
    def winner(self, column, weights):
        return super().winner(column, np.ones(len(column)))


class RoadsBoundFromDepot(Roads):
    def longest_trip(self):
        return float(self.times[2][np.isfinite(self.times[2])].max())


class RoadsOneWay(Roads):
    def travel_times(self):
        both = self.roads + self.roads.T
        both[13, 2] = 0
        return shortest_path(both, directed=True)


class RoadsSitesFromOne(Roads):
    def sites(self):
        return np.arange(1.0, 31.0)[:, None]


class SpellingWithSwaps(Spelling):
    def between(self, a, b):
        return edits(a, b, swaps=True)


class DivergenceFlooredInPlace(Divergence):
    def pairwise(self, x, y):
        y = np.asarray(y, dtype=float)
        y[y < 1e-300] = 1e-300
        return super().pairwise(x, y)


def nothing():
    return None


def vectors():
    return np.random.default_rng(1).normal(size=(40, 3))


def angles():
    return np.random.default_rng(2).uniform(-np.pi, np.pi, size=(48, 2))


def disc_point():
    return st.tuples(st.floats(-0.65, 0.65), st.floats(-0.65, 0.65))


def answers():
    return np.random.default_rng(3).integers(0, 3, size=(36, 6))


def word():
    return st.text("abc", min_size=1, max_size=5)


def rates():
    return np.random.default_rng(4).gamma(3.0, size=(30, 4))


def maker(metric, points=nothing):
    return lambda: (metric(), points())


SOUND = {
    "chords between directions": maker(Chord, vectors),
    "angles on the sphere": maker(Sphere),
    "flat torus": maker(Torus, angles),
    "Poincare disc": maker(Disc, disc_point),
    "Mahalanobis distance": maker(Mahalanobis),
    "taxicab distance": maker(Taxicab),
    "differing answers": maker(Answers, answers),
    "roads on two islands": maker(Roads),
    "edit distance": maker(Spelling, word),
    "divergence of rates": maker(Divergence, rates),
}

BROKEN = {
    "on_sphere, but points are never normalised": maker(ChordOfRawVectors, vectors),
    "arccos without a clip gives NaN": maker(SphereUnclipped),
    "log projects and does not rescale": maker(SphereProjectedLog),
    "sphere declares nonpositive curvature": maker(SphereCalledHadamard),
    "from_coordinates for a map that shrinks distances": maker(SphereWithInverse),
    "net radius forgets the diagonal": maker(TorusHalfSpacing, angles),
    "coordinates stretch distances across the seam": maker(TorusRawCoordinates, angles),
    "check_points converts degrees on every pass": maker(TorusDegrees, lambda: np.degrees(angles())),
    "exp forgets a conjugate": maker(DiscNoConjugate, disc_point),
    "from_coordinates uses the transposed matrix": maker(MahalanobisTransposed),
    "to_coordinates centres each batch": maker(MahalanobisCentred),
    "whitened distance declares euclidean": maker(MahalanobisCalledEuclidean),
    "centre assumes that weights sum to 1": maker(MahalanobisUnitTotal),
    "pairwise keeps an operand on self, so threads collide": maker(MahalanobisKeptOperand),
    "p_norm declared for a mean of differences": maker(TaxicabAveraged),
    "last partial block of a large call stays 0": maker(TaxicabLostBlock),
    "powers lists 2 for the mode": maker(AnswersAtPowerTwo, answers),
    "centre ignores the weights": maker(AnswersUnweighted, answers),
    "finite_bound is measured from one junction": maker(RoadsBoundFromDepot),
    "symmetric despite a one-way road": maker(RoadsOneWay),
    "sites are numbered from 1": maker(RoadsSitesFromOne),
    "restricted swaps break the triangle inequality": maker(SpellingWithSwaps, word),
    "pairwise writes to its argument": maker(DivergenceFlooredInPlace, rates),
}
