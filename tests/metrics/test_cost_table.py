import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import metricwb as mwb
from metricwb.geometry.cost import Cost
from metricwb.metrics import CostTable

TOWNS, DEPOTS = ["Cork", "Ayr", "Bude"], ["south", "north"]
COSTS = [[15, np.inf], [20, 5], [10, 30]]
WIDE = {"town": TOWNS, "south": [15, 20, 10], "north": [None, 5, 30]}
LONG = {
    "a": ["Cork", "Ayr", "Ayr", "Bude", "Bude", "Ayr"],
    "b": ["south", "south", "north", "north", "south", "north"],
    "minutes": [15, 20, 5, 30, 10, 5],
}
FORMS = {
    "lists": lambda: CostTable(COSTS, TOWNS, DEPOTS),
    "masked": lambda: CostTable(np.ma.masked_equal([[15, 0], [20, 5], [10, 30]], 0), TOWNS, DEPOTS),
    "indexed frame": lambda: CostTable(pd.DataFrame(WIDE).set_index("town")),
    "nullable frame": lambda: CostTable(pd.DataFrame(WIDE).convert_dtypes()),
    "polars": lambda: CostTable(pl.DataFrame(WIDE)),
    "rows": lambda: CostTable.from_rows(*LONG.values()),
    "long frame": lambda: CostTable(pd.DataFrame(LONG)),
    "long polars": lambda: CostTable(pl.DataFrame(LONG)),
    "pickled": lambda: pickle.loads(pickle.dumps(CostTable(COSTS, TOWNS, DEPOTS))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    table = FORMS[form]()
    assert table.sites().tolist() == DEPOTS
    assert table.pairwise(TOWNS, DEPOTS).tolist() == COSTS
    assert table.finite_bound == 30


def test_long_rows_of_numbers_are_not_taken_for_three_sites():
    frame = pd.DataFrame({"origin_id": [7, 7, 3], "destination_id": [3, 9, 9], "cost": [1.0, 2.0, 4.0]})
    assert CostTable(frame).pairwise([3, 7], [3, 9]).tolist() == [[np.inf, 4], [1, 2]]


@pytest.mark.parametrize("header", ["client_id", "ID", "Unnamed: 0"])
def test_a_column_of_client_numbers_is_not_taken_for_a_site(header):
    table = CostTable(pd.DataFrame({header: [7, 3], "site_1": [1, 2], "site_2": [4, 8]}))
    assert table.pairwise([3, 7], table.sites()).tolist() == [[2, 8], [1, 4]]


def test_a_client_is_not_the_site_of_the_same_label():
    cost = Cost(CostTable([[7, 1], [2, 9], [3, 4]], ["a", "b", "c"], ["b", "a"]), 1.0)
    assert cost(np.array(["a", "b"]), np.array(["a", "b", "c"])).tolist() == [[1, 9, 4], [7, 2, 3]]
    assert (cost.compares_points, cost.symmetric, cost.is_metric) == (False, False, False)
    assert cost.check_points(np.array(["c"])).tolist() == ["c"]
    with pytest.raises(mwb.InputError, match=r"'c'.*atoms are sites"):
        cost.check_atoms(np.array(["c"]))


def test_the_table_is_a_copy():
    costs = np.array([[1.0], [np.nan]])
    table = CostTable(costs)
    costs[0] = 5
    assert np.isnan(costs[1, 0])
    assert table.pairwise([0], [0]).item() == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CostTable([[1, -2]], ["a"], ["x", "y"]), "client 'a' costs -2 at site 'y'"),
        (lambda: CostTable([[1, 2], [3]]), "rows of one length"),
        (lambda: CostTable([[1, "far"]]), "'far'"),
        (lambda: CostTable([1, 2]), r"shape \(2,\)"),
        (lambda: CostTable([[np.nan]]), "forbids every pair"),
        (lambda: CostTable([[1], [2]], ["a", "a"]), "both 'a'"),
        (lambda: CostTable(sparse.eye(2)), "sparse"),
        (lambda: CostTable.from_rows(["a", "a"], ["x", "x"], [1, 2]), "'a' to 'x' costs both 1 .* and 2"),
        (lambda: CostTable.from_rows(["a"], ["x", "y"], [1]), "1 origins, 2 destinations"),
    ],
)
def test_a_bad_table_is_refused_by_name(build, message):
    with pytest.raises((mwb.InputError, TypeError), match=message):
        build()
