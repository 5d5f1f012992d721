import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy.spatial.distance import pdist

import metricwb as mwb

pytestmark = pytest.mark.filterwarnings("error")


def drawn(result, **options):
    """The axes of a summary that has survived being drawn, by title. The map has none."""
    figure = mwb.plots.plot_summary(result, figure=Figure(dpi=30), **options)
    figure.savefig(io.BytesIO(), format="png")
    return {ax.get_title("left"): ax for ax in figure.axes}


def cells(ax):
    """The numbers written in a panel, by row and column."""
    written = {text.get_position(): text.get_text() for text in ax.texts if type(text) is Text}
    width, height = np.max(list(written), axis=0) + 1
    return [[float(written[x, y].replace(",", "")) for x in range(width)] for y in range(height)]


def numbers(ax):
    return {int(text.get_text()): text for text in ax.texts if text.get_text().isdecimal()}


def ticks(axis):
    return [tick.get_text() for tick in axis.get_ticklabels()]


def test_numbers_colours_and_coordinates_belong_to_the_same_atom():
    atoms = [[0, 0], [10, 20], [30, 5]]
    points = [[0, 1], [10, 21], [11, 20], [9, 20], [30, 6], [31, 4], [40, 25]]
    axes = drawn(mwb.fixed_support([points], atoms, outliers=1 / 7))
    assert list(axes) == ["", "Weight", "Coordinates"]
    assert {atom: list(text.xy) for atom, text in numbers(axes[""]).items()} == dict(enumerate(atoms))
    assert ticks(axes["Weight"].yaxis) == ["1", "2", "0"]
    bars = axes["Weight"].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([3 / 7, 2 / 7, 1 / 7])
    dots = axes[""].collections[0]
    colour = dict(
        zip(map(tuple, dots.get_offsets().tolist()), map(to_hex, dots.get_facecolors()), strict=True)
    )
    first, second, third = (to_hex(bar.get_facecolor()) for bar in bars)
    assert len({first, second, third}) == 3
    assert [colour[tuple(point)] for point in points[:6]] == [third, first, first, first, second, second]
    assert axes[""].collections[-1].get_offsets().tolist() == [[40, 25]]
    table = np.array([atoms[1], atoms[2], atoms[0], np.mean(points[:6], axis=0)])
    np.testing.assert_allclose(cells(axes["Coordinates"]), table, atol=0.5)
    shades = axes["Coordinates"].images[0].get_array()
    np.testing.assert_array_equal(np.sign(shades), np.sign(table - table[-1]))


def test_a_two_sided_budget_shows_what_each_measure_sends_to_each_atom():
    measures = {"_a": [0, 0, 0, 9], r"$\b{$": [0, 9, 9, 9, 9]}
    result = mwb.fixed_support(measures, [0, 9], outliers=(0, 0.6))
    axes = drawn(result)
    shares = dict(zip(ticks(axes["Mean share"].yaxis), cells(axes["Per cent of each measure"]), strict=True))
    assert shares == {"0": [75, 20], "1": [25, 80]}
    assert ticks(axes["Per cent of each measure"].xaxis) == list(measures)
    assert "Cost of each measure" in axes


def test_kept_atoms_and_limits_are_marked():
    result = mwb.fixed_support([[0, 1, 2, 3.0]], [50, 0, 3], weight_limits=(None, 0.5))
    axes = drawn(replace(result, keep=result.support[:1]))
    assert ticks(axes["Weight"].yaxis)[-1] == "0 (kept)"
    shapes = {atom: type(text.get_bbox_patch().get_boxstyle()) for atom, text in numbers(axes[""]).items()}
    assert shapes[1] is shapes[2] is not shapes[0]
    assert {line[0, 0] for limits in axes["Weight"].collections for line in limits.get_segments()} == {0.5}


def test_the_projection_does_not_depend_on_the_units():
    (points,), atoms = mwb.datasets.make_planted(m=1, n=200, d=4, k=4)
    result, units = mwb.fixed_support([points], atoms), [1e6, 1, 1e-4, 1]
    measure = mwb.Measure(points * units, result.measures[0].weights)
    maps = [drawn(result)[""], drawn(replace(result, support=atoms * units, measures=(measure,)))[""]]
    np.testing.assert_allclose(*([text.xy for text in numbers(ax).values()] for ax in maps), atol=1e-6)


def test_crowded_numbers_do_not_overlap_and_cut_panels_say_so():
    rng = np.random.default_rng(0)
    atoms = np.vstack([rng.normal(size=(55, 2)), rng.normal(0, 0.01, (10, 2))])
    axes = drawn(mwb.fixed_support([atoms], atoms))
    places = [text.xyann for text in numbers(axes[""]).values()]
    anchors = axes[""].transData.transform([text.xy for text in numbers(axes[""]).values()]) * 72 / 30
    assert len(places) == 65
    assert pdist(anchors).min() < 1 < 12 < pdist(anchors + places).min()
    assert "60 of 65 atoms" in [text.get_text() for text in axes["Weight"].texts]


def test_of_many_columns_those_that_tell_the_atoms_apart_are_shown():
    rng = np.random.default_rng(0)
    atoms = np.zeros((2, 40))
    atoms[1, 33] = 10
    axes = drawn(mwb.fixed_support([rng.normal(np.repeat(atoms, 30, axis=0))], atoms))
    assert len(ticks(axes["Coordinates"].xaxis)) == 16
    assert "x33" in ticks(axes["Coordinates"].xaxis)
    assert "high x33" in axes[""].get_xlabel()


def test_places_get_their_members_or_a_map():
    roads = mwb.metrics.Graph.from_edges(["a", "b", "c"], ["b", "c", "d"])
    result = mwb.fixed_support([["a", "b", "b", "d"]], ["d", "a"], metric=roads)
    axes = drawn(result)
    assert ticks(axes["Weight"].yaxis) == ["1: a", "0: d"]
    assert [text.get_text() for text in axes["Some of its points"].texts[:2]] == ["b, a", "d"]
    places = pd.DataFrame({"lat": [4, 3, 2, 1], "lon": [40, 30, 20, 10]}, list("dcba"))
    assert list(numbers(drawn(result, coordinates=places)[""])[0].xy) == [40, 4]
    with pytest.raises(mwb.InputError, match="no row for 'b'"):
        drawn(result, coordinates=places.drop("b"))


@pytest.mark.parametrize("scale", [0, 1e-9, 1e12])
def test_constant_tiny_and_huge_columns_are_written_faithfully(scale):
    atoms = np.array([[1, 2, 7], [3, 2, 5]]) * scale
    table = cells(drawn(mwb.fixed_support([atoms[[0, 0, 1]]], atoms[: 2 if scale else 1]))["Coordinates"])
    np.testing.assert_allclose(table[0], atoms[0], rtol=1e-3)


def test_a_result_on_dask_arrays_is_drawn_as_in_memory():
    dask = pytest.importorskip("dask")
    array = pytest.importorskip("dask.array")
    measures = [np.array([[0.0, 0], [0, 1], [0, 2], [9, 9]]), np.array([[0.0, 0], [9, 9], [9, 8], [8, 9]])]
    with dask.config.set(scheduler="synchronous"):
        lazy = [array.from_array(points, chunks=2) for points in measures]
        axes = drawn(mwb.fixed_support(lazy, [[0, 0], [9, 9]], outliers=(0, 0.5)))
    assert sorted(cells(axes["Per cent of each measure"])) == [[25, 75], [75, 25]]
    assert cells(axes["Coordinates"])[-1] == pytest.approx(np.vstack(measures).mean(axis=0), abs=0.06)


def overlap(texts):
    boxes = [text.get_window_extent() for text in texts if text.get_text() and text.get_visible()]
    return any(box.count_overlaps(boxes) > 1 for box in boxes)


def test_a_citys_longitudes_lie_apart_on_the_x_axis():
    pytest.importorskip("metricwb_geo")
    places = np.random.default_rng(0).normal([40.72, -73.985], 0.002, (30, 2))
    ax = drawn(mwb.fixed_support([places], places[:2], metric="haversine"))[""]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("longitude", "latitude")
    assert all(text.startswith("\u221273.9") for text in ticks(ax.xaxis))
    assert not overlap(ax.get_xticklabels())


def test_long_names_stay_distinct_and_millions_are_written_out():
    rng = np.random.default_rng(0)
    markers = [f"CD{number} PerCP-Cy5.5 compensated area" for number in (4, 8)]
    names = [f"2024_cohort_B_peripheral_blood_donor_{number}_unstimulated_cells.fcs" for number in range(3)]
    measures = {name: pd.DataFrame(rng.uniform(1e6, 3e6, (9, 2)), columns=markers) for name in names}
    axes = drawn(mwb.fixed_support(measures, [[1e6, 1e6], [3e6, 3e6]], balance=0))
    assert len(set(ticks(axes["Per cent of each measure"].xaxis))) == 3
    assert len(set(ticks(axes["Cost of each measure"].yaxis))) == 3
    assert [text[:3] for text in ticks(axes["Coordinates"].xaxis)] == ["CD4", "CD8"]
    assert "2,000,000" in ticks(axes[""].yaxis)
    assert not axes[""].yaxis.get_offset_text().get_text()
