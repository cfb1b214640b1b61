"""Entry point of `sweep`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from copulatrade.config.keywords import SweepKeywords
from copulatrade.data.loader import Prices
from copulatrade.storage.best_equity import BEST_FILE, write_best_equity
from copulatrade.storage.checkpoints import ChunkStore
from copulatrade.storage.directories import SaveOutcome
from copulatrade.storage.files import SWEEP_FILES, write_sweep
from copulatrade.validation.saved_trials import TrialSources
from copulatrade.workflows.public import document_options, emit_warnings
from copulatrade.workflows.request import parse_request
from copulatrade.workflows.sweep.job import SweepJob
from copulatrade.workflows.sweep.result import SweepResult
from copulatrade.workflows.sweep.storage import WALK_FORWARD_FILES, write_walk_forward_path


@emit_warnings
@document_options
def sweep(
    prices: Prices = None,
    pair: Sequence[str] | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    overwrite: bool = False,
    **options: Unpack[SweepKeywords],
) -> SweepResult:
    """Backtest every combination of the values in `grid`.

    Parameters
    ----------
    prices : DataFrame, path or str, optional
        Prices with a column for each ticker, or any value of `data`.
    pair : sequence of str, optional
        Two tickers.
    out : path, optional
        Output directory. Chunks are saved as they finish, and the same call resumes an interrupted sweep.
    report : bool
        Whether to write report.html in `out`.
    overwrite : bool
        Whether to replace another result in `out`.
    **options
        `grid`, and the options of `backtest`.
    """
    output_directory = None if out is None else Path(out)
    sources = TrialSources.from_options(options, output_directory)
    job = SweepJob(
        parse_request(prices, {"pair": pair, **options}, "grid"), output_directory, overwrite, sources
    )
    if out is None:
        return SweepResult(job, *job.run(None))
    with job.open_store() as store:
        result = SweepResult(job, *job.run(store))
        save_sweep(store, result, report).require_success()
    return result


def save_sweep(store: ChunkStore, result: SweepResult, report: bool) -> SaveOutcome:
    """Write the results to the output directory of a sweep.

    Parameters
    ----------
    store : ChunkStore
        Checkpoint store of that directory.
    result : SweepResult
        Results to write.
    report : bool
        Whether to write report.html.
    """
    content = result._content

    def write_data(temp_directory: Path) -> None:
        write_sweep(temp_directory, content.summary, content.table, content.walks)
        write_best_equity(temp_directory, result.equity)
        write_walk_forward_path(temp_directory, content.walk_path)

    def write_report(temp_directory: Path) -> None:
        from copulatrade.workflows.sweep.report.page import write_sweep_report

        write_sweep_report(temp_directory, content, store.directory)

    return store.publish_results(
        (*SWEEP_FILES, BEST_FILE, *WALK_FORWARD_FILES), write_data, write_report if report else None
    )
