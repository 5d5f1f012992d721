"""Inputs that are valid points, but were probably meant as weights, or as one measure of series."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metricwb.base.arrays import Points
from metricwb.base.wording import counted
from metricwb.errors import InputError, MetricwbWarning
from metricwb.geometry.cost import Cost
from metricwb.measure import Measure
from metricwb.metrics.mixed.columns import has_axes_exchanged

_LEAST_STEPS = 3  # A limit of correctness: NumPy broadcasts a single step against any number.
_FEW_CHANNELS = 3  # Tuned: a table with no more columns is taken for one series.
_TRIED_STEPS = 16  # Tuned: the steps on which a metric is tried; the time is quadratic in them.
_SUM_ROUNDING = 1e-6  # Tuned: shares in float32 sum to 1 within this.


def warn_of_weights(labelled: Mapping[str, Any]) -> None:
    """Warn about ``(points, weights)`` tuples, and about histograms as other libraries take them."""
    unweighted = {label: given for label, given in labelled.items() if not isinstance(given, Measure)}
    for label, given in unweighted.items():
        if _is_points_and_weights(given):
            remedy = "for points with weights, write Measure(points, weights)"
            if np.ndim(given[0]) > 1:
                raise InputError(f"{label} is a tuple of points and their weights; {remedy}")
            message = f"{label} is read as two points, though the second sums to 1; {remedy}"
            warnings.warn(message, MetricwbWarning, stacklevel=2)
            return
    are_histograms = len(unweighted) == len(labelled) > 1 and all(map(_is_histogram, unweighted.values()))
    if are_histograms and len(set(map(len, unweighted.values()))) == 1:
        warnings.warn(
            "the measures are read as points on a line, though each sums to 1 like a histogram; "
            "for histograms, write Measure(bin_positions, histogram)",
            MetricwbWarning,
            stacklevel=2,
        )


def warn_of_series(measures: Sequence[Any], cost: Cost) -> None:
    """Warn if each measure is probably one series, as the brackets round a single measure are missing.

    A table may be a series with channels, or a measure of series. It is taken for the first if it has fewer
    columns than there are tables, or very few.
    """
    arrays = [each for each in measures[:2] if isinstance(each, np.ndarray | list | tuple)]
    try:
        items = [np.asarray(each[:_TRIED_STEPS]) for each in arrays]
    except (ValueError, IndexError):  # Its rows differ in length, or it has none.
        return
    if len(items) < 2 or items[0].ndim not in (1, 2) or any(map(np.ndim, items[0].flat[:1])):
        return
    if items[0].ndim == 2 and items[0].shape[1] > max(len(measures) - 1, _FEW_CHANNELS):
        return
    if takes_any_length(cost, *(item[None] for item in items)):
        warnings.warn(
            f"the {len(measures):,} items are read as measures, whose points are single steps, though metric "
            f"{cost.name!r} compares whole series; for one measure of series, write [series], and if they "
            "are measures, write Measure(item) for each",
            MetricwbWarning,
            stacklevel=2,
        )


def warn_of_axes(series: Points) -> None:
    """Warn of series that probably have their channels before their steps, as aeon and sktime store them."""
    if series.ndim == 3 and has_axes_exchanged(*series.shape[1:]):
        warnings.warn(
            f"each series is read as {counted(series.shape[1], 'step')} of {series.shape[2]:,} channels; "
            "if the channels come first, pass array.swapaxes(1, 2), and otherwise write Measure(array)",
            MetricwbWarning,
            stacklevel=2,
        )


def varies_in_size(cost: Cost, points: Points, others: Points) -> bool:
    """Say whether these points need not be of one shape: they are objects, or series of any length."""
    are_objects = any(each.dtype.kind == "O" and each.ndim == 1 for each in (points, others))
    return are_objects or takes_any_length(cost, points, others)


def takes_any_length(cost: Cost, *point_sets: Points) -> bool:
    """Say whether the metric measures a point, as a series, against itself without its last step.

    A function that stops at the end of the shorter one, or reads past it, finds the distance 0.
    """
    if cost.point_kind is not None:
        return cost.point_kind == "series"
    if cost.geometry.implies_axioms or cost.metric_has_sites or len({each.ndim for each in point_sets}) > 1:
        return False
    usable = [each for each in point_sets if each.dtype.kind in "iuf" and each.shape[1:2] >= (_LEAST_STEPS,)]
    if not usable:
        return False
    series = np.array(usable[0][:1, :_TRIED_STEPS])
    series[0, -1] = np.nanmax(series) + 1  # Whatever it was, the last step now differs from all before it.
    try:
        with np.errstate(all="ignore"):
            apart = cost.distances(series, series[:, :-1]), cost.distances(series[:, :-1], series)
    except Exception:
        return False
    return bool(np.min(apart) > 0)


def _is_points_and_weights(given: Any) -> bool:
    if not isinstance(given, tuple) or len(given) != 2 or any(isinstance(part, tuple) for part in given):
        return False
    points, weights = given
    try:
        shape, is_flat = np.shape(points), np.ndim(weights) == 1
    except ValueError:  # The rows differ in length.
        return False
    if not is_flat or shape[:1] != (len(weights),):
        return False
    return len(shape) > 1 or (_sums_to_one(weights) and not _sums_to_one(points))


def _is_histogram(given: Any) -> bool:
    # Two whole numbers that sum to 1 are more likely the points 0 and 1.
    return _sums_to_one(given) and (len(given) > 2 or 0 < np.asarray(given)[0] < 1)


def _sums_to_one(given: Any) -> bool:
    if isinstance(given, list | tuple):
        if not all(isinstance(value, int | float | np.number) for value in given):
            return False
    elif getattr(given, "ndim", 0) != 1 or hasattr(given, "toarray"):
        return False
    values = np.asarray(given)
    if values.dtype.kind not in "iuf" or len(values) < 2:
        return False
    return bool(values.min() >= 0 and values.max() <= 1 and abs(values.sum() - 1) < _SUM_ROUNDING)
