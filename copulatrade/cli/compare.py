"""`copulatrade compare`."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from copulatrade.cli.console import print_warnings, show_elapsed_time
from copulatrade.cli.flags import with_flags
from copulatrade.cli.output import print_and_save_result
from copulatrade.config.options import pop_option_group
from copulatrade.config.runtime import DirectoryOutput

_DirectoriesArgument = Annotated[
    list[str],
    typer.Argument(help="Saved runs, sweeps and screens, or a directory of them.", metavar="DIRECTORY..."),
]


def _add_directories_argument(command: Callable[..., None]) -> Callable[..., None]:
    """Add the positional directories argument to a command built by `with_flags`."""
    argument = inspect.Parameter(
        "directories", inspect.Parameter.KEYWORD_ONLY, annotation=_DirectoriesArgument
    )
    flags = inspect.signature(command).parameters.values()
    command.__signature__ = inspect.Signature([argument, *flags])  # type: ignore[attr-defined]
    command.__annotations__["directories"] = _DirectoriesArgument
    return command


@_add_directories_argument
@with_flags(DirectoryOutput)
def compare(flags: dict[str, Any]) -> None:
    """Set saved results side by side, with one verdict that allows for all that they tried."""
    output = pop_option_group(flags, DirectoryOutput)

    from copulatrade.storage.directories import check_output_directory
    from copulatrade.workflows.compare import run as workflow

    check_output_directory(output.out, output.overwrite)
    with show_elapsed_time():
        result = workflow.compare(flags["directories"])
    print_warnings(result.warnings)
    print_and_save_result(result, output)
