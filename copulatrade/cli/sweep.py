"""`copulatrade sweep`."""

from typing import Any

from copulatrade.cli.console import (
    MAX_PRINTED_WARNINGS,
    print_message,
    print_warnings,
    redirect_stdout_to_stderr,
)
from copulatrade.cli.flags import split_output_options, with_flags
from copulatrade.cli.output import announce_job, print_and_save
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.runtime import DirectoryOutput


@with_flags(*COMMAND_OPTIONS["sweep"], DirectoryOutput)
def sweep(flags: dict[str, Any]) -> None:
    """Backtest a grid of settings, and discount the best for the number tried. The same --out resumes."""
    options, output = split_output_options("sweep", flags, DirectoryOutput)

    from copulatrade.validation.saved_trials import TrialSources
    from copulatrade.workflows.request import parse_request
    from copulatrade.workflows.sweep.job import SweepJob
    from copulatrade.workflows.sweep.report.terminal import print_sweep
    from copulatrade.workflows.sweep.result import SweepResult
    from copulatrade.workflows.sweep.run import save_sweep

    sources = TrialSources.from_options(flags, output.out, saves=True)
    with redirect_stdout_to_stderr():
        job = SweepJob(parse_request(None, options, "grid"), output.out, output.overwrite, sources)
    with job.open_store() as store:
        announce_job(job, store)
        with redirect_stdout_to_stderr():
            result = SweepResult(job, *job.run(store))
            summary = result._content.summary
        if resumed := summary["resumed_points"]:
            print_message(f"Resumed: {resumed:,} points were already finished.")
        print_warnings(summary["warnings"], max_count=MAX_PRINTED_WARNINGS)
        print_and_save(
            output,
            summary,
            lambda: print_sweep(result._content, store.directory),
            lambda: save_sweep(store, result, not output.no_report),
        )
