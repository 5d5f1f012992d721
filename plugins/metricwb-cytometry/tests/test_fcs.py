import json
import os
from pathlib import Path

import flowio
import numpy as np
import pytest
from click.testing import CliRunner
from metricwb_cytometry import read_fcs

from metricwb.cli import main

CHANNELS, MARKERS = ["Time", "FSC-A", "FL1-A", "FL2-A"], ["", "", "CD4", "CD8"]
TRUE = np.array([[0, 5e4, 1000, 0], [1, 6e4, 0, 2000], [2, 7e4, 400, 800]])
# A tenth of the dye of FL2 shows in FL1, and a quarter of that of FL1 in FL2. The matrix lists FL2 first.
SPILLOVER = "2,FL2-A,FL1-A,1,0.1,0.25,1"
SEEN = np.array([[0, 5e4, 1000, 250], [1, 6e4, 200, 2000], [2, 7e4, 480, 900]])


def write(path, events=SEEN, markers=MARKERS, **text):
    with open(path, "wb") as file:
        flowio.create_fcs(file, events.ravel(), CHANNELS, markers, text)
    return path


def run(*words, status=0):
    outcome = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def test_columns_are_named_after_markers(tmp_path):
    frame = read_fcs(write(tmp_path / "a.fcs", spillover=SPILLOVER))
    assert list(frame) == ["Time", "FSC-A", "CD4", "CD8"]
    assert frame.attrs["point_columns"] == ["FSC-A", "CD4", "CD8"]
    np.testing.assert_array_equal(frame, SEEN)
    twice = read_fcs(write(tmp_path / "b.fcs", markers=["", "", "CD4", "CD4"]))
    assert list(twice)[2:] == ["CD4 (FL1-A)", "CD4 (FL2-A)"]


@pytest.mark.parametrize("text", [{"spillover": SPILLOVER}, {"spill": "2,4,3,1,0.1,0.25,1"}])
def test_compensation_gives_the_true_amounts_and_comes_before_arcsinh(tmp_path, text):
    path = write(tmp_path / "a.fcs", **text)
    np.testing.assert_allclose(read_fcs(path, compensate=True), TRUE, atol=1e-9)
    scaled = TRUE[:, 2:] / 5
    expected = np.column_stack([TRUE[:, :2], np.log(scaled + np.sqrt(scaled**2 + 1))])
    frame = read_fcs(path, compensate=True, arcsinh=5)
    np.testing.assert_allclose(frame, expected, atol=1e-9)
    assert frame.attrs["point_columns"] == ["CD4", "CD8"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ({}, {"compensate": True}, "no spillover matrix"),
        ({"spillover": "2,FL1-A,FL2-A,1,1,1,1"}, {"compensate": True}, "cannot be inverted"),
        ({"spillover": "2,FL1-A,FL9-A,1,0,0,1"}, {"compensate": True}, "'FL9-A', which is no channel"),
        ({"spillover": "2,FL1-A,FL2-A,1,0,0"}, {"compensate": True}, "malformed"),
        ({}, {"compensate": "no"}, "true or false"),
        ({}, {"arcsinh": True}, "positive cofactor"),
    ],
)
def test_a_fault_is_named(tmp_path, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_fcs(write(tmp_path / "a.fcs", **text), **options)


def test_the_command_fits_files_and_applies_the_same_options(tmp_path):
    files = [write(tmp_path / name, spillover=SPILLOVER) for name in ("a.fcs", "b.FCS")]
    options = ["--reader-options", "compensate=true,arcsinh=150", "--out", tmp_path / "out", "--json"]
    found = json.loads(run("fit", *files, "--k", 1, *options).stdout)
    assert (found["columns"], found["groups"]) == (["CD4", "CD8"], {"a.fcs": 3, "b.FCS": 3})
    np.testing.assert_allclose(found["support"], [np.arcsinh(TRUE[:, 2:] / 150).mean(axis=0)])
    placed = json.loads(run("apply", tmp_path / "out", files[0], "--json").stdout)
    assert placed["cost"] == pytest.approx(found["cost"])


def test_the_command_names_a_wrong_option_and_a_damaged_file(tmp_path):
    path = write(tmp_path / "a.fcs")
    assert (
        "did you mean 'arcsinh'" in run("fit", path, "--k", 1, "--reader-options", "asinh=5", status=1).stderr
    )
    path.write_bytes(path.read_bytes()[:-20])
    assert "a.fcs cannot be read: the FCS file is damaged" in run("fit", path, "--k", 1, status=1).stderr


@pytest.mark.parametrize(
    ("name", "shape", "marker"),
    [
        ("G11.fcs", (5785, 12), "GFP-A"),
        ("data1.fcs", (13367, 8), "CD4 FITC"),
        ("data_stop_offset_discrepancy_example.fcs", (2, 26), "FSC LogH"),
    ],
)
def test_files_of_real_instruments(name, shape, marker):
    """The files are from FlowIO's tests (White; BSD-3)."""
    path = Path(os.environ.get("METRICWB_DATA", "data"), "formats", name)
    if not path.is_file():
        pytest.skip(f"there is no {path}")
    frame = read_fcs(path)
    assert frame.shape == shape
    assert frame.columns.is_unique
    assert marker in frame.attrs["point_columns"]
    assert "Time" in set(frame) - set(frame.attrs["point_columns"])


def test_clocks_under_any_name_are_left_out(tmp_path):
    clocks = [
        "TIME_MSW",
        "TIME_LSW",
        "TLSW",
        "TMSW",
        "Time MSW",
        "Time (s)",
        "Timestamp",
        "Event Info",
        "P9",
        "P10",
    ]
    markers = ["TIM-3", "Timer", "Lifetime"]
    labels = [""] * 8 + ["Time"] + [""] * 4
    with open(tmp_path / "a.fcs", "wb") as file:
        flowio.create_fcs(file, np.arange(26.0), clocks + markers, labels, {"p10type": "Time"})
    plain, scaled = (read_fcs(tmp_path / "a.fcs", arcsinh=cofactor) for cofactor in (None, 5))
    assert plain.attrs["point_columns"] == scaled.attrs["point_columns"] == markers
    np.testing.assert_array_equal(scaled.iloc[:, :10], plain.iloc[:, :10])
