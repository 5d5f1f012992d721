"""The command line. Commands import what they need when they run, so that ``--help`` is instant."""

import click

from metricwb.base.version import VERSION
from metricwb.cli.commands import apply, fit, sweep
from metricwb.cli.compiling import compile_kernels
from metricwb.cli.console import GuardedGroup
from metricwb.cli.demo import demo
from metricwb.cli.plugins import plugins, verify

__all__ = ["main"]


@click.group(
    "metricwb",
    cls=GuardedGroup,
    commands=[apply, compile_kernels, demo, fit, plugins, sweep, verify],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(VERSION, prog_name="metricwb")
def main() -> None:
    """Summarise several noisy point sets by a few shared, weighted points.

    \b
    metricwb demo
    metricwb fit cells.csv --group sample --k 10 --outliers 0.05
    """
