"""The commands that read point sets from files: ``fit``, ``apply`` and ``sweep``."""

from pathlib import Path
from typing import Any

import click

import metricwb as mwb
from metricwb.cli import values
from metricwb.cli.console import number, print_table, progress, say
from metricwb.cli.flags import (
    BALANCE,
    NAMED,
    SectionedCommand,
    column_flags,
    file_flags,
    files_argument,
    flag,
    jobs_flag,
    json_flag,
    metric_flags,
    problem_flags,
    row_flags,
    whole_flag,
)
from metricwb.cli.values import FileArgument, Parsed


@click.command(cls=SectionedCommand, no_args_is_help=True)
@files_argument
@flag(
    "Problem",
    "-k --k",
    "The most atoms to return.",
    type=click.IntRange(1),
    required=True,
    metavar="K",
)
@flag(
    "Problem",
    "--outliers",
    "The fraction of each measure to leave out, as in 0.05 or 5%. Z1:Z2 is two-sided. Default: 0.",
    type=Parsed(values.budget, "z"),
    default="0",
)
@flag("Problem", "--method", "A name from 'metricwb plugins'. Default: auto.", type=NAMED, default="auto")
@flag("Problem", "--balance", f"{BALANCE} Default: 1.", type=Parsed(values.balance, "b"), default="1")
@whole_flag
@problem_flags
@column_flags
@json_flag
@flag(
    "Output",
    "--out",
    "Write the atoms, their shares, each row's atom, a picture and the saved result here.",
    type=click.Path(path_type=Path),
    metavar="DIR",
)
@flag("Output", "--certify", "Also prove how far above the optimum the cost can be.", is_flag=True)
@file_flags
@flag(
    "Parquet beyond memory",
    "--workers",
    "Start this many local processes.",
    type=click.IntRange(1),
    metavar="N",
)
@flag("Parquet beyond memory", "--scheduler", "Use the Dask cluster at this address.", metavar="ADDRESS")
def fit(files: tuple[FileArgument, ...], **flags: Any) -> None:
    """Find at most K weighted atoms that summarise the point sets in the files.

    A FILE is delimited text (also compressed, or - for standard input), a spreadsheet, Parquet, .npy, .npz,
    an image, or a format that a plugin reads.

    \b
    metricwb fit cells.csv --group sample --columns CD4,CD8 --k 10 --outliers 0.05
    metricwb fit monday.csv tuesday.csv --k 5 --standardize --out results
    """
    from metricwb.cli.writing import dumps

    with progress("starting"):
        from metricwb.cli.fitting import fit_locally, fit_remotely

        is_remote = flags["workers"] or flags["scheduler"]
        report = fit_remotely(files, flags) if is_remote else fit_locally(files, flags)
    if flags["as_json"]:
        click.echo(dumps(report.to_json()))
    else:
        report.show()


@click.command(cls=SectionedCommand, no_args_is_help=True)
@click.argument("result", type=click.Path(path_type=Path))
@files_argument
@flag(
    "Problem",
    "--nearest",
    "Give each row its nearest atom, whatever the weights and the budget. For single rows.",
    is_flag=True,
)
@flag(
    "Problem",
    "--measure-weights",
    "How much each measure counts in the cost, as for fit. Default: as in the fit.",
    type=Parsed(lambda text: values.measure_weights(text) or "equal", "how"),
)
@flag("Problem", "--balance", f"{BALANCE} Default: as in the fit.", type=Parsed(values.balance, "b"))
@flag(
    "Problem",
    "--capacity",
    "One for all atoms, in place of the fit's; inf for none.",
    type=click.FloatRange(0),
    metavar="N",
)
@whole_flag
@metric_flags
@jobs_flag
@row_flags
@json_flag
@flag(
    "Output",
    "--out",
    "Write each row's atom and the summary here.",
    type=click.Path(path_type=Path),
    metavar="DIR",
)
@file_flags
def apply(result: Path, files: tuple[FileArgument, ...], **flags: Any) -> None:
    """Place new point sets on the atoms and weights of a saved RESULT.

    RESULT is the folder of 'fit --out', or a .mwb file. The columns, scaling, metric and budget are those
    of the fit, so the flags below are needed only where the new files differ.

    \b
    metricwb apply results wednesday.csv --out wednesday
    metricwb apply results one_customer.csv --nearest
    """
    with progress("starting"):
        from metricwb.cli.applying import apply_result

        show = apply_result(result, files, flags, fit)
    show()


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
def sweep(files: tuple[FileArgument, ...], **flags: Any) -> None:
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
        counts = sorted(set(flags["k"]))
        budgets = sorted(set(flags["outliers"]))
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
    headings = (
        f"{100 * left:g}%:{100 * spare:g}%" if spare else f"{100 * left:g}%" for left, spare in budgets
    )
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
