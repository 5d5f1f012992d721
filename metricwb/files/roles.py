"""Choose the columns of a file that make a point, a weight and a group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from metricwb.base.wording import counted, folded, listed
from metricwb.errors import InputError
from metricwb.files.formats.arrays import PIXEL_COLUMNS
from metricwb.files.groups import RowKey
from metricwb.files.metric_files import Places
from metricwb.files.mixed import holds_bits, kinds_in, names_rows, read_bits
from metricwb.files.table import FileTable, is_identifier
from metricwb.geometry.abilities import categorical_columns, wanted_columns
from metricwb.metrics.columns import column_order
from metricwb.metrics.mixed.columns import Column, positions_of


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The columns as the user typed them, and what the metric takes as a point.

    Attributes:
        text: Whether a point is the text of one column.
        space: The sites that one column names, if the metric comes from a file.
        metric: The metric, which may want its coordinates in an order of its own.
        metric_name: The metric as it was typed, for advice.
        bits: Whether the metric takes rows of 0 and 1.
        kind: The metric's ``point_kind``, or "table" if it takes columns of any kind.
        column_kinds: For such a table, how each column of a point is read, once that is known.
        fitted_steps: The names of the steps that an earlier fit read, in their order.
        optional: Of ``group``, ``weight`` and ``point``, those to drop if the files lack their columns.
    """

    group: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    weight: str | None = None
    where: tuple[str, ...] = ()
    point: tuple[str, ...] = ()
    step: str | None = None
    text: bool = False
    space: Places | None = None
    metric: Any = None
    metric_name: str = ""
    bits: bool = False
    kind: str | None = None
    column_kinds: tuple[str, ...] = ()
    fitted_steps: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()

    @property
    def numeric(self) -> bool:
        """Whether a point is a row of numbers."""
        return not self.is_name and self.kind != "table"

    @property
    def is_name(self) -> bool:
        """Whether a point is the text or the site in one column."""
        return self.text or self.space is not None

    @property
    def is_series_a_row(self) -> bool:
        """Whether a row is a series, which may end early."""
        return self.kind == "series" and not self.point

    @property
    def spelled(self) -> tuple[str, ...]:
        """The columns that are read as they are spelled."""
        keys = [RowKey.parse(typed).column for typed in (*self.group, *self.where)]
        return (*keys, *self.point, *(self.columns if self.is_name else ()))

    @property
    def mentioned(self) -> tuple[str, ...]:
        """Every column that was typed."""
        return (*self.spelled, *self.columns, *filter(None, (self.weight, self.step)))

    def available_in(self, tables: Sequence[FileTable]) -> "Roles":
        """Drop the optional roles whose columns no table has, and say so."""
        roles = self
        say = tables[0].options.say

        def is_absent(typed: str) -> bool:
            return not any(table.header.matches(RowKey.parse(typed, table.header).column) for table in tables)

        if "group" in self.optional and (absent := [typed for typed in self.group if is_absent(typed)]):
            say(f"there is no {listed(absent)}, so each file is a measure (if not, pass --group)")
            roles = replace(roles, group=())
        if "weight" in self.optional and self.weight and is_absent(self.weight):
            say(f"there is no {self.weight}, so all rows weigh the same (if not, pass --weight)")
            roles = replace(roles, weight=None)
        if "point" in self.optional and any(map(is_absent, self.point)):
            roles = replace(roles, point=(), step=None)
        if (
            self.kind in ("series", "matrix", "measure")
            and not roles.point
            and tables[0].split_by is not None
        ):
            roles = replace(roles, point=(tables[0].header[tables[0].split_by],))
        return roles

    def for_columns(self, tables: Sequence[FileTable], columns: Sequence[Sequence[int]]) -> "Roles":
        """Settle how the columns of a mixed table are read, so that all files are read alike."""
        if self.kind != "table" or self.column_kinds:
            return self
        stated = self.stated_categories([tables[0].header[at] for at in columns[0]])
        return replace(self, column_kinds=kinds_in(tables, columns, stated))

    def stated_categories(self, names: Sequence[str]) -> list[int]:
        """Return the positions, among these columns of a point, of those that the metric calls categories."""
        named = [Column(name, "empty", False) for name in names]
        return positions_of(named, categorical_columns(self.metric), "categorical")


def point_columns(tables: Sequence[FileTable], roles: Roles) -> list[list[int]]:
    """Return the columns of a point in each table. The first table chooses and the others match by name."""
    first = tables[0]
    chosen = _typed_or_chosen(first, roles)
    if roles.is_name and len(chosen) > 1:
        raise InputError("--columns: a point of this metric is one name or text; give one column")
    chosen = _in_metric_order(first, chosen, roles)
    names = [first.header[column] for column in chosen]
    if roles.is_series_a_row:  # Series may differ in length, so each table has columns of its own.
        steps = roles.fitted_steps or [first.header.given[column] for column in chosen]
        return [_in_order_of(steps, table, _typed_or_chosen(table, roles)) for table in tables]
    found = [chosen]
    for table in tables[1:]:
        if table.options.own_columns:
            found.append(_in_metric_order(table, _typed_or_chosen(table, roles), roles))
            if len(found[-1]) != len(chosen):
                raise InputError(
                    f"{table.name} gives {counted(len(found[-1]), 'column')}, but a point has {len(chosen)}: "
                    f"{listed(names)}; name as many"
                )
            continue
        by_position = roles.columns and all(
            t.isdecimal() and not first.header.named(t) for t in roles.columns
        )
        wanted = [str(column) for column in chosen] if by_position else names
        found.append([table.header.find(name, f"to match {first.name}") for name in wanted])
        if not any(first.header.given) and any(table.header.given):
            taken = listed(table.header[column] for column in found[-1])
            table.options.say(
                f"{first.name} has no header, so {taken} of {table.name} are matched by position"
            )
        if not roles.columns and roles.numeric and not table.canvas:
            _check_no_more(table, found[-1], first, roles)
    return found


def _in_order_of(names: Sequence[str], table: FileTable, chosen: list[int]) -> list[int]:
    """Put the chosen columns that have one of these names in that order. The others keep their places."""
    ranks = {folded(name): rank for rank, name in enumerate(names) if name}
    shared = {at: ranks[key] for at in chosen if (key := folded(table.header.given[at])) in ranks}
    if table.options.own_columns or len(set(shared.values())) < len(shared):
        return chosen
    ordered = iter(sorted(shared, key=shared.__getitem__))
    return [next(ordered) if at in shared else at for at in chosen]


def _typed_or_chosen(table: FileTable, roles: Roles) -> list[int]:
    """Return the typed columns. If the user has only excluded some, choose among the others."""
    typed = table.options.own_columns or roles.columns
    free = columns_to_choose_from(table, roles)
    if free is None:  # An entry of a symmetric matrix may be named twice.
        return table.header.find_all(typed, "--columns", may_repeat=roles.kind == "matrix")
    return _choose(table, roles, free)


def columns_to_choose_from(table: FileTable, roles: Roles) -> list[int] | None:
    """Return the columns that have no role and are not excluded, or None if the user has chosen."""
    typed = table.options.own_columns or roles.columns
    if not all(map(table.header.is_exclusion, typed)):
        return None
    allowed = set(table.header.find_all(typed, "--columns") or table.columns)
    return [column for column in _free_columns(table, roles) if column in allowed]


def _in_metric_order(table: FileTable, chosen: list[int], roles: Roles) -> list[int]:
    """Put latitude before longitude, say. A typed order of one-letter names is kept, with a note."""
    names = [table.header[column] for column in chosen]
    order = column_order(roles.metric, names)
    if order is None or order == sorted(order):
        return chosen
    wanted = ",".join(names[place] for place in order)
    if roles.columns and all(len(name) == 1 for name in names):
        table.options.say(
            f"by their names, the metric takes these columns as {wanted} (if so, swap them in --columns)"
        )
        return chosen
    table.options.say(f"by their names, the columns go to the metric in the order {wanted}")
    return [chosen[place] for place in order]


def _check_no_more(table: FileTable, used: list[int], first: FileTable, roles: Roles) -> None:
    if extra := [table.header[column] for column in sorted(set(number_columns(table, roles)) - set(used))]:
        raise InputError(
            f"{table.name} has numbers in columns that {first.name} lacks: {listed(extra)}; "
            "choose the shared ones with --columns"
        )


def named_roles(table: FileTable, roles: Roles) -> dict[int, str]:
    """Return the role of each column that a flag other than --columns names."""
    header = table.header
    keys = map(RowKey.parse, roles.where)
    typed = {
        "where": [key.column for key in keys if not key.negated],  # After != it may be a coordinate.
        "group": [RowKey.parse(each, header).column for each in roles.group],
        "weight": [roles.weight] if roles.weight else [],
        "step": [roles.step] if roles.step else [],
        "point": roles.point,
    }
    return {header.find(name, f"--{role}"): role for role, names in typed.items() for name in names}


def _free_columns(table: FileTable, roles: Roles) -> list[int]:
    taken = named_roles(table, roles)
    columns = table.columns if table.split_by is None or table.suggested else range(table.split_by)
    return [column for column in columns if column not in taken and table.is_filled(column)]


def number_columns(table: FileTable, roles: Roles) -> list[int]:
    """Return the columns of numbers that have no other role, without identifiers unless all are such."""
    numbers = [column for column in _free_columns(table, roles) if table.holds_numbers(column)]
    if suggested := {column for name in table.suggested for column in table.header.named(name)}:
        return [column for column in numbers if column in suggested]
    return [column for column in numbers if not is_identifier(table, column)] or numbers


def _choose(table: FileTable, roles: Roles, free: list[int]) -> list[int]:
    if table.canvas and roles.numeric:
        return table.header.find_all(PIXEL_COLUMNS, "--columns")
    if roles.space is not None:
        space = roles.space
        listing = any if space.allows_unlisted else all
        fits = [at for at in free if listing(space.find(label) >= 0 for label in table.labels(at)[1])]
        chosen = fits if len(free) > 1 else free
        kind = f"the places of {space.source}"
    elif roles.text:
        chosen = [at for at in free if len(free) == 1 or not table.holds_numbers(at)]
        kind = "the texts"
    elif roles.kind == "table":
        wanted = [at for at in free if table.header[at] in wanted_columns(roles.metric)]
        chosen = wanted or [at for at in free if not names_rows(table, at)] or free
        kind = "values"
    else:
        chosen = sorted(set(number_columns(table, roles)).intersection(free))
        chosen = _with_most_bits(table, chosen, free) if roles.bits else chosen
        kind = "numbers"
    if not roles.is_name and not chosen:
        hint = (
            "; if these are several columns, pass --delimiter"
            if table.delimiter and len(table.header) == 1
            else ""
        )
        raise InputError(
            f"{table.name} has no column of {kind} to use as points among {listed(table.header)}{hint}"
        )
    if roles.is_name and len(chosen) != 1:
        raise InputError(f"say with --columns which column holds {kind}: {listed(table.header)}")
    return chosen


def _with_most_bits(table: FileTable, numbers: list[int], free: list[int]) -> list[int]:
    """Choose between the columns of numbers, those of truth values, and a column of bit strings."""
    found = {at: read_bits(table, at) for at in free if holds_bits(table, at)}
    widths = {at: bits.shape[1] for at, bits in found.items() if bits is not None}
    truths = [at for at, width in widths.items() if width == 1]
    widest = max(widths, key=widths.__getitem__, default=None)
    if widest is not None and widths[widest] > max(len(numbers), len(truths)):
        return [widest]
    return truths if len(truths) > len(numbers) else numbers
