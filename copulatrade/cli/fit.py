"""`copulatrade fit`."""

from typing import Any

from copulatrade.cli.console import print_notes, print_warnings, redirect_stdout_to_stderr
from copulatrade.cli.flags import with_flags
from copulatrade.cli.output import print_and_save_result
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.options import pop_option_group
from copulatrade.config.runtime import DirectoryOutput


@with_flags(*COMMAND_OPTIONS["fit"], DirectoryOutput)
def fit(flags: dict[str, Any]) -> None:
    """Compare copulas on one period of a pair, or of more assets: criteria, log scores, tails and tests."""
    output = pop_option_group(flags, DirectoryOutput)

    from copulatrade.storage.directories import check_output_directory
    from copulatrade.workflows.fit import run as workflow

    check_output_directory(output.out, output.overwrite)
    with redirect_stdout_to_stderr():
        result = workflow.fit(**flags)
    print_warnings(result.warnings)
    if not output.json:
        print_notes(result.notes)
    print_and_save_result(result, output)
