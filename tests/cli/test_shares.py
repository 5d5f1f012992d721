"""Balance, capacities, limits on cost and whole rows on the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("short_search")
PLAN = "fit clients.csv --columns town --weight demand --costs minutes.csv --power 1 --k 2"


@pytest.fixture(autouse=True)
def _files(run):
    Path("clients.csv").write_text("town,demand\nAyr,2\nBude,2\nCork,3\nDeal,1\n")
    Path("minutes.csv").write_text("town,north,south,east\nAyr,1,9,5\nBude,2,7,5\nCork,3,7,5\nDeal,9,1,5\n")
    Path("stores.csv").write_text("store,room\nnorth,5\nsouth,9\neast,2\n")
    Path("p.csv").write_text("g,x\n" + "a,0\n" * 3 + "a,9\nb,0\n" + "b,9\n" * 3)


def test_stores_with_their_own_capacities_and_one_store_a_client(run, answer):
    line = f"{PLAN} --sites stores.csv --capacity room"
    summary = run(line).stdout
    found = answer(f"{line} --whole --out plan")
    # Of the whole clients that fit into the north, Ayr and Cork save most there.
    assert (found["cost"], found["whole"], sorted(found["capacity"])) == (pytest.approx(26 / 8), True, [5, 9])
    rows, shares = pd.read_csv("plan/rows.csv"), pd.read_csv("plan/shares.csv").sort_values("site")
    assert (rows.site.tolist(), rows.cost.tolist()) == (["north", "south", "north", "south"], [1, 7, 3, 1])
    assert shares[["site", "load clients.csv", "capacity"]].to_numpy().tolist() == [
        ["north", 5, 5],
        ["south", 3, 9],
    ]
    assert list(pd.read_csv("plan/atoms.csv")) == ["atom", "site", "weight"]
    assert "Load from each measure" in summary
    assert answer(f"{PLAN} --keep plan/atoms.csv")["support"] == found["support"]
    assert answer("apply plan clients.csv")["loads"] == found["loads"]


def test_labels_that_overload_a_site_point_to_whole_rows(run):
    assert "which is 1 over its capacity of 6; --whole" in run(f"{PLAN} --capacity 6").stdout


def test_a_kept_store_brings_its_capacity(run, answer):
    Path("new.csv").write_text("store,room\nsouth,9\neast,2\n")
    Path("old.csv").write_text("store,room\nnorth,5\n")
    line = f"{PLAN} --sites new.csv --keep old.csv --capacity room"
    assert answer(line)["capacity"] == [5, 9]
    Path("old.csv").write_text("store\nnorth\n")
    assert "old.csv has no column 'room'" in run(line, status=1).stderr


def test_capacities_are_not_standardised(answer):
    Path("s.csv").write_text("room,x\n1,0\n3,9\n")
    found = answer("fit p.csv --group g --k 2 --sites s.csv --capacity room --standardize --balance 0")
    assert found["loads"] == {"a": pytest.approx([1, 3]), "b": pytest.approx([1, 3])}


@pytest.mark.parametrize(
    ("stores", "names"),
    [
        ("kind,store,x\nshop,Mill,0\nshop,Quay,9\nshop,Far,70\n", ["Quay", "Mill"]),
        ("x,rent,store_id\n0,5,17\n9,6,4\n70,7,8\n", ["4", "17"]),
    ],
)
def test_atoms_have_the_names_of_their_sites(run, answer, stores, names):
    Path("s.csv").write_text(stores)
    Path("c.csv").write_text("x\n0\n1\n8\n")
    line = "fit c.csv --k 2 --sites s.csv --keep s.csv:where=x=9 --standardize"
    found = answer(f"{line} --out plan")
    assert found["site_names"] == answer("apply plan c.csv --out again")["site_names"] == names
    assert names[1] in run(line).stdout
    for folder in "plan", "again":
        for file, atoms in {"atoms": [0, 1], "shares": [0, 1], "rows": [1, 1, 0]}.items():
            written = pd.read_csv(f"{folder}/{file}.csv", dtype=str).site_name.tolist()
            assert written == [names[atom] for atom in atoms]
    assert answer("fit c.csv --k 2 --keep plan/atoms.csv")["site_names"] == names


def test_amounts_repeats_and_gaps_name_no_site(answer):
    Path("s.csv").write_text("x,rent,kind,owner\n0,5,shop,Ann\n9,6,shop,Bo\n70,7,stall,\n")
    assert answer("fit p.csv --group g --k 2 --sites s.csv")["site_names"] is None


def test_a_limit_on_cost_forbids_pairs_and_holds_for_new_rows(run, answer):
    line = PLAN.replace("--k 2", "--k 1")
    assert answer(line)["support"] == ["north"]
    assert answer(f"{line} --max-cost 8 --out plan")["support"] == ["east"]
    assert "forbids every pair" in run(f"{line} --max-cost 0", status=1).stderr
    assert "unreachable" in run("apply plan clients.csv --max-cost 4", status=1).stderr


def test_shares_differ_as_far_as_the_balance_allows(run, answer):
    line = "fit p.csv --group g --k 2"
    found = answer(f"{line} --balance 0 --out free")
    order = np.argsort(np.ravel(found["support"]))
    assert [np.take(found["shares"][name], order).tolist() for name in "ab"] == [[0.75, 0.25], [0.25, 0.75]]
    assert (found["cost"], found["balance_of_labels"]) == (0, pytest.approx(1 / 3))
    assert "balance     0.5 asked for; the labels reach 0.5\n" in run(f"{line} --balance 50% --whole").stdout
    assert answer("apply free p.csv --balance 1")["shares"]["a"] == pytest.approx([0.5, 0.5])
    costs = [each["cost"] for each in answer("sweep p.csv --group g --k 2 --balance 0,0.5,1")["runs"]]
    assert costs[0] > costs[1] > costs[2] == 0


def test_spare_mass_shows_shares_and_says_that_weights_are_not_determined(run):
    summary = run("fit p.csv --group g --k 2 --outliers 0:4 --out spare").stdout
    assert summary.count("0.5000") == 2
    assert "not determined" in summary
    assert pd.read_csv("spare/atoms.csv").share.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--capacity room", 2, "needs --sites FILE"),
        ("--capacity size --sites stores.csv", 1, "--capacity: stores.csv has no column 'size'"),
        ("--capacity 3", 1, "capacity is lacking by 2"),
        ("--balance 80", 2, "not a ratio from 0 to 1"),
        ("--balance 0,8", 2, "write 0.8 with a decimal point"),
    ],
)
def test_mistakes_are_named(run, flags, status, message):
    assert message in run(f"{PLAN} {flags}", status=status).stderr
