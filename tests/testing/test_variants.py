"""Sound plugins pass the kit, and variants with one bug each do not.

The plugins are model-written from the contract in docs/hooks.md, without sight of the kit.
"""

import os
import runpy
from pathlib import Path

import pytest

from metricwb.testing import check_clusterer, check_method, check_metric

CHECKS = {
    "metrics": lambda made: check_metric(*made),
    "clusterers": check_clusterer,
    "methods": check_method,
}
MODULES = {path: runpy.run_path(str(path)) for path in sorted(Path(__file__).parent.glob("variants_*/*.py"))}


#: These clusterers try every swap in Python, which takes a minute on the kit's thousands of rows.
SLOW = {Path(__file__).parent / "variants_2" / "clusterers.py"}
ONLY_IF_LONG = pytest.mark.skipif(os.getenv("HYPOTHESIS_PROFILE") != "long", reason="HYPOTHESIS_PROFILE=long")


def plugins(group):
    return [
        pytest.param(
            CHECKS[path.stem],
            make,
            id=f"{path.parent.name}/{path.stem}: {description}",
            marks=ONLY_IF_LONG if path in SLOW else (),
        )
        for path, module in MODULES.items()
        for description, make in module[group].items()
    ]


@pytest.mark.parametrize(("check", "make"), plugins("SOUND"))
def test_a_sound_plugin_passes(check, make):
    check(make())


@pytest.mark.parametrize(("check", "make"), plugins("BROKEN"))
def test_a_variant_with_a_bug_is_caught(check, make):
    plugin = make()
    with pytest.raises(AssertionError):
        check(plugin)
