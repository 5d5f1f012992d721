"""``metricwb apply``."""

from pathlib import Path
from typing import Any

import click

from metricwb.cli import values
from metricwb.cli.console import progress
from metricwb.cli.flags import (
    BALANCE,
    SectionedCommand,
    file_flags,
    files_argument,
    flag,
    jobs_flag,
    json_flag,
    metric_flags,
    row_flags,
    whole_flag,
)
from metricwb.cli.side_files import SideFile
from metricwb.cli.values import Parsed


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
    type=Parsed(lambda text: values.shares(text) or "equal", "how"),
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
def apply(result: Path, files: tuple[SideFile, ...], **flags: Any) -> None:
    """Place new point sets on the atoms and weights of a saved RESULT.

    RESULT is the folder of 'fit --out', or a .mwb file. The columns, scaling, metric and budget are those
    of the fit, so the flags below are needed only where the new files differ.

    \b
    metricwb apply results wednesday.csv --out wednesday
    metricwb apply results one_customer.csv --nearest
    """
    with progress("starting"):
        from metricwb.cli.applying import apply_result

        show = apply_result(result, files, flags)
    show()
