"""What a run reports beside its cost: distances, infeasible runs, and the profile of each atom."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import metricwb as mwb

pytestmark = pytest.mark.usefixtures("short_search")


def test_the_mean_distance_is_that_of_what_is_served(run, answer, write):
    write("c.csv", "who,N / a,10 / b,10 / c,10 / d,10")
    write("t.csv", "who / a / b / c / d")
    line = "fit t.csv --costs c.csv --k 1 --outliers 50% --power 1"
    assert answer(line)["cost"] == 5
    assert "served      mean distance 10, longest 10\n" in run(line).stdout


@pytest.mark.parametrize("power", [1, 2])
def test_distances_are_in_the_metrics_units_and_weighed_as_the_cost(answer, write, power):
    write("t.csv", "g,x,w / a,1,1 / a,4,2 / a,90,1 / b,-6,3 / b,70,1")
    write("s.csv", "x / 0")
    read = "t.csv --group g --weight w"
    fitted = answer(
        f"fit {read} --sites s.csv --k 1 --outliers 25% --power {power} --measure-weights 2,1 --out out"
    )
    for found in (fitted, answer(f"apply out {read} --measure-weights 2,1")):
        assert (found["mean_distance"], found["longest_distance"]) == pytest.approx((4, 6))


def test_a_sweep_marks_the_runs_that_cannot_reach_every_client(run, answer, write):
    write("c.csv", "who,N,S / a,1, / b,,2")
    write("t.csv", "who / a / b")
    line = "sweep t.csv --costs c.csv --power 1 --k"
    outcome = run(f"{line} 1-2")
    assert outcome.stdout.split()[-4:] == ["1", "infeasible", "2", "1.5"]
    assert "raise --outliers to 0.5, raise --k" in outcome.stderr
    assert [each["cost"] for each in answer(f"{line} 1-2")["runs"]] == [None, 1.5]
    assert answer(f"{line} 1 --outliers 0.5")["runs"][0]["cost"] == 0.5
    assert "unreachable" in run(f"{line} 1", status=1).stderr


def test_a_sweep_marks_the_runs_that_lack_capacity():
    with pytest.warns(mwb.MetricwbWarning, match="k=1, outliers=0.0 is marked infeasible"):
        swept = mwb.sweep([[0, 0, 4, 4]], k=[1, 2], capacity=2)
    assert (swept.infeasible, list(swept.results)) == (((1, 0.0),), [(2, 0.0)])
    np.testing.assert_allclose(swept.to_frame()[["k", "atoms", "cost"]], [[1, 0, np.nan], [2, 2, 0]])
    assert "infeasible" in repr(swept)


def test_a_limit_on_distance_that_cannot_be_met_names_rows(run, write):
    write("c.csv", "who,N,S / Ayr,1,2 / Bude,2,1 / Cork,3,3 / Deal,4,50 / Ely,50,4")
    write("t.csv", "who / Ayr / Bude / Cork / Deal / Deal / Ely")
    assert "(such as 'Ely')" in run("fit t.csv --costs c.csv --max-cost 10 --k 1", status=1).stderr


def test_the_profile_of_a_file_is_that_of_its_frame(run):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "sex": rng.choice(["f", "m"], 80),
            "x": rng.normal(size=80).round(2),
            "w": rng.integers(1, 30, 80),
            "job": rng.choice(["nurse", "pilot", None], 80),
            "kids": rng.integers(0, 3, 80),
            "name": [f"p{row}" for row in range(80)],
        }
    )
    frame.to_csv("t.csv", index=False)
    run("fit t.csv --group sex --columns x --weight w --k 2 --outliers 0.1 --out out")
    result = mwb.barycenter(frame, 2, outliers=0.1, group="sex", columns="x", weight="w", random_state=0)
    result.profile(frame).to_csv("frame.csv", index=False)
    written = pd.read_csv("out/profile.csv")
    assert set(written["column"].dropna()) == set(frame)
    pd.testing.assert_frame_equal(written, pd.read_csv("frame.csv"))


def test_the_profile_covers_several_files_dates_and_whole_series(run, write):
    pytest.importorskip("metricwb_series")
    write("a.csv", "id,day,v,ward / p,1/15/2024,0,A / p,1/17/2024,0,A / q,1/15/2024,9,B / q,1/19/2024,9,B")
    write("b.csv", "id,day,v / r,1/21/2024,0 / s,1/21/2024,9 / s,1/23/2024,NA")
    run("fit a.csv b.csv --metric dtw --point id --step day --k 2 --out out")
    profile = pd.read_csv("out/profile.csv")
    low = profile[profile["atom"] == pd.read_csv("out/rows.csv")["atom"][0]]
    assert low.query("column == 'day'")["median"].item().startswith("2024-01-17")
    rows = low.dropna(subset="category").set_index(["column", "category"])["rows"]
    assert rows["ward"].to_dict() == {"A": 2, "B": 0, "(missing)": 1}
    assert rows["measure"].to_dict() == {"a.csv": 2, "b.csv": 1}


def test_a_table_of_costs_gets_a_map_with_the_names_of_its_sites(run, write, monkeypatch):
    write("c.csv", "who,1,2 / 1,1,9 / 2,9,1")
    write("t.csv", "who,latitude,longitude / 1,50,7 / 2,52,9")
    write("s.csv", "site,name,lat,lon / 1,Bonn,50.5,7.1 / 2,Hameln,52.1,9.4")
    figures = []

    def keep(figure, path, **options):
        figures.append(figure)
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    run("fit t.csv --columns who --costs c.csv --sites s.csv:columns=site --k 2 --out out")
    ax = figures[0].axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("longitude", "latitude")
    places = {text.get_text(): list(text.xy) for text in ax.texts}
    assert (places["Bonn"], places["Hameln"]) == ([7.1, 50.5], [9.4, 52.1])
