"""What a metric must do, and what it may do besides."""

from typing import Any, Protocol, runtime_checkable

from metricwb.base.arrays import Floats, Points


@runtime_checkable
class Metric(Protocol):
    """A distance between points. With this method alone, atoms are chosen among the input points.

    Several threads may call one metric at a time. Optional attributes say more about it:

    - ``is_metric``: whether it keeps the triangle inequality. If not, no theorem is claimed for it. If it is
      not set, a sample of the points is probed, and a lower bound that needs the inequality warns of that.
    - ``symmetric``: whether both directions cost the same. If it is not set, a sample of the points is
      probed. No theorem is claimed for one-way costs.
    - ``compares_points = False``: points and sites are different things, and only ``pairwise(points, sites)``
      has a meaning. Such a metric has ``sites()``, and may have ``check_atoms`` beside ``check_points``.
    - ``p_norm``: the p, if points are rows of numbers and a distance is the p-norm of their difference.
    - ``column_names``: for each coordinate, the lower-case words that may name its column in a table.
    - ``columns_are_axes = True``: pictures may use a point's numbers as its place, as with two angles.
    - ``expensive``: a distance or a centre takes far longer than arithmetic does, from about 10 microseconds.
      The default method then counts, remembers and spares its calls.
    - ``net(count)``: about so many points, and a radius within which every point has one of them. It declares
      a compact space whose curvature is never negative, which gives a lower bound at power 2.
    - ``point_kind``: ``"series"`` if a point has any number of steps, which NaN may pad; ``"matrix"``; or
      ``"measure"`` if it is a weighted set of rows. Frames and files are read accordingly.
    - ``draw(ax, points, **style)``: draws points on matplotlib axes. Without it, pictures place them by
      their distances.
    """

    def pairwise(self, x: Points, y: Points, /) -> Floats:
        """Return the distance from each of ``x`` to each of ``y``, in an array ``(len(x), len(y))``."""


@runtime_checkable
class HasCentre(Protocol):
    """A metric whose atoms may lie anywhere in its space.

    If ``centre`` has a parameter named ``start``, that gets the present atom, or None. An attribute
    ``powers`` lists the powers for which it is right; by default it is used at all.
    ``atoms_are_centres = True`` declares that it searches only a part of the space, such as the measures of
    a few points. The default method then returns no input point as an atom.
    """

    def centre(self, points: Points, weights: Floats, power: float, /) -> Any:
        """Return the one point that minimises ``sum(weights * distance**power)``. Weights are positive.

        It may be a series of another length than the points, or any object that ``pairwise`` takes.
        """


@runtime_checkable
class HasCoordinates(Protocol):
    """A metric whose lower bounds can be computed in Euclidean space.

    If the distances there are equal to its own and every weighted mean of rows is a point, it may also have
    the inverse, ``from_coordinates(rows)``. The whole search then runs on the rows, with free atoms.
    """

    def to_coordinates(self, points: Points, /) -> Floats:
        """Return a row of numbers for each point. No two may lie farther apart than their points."""


@runtime_checkable
class HasGeodesics(Protocol):
    """A metric whose atoms move along shortest paths, and so may lie anywhere, at every power.

    Vectors are arrays of one shape, in any basis. ``nonpositive_curvature = True`` declares a complete,
    simply connected space whose curvature is never positive, which gives lower bounds from a tangent space.
    """

    def log(self, points: Points, base: Any, /) -> Floats:
        """Return the tangent vector at the point ``base`` that leads to each of the points."""

    def exp(self, vector: Floats, base: Any, /) -> Any:
        """Return the point to which one tangent vector at ``base`` leads."""


@runtime_checkable
class HasSites(Protocol):
    """A metric with a finite set of permitted atoms."""

    def sites(self) -> Points:
        """Return every permitted atom."""


@runtime_checkable
class ChecksPoints(Protocol):
    """A metric that validates its points once, before any distance is asked for."""

    def check_points(self, points: Points, /) -> Points:
        """Return the points in the form that ``pairwise`` takes, or raise a ValueError naming the row."""


@runtime_checkable
class IsEuclidean(Protocol):
    """A metric that may declare itself the straight-line distance between rows of coordinates."""

    @property
    def euclidean(self) -> bool:
        """True lets the engine use its compiled distances, means and the sharper Euclidean bounds."""


@runtime_checkable
class HasGaps(Protocol):
    """A metric under which some pairs may be infinitely far apart, as in a graph of several components."""

    @property
    def finite_bound(self) -> float | None:
        """A number that no finite distance exceeds, or None if every distance is finite."""
