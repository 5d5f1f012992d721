"""Checks of single arguments: points, weights and numbers."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points, as_objects, as_points, frozen, unsigned_like
from metricwb.base.resources import available_threads, check_memory
from metricwb.errors import InputError
from metricwb.geometry.cost import Cost
from metricwb.inputs.frames import named_points
from metricwb.inputs.labels import by_names, by_points
from metricwb.inputs.lookalikes import varies_in_size
from metricwb.measure import Measure
from metricwb.problem import Problem


def check_measure(measure: Measure, cost: Cost, label: str) -> Measure:
    """Return read-only points with weights that sum to 1."""
    return weigh_measure(measure, cost, label)[0]


def weigh_measure(
    measure: Measure, cost: Cost, label: str, *, atoms: bool = False
) -> tuple[Measure, Fraction]:
    """Return the checked measure, and the total of the weights that it came with, which no float may hold."""
    given = list(measure.points) if isinstance(measure.points, Iterator) else measure.points
    points = _checked(given, cost, cost.check_atoms if atoms else cost.check_points, label)
    if measure.weights is None:
        return Measure(points, np.broadcast_to(1.0 / len(points), len(points))), Fraction(len(points))
    weights = check_weights(by_points(measure.weights, given, f"the weights of {label}"), len(points), label)
    return Measure(points, frozen(_normalised(weights, label))), _total(weights)


def _total(weights: Floats) -> Fraction:
    """Add up without overflow. Scaling by a power of 2 is exact, so integer weights give an exact total."""
    exponent = int(np.frexp(weights.max())[1])
    return Fraction(float(np.ldexp(weights, -exponent).sum())) * Fraction(2) ** exponent


def check_points(given: Any, cost: Cost, label: str) -> Points:
    """Return a read-only array in the form that the metric takes."""
    return _checked(given, cost, cost.check_points, label)


def check_atoms(given: Any, cost: Cost, label: str) -> Points:
    """Return read-only atoms in the form that the metric takes."""
    return _checked(given, cost, cost.check_atoms, label)


def check_support(given: Any, problem: Problem, label: str) -> Points:
    """Return atoms that can be compared with the problem's points. A frame is read by their columns."""
    given, model = named_points(given, problem.columns, label, problem.metric), problem.measures[0].points
    if not problem.cost.compares_points:
        return check_atoms(given, problem.cost, label)
    support = check_atoms(shaped_like(given, model), problem.cost, label)
    check_comparable(support, label, model, f"measure {problem.names[0]!r}", problem.cost)
    return support


def check_comparable(points: Points, label: str, model: Points, model_label: str, cost: Cost) -> None:
    """Require points that are like the model's, unless the metric takes objects, or series of any length."""
    try:
        check_alike(points, label, model, model_label)
    except InputError as unlike:
        some, others = np.asarray(points[:1]), np.asarray(model[:1])
        if not varies_in_size(cost, some, others):
            raise
        try:
            cost(some, others)
        except Exception:  # However the metric fails on them, their forms are the cause.
            raise unlike from None


def shaped_like(given: Any, model: Points) -> Any:
    """Where the model's points are objects, store sequences as it does: each as one object, or as rows."""
    if model.dtype == np.uint64 and isinstance(given, list | tuple | np.ndarray):
        points = unsigned_like(as_points(unmasked(given, "the points")), model)
        return points if points.dtype == np.uint64 else given
    if model.dtype.kind != "O" or not isinstance(given, list | tuple) or not given:
        return given
    if model.ndim == 1:
        holds_sequences = isinstance(model, np.ndarray) and isinstance(model[0], list | tuple | np.ndarray)
        return as_objects(given) if holds_sequences else given
    rows = np.array(given, dtype=object)
    return rows if rows.shape[1:] == model.shape[1:] else given


def _checked(given: Any, cost: Cost, check: Callable[[Points], Points], label: str) -> Points:
    points = cost.as_points(unmasked(dense(given, label), label))
    if points.ndim == 0:
        raise TypeError(
            f"{label} is {given!r}, not an array of points; give each point set as a list or an array"
        )
    if len(points) == 0:
        raise InputError(f"{label} is empty (0 rows); give it a point or leave it out")
    try:
        return frozen(check(points))
    except (ValueError, TypeError) as error:
        raise InputError(f"{label}: {error}") from error


def dense(given: Any, label: str) -> Any:
    """Return a SciPy sparse array as a dense one, and anything else as it is."""
    if not hasattr(given, "toarray"):
        return given
    needed = float(np.prod(given.shape, dtype=np.float64)) * max(given.dtype.itemsize, 4)
    check_memory(needed, f"{label} as a dense array", "reduce its columns first, as with TruncatedSVD")
    return given.toarray()


def unmasked(given: Any, label: str, item: str = "row") -> Any:
    """Refuse masked values, which a plain array would bring back into use."""
    if isinstance(given, list | tuple):
        has_masks = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, given)))
        masked: Any = [np.ma.is_masked(each) for each in given] if has_masks else []
    else:
        masked = np.atleast_1d(given.mask) if isinstance(given, np.ma.MaskedArray) else []
    if len(masked) and len(found := np.argwhere(masked)):
        raise InputError(f"{label}: {item} {found[0][0]} is masked; drop or repair the {item}")
    return given


def as_numbers(given: Any, label: str, item: str = "row") -> Floats:
    """Return real numbers of any shape."""
    unmasked(given, label, item)
    try:
        if np.asarray(given).dtype.kind == "c":
            raise TypeError("they are complex")
        return np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label}: the weights must be numbers ({error})") from None


def check_alike(points: Points, label: str, model: Points, model_label: str) -> None:
    """Require two point arrays to be of one dimension and one kind."""
    if points.shape[1:] != model.shape[1:]:
        mine, theirs = ("x".join(map(str, array.shape[1:])) or "1" for array in (points, model))
        raise InputError(
            f"{label} has points of dimension {mine} (from row 0) but {model_label} has dimension {theirs}; "
            "give all points the same dimension"
        )
    kinds = {points.dtype.kind, model.dtype.kind}
    if kinds & set("SU") and kinds & set("biuf"):
        raise InputError(
            f"{label} holds {points.dtype} but {model_label} holds {model.dtype}; use one kind of point"
        )


def check_weights(given: Any, count: int, label: str, item: str = "row") -> Floats:
    """Return ``count`` finite, non-negative numbers."""
    weights = as_numbers(given, label, item)
    if weights.shape != (count,):
        found = f"{len(weights)} weights" if weights.ndim == 1 else f"weights of shape {weights.shape}"
        raise InputError(f"{label} has {count} {item}s but {found}; give one weight a {item}")
    bad = np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))
    if len(bad):
        raise InputError(
            f"{label}: {item} {bad[0]} has the weight {weights[bad[0]]}; "
            "weights must be finite and not negative"
        )
    return weights


def _normalised(weights: Floats, label: str) -> Floats:
    if weights.max() == 0:
        raise InputError(f"{label}: every weight is 0; at least one must be positive")
    scaled: Floats = weights / weights.max()
    scaled /= scaled.sum()
    return scaled


def check_measure_weights(
    given: Any,
    names: Sequence[Hashable],
    sizes: Sequence[int],
    masses: Sequence[Fraction | float] | None = None,
) -> Floats:
    """Return one weight a measure, summing to 1. ``masses`` are the totals of weighted measures."""
    if given is None:
        given = np.ones(len(names))
    elif isinstance(given, str):
        if given not in ("size", "mass"):
            raise InputError(
                f"measure_weights is {given!r}; use None, 'size', 'mass' or one number a measure"
            )
        if given == "size" or masses is None:
            given = sizes
        else:
            heaviest = max(masses)
            given = [float(mass / heaviest) for mass in masses]
    label = "measure_weights: the problem"
    weights = check_weights(by_names(given, names, "measure_weights"), len(names), label, "measure")
    return frozen(_normalised(weights, "measure_weights"))


def check_outliers(given: Any) -> tuple[float, float]:
    """Return the budget as a pair: the measures' side, then the atoms' side."""
    is_pair = isinstance(given, tuple | list) or (isinstance(given, np.ndarray) and given.ndim == 1)
    pair = tuple(given) if is_pair else (given, 0.0)
    if len(pair) != 2 or not all(_is_number(value) for value in pair):
        raise TypeError(f"outliers is {given!r}; give a fraction such as 0.05, or a pair of fractions")
    first, second = map(float, pair)
    if not 0 <= first < 1:
        raise InputError(
            f"outliers is {given!r}, but it is a fraction of each measure's mass, at least 0 and below 1; "
            "write 0.05 for 5%"
        )
    if not 0 <= second < np.inf:
        raise InputError(f"outliers is {given!r}, but its second part is a fraction of mass, at least 0")
    return first, second


def check_power(given: Any) -> float:
    """Return the exponent of the distance."""
    if not _is_number(given):
        raise TypeError(f"power is {given!r}; give a number such as 1 or 2")
    if not 1 <= given < np.inf:
        raise InputError(f"power is {given!r}; it must be finite and at least 1")
    return float(given)


def check_count(given: Any, name: str = "k") -> int:
    """Return a whole number of at least 1."""
    if isinstance(given, bool) or not isinstance(given, Integral):
        raise TypeError(f"{name} is {given!r}; give a whole number of at least 1")
    if int(given) < 1:
        raise InputError(f"{name} is {given}; it must be at least 1")
    return int(given)


def check_jobs(given: Any) -> int:
    """Return a thread count. None and -1 mean every core, -2 all but one."""
    if given is None:
        return available_threads()
    if isinstance(given, Integral) and int(given) < 0:
        return max(1, available_threads() + 1 + int(given))
    return check_count(given, "n_jobs")


def check_random_state(given: Any) -> np.random.Generator:
    """Return a generator for a seed, a generator, a legacy RandomState or None."""
    if isinstance(given, np.random.RandomState):
        given = given.randint(2**31)
    try:
        return np.random.default_rng(given)
    except (TypeError, ValueError):
        raise InputError(f"random_state is {given!r}; give a whole number from 0, or a Generator") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
