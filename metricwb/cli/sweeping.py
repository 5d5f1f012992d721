"""Carry out ``sweep``, and print its table of costs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

import metricwb as mwb
from metricwb.cli import reading
from metricwb.cli.console import number, print_table, say
from metricwb.cli.job import Flags, create, inputs, set_up, spelled
from metricwb.cli.loading import load
from metricwb.cli.values import FileArgument
from metricwb.cli.writing import check_picture, dumps, picture, write_all


def sweep_files(files: tuple[FileArgument, ...], flags: Flags) -> Callable[[], None]:
    """Read, solve and draw. Return what prints the answer, once the progress bar is gone."""
    if path := flags["picture"]:
        check_picture(path, inputs(files, flags))
    plugins = {kind: _plugins(kind, flags) for kind in ("clusterer", "method") if flags[kind]}
    job = load(files, set_up(flags))
    if flags["dry_run"]:
        return partial(reading.answer, job.readings, flags["as_json"])
    reading.show(job.readings)
    counts = sorted(set(flags["k"]))
    budgets = sorted(set(flags["outliers"]))
    if len(budgets) == 2 and not any(spare for _, spare in budgets):
        pair = ":".join(f"{left:g}" for left, _ in flags["outliers"][:2])
        say(f"--outliers gives two budgets to compare (for one two-sided budget, write {pair})")
    balances = sorted(set(flags["balance"] or ()))
    arguments: dict[str, Any] = job.arguments | {"outliers": budgets, "balance": balances or 1.0}
    swept = job.run(lambda: mwb.sweep(job.measures, counts, **arguments, **plugins))
    if path:
        write_all({path: picture(lambda figure: mwb.plots.plot_sweep(swept, ax=figure.subplots()), (7, 4.2))})
        say(f"wrote {path}")
    if not flags["as_json"] and swept._compared:
        return partial(_show_comparison, swept)
    if not flags["as_json"]:
        return partial(_show, swept, counts, budgets, balances)
    runs = [run if run["atoms"] else run | {"cost": None} for run in swept.to_frame().to_dict("records")]
    groups = {name: len(measure) for name, measure in job.measures.items()}
    return partial(
        click.echo, dumps({"runs": runs, "groups": groups, "files": reading.as_json(job.readings)})
    )


def _plugins(kind: str, flags: Flags) -> Any:
    """Return the one plugin that the flags name, or several by their names."""
    made = {spelled(typed): create(kind, typed) for group in flags[kind] for typed in group}
    return made if len(made) > 1 else next(iter(made.values()))


def _percent(budget: Any) -> str:
    left, spare = budget if isinstance(budget, tuple) else (budget, 0)
    return f"{100 * left:g}%:{100 * spare:g}%" if spare else f"{100 * left:g}%"


def _show_comparison(swept: mwb.Sweep) -> None:
    """Print the runs of one problem together, each with its cost over the least of them."""
    frame = swept.to_frame()
    frame["outliers"] = frame["outliers"].map(_percent)
    posed = [name for name in ("k", "outliers", "balance") if name in frame]
    rows = []
    for _, runs in frame.groupby(posed, sort=False):
        least = runs["cost"].min()
        for run in runs.to_dict("records"):
            cost = number(run["cost"]) if run["atoms"] else "no result"
            excess = f"{run['cost'] / least - 1:+z.1%}" if run["atoms"] and least > 0 else ""
            key = [run[name] for name in posed + swept._compared]
            rows.append((*key, run["atoms"], cost, excess, f"{run['seconds']:.2f}"))
    header = *posed, *swept._compared, "atoms", "cost", "over the least", "seconds"
    print_table(header, rows, list(range(len(posed), len(posed) + len(swept._compared))))


def _show(
    swept: mwb.Sweep, counts: list[int], budgets: list[tuple[float, float]], balances: list[float]
) -> None:
    keys = [pair if pair[1] else pair[0] for pair in budgets]
    headings = [_percent(budget) for budget in budgets]

    def cell(*key: Any) -> str:
        if key in swept.infeasible:
            return "infeasible"
        cost = swept.results[key].cost
        lowest = swept.results.get((*key[:2], balances[0])) if len(balances) > 1 else None
        return number(cost) + (f" ({cost / lowest.cost - 1:+z.1%})" if lowest and lowest.cost > 0 else "")

    if balances:
        click.echo("Cost by number of atoms, balance and share of outliers, and against the lowest balance\n")
        rows = [(k, f"{each:g}", *(cell(k, key, each) for key in keys)) for k in counts for each in balances]
        print_table(("k", "balance", *headings), rows)
    else:
        click.echo("Cost by number of atoms and share of outliers\n")
        print_table(("k", *headings), [(k, *(cell(k, key) for key in keys)) for k in counts])
