import subprocess
import sys
import textwrap
import types
import warnings

import numpy as np
import pytest
from sklearn.cluster import KMeans

import metricwb as mwb
from metricwb.registry import names as registry

OFFERS = """
    import metricwb as mwb

    @mwb.hookimpl
    def metricwb_metrics():
        return {{"{name}": lambda: mwb.metrics.Minkowski(1)}}
"""


class Stretched:
    def __init__(self, factor=2):
        self.factor = factor

    def pairwise(self, x, y):
        return self.factor * np.abs(np.subtract.outer(x, y))


class Heaviest:
    def cluster(self, points, weights, k, **options):
        return points[np.argsort(-weights)[:k]]


class FirstPoints:
    def propose(self, problem, k, **options):
        return problem.measures[0].points[:k]


class Bundle:
    @mwb.hookimpl
    def metricwb_metrics(self):
        return {"stretched": Stretched}

    @mwb.hookimpl
    def metricwb_clusterers(self):
        return {"heaviest": Heaviest}

    @mwb.hookimpl
    def metricwb_methods(self):
        return {"first-points": FirstPoints}


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.delenv(registry.NO_AUTOLOAD, raising=False)
    registry._load.cache_clear()
    yield
    registry._load.cache_clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a package, with its entry point, where Python finds it."""
    modules = []

    def write(package, source):
        modules.append(module := package.replace("-", "_"))
        (tmp_path / f"{module}.py").write_text(textwrap.dedent(source))
        (info := tmp_path / f"{module}-1.2.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[metricwb]\nplugin = {module}\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield write
    for module in modules:
        sys.modules.pop(module, None)


def distance(metric):
    return mwb.transport([1], [4], metric=metric).distance


def test_every_built_in_name_builds_its_kind():
    built_in = [
        entry for entry in registry.entries() if entry.origin == "metricwb" and entry.kind != "reader"
    ]
    protocols = {"metric": mwb.Metric, "clusterer": mwb.Clusterer, "method": mwb.Method}
    assert {entry.kind for entry in built_in} == set(protocols)
    for entry in built_in:
        assert entry.version == mwb.__version__
        assert isinstance(registry.create(entry.kind, entry.name), protocols[entry.kind])


def test_listing_names_loads_nothing_heavy():
    code = "import sys, metricwb.registry.names as r; r.entries(); "
    code += "print({'numba', 'ot', 'sklearn'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("plugin", [Bundle, Bundle()])
def test_a_plugin_registered_at_run_time_serves_all_three_hooks(plugin):
    mwb.register(plugin)
    measure = mwb.Measure([0, 3], [1, 2])
    assert mwb.barycenter([measure], 1, metric="stretched", method="first-points").cost == pytest.approx(24)
    assert mwb.barycenter([measure], 1, clusterer="heaviest", method="trimmed-lp").cost == pytest.approx(3)
    mwb.unregister(plugin)
    with pytest.raises(mwb.PluginError, match="unknown metric 'stretched'"):
        distance("stretched")


@pytest.mark.parametrize("metric", [Stretched, Stretched(), lambda a, b: 2 * abs(a - b)])
def test_a_bare_metric_is_registered_under_a_name(metric):
    assert mwb.register(metric, "mine") == "mine"
    assert distance("mine") == pytest.approx(6)
    assert mwb.fixed_support([[0]], [1], metric="mine").metric == "mine"


def test_a_scikit_learn_clusterer_is_registered_as_it_is():
    mwb.register(KMeans(n_init=2), "mine")
    assert mwb.barycenter([[0, 4]], 1, clusterer="mine", method="trimmed-lp").support.item() == 2


def test_a_cell_that_runs_again_must_ask_to_replace():
    mwb.register(Stretched(2), "mine")
    with pytest.raises(mwb.PluginError, match="replace=True"):
        mwb.register(Stretched(3), "mine")
    assert distance("mine") == pytest.approx(6)
    mwb.register(Stretched(3), "mine", replace=True)
    assert distance("mine") == pytest.approx(9)


def test_a_clash_at_run_time_names_both_sides_and_changes_nothing():
    with pytest.raises(mwb.PluginError, match=r"'euclidean' is claimed by metricwb \S+ and by Stretched"):
        mwb.register(Stretched, "euclidean", replace=True)
    assert distance("euclidean") == pytest.approx(3)


@pytest.mark.parametrize("thing", [3, types.ModuleType("empty"), dict])
def test_something_that_offers_nothing_is_refused(thing):
    with pytest.raises(mwb.PluginError, match="cannot register"):
        mwb.register(thing)


def test_only_what_was_registered_can_be_unregistered():
    with pytest.raises(mwb.PluginError, match="not registered at run time"):
        mwb.unregister("euclidean")


@pytest.mark.parametrize(
    ("kind", "name", "meant"),
    [("metric", "Manhatan", "manhattan"), ("clusterer", "k-means", "kmeans"), ("method", "AUTO", "auto")],
)
def test_an_unknown_name_suggests_near_ones(kind, name, meant):
    with pytest.raises(mwb.PluginError, match=f"unknown {kind} '{name}'; did you mean '{meant}'"):
        mwb.barycenter([[0]], 1, **{kind: name})


@pytest.mark.parametrize("kind", ["metric", "clusterer", "method"])
@pytest.mark.parametrize(("spec", "remedy"), [(3, "give a name"), (Stretched, "pass an instance")])
def test_an_object_of_the_wrong_sort_is_a_type_error(kind, spec, remedy):
    with pytest.raises(TypeError, match=f"{kind} is .*{remedy}"):
        mwb.barycenter([[0]], 1, **{kind: spec})


def test_options_reach_the_factory_and_wrong_ones_are_explained():
    assert registry.create("metric", "minkowski", p=3) == mwb.metrics.Minkowski(3)
    with pytest.raises(mwb.InputError, match=r"'q'.*options are: p"):
        registry.create("metric", "minkowski", q=3)
    with pytest.raises(mwb.InputError, match="options are: none"):
        registry.create("metric", "manhattan", p=3)
    with pytest.raises(mwb.InputError, match="'minkowski': p is 0"):
        registry.create("metric", "minkowski", p=0)


@pytest.mark.parametrize(("factory", "message"), [("1 / 0", "ZeroDivisionError"), ("7", "gave 7")])
def test_a_faulty_factory_is_blamed_on_its_package(install, factory, message):
    install("odd", OFFERS.format(name="taxi").replace("mwb.metrics.Minkowski(1)", factory))
    with pytest.raises(mwb.PluginError, match=f"'taxi' from odd 1.2 .*{message}"):
        distance("taxi")


def test_an_entry_point_is_found_with_its_origin_and_version(install):
    install("taxi-metric", OFFERS.format(name="taxi"))
    assert distance("taxi") == pytest.approx(3)
    assert [(e.origin, e.version) for e in registry.entries() if e.name == "taxi"] == [("taxi-metric", "1.2")]


def test_the_switch_keeps_installed_plugins_from_being_imported(install, monkeypatch):
    install("taxi-metric", OFFERS.format(name="taxi"))
    monkeypatch.setenv(registry.NO_AUTOLOAD, "1")
    with pytest.raises(mwb.PluginError, match=registry.NO_AUTOLOAD):
        distance("taxi")
    assert "taxi_metric" not in sys.modules
    assert distance(mwb.register(Stretched)) == pytest.approx(6)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import no_such_module", "no_such_module"),
        ("raise SystemExit('no licence')", "no licence"),
        ("def (", "SyntaxError"),
        ("", "no function marked"),
        (OFFERS.replace("metricwb_metrics", "metricwb_metric"), "unknown hook"),
        (OFFERS.replace("metricwb_metrics()", "metricwb_metrics(config)"), "take no arguments"),
        (OFFERS.replace("return ", "return 1 / 0, "), "ZeroDivisionError"),
        (OFFERS.replace("return ", "return 1, "), "name: factory"),
        (OFFERS.replace("lambda: ", ""), "class or function"),
    ],
)
def test_a_broken_plugin_is_reported_once_and_harms_no_other(install, source, cause):
    install("broken", source.format(name="lost"))
    install("taxi-metric", OFFERS.format(name="taxi"))
    with warnings.catch_warnings(record=True, action="always", category=mwb.MetricwbWarning) as caught:
        assert [distance("taxi"), distance("euclidean")] == pytest.approx([3, 3])
    [failure] = registry.failures()
    assert (failure.origin, failure.version) == ("broken", "1.2")
    assert cause in failure.error
    assert [str(failure) in str(warning.message) for warning in caught] == [True]
    with pytest.raises(mwb.PluginError, match=r"unknown metric 'lost'.*broken 1\.2 failed"):
        distance("lost")


def test_a_clash_between_packages_names_both_and_spares_other_names(install):
    install("first", OFFERS.format(name="taxi"))
    install("second", OFFERS.format(name="taxi"))
    with pytest.raises(mwb.PluginError, match=r"'taxi' is claimed by first 1\.2 and by second 1\.2"):
        distance("taxi")
    assert distance("euclidean") == pytest.approx(3)
    assert [failure.origin for failure in registry.failures()] == ["first", "second"]
