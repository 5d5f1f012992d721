"""``metricwb sweep``."""

from pathlib import Path
from typing import Any

import click

import metricwb as mwb
from metricwb.cli import values
from metricwb.cli.console import progress, say
from metricwb.cli.flags import SectionedCommand, column_flags, file_flags, flag, json_flag, problem_flags
from metricwb.cli.tables import number, print_table
from metricwb.cli.values import Parsed


@click.command(cls=SectionedCommand, no_args_is_help=True)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flag(
    "Problem",
    "-k --k",
    "Numbers of atoms, as in 2,4,8 or 2-6.",
    type=Parsed(values.counts, "k,..."),
    required=True,
)
@flag("Problem", "--outliers", "Budgets, as in 0,2%,5%.", type=Parsed(values.fractions, "z,..."), default="0")
@problem_flags
@column_flags
@json_flag
@flag("Output", "--picture", "Draw the costs to this file.", type=click.Path(path_type=Path), metavar="FILE")
@file_flags
def sweep(files: tuple[str, ...], **flags: Any) -> None:
    """Compare the cost for several K and outlier budgets.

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
        swept = job.run(lambda: mwb.sweep(job.measures, counts, outliers=budgets, **job.arguments))
    if path:
        write_all({path: picture(lambda figure: mwb.plots.plot_sweep(swept, ax=figure.subplots()), (7, 4.2))})
        say(f"wrote {path}")
    if flags["as_json"]:
        groups = {name: len(measure) for name, measure in job.measures.items()}
        click.echo(dumps({"runs": swept.to_frame().to_dict("records"), "groups": groups}))
        return
    click.echo("Cost by number of atoms and share of outliers\n")
    rows = [(k, *(number(swept.results[k, budget].cost) for budget in budgets)) for k in counts]
    print_table(("k", *(f"{100 * budget:g}%" for budget in budgets)), rows)
