"""Sound and broken metric plugins, written from docs/hooks.md alone."""

import numpy as np
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist


def rows(points, width=None):
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or width not in (None, points.shape[1]):
        raise ValueError(f"row 0 must be a list of {width or 'some'} numbers")
    require(np.isfinite(points).all(axis=1), "is not finite")
    return points


def require(good, complaint):
    if not good.all():
        raise ValueError(f"row {np.argmin(good)} {complaint}")


class Straight:
    symmetric = is_metric = euclidean = True

    def pairwise(self, x, y):
        return cdist(x, y)


class Taxicab:
    symmetric = is_metric = True
    p_norm = 1

    def pairwise(self, x, y):
        return cdist(x, y, "cityblock")


class Mahalanobis:
    symmetric = is_metric = True
    powers = (2,)
    root = np.linalg.cholesky([[2.0, 0.6, 0.0], [0.6, 1.0, 0.3], [0.0, 0.3, 1.5]])

    def pairwise(self, x, y):
        return cdist(np.asarray(x) @ self.root, np.asarray(y) @ self.root)

    def to_coordinates(self, points):
        return np.asarray(points) @ self.root

    def from_coordinates(self, rows):
        return np.asarray(rows) @ np.linalg.inv(self.root)

    def sample_points(self, count, rng):
        return rng.normal(size=(count, 3))


class Compositions:
    """Shares that sum to 1, under the Hellinger distance (times the root of 2)."""

    symmetric = is_metric = True
    powers = (2,)

    def check_points(self, points):
        points = rows(points, 4)
        require((points >= 0).all(axis=1) & (abs(points.sum(axis=1) - 1) < 1e-6), "is not a composition")
        return points

    def pairwise(self, x, y):
        return cdist(np.sqrt(x), np.sqrt(y))

    def centre(self, points, weights, power):
        squares = (weights @ np.sqrt(points)) ** 2
        return squares / squares.sum()

    def to_coordinates(self, points):
        return np.sqrt(points)


class Answers:
    """Questionnaires, compared by the number of different answers."""

    symmetric = is_metric = True
    powers = (1,)

    def pairwise(self, x, y):
        return (np.asarray(x)[:, None] != np.asarray(y)[None]).sum(axis=2).astype(float)

    def centre(self, points, weights, power):
        return np.array([self.mode(column, weights) for column in np.asarray(points).T])

    def mode(self, column, weights):
        values, index = np.unique(column, return_inverse=True)
        return values[np.bincount(index, weights).argmax()]


class Torus:
    """Pairs of angles in radians."""

    symmetric = is_metric = True

    def check_points(self, points):
        return rows(points, 2)

    def pairwise(self, x, y):
        gap = abs(np.asarray(x)[:, None] - np.asarray(y)[None]) % (2 * np.pi)
        return np.linalg.norm(np.minimum(gap, 2 * np.pi - gap), axis=2)

    def log(self, points, base):
        return (np.asarray(points) - base + np.pi) % (2 * np.pi) - np.pi

    def exp(self, vector, base):
        return (np.asarray(base) + vector) % (2 * np.pi)

    def net(self, count):
        side = max(1, round(count**0.5))
        ticks = np.arange(side) * 2 * np.pi / side
        return np.array([(a, b) for a in ticks for b in ticks]), 2**0.5 * np.pi / side

    def sample_points(self, count, rng):
        return rng.uniform(0, 2 * np.pi, (count, 2))


class HalfPlane:
    """The hyperbolic upper half-plane."""

    symmetric = is_metric = nonpositive_curvature = True

    def check_points(self, points):
        points = rows(points, 2)
        require(points[:, 1] > 0, "is not above the axis")
        return points

    def pairwise(self, x, y):
        x, y = np.asarray(x), np.asarray(y)
        return 2 * np.arcsinh(cdist(x, y) / (2 * np.sqrt(np.outer(x[:, 1], y[:, 1]))))

    def log(self, points, base):
        z = (np.asarray(points) @ [1, 1j] - base[0]) / base[1]
        angle = np.angle((z - 1j) / (z + 1j))
        return self.pairwise(points, [base]) * np.column_stack([np.cos(angle), np.sin(angle)])

    def exp(self, vector, base):
        v = complex(*vector)
        w = np.tanh(abs(v) / 2) * np.exp(1j * np.angle(v))
        z = 1j * (1 + w) / (1 - w)
        return np.array([base[0] + base[1] * z.real, base[1] * z.imag])


class Roads:
    """Travel times between numbered junctions: a town with one-way streets, and an island."""

    symmetric, is_metric = False, True

    def __init__(self):
        self.streets = np.zeros((24, 24))
        for ring in (np.arange(18), np.arange(18, 24)):
            ahead = np.roll(ring, -1)
            self.streets[ring, ahead] = 2 + ring % 5
            self.streets[ahead, ring] = np.where(ring % 6 == 0, 0, 2 + ring % 5)
        self.times = shortest_path(self.streets)
        self.finite_bound = float(self.times[np.isfinite(self.times)].max())

    def check_points(self, points):
        points = rows(np.reshape(points, (len(points), -1)), 1)
        require(np.isin(points[:, 0], np.arange(24)), "is not a junction")
        return points

    def pairwise(self, x, y):
        return self.times[np.ix_(np.ravel(x).astype(int), np.ravel(y).astype(int))]

    def sites(self):
        return np.arange(24.0)[:, None]


class Edits:
    symmetric = is_metric = expensive = True

    def pairwise(self, x, y):
        return np.array([[self.distance(a, b) for b in y] for a in x], dtype=float).reshape(len(x), len(y))

    def distance(self, a, b):
        table = [[i + j for j in range(len(b) + 1)] for i in range(len(a) + 1)]
        for i in range(1, len(a) + 1):
            for j in range(1, len(b) + 1):
                table[i][j] = self.cell(table, a, b, i, j)
        return table[-1][-1]

    def cell(self, table, a, b, i, j):
        return min(table[i - 1][j] + 1, table[i][j - 1] + 1, table[i - 1][j - 1] + (a[i - 1] != b[j - 1]))


class GramTrick(Straight):
    def pairwise(self, x, y):
        x, y = np.asarray(x), np.asarray(y)
        return np.sqrt((x**2).sum(axis=1)[:, None] + (y**2).sum(axis=1) - 2 * x @ y.T)


class FirstColumnCountsMore(Straight):
    def pairwise(self, x, y):
        return cdist(x, y, w=np.r_[1.5, np.ones(np.shape(x)[1] - 1)])


class MeanAbsolute(Taxicab):
    def pairwise(self, x, y):
        return super().pairwise(x, y) / np.shape(x)[1]


class Blocks(Taxicab):
    def pairwise(self, x, y):
        out = np.zeros((len(x), len(y)))
        size = max(1, min(len(x), 256))
        for block in range(len(x) // size):
            part = slice(block * size, (block + 1) * size)
            out[part] = super().pairwise(x[part], y)
        return out


class KeepsOperands(Mahalanobis):
    def pairwise(self, x, y):
        self.left = np.asarray(x) @ self.root
        self.right = np.asarray(y) @ self.root
        return np.column_stack([np.linalg.norm(self.left - row, axis=1) for row in self.right])


class TransposedInverse(Mahalanobis):
    def from_coordinates(self, rows):
        return np.linalg.solve(self.root, np.transpose(rows)).T


class CentredCoordinates(Compositions):
    def to_coordinates(self, points):
        roots = np.sqrt(points)
        return roots - roots.mean(axis=0)


class ClaimsFlat(Compositions):
    def from_coordinates(self, rows):
        return np.square(rows)


class AssumesUnitMass(Answers):
    def mode(self, column, weights):
        for value in np.unique(column):
            if weights[column == value].sum() > 0.5:  # a majority settles it
                return value
        return super().mode(column, weights)


class CentreNotRescaled(Compositions):
    def centre(self, points, weights, power):
        return np.average(np.sqrt(points), axis=0, weights=weights) ** 2


class ClaimsPowerOne(Compositions):
    powers = (1, 2)


class OneHot(Answers):
    def to_coordinates(self, points):
        return (np.asarray(points)[:, :, None] == np.arange(4)).reshape(len(points), -1).astype(float)


class WrapsInPlace(Torus):
    def pairwise(self, x, y):
        x = np.asarray(x)
        x %= 2 * np.pi
        return super().pairwise(x, y)


class LogTheLongWay(Torus):
    def log(self, points, base):
        return np.fmod(np.asarray(points) - base + np.pi, 2 * np.pi) - np.pi


class FlatSoNonpositive(Torus):
    nonpositive_curvature = True


class HalfSpacingRadius(Torus):
    def net(self, count):
        points, radius = super().net(count)
        return points, radius / 2**0.5


class ReadsDegrees(Torus):
    def check_points(self, points):
        return np.radians(rows(points, 2))

    def sample_points(self, count, rng):
        return rng.uniform(0, 360, (count, 2))


class ExpTooFar(HalfPlane):
    def exp(self, vector, base):
        return super().exp(2 * np.asarray(vector), base)


class ClaimsSymmetry(Roads):
    symmetric = True


class BoundFromTwoWayMap(Roads):
    def __init__(self):
        super().__init__()
        times = shortest_path(self.streets, directed=False)
        self.finite_bound = float(times[np.isfinite(times)].max())


class SitesFromOne(Roads):
    def sites(self):
        return super().sites() + 1


class Transpositions(Edits):
    def cell(self, table, a, b, i, j):
        best = super().cell(table, a, b, i, j)
        if i > 1 and j > 1 and a[i - 1] == b[j - 2] and a[i - 2] == b[j - 1]:
            return min(best, table[i - 2][j - 2] + 1)
        return best


class JoinedCacheKey(Edits):
    def __init__(self):
        self.cache = {}

    def distance(self, a, b):
        if a + b not in self.cache:
            self.cache[a + b] = super().distance(a, b)
        return self.cache[a + b]


class ScaledByLongest(Edits):
    def pairwise(self, x, y):
        return super().pairwise(x, y) / max(1, *map(len, x), *map(len, y))


def alone(metric):
    return lambda: (metric(), None)


def shares(metric):
    return lambda: (metric(), np.random.default_rng(1).dirichlet(np.ones(4), 36))


def forms(metric):
    return lambda: (metric(), np.random.default_rng(2).integers(4, size=(40, 6)))


def upper(metric):
    return lambda: (metric(), st.tuples(st.floats(-3, 3), st.floats(0.2, 5)))


def words(metric):
    return lambda: (metric(), st.text("acgt", min_size=1, max_size=6))


SOUND = {
    "Euclidean distance": alone(Straight),
    "taxicab distance": alone(Taxicab),
    "Mahalanobis distance with coordinates": alone(Mahalanobis),
    "Hellinger distance with a centre": shares(Compositions),
    "Hamming distance with a mode": forms(Answers),
    "flat torus with a net": alone(Torus),
    "hyperbolic half-plane": upper(HalfPlane),
    "one-way roads with an island": alone(Roads),
    "expensive edit distance": words(Edits),
}

BROKEN = {
    "Gram trick gives NaN for equal points": alone(GramTrick),
    "weighted columns still declare euclidean": alone(FirstColumnCountsMore),
    "mean absolute difference still declares p_norm 1": alone(MeanAbsolute),
    "pairwise skips the last partial block of 256 rows": alone(Blocks),
    "pairwise keeps its operands on self, unsafe in threads": alone(KeepsOperands),
    "from_coordinates inverts the transposed matrix": alone(TransposedInverse),
    "to_coordinates subtracts the mean of the batch": shares(CentredCoordinates),
    "from_coordinates although means of rows are not points": shares(ClaimsFlat),
    "centre assumes that the weights sum to 1": forms(AssumesUnitMass),
    "centre leaves the space": shares(CentreNotRescaled),
    "powers lists 1 for a centre that is right only at 2": shares(ClaimsPowerOne),
    "one-hot coordinates stretch the closest pairs": forms(OneHot),
    "pairwise writes to its input": alone(WrapsInPlace),
    "log wraps in one direction only": alone(LogTheLongWay),
    "torus declares nonpositive curvature": alone(FlatSoNonpositive),
    "net radius forgets the diagonal": alone(HalfSpacingRadius),
    "check_points converts degrees again on each call": alone(ReadsDegrees),
    "exp goes twice as far as log": upper(ExpTooFar),
    "one-way roads declare symmetry": alone(ClaimsSymmetry),
    "finite_bound ignores one-way detours": alone(BoundFromTwoWayMap),
    "sites are numbered from 1": alone(SitesFromOne),
    "restricted transpositions break the triangle inequality": words(Transpositions),
    "cache of an expensive metric has colliding keys": words(JoinedCacheKey),
    "distances are scaled by the longest word in the batch": words(ScaledByLongest),
}
