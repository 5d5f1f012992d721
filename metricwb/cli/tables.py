"""Tables on standard output."""

from collections.abc import Iterable, Sequence
from typing import Any

from metricwb.cli.console import printable


def number(value: float, digits: int = 5) -> str:
    """Show a number briefly, and without an exponent unless it is tiny or huge."""
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"


def print_table(
    titles: Sequence[str], rows: Iterable[Sequence[Any]], text_columns: Sequence[int] = ()
) -> None:
    """Print aligned columns, numbers to the right. No cell is cut, wrapped or read as markup."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(printable(title)), justify="left" if at in text_columns else "right", no_wrap=True)
        for at, title in enumerate(titles)
    ]
    table = Table(*columns, box=None, pad_edge=False, header_style="bold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=100_000).print(table)
