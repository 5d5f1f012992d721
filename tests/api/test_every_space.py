"""Each real space, from a fit to a file, new measures, Dask and a picture."""

import dask.array as da
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import metricwb as mwb
from metricwb import registry

pytestmark = pytest.mark.usefixtures("short_search")
pytest.importorskip("metricwb_manifolds")
pytest.importorskip("metricwb_series")

NAMES = ["dtw", "ragged dtw", "spd", "log-euclidean", "bures", "poincare", "rotation", "gower", "tanimoto"]


def sample(name, count):
    rng = np.random.default_rng(0)
    points = registry.create("metric", name.split()[-1]).sample_points(count, rng)
    if name.startswith("ragged"):
        return np.fromiter((each[: rng.integers(4, 9)] for each in points), object)
    return points


@pytest.mark.parametrize("name", NAMES)
def test_from_end_to_end(name, tmp_path):
    measures, options = np.split(sample(name, 20), 2), {"metric": name.split()[-1], "outliers": 0.1}
    result = mwb.barycenter(measures, 2, **options)
    result.save(tmp_path / "fit.mwb")
    loaded = mwb.load(tmp_path / "fit.mwb")
    assert loaded.assign(measures[:1]).cost == pytest.approx(result.measure_costs[0])
    assert loaded.nearest(loaded.support).tolist() == [0, 1]
    assert len(loaded.to_frame("points")) == 20

    lazy = [da.from_array(points, chunks=(6, *points.shape[1:])) for points in measures]
    remote = mwb.barycenter(lazy, 2, **options)
    assert remote.cost == pytest.approx(mwb.fixed_support(measures, remote.support, **options).cost)

    ax = mwb.plots.plot_result(loaded, ax=Figure().subplots())
    if "dtw" in name:
        atoms = [line.get_ydata().tolist() for line in ax.lines if line.get_alpha() == 1]
        assert (len(ax.lines), atoms) == (22, [atom.tolist() for atom in result.support])
    else:
        assert "distances" in ax.get_xlabel()


def test_a_picture_keeps_the_distances_and_not_the_raw_coordinates(tmp_path):
    def unrolled(a, b):
        return float(np.linalg.norm(np.log(a) - np.log(b)))

    points = np.exp(np.random.default_rng(0).normal(size=(12, 2)))
    result = mwb.fixed_support([points], points[:4], metric=unrolled)
    result.save(tmp_path / "fit.mwb")
    loaded = mwb.load(tmp_path / "fit.mwb")
    for given, metric in ((result, None), (loaded, unrolled)):
        atoms = (
            mwb.plots.plot_result(given, metric=metric, ax=Figure().subplots()).collections[1].get_offsets()
        )
        np.testing.assert_allclose(cdist(atoms, atoms), cdist(points[:4], points[:4], unrolled), atol=1e-9)
    with pytest.warns(mwb.MetricwbWarning, match="not drawn from their distances"):
        mwb.plots.plot_result(loaded, ax=Figure().subplots())
    raw = mwb.plots.plot_result(result, columns=[0, 1], ax=Figure().subplots())
    np.testing.assert_array_equal(raw.collections[1].get_offsets(), points[:4])
