"""Metrics that keep the contract, and variants of them with one bug each."""

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist


def _refuse(bad, reason):
    if bad.any():
        raise ValueError(f"row {np.flatnonzero(bad)[0]} {reason}")


def _rows(points, width):
    points = np.asarray(points, dtype=float)
    if points.ndim != 2 or points.shape[1] != width:
        raise ValueError(f"row 0 does not have {width} coordinates")
    _refuse(~np.isfinite(points).all(axis=1), "is not finite")
    return points


def _indices(points, count):
    values = _rows(np.reshape(points, (len(points), -1)), 1)[:, 0]
    _refuse((values != np.round(values)) | (values < 0) | (values >= count), f"is no index below {count}")
    return values.astype(int)


class Plane:
    """The Euclidean distance, drawn by the first two coordinates."""

    euclidean = symmetric = is_metric = True

    def pairwise(self, x, y):
        return cdist(x, y)

    def draw(self, ax, points, **style):
        ax.scatter(points[:, 0], points[:, 1], **style)


class GramPlane(Plane):
    """The expanded square is not clipped at 0, so rounding gives NaN for equal points."""

    def pairwise(self, x, y):
        return np.sqrt((x**2).sum(axis=1)[:, None] + (y**2).sum(axis=1) - 2 * x @ y.T)


class CentringPlane(Plane):
    """It centres its arguments in place."""

    def pairwise(self, x, y):
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        middle = x.mean(axis=0)
        x -= middle
        y -= middle
        return cdist(x, y)


class StretchedPlane(Plane):
    """It weights the first column, but inherits the claim to be Euclidean."""

    def pairwise(self, x, y):
        weights = np.ones(x.shape[1])
        weights[0] = 1.2
        return cdist(x, y, w=weights)


class PartlyStyledPlane(Plane):
    """Its draw does not accept zorder."""

    def draw(self, ax, points, color=None, linewidth=None, alpha=None):
        super().draw(ax, points, color=color, linewidth=linewidth, alpha=alpha)


class CubicNorm:
    """The 3-norm, computed in blocks of rows."""

    p_norm = 3
    symmetric = is_metric = True
    block = 1024

    def pairwise(self, x, y):
        result = np.zeros((len(x), len(y)))
        for start in self.starts(len(x)):
            rows = slice(start, start + self.block)
            result[rows] = cdist(x[rows], y, "minkowski", p=3)
        return result

    def starts(self, count):
        return range(0, count, self.block)


class LastBlockLost(CubicNorm):
    """The number of blocks is rounded down, so the last rows of a large call stay 0."""

    def starts(self, count):
        return [index * self.block for index in range(max(1, count // self.block))]


class SharedScratch(CubicNorm):
    """It sums in a buffer on the instance, which threads share."""

    buffer = np.empty(0)

    def pairwise(self, x, y):
        size = len(x) * len(y)
        if len(self.buffer) <= size:
            self.buffer = np.empty(size + 1)
        total = self.buffer[:size].reshape(len(x), len(y))
        total[:] = 0
        for column in range(x.shape[1]):
            total += np.abs(x[:, column, None] - y[:, column]) ** 3
        return np.cbrt(total)


class StaleExponent(CubicNorm):
    """The exponent became an option, but p_norm still says 3."""

    def __init__(self, p=4):
        self.p = p

    def pairwise(self, x, y):
        return cdist(x, y, "minkowski", p=self.p)


class Torus:
    """Pairs of angles in radians, on the flat torus."""

    symmetric = is_metric = True

    def check_points(self, points):
        return _rows(points, 2)

    def pairwise(self, x, y):
        return np.linalg.norm(self.wrap(x[:, None] - y), axis=2)

    def wrap(self, angles):
        return (angles + np.pi) % (2 * np.pi) - np.pi

    def log(self, points, base):
        return self.wrap(points - base)

    def exp(self, vector, base):
        return self.wrap(base + vector)

    def net(self, count):
        side = max(1, round(count**0.5))
        step = 2 * np.pi / side
        ticks = step * np.arange(side) - np.pi
        return np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2), step / np.sqrt(2)

    def sample_points(self, count, rng):
        return rng.uniform(-np.pi, np.pi, (count, 2))


class UnwrappedLog(Torus):
    """Its log takes the long way round across the seam."""

    def log(self, points, base):
        return points - base


class TightNet(Torus):
    """The net's radius is half a cell's side instead of half its diagonal."""

    def net(self, count):
        points, radius = super().net(count)
        return points, radius / np.sqrt(2)


class FlatButClosed(Torus):
    """It declares nonpositive curvature because it is flat, but it is not simply connected."""

    nonpositive_curvature = True


class DegreesTwice(Torus):
    """Its check_points converts degrees to radians, and does so again for converted points."""

    def check_points(self, points):
        return np.radians(super().check_points(points))

    def sample_points(self, count, rng):
        return np.degrees(super().sample_points(count, rng))


class HalfPlane:
    """The hyperbolic plane, as the points (x, y) with y > 0."""

    symmetric = is_metric = nonpositive_curvature = True

    def check_points(self, points):
        points = _rows(points, 2)
        _refuse(points[:, 1] <= 0, "is not above the axis")
        return points

    def pairwise(self, x, y):
        return 2 * np.arcsinh(cdist(x, y) / (2 * np.sqrt(np.outer(x[:, 1], y[:, 1]))))

    def log(self, points, base):
        moved = (points[:, 0] - base[0] + 1j * points[:, 1]) / base[1]
        angle = np.angle((moved - 1j) / (moved + 1j))
        return self.pairwise(points, base[None]) * np.column_stack([np.cos(angle), np.sin(angle)])

    def exp(self, vector, base):
        disc = self.disc_radius(np.hypot(*vector)) * np.exp(1j * np.arctan2(vector[1], vector[0]))
        moved = 1j * (1 + disc) / (1 - disc)
        return np.array([base[0] + base[1] * moved.real, base[1] * moved.imag])

    def disc_radius(self, length):
        return np.tanh(length / 2)

    def sample_points(self, count, rng):
        return np.column_stack([rng.normal(size=count), rng.lognormal(0, 0.7, count)])


class DoubleStep(HalfPlane):
    """Its exp lacks a factor of one half, and goes twice as far."""

    def disc_radius(self, length):
        return np.tanh(length)


class LogRatio:
    """Three positive amounts, compared by their logarithms."""

    symmetric = is_metric = True

    def check_points(self, points):
        points = _rows(points, 3)
        _refuse((points <= 0).any(axis=1), "is not positive")
        return points

    def pairwise(self, x, y):
        return cdist(np.log(x), np.log(y))

    def to_coordinates(self, points):
        return np.log(points)

    def from_coordinates(self, rows):
        return np.exp(rows)

    def sample_points(self, count, rng):
        return rng.lognormal(size=(count, 3))


class BatchCentred(LogRatio):
    """Its coordinates are centred on each call's mean, which from_coordinates adds back."""

    offset = 0.0

    def to_coordinates(self, points):
        self.offset = np.log(points).mean(axis=0)
        return np.log(points) - self.offset

    def from_coordinates(self, rows):
        return np.exp(rows + self.offset)


class WrongInverse(LogRatio):
    """Its from_coordinates inverts log1p instead of log."""

    def from_coordinates(self, rows):
        return np.expm1(rows)


class CityBlocks:
    """The Manhattan distance with a price for each of three columns, and medians as centres."""

    symmetric = is_metric = True
    powers = (1,)
    prices = np.array([1.0, 0.5, 3.0])

    def check_points(self, points):
        return _rows(points, 3)

    def pairwise(self, x, y):
        return cdist(x * self.prices, y * self.prices, "cityblock")

    def centre(self, points, weights, power):
        order = np.argsort(points, axis=0)
        middle = (np.cumsum(weights[order], axis=0) >= self.half(weights)).argmax(axis=0)
        return np.take_along_axis(points, order, axis=0)[middle, np.arange(3)]

    def half(self, weights):
        return weights.sum() / 2

    def to_coordinates(self, points):
        return points * self.prices


class UnitTotal(CityBlocks):
    """Its centre assumes that the weights sum to 1."""

    def half(self, weights):
        return 0.5


class MedianForSquares(CityBlocks):
    """It claims that the median is also the centre at power 2."""

    powers = (1, 2)


class UnpricedCoordinates(CityBlocks):
    """Its coordinates omit the prices, so they stretch the cheap column."""

    def to_coordinates(self, points):
        return np.array(points)


class EditDistance:
    """Levenshtein's distance between strings."""

    symmetric = is_metric = expensive = True
    transposes = False

    def check_points(self, points):
        _refuse(np.array([not isinstance(word, str) for word in points]), "is not a string")
        return np.array(points, dtype=object)

    def pairwise(self, x, y):
        return np.array([[self.distance(a, b) for b in y] for a in x], dtype=float).reshape(len(x), len(y))

    def distance(self, a, b):
        table = [list(range(len(b) + 1))]
        for i in range(1, len(a) + 1):
            row = [i]
            for j in range(1, len(b) + 1):
                best = min(row[-1] + 1, table[-1][j] + 1, table[-1][j - 1] + (a[i - 1] != b[j - 1]))
                if self.transposes and i > 1 and j > 1 and a[i - 2 : i] == b[j - 2 : j][::-1]:
                    best = min(best, table[-2][j - 2] + 1)
                row.append(best)
            table.append(row)
        return table[-1][-1]


class AdjacentSwaps(EditDistance):
    """It allows restricted transpositions, which break the triangle inequality that it declares."""

    transposes = True


class JoinedKey(EditDistance):
    """Its cache of expensive calls joins the two words without a separator, so pairs collide."""

    def __init__(self):
        self.cache = {}

    def distance(self, a, b):
        if a + b not in self.cache:
            self.cache[a + b] = super().distance(a, b)
        return self.cache[a + b]


class OneWayRoads:
    """Shortest paths on two separate one-way ring roads, with depots at every other junction."""

    symmetric = False
    is_metric = True
    count = 24

    def __init__(self):
        nodes = np.arange(self.count)
        self.roads = np.zeros((self.count, self.count))
        self.roads[nodes, nodes // 12 * 12 + (nodes + 1) % 12] = 1 + nodes % 5 / 4
        self.table = shortest_path(self.roads)
        self.finite_bound = float(self.roads.sum())

    def check_points(self, points):
        return _indices(points, self.count)

    def pairwise(self, x, y):
        return self.table[np.ix_(x, y)]

    def sites(self):
        return np.arange(0, self.count, 2)


class LongestRoad(OneWayRoads):
    """Its finite_bound is the longest road instead of the longest path."""

    def __init__(self):
        super().__init__()
        self.finite_bound = float(self.roads.max())


class TwoWayClaim(OneWayRoads):
    """It declares symmetry although the roads are one-way."""

    symmetric = True


class SiteTooMany(OneWayRoads):
    """Its sites run one past the last junction."""

    def sites(self):
        return np.arange(0, self.count + 1, 2)


class Tariff:
    """A table of prices from 30 clients to 7 warehouses."""

    compares_points = symmetric = is_metric = False

    def __init__(self):
        self.table = np.random.default_rng(0).uniform(1, 9, (30, 7))

    def check_points(self, points):
        return _indices(points, 30)

    def check_atoms(self, atoms):
        return _indices(atoms, 7)

    def pairwise(self, x, y):
        return self.table[np.ix_(x, y)]

    def sites(self):
        return np.arange(7)

    def sample_points(self, count, rng):
        return rng.integers(30, size=count)


class ComparesClients(Tariff):
    """It does not declare that there are no distances between clients."""

    compares_points = True


class SqueezedTariff(Tariff):
    """It squeezes its result, which loses an axis for one client or one warehouse."""

    def pairwise(self, x, y):
        return super().pairwise(x, y).squeeze()


WORDS = ["a", "an", "and", "ant", "at", "tan", "ten", "net", "nest", "sent", "set", "seat"]
WORDS += [
    "east",
    "eat",
    "tea",
    "team",
    "meat",
    "mate",
    "tame",
    "art",
    "rat",
    "tar",
    "to",
    "oat",
    "ca",
    "ac",
    "arc",
]
AMOUNTS = np.random.default_rng(1).normal(size=(60, 3))


def _with(kind, points=None):
    return lambda: (kind(), None if points is None else points.copy())


SOUND = {
    "Euclidean plane that draws": _with(Plane),
    "3-norm in blocks": _with(CubicNorm),
    "flat torus with a net": _with(Torus),
    "hyperbolic half-plane": _with(HalfPlane),
    "log-ratios with coordinates": _with(LogRatio),
    "priced city blocks with medians": _with(CityBlocks, AMOUNTS),
    "edit distance": _with(EditDistance, WORDS),
    "one-way roads": _with(OneWayRoads),
    "tariff from clients to warehouses": _with(Tariff),
}

BROKEN = {
    "NaN from an unclipped Gram expansion": _with(GramPlane),
    "centres its arguments in place": _with(CentringPlane),
    "weighted columns declared Euclidean": _with(StretchedPlane),
    "draw refuses zorder": _with(PartlyStyledPlane),
    "last block of a large call is lost": _with(LastBlockLost),
    "threads share a buffer": _with(SharedScratch),
    "p_norm is not the exponent used": _with(StaleExponent),
    "log ignores the seam": _with(UnwrappedLog),
    "net radius is too small": _with(TightNet),
    "torus declares nonpositive curvature": _with(FlatButClosed),
    "check_points converts twice": _with(DegreesTwice),
    "exp goes twice as far": _with(DoubleStep),
    "coordinates depend on the batch": _with(BatchCentred),
    "from_coordinates is not the inverse": _with(WrongInverse),
    "centre assumes weights that sum to 1": _with(UnitTotal, AMOUNTS),
    "powers claims too much": _with(MedianForSquares, AMOUNTS),
    "coordinates stretch a column": _with(UnpricedCoordinates, AMOUNTS),
    "transpositions break the triangle inequality": _with(AdjacentSwaps, WORDS),
    "cache keys collide": _with(JoinedKey, WORDS),
    "finite_bound is too small": _with(LongestRoad),
    "one-way roads declared symmetric": _with(TwoWayClaim),
    "a site is out of range": _with(SiteTooMany),
    "tariff claims to compare clients": _with(ComparesClients),
    "result is squeezed": _with(SqueezedTariff),
}
