"""`copulatrade track`."""

from typing import Any

from copulatrade.cli.console import MAX_PRINTED_WARNINGS, print_warnings, redirect_stdout_to_stderr
from copulatrade.cli.flags import split_output_options, with_flags
from copulatrade.cli.output import print_and_save_result
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.options import get_option_names
from copulatrade.config.runtime import DirectoryOutput


@with_flags(*COMMAND_OPTIONS["track"], DirectoryOutput)
def track(flags: dict[str, Any]) -> None:
    """Set your real fills beside the backtest: are you getting what you tested?"""
    _, output = split_output_options("track", flags, DirectoryOutput)

    from copulatrade.storage.directories import check_output_directory
    from copulatrade.workflows.live import track as workflow

    check_output_directory(output.out, output.overwrite)
    with (
        redirect_stdout_to_stderr()
    ):  # the workflow reads --config itself, so that it can ignore a saved --end
        result = workflow.track(
            **{key: flags[key] for key in flags if key not in get_option_names(DirectoryOutput)}
        )
    print_warnings(result.warnings, max_count=MAX_PRINTED_WARNINGS)
    print_and_save_result(result, output)
