"""`copulatrade reproduce`: Table 1 and its audit."""

from dataclasses import dataclass
from typing import Any

from copulatrade.cli.console import print_warnings, show_elapsed_time
from copulatrade.cli.flags import with_flags
from copulatrade.cli.output import print_and_save_result
from copulatrade.config.options import option, pop_option_group
from copulatrade.config.reproduce import ReproduceOptions
from copulatrade.config.runtime import DirectoryOutput
from copulatrade.config.source import SourceOptions


@dataclass(frozen=True)
class _PriceFlags(SourceOptions):
    data: tuple[str, ...] = option(
        (),
        "sample, yahoo, a file, a directory or TICKER=FILE; repeatable. Without it: the paper's prices.",
        panel="Prices",
        metavar="SOURCE",
    )


@with_flags(ReproduceOptions, _PriceFlags, DirectoryOutput)
def reproduce(flags: dict[str, Any]) -> None:
    """Reproduce Table 1 of "Pairs-Trading a Sparse Synthetic Control", and audit its accounting.

    Without --data, the paper's prices are recovered from two of its figures, downloaded once and cached.
    """
    output = pop_option_group(flags, DirectoryOutput)

    from copulatrade.storage.directories import check_output_directory
    from copulatrade.workflows.reproduce import run as workflow

    check_output_directory(output.out, output.overwrite)
    with show_elapsed_time():
        result = workflow.reproduce(**flags)
    print_warnings(result.warnings)
    print_and_save_result(result, output)
