"""The doubling dimension of pooled measures and at each scale, on sets whose dimension is known."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import metricwb as mwb


class Torus:
    def pairwise(self, x, y):
        apart = np.abs(x[:, None] - y[None]) % 1
        return np.sqrt((np.minimum(apart, 1 - apart) ** 2).sum(axis=2))


def noisy_curve(noise):
    rng = np.random.default_rng(0)
    points, steps = rng.normal(scale=noise, size=(3000, 100)), rng.uniform(0, 12, 3000)
    points[:, :2] += np.column_stack([steps, np.sin(steps / 2)])
    return points


@pytest.mark.parametrize("sizes", [(300, 300, 300), (500, 400)])
@pytest.mark.parametrize(
    "form", [list, lambda parts: dict(enumerate(parts)), lambda parts: [mwb.Measure(each) for each in parts]]
)
@pytest.mark.parametrize("metric", [Torus(), "euclidean"])
def test_measures_are_pooled(sizes, form, metric):
    rng = np.random.default_rng(0)
    parts = [rng.random((size, 2)) for size in sizes]
    found = mwb.doubling_dimension(form(parts), metric=metric)
    assert found == mwb.doubling_dimension(np.concatenate(parts), metric=metric) == pytest.approx(2, rel=0.15)


def test_bad_points_are_refused_as_points():
    with pytest.raises(mwb.InputError, match="the point set"):
        mwb.doubling_dimension([[0, 1], [2, np.nan]])


@pytest.mark.parametrize("noise", [0.01, 0.05])
def test_a_noisy_curve_has_dimension_1_above_the_scale_of_the_noise(noise):
    scales = mwb.doubling_dimension(noisy_curve(noise), by_scale=True)
    between_points = noise * 200**0.5
    assert scales.radius.is_monotonic_increasing
    assert scales.dimension[scales.radius < 1.05 * between_points].min() > 6
    assert scales.dimension[scales.radius > 2 * between_points].min() == pytest.approx(1, abs=0.2)
    ax = mwb.plots.plot_dimension(scales, ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), scales[["radius", "dimension"]])


def test_a_torus_has_dimension_2_at_every_scale():
    scales = mwb.doubling_dimension(np.random.default_rng(0).random((1500, 2)), metric=Torus(), by_scale=True)
    np.testing.assert_allclose(scales.dimension, 2, rtol=0.15)
    # A disc with the share n / 1500 of the area has this radius.
    np.testing.assert_allclose(scales.radius, np.sqrt(scales.neighbours / 1500 / np.pi), rtol=0.12)


def test_the_scales_need_some_points_and_the_picture_needs_scales():
    with pytest.raises(mwb.InputError, match="3 distinct points"):
        mwb.doubling_dimension([1, 2, 3, 3], by_scale=True)
    with pytest.raises(TypeError, match="by_scale=True"):
        mwb.plots.plot_dimension(2.0)


def test_a_metric_may_say_that_its_columns_are_axes():
    angles, torus = np.random.default_rng(0).random((30, 2)), Torus()
    result = mwb.fixed_support([angles], angles[:2], metric=torus)
    assert "distances" in mwb.plots.plot_result(result, ax=Figure().add_subplot()).get_xlabel()
    torus.columns_are_axes = True
    drawn = mwb.plots.plot_result(result, ax=Figure().add_subplot()).collections[0].get_offsets()
    assert sorted(drawn.tolist()) == sorted(angles.tolist())
