"""Present the result of ``fit`` or ``apply``, as JSON and as tables for people."""

import math
import shutil
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import click
import numpy as np
import pandas as pd

from metricwb.base.arrays import Floats
from metricwb.base.wording import counted
from metricwb.cli import reading
from metricwb.cli.console import number, print_table, printable
from metricwb.cli.export import atom_blocks, atom_headings, name_column, site_columns
from metricwb.cli.loading import SITE_NAMES
from metricwb.cli.served import Served, served_distances
from metricwb.cli.writing import dumps
from metricwb.files.points import FileReading
from metricwb.files.scaling import Scaling
from metricwb.lp.constraints.misses import balances, misses
from metricwb.measure import Measure
from metricwb.result import ON_POINTS, Result
from metricwb.result.loads import label_shares

_MOST_SHARE_COLUMNS = 12  # Tuned: the measures that fit side by side on a screen.

#: Tuned. What fits on a screen.
_MOST_MEASURES = 20
_MOST_ATOMS = 60
_MOST_COLUMNS = 16
_MOST_BITS = 64
#: A limit of correctness. Rounding may put a lower bound above a cost by this fraction of it.
_BOUND_ROUNDING = 1e-6
#: A limit of correctness. A cost within this fraction of a lower bound is called optimal.
_SAME_COST = 1e-9


@dataclass(frozen=True)
class ShareTable:
    """A result's shares, and those of its labels, which send all of a split point to one atom."""

    result: Result
    planned: Floats
    labelled: Floats

    @classmethod
    def of(cls, result: Result) -> "ShareTable":
        """Do all the work that needs the points."""
        return cls(result, result.shares, label_shares(result))

    @property
    def _loads(self) -> Floats:
        return self.planned * self.result._constraints.totals[:, None]

    @property
    def _capacities(self) -> Floats:
        return self.result._constraints.capacities(self.result.weights)

    def to_json(self) -> dict[str, Any]:
        """Return the keys that --json adds. JSON has no infinity, so no capacity is None."""
        result = self.result
        names = [str(name) for name in self.result.names]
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
        result = self.result
        may_differ = result._constraints.least_load_ratio < 1 or result.outliers[1] > 0 or result._is_whole
        if len(result.names) > 1 and may_differ:
            cells = [[f"{100 * share:.1f}" for share in row] for row in self.planned]
            self._print("Per cent of each measure", cells, {})
        if result.capacity is not None:
            cells = [[number(round(load, 6)) for load in row] for row in self._loads]
            self._print("Load from each measure", cells, {"capacity": list(map(number, self._capacities))})

    def _print(self, title: str, cells: list[list[str]], more: dict[str, list[str]]) -> None:
        result = self.result
        shown = dict(zip(map(str, result.names[:_MOST_SHARE_COLUMNS]), cells, strict=False))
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

    def summary_lines(self, is_placed: bool) -> dict[str, str]:
        """Return the lines of the summary on the balance and the loads of the labels."""
        result = self.result
        lines = {}
        if len(result.names) > 1:
            asked = f"{result.balance:g} asked for; " if result.outliers[1] == 0 else ""
            rounded_down = np.floor(1e3 * balances(self.labelled).min() + 1e-9) / 1e3
            lines["balance"] = f"{asked}the labels reach {rounded_down:g}"
        violations = {} if result._is_whole else misses(result._constraints, self.labelled)
        overload = violations.get("capacity")
        if overload is None and not is_placed:
            overload = violations.get("weight_limits")
        if overload:
            lines["labels"] = f"{overload}; --whole (rounded() in Python) splits no row"
        return lines


@dataclass(frozen=True)
class FitReport:
    """A result in the user's units, with what the command line knows besides.

    Attributes:
        sizes: The number of points in each measure.
        skipped: The number of rows with a missing value.
        bound: The lower bound of --certify.
        group: What was typed after --group.
        bound_name: The kind of that bound.
        run: What it takes to repeat the run, if files are written.
        is_placed: Whether the atoms and weights are those of an earlier fit.
        files: What became of each file.
    """

    result: Result
    sizes: Sequence[int]
    skipped: int
    scaling: Scaling | None = None
    bound: float | None = None
    group: Sequence[str] = ()
    bound_name: str | None = None
    run: dict[str, Any] | None = None
    is_placed: bool = False
    files: Sequence[FileReading] = ()

    @cached_property
    def served(self) -> Served:
        """The distances of the mass that is moved. The first call asks the metric for them."""
        return served_distances(self.result)

    @cached_property
    def shares(self) -> ShareTable:
        """The table of measures by atoms. The first call reads every point's label."""
        return ShareTable.of(self.result)

    def to_json(self) -> dict[str, Any]:
        """Return the object that --json prints."""
        result = self.result
        scaling = self.scaling
        names = [str(name) for name in result.names]
        return {
            "cost": result.cost,
            "distance": result.distance,
            "mean_distance": self.served.mean,
            "longest_distance": self.served.longest,
            "columns": list(result.columns or ()),
            "support": _as_lists(result.support),
            SITE_NAMES: (result.reading or {}).get(SITE_NAMES),
            "weights": result.weights.tolist(),
            **self.shares.to_json(),
            "groups": dict(zip(names, map(int, self.sizes), strict=True)),
            "group_costs": dict(zip(names, result.measure_costs.tolist(), strict=True)),
            "rows_left_out": self.skipped,
            "weights_gap": result.weights_gap,
            "lower_bound": self.best_bound,
            "lower_bound_name": self.best_bound_name,
            "certified_ratio": self.ratio,
            "guarantee": result.guarantee and asdict(result.guarantee),
            "relaxed": result.relaxed,
            "outliers": list(result.outliers),
            "weight_limits": self.weight_limits,
            "kept_atoms": self.fixed_count,
            "atoms_on_input_points": result._is_on_points,
            "metric": result.metric,
            "power": result.power,
            "method": result.method,
            "clusterer": result.clusterer,
            "candidate_count": result.candidate_count,
            "distance_calls": result.distance_calls,
            "centre_calls": result.centre_calls,
            "standardized": scaling and {"mean": scaling.mean.tolist(), "scale": scaling.scale.tolist()},
            "files": reading.as_json(self.files),
        } | ({"run": self.run} if self.run else {})

    @property
    def weight_limits(self) -> list[float | None] | None:
        """The two limits of --weight-limits. JSON has no infinity, so no upper limit is None."""
        if self.is_placed or self.result.weight_limits is None:
            return None
        low, high = self.result.weight_limits
        return [low, high if high < math.inf else None]

    @property
    def fixed_count(self) -> int:
        """The number of atoms, at the start of the support, that --keep gave."""
        return 0 if self.result.keep is None else len(self.result.keep)

    @property
    def best_bound(self) -> float | None:
        """The larger of the bounds from --certify and from the method."""
        return max(
            (bound for bound in (self.bound, self.result.lower_bound) if bound is not None), default=None
        )

    @property
    def best_bound_name(self) -> str | None:
        """What proved that bound."""
        if self.best_bound is None:
            return None
        return self.bound_name if self.best_bound == self.bound else f"the method {self.result.method}"

    @property
    def ratio(self) -> float | None:
        """The most that cost over optimum can be, if the bound says anything."""
        bound = self.best_bound
        if bound is None or (bound <= 0 < self.result.cost):
            return None
        return self.result.cost / bound if bound > 0 else 1.0

    def answer(self, is_json: bool) -> None:
        """Print the report as JSON, or else for people."""
        if is_json:
            click.echo(dumps(self.to_json()))
        else:
            self.show()

    def show(self) -> None:
        """Print the measures, the atoms and the summary."""
        result = self.result
        left, spare = result.outliers
        budget = f"{100 * left:g}% of each left out" if left or spare else "no outliers"
        if spare:
            budget += f", {100 * spare:g}% spare at the atoms"
        click.echo(
            f"{counted(len(result.support), 'atom')} for {counted(len(self.sizes), 'measure')} of "
            f"{counted(sum(self.sizes), self._noun)} in all; {budget}\n"
        )
        self._show_measures()
        click.echo()
        _show_atoms(result, self.fixed_count)
        click.echo()
        self.shares.show()
        for title, text in self._summary_lines().items():
            click.echo(f"{title:<12}{printable(text)}")

    @property
    def _noun(self) -> str:
        return "point" if self.result.measures[0].points.ndim > 2 else "row"

    def _show_measures(self) -> None:
        result = self.result
        count = len(self.sizes)
        shown = np.arange(count) if count <= _MOST_MEASURES else np.argsort(-result.measure_costs)[:10]
        rows = [(result.names[at], f"{self.sizes[at]:,}", number(result.measure_costs[at])) for at in shown]
        print_table((", ".join(self.group) or "measure", f"{self._noun}s", "cost"), rows, text_columns=[0])
        if len(shown) < count:
            click.echo(f"(the {len(shown)} costliest of {count:,}; --json has all)")

    def _summary_lines(self) -> dict[str, str]:
        result = self.result
        units = ", on standardised columns" if self.scaling else ""
        mean, longest = (number(distance, 6) for distance in self.served)
        lines = {
            "cost": f"{number(result.cost, 6)} ({result.metric}, power {result.power:g}{units})",
            "distance": f"{number(result.distance, 6)} (the root of the cost)",
            "served": f"mean distance {mean}, longest {longest}{units}",
            "method": result._method_in_words,
            "weights": f"optimal for these atoms (duality gap {result.weights_gap:.1g})",
        }
        if self.is_placed:
            del lines["method"]
            lines["weights"] = (
                "those of the fit" if result.balance == 1 else "the cheapest in balance with the fit's"
            )
        elif result._constraints.is_limited:
            lines["weights"] = lines["weights"].replace("atoms", "atoms within the limits")
        if result._is_whole:
            saved = math.ceil(1e4 * result.weights_gap - 1e-6) / 100
            lines["weights"] = (
                f"those of whole {self._noun}s; splitting some would save at most {saved + 0.0:g}%"
            )
        elif result.outliers[1] > 0:
            lines["weights"] += "; with spare mass they are not determined, so the table has mean shares"
        lines |= self.shares.summary_lines(self.is_placed)
        if result._is_on_points:
            lines["atoms"] = ON_POINTS
        if result.relaxed:
            lines["relaxed"] = result.relaxed
        if result.guarantee:
            lines["guarantee"] = str(result.guarantee)
        if self.best_bound is not None:
            proof = f", by {self.best_bound_name}" if self.best_bound > 0 else ""
            claim = _excess(self.ratio, bool(result.relaxed))
            if result._is_on_points and self.ratio is not None:
                claim += ", among atoms on the input points"
            lines["certificate"] = f"{claim} (lower bound {number(self.best_bound, 6)}{proof})"
        return lines


def _as_lists(value: Any) -> Any:
    """Turn arrays into lists. JSON has no NaN, so a missing value is None."""
    if isinstance(value, Measure):
        return {"points": _as_lists(value.points), "weights": _as_lists(value.weights)}
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list):
        return list(map(_as_lists, value))
    return None if value != value else value


def _excess(ratio: float | None, is_relaxed: bool) -> str:
    """Word a ratio, rounding up so that the claim stays true."""
    if ratio is None:
        return "nothing is proven about the atoms"
    if ratio < 1 - _BOUND_ROUNDING:
        if is_relaxed:
            return "below the optimum of the problem as it was stated, which the relaxation allows"
        return "INVALID: the bound lies above the cost, so the metric or the method violates its contract"
    if ratio >= 2:
        return f"at most {math.ceil(10 * ratio) / 10:g} times the optimum; the bound may be far from tight"
    if ratio <= 1 + _SAME_COST:
        return "no other atoms cost less"
    return f"at most {math.ceil(1000 * (ratio - 1)) / 10:g}% above the optimum"


def _show_atoms(result: Result, fixed_count: int) -> None:
    order = np.argsort(-result._filled, kind="stable")[:_MOST_ATOMS]
    blocks = atom_blocks(result)
    are_rows = all(len(block) == 1 for block in blocks)
    if are_rows:
        support = np.concatenate(blocks)
        names = [str(name) for name in atom_headings(result) or range(support.shape[1])]
    else:
        support = np.array([[f"{len(each)} by {each.shape[1]}"] for each in blocks])
        names = ["shape"]
    columns = [_column(support[order, at]) for at in range(min(len(names), _MOST_COLUMNS))]
    if sys.stdout.isatty():
        widths = np.cumsum(
            [2 + max(map(len, [name, *cells])) for name, cells in zip(names, columns, strict=False)]
        )
        columns = columns[: max(1, int((widths <= shutil.get_terminal_size().columns - 13).sum()))]
    numbers = [f"kept {atom}" if atom < fixed_count else str(atom) for atom in order.tolist()]
    weights = [f"{weight:.4f}" for weight in result._filled[order]]
    named = name_column(result)
    are_text = [any(isinstance(cell, str) for cell in support[:, at]) for at in range(len(columns))]
    print_table(
        ("atom", "share" if result.outliers[1] else "weight", *names[: len(columns)], *named),
        zip(numbers, weights, *columns, *(each[order] for each in named.values()), strict=True),
        (2 + np.flatnonzero(are_text + [True] * len(named))).tolist(),
    )
    omissions = []
    if len(order) < len(support):
        omissions.append(f"the {len(order)} heaviest atoms")
    if len(columns) < len(names):
        omissions.append(f"{len(columns)} of {len(names)} columns")
    if not are_rows:
        omissions.append("not their values")
    if omissions:
        click.echo(f"({' and '.join(omissions)}; --json and --out have all)")


def _column(values: Any) -> list[str]:
    """Show a column with as many decimals as it takes to tell its values apart."""
    if (is_gap := pd.isna(values)).any():
        cells = iter(_column(values[~is_gap]) if not is_gap.all() else ())
        return ["" if gap else next(cells) for gap in is_gap]
    if values.dtype.kind != "f":
        texts = map(str, values)
        return [text[:_MOST_BITS] + "..." if text[_MOST_BITS:].isdecimal() else text for text in texts]
    spread = float(np.ptp(values)) or float(np.abs(values).max()) or 1.0
    decimals = max(0, 3 - math.floor(math.log10(spread)))
    if decimals > 9 or spread > 1e15:
        return [number(value) for value in values]
    typical = float(np.median(np.abs(values)))  # One far atom must not round the others away.
    decimals = max(
        decimals, min(decimals + 4, 2 - math.floor(math.log10(typical))) if typical > 1e-9 * spread else 0
    )
    return [f"{round(value, decimals) + 0.0:.{decimals}f}" for value in values.tolist()]
