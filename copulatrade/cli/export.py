"""`copulatrade export`."""

from pathlib import Path
from typing import Annotated

import typer

from copulatrade.cli.console import print_warnings, show_elapsed_time
from copulatrade.cli.flags import declare_switch


def export(
    folder: Annotated[
        str, typer.Argument(help="A directory that another command saved.", metavar="DIRECTORY")
    ],
    out: Annotated[str, typer.Option(help="Where the files go. It may hold others.", metavar="DIR")],
    csv: Annotated[bool, declare_switch("--csv", "Write every table as CSV instead, however large.")] = False,
    overwrite: Annotated[bool, declare_switch("--overwrite", "Replace files of the same names.")] = False,
) -> None:
    """Write a saved result's tables as LaTeX and Markdown, and its figures as PDF and PNG."""
    from copulatrade.workflows.export.run import write_csv_tables, write_exports

    with show_elapsed_time():
        arguments = folder, Path(out).expanduser(), overwrite
        files, warnings = (write_csv_tables(*arguments), []) if csv else write_exports(*arguments)
    print_warnings(warnings)
    for file in files:
        print(file)
