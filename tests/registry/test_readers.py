from types import SimpleNamespace

import pandas as pd
import pytest

import metricwb as mwb
from metricwb import registry
from metricwb.files.options import ReadOptions
from metricwb.files.sources import read_tables


def offering(table):
    return SimpleNamespace(metricwb_readers=mwb.hookimpl(lambda: table))


def test_a_reader_is_known_by_its_suffix_and_claims_it():
    name = mwb.register(offering({"XYZ": len}), "points")
    try:
        assert registry.readers()[".xyz"] is len
        assert ("reader", ".xyz") in [(entry.kind, entry.name) for entry in registry.entries()]
        with pytest.raises(mwb.PluginError, match=r"reader name '\.xyz' is claimed by points"):
            mwb.register(offering({".xyz": max}), "rival")
    finally:
        mwb.unregister(name)
    assert ".xyz" not in registry.readers()


def test_a_reader_must_be_a_function():
    with pytest.raises(mwb.PluginError, match="turns a path into a pandas frame"):
        mwb.register(offering({".xyz": "read"}), "points")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_a_built_in_format_is_a_reader_like_any_other(tmp_path, suffix):
    frame, path = pd.DataFrame({"shop": ["a", "b"], "spent": [2.5, 1234.5]}), tmp_path / f"t{suffix}"
    if suffix == ".csv":
        path.write_text("Sales\nshop;spent\na;2,5\nb;1.234,5\n")
    else:
        (frame.to_excel if suffix == ".xlsx" else frame.to_parquet)(path, index=False)
    assert registry.readers()[suffix](path).to_dict("list") == frame.to_dict("list")
    assert {entry.origin for entry in registry.entries() if entry.name == suffix} == {"metricwb"}


def test_a_plugin_takes_the_place_of_a_built_in_reader(tmp_path):
    (path := tmp_path / "t.csv").write_text("x\n1\n")
    name = mwb.register(offering({".csv": lambda path: pd.DataFrame({"y": [2]})}), "other")
    try:
        (table,) = read_tables(str(path), ReadOptions(readers=registry.readers()))
        assert (table.names, registry.failures()) == (["y"], [])
    finally:
        mwb.unregister(name)


def test_files_are_read_by_the_registered_readers_alone(tmp_path):
    (path := tmp_path / "t.csv").write_text("x\n1\n")
    with pytest.raises(mwb.InputError, match="no reader takes"):
        read_tables(str(path), ReadOptions(readers={".npy": registry.readers()[".npy"]}))
