"""`ct.compare`."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from copulatrade.workflows.compare.entries import read_entries, read_named_entries
from copulatrade.workflows.compare.ranking import compare_entries
from copulatrade.workflows.compare.result import Comparison
from copulatrade.workflows.public import emit_warnings


@emit_warnings
def compare(folders: str | os.PathLike[str] | Iterable[Any] | Mapping[str, Any]) -> Comparison:
    """Rank backtests, sweeps and screens on their common period, with a verdict for all their trials.

    No backtest is run. An unreadable directory is skipped with a warning, and a result with no common dates
    is shown but not ranked.

    Parameters
    ----------
    folders : path, or iterable or mapping of paths and results
        Output directories and results, or one directory of output directories. A mapping's keys name them.

    Returns
    -------
    Comparison

    Notes
    -----
    The common period is the one that the most results share, and needs 20 bars. Where bar sizes differ,
    returns run from one common bar to the next. Only the first 64 rows are tested for being significantly
    worse.

    The verdict counts each trial of every result once, including those of its `after` and `trials`. It starts
    from the worse of the saved permutation p-value and the p-value of the returns, so its p can exceed the
    run's own. A comparison on one pair or universe keeps the `required_trials` of its best result.

    Sweeps and screens of release 0.2 or earlier have no equity curve, so they count as trials but are not
    ranked. A run of release 0.3 is skipped if its `cash_rate` file no longer gives its saved Sharpe ratios.

    The output directory has `report.html`, `compare.json`, `compare.csv`, `equity.csv` and `correlation.csv`.
    """
    if isinstance(folders, Mapping):
        return Comparison(*compare_entries(*read_named_entries(folders)))
    items = list(folders) if isinstance(folders, Iterable) and not isinstance(folders, str) else [folders]
    return Comparison(*compare_entries(*read_entries(items)))
