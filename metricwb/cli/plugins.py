"""The commands for plugins: ``plugins`` lists them and ``verify`` tests one."""

import click

import metricwb as mwb
from metricwb.base.interrupts import interruptible
from metricwb.cli.console import print_table, printable, progress
from metricwb.cli.flags import NAMED
from metricwb.cli.values import Named
from metricwb.errors import PluginError

_FIELDS = ("kind", "name", "origin", "version")

_CHECKED = {
    "metric": "the metric axioms and the lemmas that rest on the triangle inequality",
    "clusterer": "the contract of a weighted clusterer with outliers",
    "method": "the contract of a method, its bounds and its guarantees",
}


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def plugins(as_json: bool) -> None:
    """List the metrics, clusterers, methods and file readers, and where each comes from."""
    from metricwb import registry
    from metricwb.cli.writing import dumps

    entries = [{field: getattr(entry, field) for field in _FIELDS} for entry in registry.entries()]
    failures = [str(failure) for failure in registry.failures()]
    if as_json:
        click.echo(dumps({"entries": entries, "failures": failures}))
    else:
        print_table(_FIELDS, ([value or "" for value in entry.values()] for entry in entries), range(4))
    for failure in failures:
        click.echo(f"Warning: {printable(failure)}", err=True)


@click.command(no_args_is_help=True)
@click.argument("name", type=NAMED)
def verify(name: Named) -> None:
    """Test a metric, a clusterer or a method on generated inputs.

    NAME is one that 'metricwb plugins' lists, with options as in minkowski:p=3, or a metric of your own
    as MODULE:OBJECT. A failure prints a small counterexample and ends with status 1.
    """
    from metricwb.cli.job import create, spelled
    from metricwb.geometry.abilities import declared_triangle_inequality

    failed = False
    for kind in ["metric"] if name.is_import else _kinds(name.name):
        subject = create(kind, name)
        if (failure := _failure(kind, subject)) is None:
            is_true_metric = declared_triangle_inequality(subject) is not False
            checked = (
                _CHECKED[kind] if is_true_metric else "what it declares; it claims no triangle inequality"
            )
            click.echo(f"{kind} {spelled(name)} passed: no counterexample to {checked}")
        else:
            failed = True
            click.echo("\n".join([f"{kind} {spelled(name)} FAILED", *map(printable, failure.splitlines())]))
    if failed:
        raise SystemExit(1)


def _kinds(name: str) -> list[str]:
    from metricwb import registry
    from metricwb.base.wording import suggestion

    entries = registry.entries()
    kinds = {entry.kind for entry in entries if entry.name == name}
    if checkable := [kind for kind in _CHECKED if kind in kinds]:
        return checkable
    if kinds:
        raise PluginError(f"{name!r} is a reader; verify tests metrics, clusterers and methods")
    near = suggestion(name, [entry.name for entry in entries if entry.kind in _CHECKED])
    broken = "".join(f". Note that {failure}" for failure in registry.failures())
    raise PluginError(
        f"no metric, clusterer or method is called {name!r}{near}; 'metricwb plugins' lists them{broken}"
    )


def _failure(kind: str, subject: object) -> str | None:
    try:
        with progress(f"testing the {kind}"):
            interruptible(lambda: getattr(mwb.testing, f"check_{kind}")(subject))
    except AssertionError as error:
        return str(error)
    return None
