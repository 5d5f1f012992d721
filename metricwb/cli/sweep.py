"""``metricwb sweep``."""

from pathlib import Path
from typing import Any

import click

import metricwb as mwb
from metricwb.cli import values
from metricwb.cli.console import progress, say
from metricwb.cli.flags import (
    BALANCE,
    SectionedCommand,
    column_flags,
    file_flags,
    files_argument,
    flag,
    json_flag,
    problem_flags,
)
from metricwb.cli.side_files import SideFile
from metricwb.cli.tables import number, print_table
from metricwb.cli.values import Parsed


@click.command(cls=SectionedCommand, no_args_is_help=True)
@files_argument
@flag(
    "Problem",
    "-k --k",
    "Numbers of atoms, as in 2,4,8 or 2-6.",
    type=Parsed(values.counts, "k,..."),
    required=True,
)
@flag(
    "Problem",
    "--outliers",
    "Budgets, as in 0,2%,5%. Z1:Z2 is two-sided.",
    type=Parsed(values.budgets, "z,..."),
    default="0",
)
@flag("Problem", "--balance", f"{BALANCE} Several, as in 0,0.8,1.", type=Parsed(values.balances, "b,..."))
@problem_flags
@column_flags
@json_flag
@flag("Output", "--picture", "Draw the costs to this file.", type=click.Path(path_type=Path), metavar="FILE")
@file_flags
def sweep(files: tuple[SideFile, ...], **flags: Any) -> None:
    """Compare the cost for several K, outlier budgets and balances.

    Good values lie where the cost stops falling steeply. Files are read as by fit.

    \b
    metricwb sweep cells.csv --group sample --k 2,4,8,16 --outliers 0,2%,5%
    """
    with progress("starting"):
        from metricwb.cli.job import inputs, set_up
        from metricwb.cli.loading import load
        from metricwb.cli.writing import check_picture, dumps, picture, write_all

        if path := flags["picture"]:
            check_picture(path, inputs(files, flags))
        job = load(files, set_up(flags))
        counts, budgets = sorted(set(flags["k"])), sorted(set(flags["outliers"]))
        if len(budgets) == 2 and not any(spare for _, spare in budgets):
            pair = ":".join(f"{left:g}" for left, _ in flags["outliers"][:2])
            say(f"--outliers gives two budgets to compare (for one two-sided budget, write {pair})")
        balances = sorted(set(flags["balance"] or ()))
        arguments: dict[str, Any] = job.arguments | {"outliers": budgets, "balance": balances or 1.0}
        swept = job.run(lambda: mwb.sweep(job.measures, counts, **arguments))
    if path:
        write_all({path: picture(lambda figure: mwb.plots.plot_sweep(swept, ax=figure.subplots()), (7, 4.2))})
        say(f"wrote {path}")
    if flags["as_json"]:
        groups = {name: len(measure) for name, measure in job.measures.items()}
        click.echo(dumps({"runs": swept.to_frame().to_dict("records"), "groups": groups}))
        return
    keys = [pair if pair[1] else pair[0] for pair in budgets]
    headings = (f"{100 * left:g}%" + f":{100 * spare:g}%" * (spare > 0) for left, spare in budgets)
    if not balances:
        click.echo("Cost by number of atoms and share of outliers\n")
        print_table(
            ("k", *headings), [(k, *(number(swept.results[k, key].cost) for key in keys)) for k in counts]
        )
        return

    def cell(k: int, key: Any, balance: float) -> str:
        cost, least = (swept.results[k, key, each].cost for each in (balance, balances[0]))
        return number(cost) + (f" ({cost / least - 1:+z.1%})" if least > 0 and len(balances) > 1 else "")

    click.echo("Cost by number of atoms, balance and share of outliers, and against the lowest balance\n")
    rows = [(k, f"{each:g}", *(cell(k, key, each) for key in keys)) for k in counts for each in balances]
    print_table(("k", "balance", *headings), rows)
