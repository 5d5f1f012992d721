"""Awkward tables give the right answer, or advice that does when it is followed to the letter."""

import re
import shlex
from pathlib import Path

import pytest

#: A flag after "pass" or "or", with its value as a shell would take it.
ADVICE = re.compile(r"(?:pass|or) (--[\w-]+(?:[ =](?:'[^']*'|(?<==),|,(?! )|[^\s;,)'])+)?)")
MODES = "origin,destination,mode,minutes / a,N,car,5 / a,N,bus,9 / a,S,car,7 / a,S,bus,2"


def write(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text.replace(" / ", "\n") + "\n")


def found(answer, line):
    result = answer(line)
    return result["support"], pytest.approx(result["cost"])


@pytest.mark.parametrize(
    ("flag", "table", "points", "answers"),
    [
        ("--costs", MODES, "a", [("N", 5)]),
        ("--costs", "from,to,km,minutes / a,N,5,9 / a,S,7,2", "a", [("N", 5)]),
        ("--costs", "1,1,50 / 1,2,10 / 2,2,30", "1 / 2", [(0, 1.5), (2, 20)]),
        ("--costs", "Bezirk,Bonn,Ulm / 0,50,10 / 1,60,30", "0 / 1", [("Bezirk", 0.5), ("Ulm", 20)]),
        ("--costs", "0,1 / 5,9 / 7,2", "0 / 1", [(0, 2.5), (1, 5.5)]),
        ("--costs", "depot,a,b / N,50,60 / S,10,30", "a / b", [("S", 20)]),
        ("--costs", "facility,1,2 / 1,50,60 / 2,10,30", "1 / 2", [(2, 20), (1, 30)]),
        ("--costs", "p,q,r / 1,1,5 / 1,2,6 / 1,3,9 / 2,1,4 / 2,2,1 / 2,3,9", "1 / 2", [(2, 3.5), (2, 2.5)]),
        ("--outliers 0.25 --costs", "from,to,km / a,N,4 / b,N,8", "a / a / b / c", [("N", 10 / 3), ("N", 4)]),
        ("--costs", "town,N,S / a,5,1 / b,7,far / c,3,1", "a / b", [("N", 6)]),
        ("--edges", "from,to,km,minutes / a,b,2,9 / b,c,3,9", "a / b / c", [("b", 5 / 3)]),
        ("--edges", "from,to,km / a,b,2 / a,c,shut / b,c,3", "a / b / c", [("b", 5 / 3)]),
        ("--sites", "who / 9 / soon / 4", "1 / 2", [([4], 2.5)]),
        ("--distances", "t;a;b / a;0;1,500 / b;1,500;0", "a / a / b", [("a", 500), ("a", 0.5)]),
    ],
)
def test_each_piece_of_advice_on_a_metrics_file_works(run, answer, flag, table, points, answers):
    write(t=table, p=f"who / {points}")
    line = f"fit p.csv --columns who --k 1 --power 1 {flag} t.csv"
    advised = ADVICE.findall(run(line, status=1).stderr.partition("Error:")[2])
    assert [found(answer, f"{line} {each}") for each in advised] == [([atom], cost) for atom, cost in answers]


def test_advice_keeps_the_flags_that_a_file_has(run, answer):
    write(p="who / a")
    Path("my costs.csv").write_text(f"a,b,c,d\n{MODES}".replace(" / ", "\n"))
    line = "fit p.csv --k 1 --power 1 --costs 'my costs.csv:skip-rows=1'"
    (advised,) = ADVICE.findall(run(line, status=1).stderr)
    assert shlex.split(advised) == ["--costs", "my costs.csv:skip-rows=1,where=mode=car"]
    assert found(answer, f"{line} {advised}") == (["N"], 5)


@pytest.mark.parametrize(
    ("text", "means"),
    [
        ("a,b / 1,2;3 / 3,4;5", [[2.3, 4], [2]]),
        ("a;1;b,2.5 / a;3;b,3.5", [[2], [3]]),
        ("x,y / 1,5,2,5 / 3,5,4,5", [[2, 5, 3, 5]]),
        ("Report /  / x / 1,5 / 2,25 / 3,5 / 1,5", [[2.1875], [1.75, 10]]),
        ("x / 1,5 / 2,25", [[1.875], [1.5, 15]]),
    ],
)
def test_two_readings_of_a_file_stop_and_each_flag_gives_one(run, answer, text, means):
    write(t=text)
    advised = ADVICE.findall(run("fit t.csv --k 1", status=1).stderr.partition("Error:")[2])
    assert [answer(f"fit t.csv --k 1 {each}")["support"][0] for each in advised] == list(
        map(pytest.approx, means)
    )


@pytest.mark.parametrize(
    "top",
    ["shop;town;spent", "Sales, 2024 / shop;town;spent", "shop;town;spent, EUR", "shop\ttown\tspent", ""],
)
@pytest.mark.parametrize("footer", ["", " / Source: tills, cards"])
def test_decimal_commas_are_no_separators(answer, top, footer):
    rows = "A;X;2,5 / B;X;3,5 / C;X;1,5 / C;Y;10,5 / A;Y;12,5"
    write(t=f"{top} / {rows.replace(';', chr(9)) if chr(9) in top else rows}{footer}")
    assert answer("fit t.csv --k 1")["support"] == [[pytest.approx(6.1)]]


@pytest.mark.parametrize(
    ("flags", "table", "points", "expected"),
    [
        ("--costs t.csv", "from;to;km / a;N;2,5 / a;S;3,5 / b;N;1,5 / b;S;9,5", "a / b", (["N"], 2)),
        ("--costs t.csv", "1,1,50 / 1,2,10 / 2,1,60 / 2,2,30", "1 / 2", ([2], 20)),
        ("--costs t.csv", "facility,demand,dist / 1,1,50 / 2,1,10 / 1,2,60 / 2,2,30", "1 / 2", ([2], 20)),
        ("--costs 't.csv:columns=!x,!y'", "town,N,S,x,y / a,5,7,0,1 / b,7,9,1,0", "a / b", (["N"], 6)),
        ("--costs t.csv:where=mode=bus", MODES, "a", (["S"], 2)),
        ("--edges t.csv", "u,v,key / a,b,0 / b,c,0", "a / b / c", (["b"], 2 / 3)),
        ("--edges t.csv:where=mode=car", MODES, "N / S / a", (["a"], 4)),
        ("--edges t.csv:columns=q,p,w", "n,p,q,w / 1,a,b,2 / 1,b,c,4", "a / b / c", (["b"], 2)),
        ("--edges t.csv:transpose --directed", "from,to,km / a,b,2", "a / b", (["a"], 1)),
        ("--distances t.csv", "4 / A / B 0.1 / C 0.2 0.1 / D 0.4 0.3 0.3", "A / B / C / D", (["B"], 0.125)),
        (
            "--distances t.csv:columns=t,a,b,where=t!=c",
            "t,a,b,c / a,0,3,1 / b,3,0,9 / c,2,7,0",
            "a / a / b",
            (["a"], 1),
        ),
    ],
)
def test_a_metrics_file(answer, flags, table, points, expected):
    write(t=table, p=f"who / {points}")
    assert found(answer, f"fit p.csv --k 1 --power 1 {flags}") == expected


def test_each_file_of_points_can_have_its_own_flags(answer):
    write(a="x,y,z / 1,2,7", b="junk,1 / north|east|ok / 6|3|yes / 90|90|no")
    own = "b.csv:skip-rows=1,columns=east,north,where=ok=yes"
    assert answer(f"fit a.csv {own} --columns '!z' --k 1")["support"] == [[2, 4]]


@pytest.mark.usefixtures("short_search")
def test_a_pair_of_budgets_has_one_spelling(run, answer):
    write(t="g,x / a,0 / a,1 / a,9 / b,2 / b,7")
    fit, sweep = (f"{command} t.csv --group g --k 2 --outliers" for command in ("fit", "sweep"))
    for typed, pair in {
        "0:1": [0, 1],
        "0,1.0": [0, 1],
        "3%:60%": [0.03, 0.6],
        "0.03,0.6": [0.03, 0.6],
    }.items():
        assert answer(f"{fit} {typed}")["outliers"] == pair
    assert "write 0.1 with a decimal point, or 0:1 for" in run(f"{fit} 0,1", status=2).stderr
    assert "write 0:1.0" in run(f"{sweep} 0,1.0", status=2).stderr
    assert "write 0.03:0.6" in run(f"{sweep} 0.03,0.6").stderr
    (swept,) = answer(f"{sweep} 0.03:0.6")["runs"]
    assert (swept["outliers"], swept["cost"]) == (
        [0.03, 0.6],
        pytest.approx(answer(f"{fit} 0.03:0.6")["cost"]),
    )
    assert "3%:60%" in run(f"{sweep} 0,0.03:0.6 --picture p.png").stdout


@pytest.mark.parametrize(("rule", "shares"), [("size", [3, 1]), ("mass", [3, 5]), ("1,4", [1, 4])])
def test_apply_weighs_the_measures_as_the_fit_did(answer, rule, shares):
    write(t="g,x,w / a,0,1 / a,1,1 / a,9,1 / b,2,5")
    fitted = answer(f"fit t.csv --group g --weight w --k 1 --measure-weights {rule} --out out")
    one, other = fitted["group_costs"].values()
    assert answer("apply out t.csv")["cost"] == pytest.approx(
        (shares[0] * one + shares[1] * other) / sum(shares)
    )
    assert answer("apply out t.csv --measure-weights equal")["cost"] == pytest.approx((one + other) / 2)
