"""What each atom takes of each measure, as a table for people, for JSON and for a spreadsheet."""

from dataclasses import dataclass
from typing import Any

import click
import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats
from metricwb.cli.export import site_columns
from metricwb.cli.tables import number, print_table
from metricwb.io.results.loads import label_shares
from metricwb.result import Result
from metricwb.solver.rule.misses import balances, misses

_MOST_MEASURES, _MOST_ATOMS = 12, 60  # Tuned. What fits on a screen.


@dataclass(frozen=True)
class Shares:
    """A result's shares, and those of its labels, which send a split point whole to one atom."""

    result: Result
    planned: Floats
    labelled: Floats

    @classmethod
    def of(cls, result: Result) -> "Shares":
        """Do all the work that needs the points."""
        return cls(result, result.shares, label_shares(result))

    @property
    def _loads(self) -> Floats:
        return self.planned * self.result._rule.totals[:, None]

    @property
    def _capacities(self) -> Floats:
        return self.result._rule.capacities(self.result.weights)

    def to_json(self) -> dict[str, Any]:
        """Return the keys that --json adds. JSON has no infinity, so no capacity is None."""
        result, names = self.result, [str(name) for name in self.result.names]
        capacities = [each if each < np.inf else None for each in self._capacities.tolist()]
        return {
            "shares": dict(zip(names, self.planned.tolist(), strict=True)),
            "loads": dict(zip(names, self._loads.tolist(), strict=True)),
            "balance": result.balance,
            "balance_of_labels": float(balances(self.labelled).min()),
            "capacity": None if result.capacity is None else capacities,
            "whole": result._is_whole,
        }

    def to_frame(self) -> pd.DataFrame:
        """Return a row an atom, with its share and its load of each measure."""
        result = self.result
        columns: dict[str, Any] = {"atom": np.arange(len(result.support)), **site_columns(result)}
        for title, table in ("share", self.planned), ("load", self._loads.round(9)):
            columns |= {f"{title} {name}": row for name, row in zip(result.names, table, strict=True)}
        if result.capacity is not None:
            columns["capacity"] = self._capacities
        return pd.DataFrame(columns | {"balance_of_labels": balances(self.labelled)})

    def show(self) -> None:
        """Print what the weights do not tell: shares that may differ, and loads under a capacity."""
        result, rule = self.result, self.result._rule
        if len(rule.totals) > 1 and (rule.is_loose or result.outliers[1] > 0 or result._is_whole):
            cells = [[f"{100 * share:.1f}" for share in row] for row in self.planned]
            self._print("Per cent of each measure", cells, {})
        if result.capacity is not None:
            cells = [[number(round(load, 6)) for load in row] for row in self._loads]
            self._print("Load from each measure", cells, {"capacity": list(map(number, self._capacities))})

    def _print(self, title: str, cells: list[list[str]], more: dict[str, list[str]]) -> None:
        result = self.result
        shown = dict(zip(map(str, result.names[:_MOST_MEASURES]), cells, strict=False))
        columns: list[tuple[str, Any]] = [
            ("atom", range(len(result.support))),
            *site_columns(result).items(),
            *shown.items(),
            *more.items(),
        ]
        order = np.argsort(-result._filled, kind="stable")[:_MOST_ATOMS]
        click.echo(f"{title}:")
        rows = ([own[atom] for _, own in columns] for atom in order.tolist())
        print_table([name for name, _ in columns], rows, range(1, 1 + len(site_columns(result))))
        if len(shown) < len(cells) or len(order) < len(result.support):
            click.echo(
                f"({len(shown)} of {len(cells):,} measures, {len(order)} atoms; --json and --out have all)"
            )
        click.echo()

    def verdict(self, is_placed: bool) -> dict[str, str]:
        """Return the lines of the summary on what the labels reach."""
        result, lines = self.result, {}
        if len(result.names) > 1:
            asked = f"{result.balance:g} asked for; " * (result.outliers[1] == 0)
            lines["balance"] = (
                f"{asked}the labels reach {np.floor(1e3 * balances(self.labelled).min() + 1e-9) / 1e3:g}"
            )
        broken = {} if result._is_whole else misses(result._rule, self.labelled)
        if overload := broken.get("capacity") or (not is_placed and broken.get("weight_limits")):
            lines["labels"] = f"{overload}; --whole (rounded() in Python) splits no row"
        return lines
