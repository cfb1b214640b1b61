"""`copulatrade screen`."""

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
from copulatrade.config.screen import SCREEN_HIDDEN_OPTIONS

#: Saving more rows than this takes seconds, so a message is printed first.
_MIN_SLOW_SAVE_ROWS = 200_000


@with_flags(*COMMAND_OPTIONS["screen"], DirectoryOutput, hidden=SCREEN_HIDDEN_OPTIONS)
def screen(flags: dict[str, Any]) -> None:
    """Backtest every pair of a universe, and count those that beat luck. The same --out resumes."""
    options, output = split_output_options("screen", flags, DirectoryOutput)

    from copulatrade.validation.saved_trials import TrialSources
    from copulatrade.workflows.screen.job import ScreenJob
    from copulatrade.workflows.screen.report.tables import print_screen
    from copulatrade.workflows.screen.run import save_screen

    sources = TrialSources.from_options(flags, output.out, saves=True)
    with redirect_stdout_to_stderr():
        job = ScreenJob(None, options, output.out, output.overwrite, sources)
    with job.open_store() as store:
        announce_job(job, store)
        with redirect_stdout_to_stderr():
            result = job.compute_output(store)
        content = result.content
        if resumed := content.summary["resumed_pairs"]:
            print_message(f"Resumed: {resumed:,} pairs were already finished.")
        if len(result.table) > _MIN_SLOW_SAVE_ROWS:
            print_message(f"Saving {len(result.table):,} rows.")
        print_warnings(content.summary["warnings"], max_count=MAX_PRINTED_WARNINGS)
        print_and_save(
            output,
            content.summary,
            lambda: print_screen(
                content, list(job.inputs.prices.columns[result.leg_columns[0]]), store.directory
            ),
            lambda: save_screen(store, result, not output.no_report),
        )
