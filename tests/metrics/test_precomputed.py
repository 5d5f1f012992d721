import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist, pdist, squareform

import metricwb as mwb
from metricwb.metrics import Precomputed

LINE = np.array([[0.0, 2, 5], [2, 0, 3], [5, 3, 0]])
TOWNS = ["Cork", "Ayr", "Bude"]


def table(count):
    return squareform(pdist(np.random.default_rng(0).normal(size=(count, 3))))


def changed(matrix, row, column, value, both=True):
    matrix = matrix.copy()
    matrix[row, column] = value
    if both:
        matrix[column, row] = value
    return matrix


@pytest.mark.parametrize("count", [1, 2, 9])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, np.ndarray.tolist, squareform, pd.DataFrame])
def test_every_form_gives_the_same_entries(form, count):
    matrix = table(count)
    rows, columns = np.random.default_rng(1).integers(count, size=(2, 20))
    assert (Precomputed(form(matrix)).pairwise(rows, columns) == matrix[np.ix_(rows, columns)]).all()


@pytest.mark.parametrize("condensed", [False, True])
def test_a_mapped_table_is_neither_loaded_nor_pickled(tmp_path, condensed):
    places = np.arange(3000, dtype=np.float32)
    matrix = np.abs(places[:, None] - places)
    np.save(tmp_path / "table.npy", squareform(matrix, checks=False) if condensed else matrix)
    tracemalloc.start()
    metric = Precomputed(tmp_path / "table.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 4
    sent = pickle.dumps(metric)
    assert len(sent) < 2000
    assert pickle.loads(sent).pairwise([2999], [0, 1000]).tolist() == [[2999, 1999]]


def test_a_part_of_a_mapped_table_is_pickled_as_that_part(tmp_path):
    np.save(tmp_path / "table.npy", table(6))
    metric = Precomputed(np.load(tmp_path / "table.npy", mmap_mode="r")[2:, 2:])
    assert pickle.loads(pickle.dumps(metric)).pairwise([0], [1]).item() == table(6)[2, 3]


def test_a_square_array_is_points_unless_it_is_wrapped():
    assert mwb.barycenter([LINE], 3).support.shape == (3, 3)
    assert sorted(mwb.barycenter([[0, 1, 2]], 3, metric=Precomputed(LINE)).support) == [0, 1, 2]
    with pytest.raises(TypeError, match="Precomputed"):
        mwb.barycenter([[0, 1, 2]], 3, metric=LINE)


def test_a_row_that_no_measure_holds_may_be_the_atom():
    result = mwb.barycenter([[0], [2]], 1, metric=Precomputed(LINE))
    assert result.support.tolist() == [1]
    assert result.cost == pytest.approx((4 + 9) / 2)


def test_a_frame_gives_labels_whatever_the_order_of_its_columns():
    metric = Precomputed(pd.DataFrame(LINE, TOWNS, TOWNS)[sorted(TOWNS)])
    result = mwb.barycenter([pd.Series(["Cork"]), ["Bude"]], 1, metric=metric)
    assert result.support.tolist() == ["Ayr"]
    assert result.cost == pytest.approx(6.5)
    assert metric.check_points(np.array([2, 0])).tolist() == ["Bude", "Cork"]


@pytest.mark.parametrize("points", [[10, 30], [10.0, 30.0], ["10", "30"], [[10], [30]]])
@pytest.mark.parametrize("index", [[30, 20, 10], ["30", "20", "10"]])
def test_labels_that_are_numbers_are_never_taken_as_indices(index, points):
    metric = Precomputed(pd.DataFrame(LINE, index, ["30", "20", "10"]))
    assert metric.pairwise(points, [20]).ravel().tolist() == [3, 2]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.zeros((2, 3)), r"shape \(2, 3\).*square"),
        (np.ones(4), r"shape \(4,\).*condensed"),
        ([[0, 1], [1]], "square"),
        ([[0, "far"], [1, 0]], r"entry \(0, 1\) is 'far'"),
        (changed(LINE, 2, 1, 4, both=False), r"entry \(1, 2\) is 3 but entry \(2, 1\) is 4.*symmetric"),
        (changed(LINE, 2, 1, np.inf, both=False), r"entry \(2, 1\) is inf.*symmetric"),
        (changed(LINE, 0, 2, -1), r"entry \(0, 2\) is -1"),
        (changed(LINE, 2, 0, np.nan, both=False), r"entry \(2, 0\) is nan"),
        (np.ma.masked_equal(LINE, 3), r"entry \(1, 2\) is nan"),
        ([1.0, np.nan, 1.0], r"entry \(0, 2\) is nan"),
        (changed(LINE, 1, 1, 1), r"entry \(1, 1\) is 1.*diagonal"),
        (changed(table(1100), 1090, 7, -2, both=False), r"entry \(1090, 7\) is -2"),
        (pd.DataFrame(changed(LINE, 0, 1, -1), TOWNS, TOWNS), r"entry \('Cork', 'Ayr'\) is -1"),
        (pd.DataFrame(LINE, TOWNS, ["Cork", "Ayr", "Looe"]), "'Bude' must name both"),
        ("no-such-table.npy", "cannot map"),
    ],
)
def test_a_bad_table_is_refused_by_its_entry(matrix, message):
    with pytest.raises(mwb.InputError, match=message):
        Precomputed(matrix)


def test_a_sparse_table_is_sent_to_graph():
    with pytest.raises(TypeError, match="Graph"):
        Precomputed(sparse.csr_array(LINE))


@pytest.mark.parametrize(
    ("labels", "message"), [(["a", "b"], "2 labels"), (["a", "b", "a"], "0 and 2 are both")]
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(mwb.InputError, match=message):
        Precomputed(LINE, labels)


@pytest.mark.parametrize(
    ("labels", "points", "message"),
    [
        (None, [0, 3], "row 1 is the index 3.*0 to 2"),
        (None, [0, -1], "row 1 is the index -1"),
        (None, [0, 0.5], "row 1 is 0.5"),
        (None, [0, np.nan], "row 1 is nan"),
        (None, [True, False], "row 0 is True"),
        (None, ["Ayr"], "row 0 is 'Ayr'"),
        (None, LINE, r"shape \(3, 3\)"),
        (TOWNS, ["Ayr", "Corc"], "row 1 is 'Corc'.*did you mean 'Cork'"),
        (TOWNS, ["Ayr", None], "row 1 is None"),
    ],
)
def test_a_bad_point_is_refused_by_its_measure_and_row(labels, points, message):
    with pytest.raises(mwb.InputError, match=f"measure 'east'.*{message}"):
        mwb.barycenter({"east": points}, 1, metric=Precomputed(LINE, labels))


def test_a_broken_triangle_is_solved_with_one_warning_and_no_guarantee():
    method = mwb.methods.TrimmedLP(relax=True)
    assert mwb.barycenter([[0, 1], [1, 2]], 1, metric=Precomputed(LINE), method=method).guarantee
    with pytest.warns(mwb.MetricwbWarning, match=r"entry \(0, 2\) is 9") as caught:
        result = mwb.barycenter([[0, 1, 2]], 1, metric=Precomputed(changed(LINE, 0, 2, 9)), method=method)
    assert len(caught) == 1
    assert result.guarantee is None
    assert result.cost == pytest.approx((4 + 9) / 3)


@pytest.mark.parametrize("factor", [0.2, 3])
def test_one_wrong_entry_is_found_in_a_large_table(factor):
    matrix = table(1500)
    with pytest.warns(mwb.MetricwbWarning, match="triangle"):
        assert not Precomputed(changed(matrix, 700, 1400, matrix[700, 1400] * factor)).is_metric


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_is_no_fault(dtype):
    places = np.random.default_rng(0).random((60, 1))
    matrix = cdist(places, places).astype(dtype)
    matrix[3, 4] = np.nextafter(matrix[3, 4], dtype(9))
    with warnings.catch_warnings(action="error"):
        assert Precomputed(matrix).is_metric


def test_infinite_entries_part_the_sites():
    matrix = np.full((6, 6), np.inf)
    matrix[:3, :3] = matrix[3:, 3:] = LINE
    metric = Precomputed(matrix)
    assert (metric.finite_bound, metric.is_metric) == (5, True)
    result = mwb.barycenter([[0, 3], [2, 5]], 2, metric=metric)
    assert sorted(result.support) == [1, 4]
    assert result.cost == pytest.approx(6.5)
