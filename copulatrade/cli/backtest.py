"""`copulatrade backtest`."""

from typing import Any

from copulatrade.cli.console import (
    MAX_PRINTED_WARNINGS,
    print_warnings,
    redirect_stdout_to_stderr,
)
from copulatrade.cli.flags import split_output_options, with_flags
from copulatrade.cli.output import print_and_save
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.runtime import BacktestOutput
from copulatrade.workflows.backtest.quantstats.renderer import QuantstatsRenderer


@with_flags(*COMMAND_OPTIONS["backtest"], BacktestOutput)
def backtest(flags: dict[str, Any]) -> None:
    """Backtest a pair, a basket or a portfolio with each copula, and write a tearsheet."""
    options, output = split_output_options("backtest", flags, BacktestOutput)
    with QuantstatsRenderer() as renderer:
        if not output.no_report and output.tearsheet != "none":
            renderer.start()  # The subprocess imports quantstats while this process runs the backtest.
        _run_backtest(options, output, renderer, flags)


def _run_backtest(
    options: dict[str, Any], output: BacktestOutput, renderer: QuantstatsRenderer, flags: dict[str, Any]
) -> None:
    from copulatrade.reporting.labels import format_report_title
    from copulatrade.reporting.terminal.metrics import print_backtest
    from copulatrade.storage.directories import check_output_directory
    from copulatrade.validation.saved_trials import TrialSources
    from copulatrade.workflows.backtest.result import build_run_summary, check_tearsheet, finish_run, save_run
    from copulatrade.workflows.backtest.run import start_backtest

    check_output_directory(output.out, output.overwrite)
    tearsheet = None if output.no_report else output.tearsheet
    with redirect_stdout_to_stderr():
        run = start_backtest(None, options, TrialSources.from_options(flags, output.out, saves=True))
        check_tearsheet(output.tearsheet, run.names)
        result = finish_run(run, tearsheet, renderer)
        content = build_run_summary(result)
    print_warnings(result.warnings, max_count=MAX_PRINTED_WARNINGS)
    title = format_report_title(content["subject"], run.inputs.metadata)
    print_and_save(
        output,
        content,
        lambda: print_backtest(content, title),
        lambda: save_run(result, output.out, output.overwrite, tearsheet, renderer),
    )
