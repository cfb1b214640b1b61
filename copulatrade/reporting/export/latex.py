"""A table as LaTeX, for the packages booktabs and graphicx."""

import re
import textwrap

import pandas as pd

from copulatrade.reporting.export.document import Table

#: A float cannot break across pages, and this many rows fill one.
MAX_LATEX_ROWS = 36
_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # A bracket or a star after the end of a row would be read as that command's argument.
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
}
_MINUS_PATTERN = re.compile(r"(?<![^\s(=])-(?=\d)")


def _escape_latex(text: str) -> str:
    """Escape LaTeX commands and dash ligatures, and replace control characters with spaces.

    Parameters
    ----------
    text : str
        Plain text.
    """
    printable = "".join(character if character.isprintable() else " " for character in text)
    escaped_text = "".join(_ESCAPES.get(character, character) for character in printable)
    return re.sub("-(?=-)", "-{}", escaped_text).replace('"', "''")


def _format_numeric_text(text: str) -> str:
    """Escape `text` and typeset its minus signs. A single "-" is an undefined value."""
    return "--" if text == "-" else _MINUS_PATTERN.sub("$-$", _escape_latex(text))


def _format_sentence(text: str) -> str:
    """Escape `text`, and typeset its minus signs and opening quotation marks."""
    return re.sub(r"(?<!\S)''", "``", _format_numeric_text(text))


def _format_heading(text: str, alignment: str) -> str:
    """Wrap a long heading, so that its column is not much wider than its numbers."""
    lines = textwrap.wrap(text, max(8, len(text) // 2 + 2), break_long_words=False, break_on_hyphens=False)
    if len(lines) < 2:
        return _escape_latex(text)
    if lines[-1] == "%":
        lines[-2:] = [" ".join(lines[-2:])]
    return (
        rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}"
        + r"\\".join(map(_escape_latex, lines))
        + r"\end{tabular}"
    )


def format_latex_table(table: Table, label: str) -> str:
    """Format a table as a LaTeX float that shrinks to the text width if needed.

    Parameters
    ----------
    table : Table
        The table, truncated to `MAX_LATEX_ROWS` rows.
    label : str
        Suffix of the LaTeX label. It is not escaped.
    """
    alignments = "l" * table.text_column_count + "r" * (len(table.headers) - table.text_column_count)
    rows = [
        [
            *map(_escape_latex, row[: table.text_column_count]),
            *map(_format_numeric_text, row[table.text_column_count :]),
        ]
        for row in table.rows[:MAX_LATEX_ROWS]
    ]
    note = table.note
    if len(rows) < len(table.rows):
        note = f"The first {len(rows)} of {len(table.rows):,} rows. {note}"
    # The cells are escaped above, since pandas leaves "<", "|", "[" and dash ligatures as they are.
    headings = list(map(_format_heading, table.headers, alignments, strict=False))
    tabular = pd.DataFrame(rows, columns=headings).to_latex(
        index=False, column_format=alignments, escape=False
    )
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{_format_sentence(table.title)}}}\label{{tab:{label}}}\smallskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        tabular.rstrip() + "}",
    ]
    if note:
        lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {_format_sentence(note)}}}")
    return "\n".join([*lines, r"\end{table}", ""])


def find_non_latin_letters(text: str) -> list[str]:
    """Find the letters that pdflatex cannot typeset.

    Parameters
    ----------
    text : str
        Text to search.
    """
    return sorted({character for character in text if character.isalpha() and ord(character) > 0x17F})
