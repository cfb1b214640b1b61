"""A table as Markdown, in the form that GitHub and Pandoc read."""

import re

import pandas as pd

from copulatrade.reporting.export.document import Table


def _escape_markdown(text: str) -> str:
    """Escape markup, formulas and citations, and replace control characters with spaces.

    Parameters
    ----------
    text : str
        Plain text.
    """
    printable = "".join(character if character.isprintable() else " " for character in text)
    return re.sub(r"([\\`*_\[\]<>|&$~^@#])", r"\\\1", printable).strip()


def format_markdown_table(table: Table) -> str:
    """Format a table as a Markdown pipe table with its title and note.

    Parameters
    ----------
    table : Table
        The table.
    """
    cells = pd.DataFrame(
        [[*map(_escape_markdown, row)] for row in table.rows],
        columns=[*map(_escape_markdown, table.headers)],
        dtype=object,
    )
    number_column_count = len(table.headers) - table.text_column_count
    alignments = ["left"] * table.text_column_count + ["right"] * number_column_count
    # Without disable_numparse, tabulate would reformat cells such as the ticker "007".
    body = cells.to_markdown(index=False, colalign=alignments, disable_numparse=True)
    lines = [f"**{_escape_markdown(table.title)}**", "", body]
    if table.note:
        lines += ["", _escape_markdown(table.note)]
    return "\n".join([*lines, ""])
