"""Entry point of `screen`."""

import os
from pathlib import Path
from typing import Unpack

from copulatrade.config.keywords import ScreenKeywords
from copulatrade.data.loader import Prices
from copulatrade.storage.checkpoints import ChunkStore
from copulatrade.storage.directories import SaveOutcome
from copulatrade.validation.saved_trials import TrialSources
from copulatrade.workflows.public import document_options, emit_warnings
from copulatrade.workflows.screen.job import ScreenJob
from copulatrade.workflows.screen.result import ScreenResult
from copulatrade.workflows.screen.storage import SCREEN_FILES, write_screen
from copulatrade.workflows.screen.summary import ScreenOutput


@emit_warnings
@document_options
def screen(
    prices: Prices = None,
    *,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    overwrite: bool = False,
    **options: Unpack[ScreenKeywords],
) -> ScreenResult:
    """Backtest every pair of `universe`, or of all tickers, and control the false discovery rate.

    Parameters
    ----------
    prices : DataFrame, path or str, optional
        Prices with a column for each ticker, or any value of `data`.
    out : path, optional
        Output directory. Chunks are saved as they finish, and the same call resumes an interrupted screen.
    report : bool
        Whether to write report.html in `out`.
    overwrite : bool
        Whether to replace another result in `out`.
    **options
        Options of `backtest`, and the filters of `copulatrade screen`.
    """
    output_directory = None if out is None else Path(out)
    sources = TrialSources.from_options(options, output_directory)
    job = ScreenJob(prices, options, output_directory, overwrite, sources)
    if out is None:
        return ScreenResult(job.compute_output(None).content, job.inputs.rates)
    with job.open_store() as store:
        output = job.compute_output(store)
        save_screen(store, output, report).require_success()
    return ScreenResult(output.content, job.inputs.rates)


def save_screen(store: ChunkStore, output: ScreenOutput, report: bool) -> SaveOutcome:
    """Write the results to the output directory of a screen.

    Parameters
    ----------
    store : ChunkStore
        Checkpoint store of that directory.
    output : ScreenOutput
        Results to write.
    report : bool
        Whether to write report.html.
    """

    def write_data(temp_directory: Path) -> None:
        write_screen(temp_directory, output.summary, output.table, output.equity)

    def write_report(temp_directory: Path) -> None:
        from copulatrade.workflows.screen.report.page import write_screen_report

        write_screen_report(temp_directory, output.content, output.leg_columns, store.directory)

    return store.publish_results(SCREEN_FILES, write_data, write_report if report else None)
