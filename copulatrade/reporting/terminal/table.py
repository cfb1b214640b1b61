"""Tables on standard output."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], *, title: str = "", text_column_count: int = 1
) -> None:
    """Print a table without interpreting markup or truncating cells.

    Parameters
    ----------
    headers : sequence of str
        Column headings.
    rows : iterable of sequence of str
        Formatted cells.
    title : str
        Line above the table.
    text_column_count : int
        Number of leading columns that are left-aligned.
    """
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if index < text_column_count else "right")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=1000, highlight=False)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)
