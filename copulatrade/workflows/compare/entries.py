"""Reading output directories and results into the entries of a comparison."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.files import split_grid_key
from copulatrade.data.tables.rates import read_rates
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError
from copulatrade.reporting.result import LoadableResult
from copulatrade.stats.metrics import compute_sharpe
from copulatrade.validation.trial_records import build_trial_records
from copulatrade.workflows.backtest.result import Result
from copulatrade.workflows.backtest.saved import SavedResult
from copulatrade.workflows.backtest.storage import REQUIRED_TABLES
from copulatrade.workflows.compare.entry import Entry, compute_cash_growth
from copulatrade.workflows.locate import has_saved_result, locate_result
from copulatrade.workflows.screen.result import ScreenResult
from copulatrade.workflows.sweep.base import BaseSweepResult
from copulatrade.workflows.sweep.saved import SavedSweep


class _ComparedRun(SavedResult):
    """A saved backtest without the tables that a comparison does not read. Their digests are verified."""

    _TABLE_NAMES = (*REQUIRED_TABLES, "cash_rates")


_COMPARABLE_CLASSES = (Result, SavedResult, BaseSweepResult, ScreenResult)
_SHARPE_TOLERANCE = 0.005
_SAVED_CLASSES: dict[str, type[LoadableResult]] = {
    "run.json": _ComparedRun,
    "sweep.json": SavedSweep,
    "screen.json": ScreenResult,
}


def read_entries(items: Sequence[Any]) -> tuple[list[Entry], list[Diagnostic]]:
    """Read an entry from each item, and return the entries and a warning for each unreadable item.

    Parameters
    ----------
    items : sequence
        Results, output directories, or directories of output directories.
    """
    # Messages show a path as it was passed, since an absolute path does not belong in a shared page.
    original_sources = {
        source.resolve() if isinstance(source, Path) else source: source
        for item in items
        for source in _expand_item(item)
    }
    sources = list(original_sources)
    return _read_sources(dict(zip(_make_unique_names(sources), original_sources.values(), strict=True)))


def read_named_entries(items: Mapping[str, Any]) -> tuple[list[Entry], list[Diagnostic]]:
    """Read entries as `read_entries` does, under the given names.

    Parameters
    ----------
    items : mapping
        Results and directories by name. The results in a directory of several are named NAME/SUBDIRECTORY.
    """
    sources = {}
    for name, item in items.items():
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"The name of a compared result must be a non-empty string, not {name!r}.")
        for source in _expand_item(item):
            is_child = isinstance(source, Path) and source != Path(item).expanduser()
            if (source_name := f"{name}/{source.name}" if is_child else name) in sources:
                raise InputError(f"Two compared results are named {source_name!r}. Rename one.")
            sources[source_name] = source
    return _read_sources(sources)


def _read_sources(sources: Mapping[str, Any]) -> tuple[list[Entry], list[Diagnostic]]:
    entries, skipped = [], []
    for name, source in sources.items():
        if not isinstance(source, Path):
            entries.append(_build_entry(name, source, ""))
            continue
        try:
            directory, summary_file = locate_result(source)
            if summary_file not in _SAVED_CLASSES:
                skipped.append(
                    Diagnostic(
                        f"{name} is skipped: it is not a backtest, a sweep or a screen. Leave it out.",
                        "other kind",
                    )
                )
                continue
            result = _SAVED_CLASSES[summary_file]._load(directory)
            entries.append(_build_entry(name, result, str(directory.resolve())))
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            cause = error if isinstance(error, InputError) else f"It is damaged ({error!r})."
            text = f"{name} is skipped, and any trials in it are not counted. {cause}"
            skipped.append(Diagnostic(text))  # No kind, because each has its own cause.
    if not entries:
        raise InputError(" ".join(["There is nothing to compare.", *skipped[:3]]))
    return entries, skipped


def _expand_item(item: Any) -> Iterator[Any]:
    """Yield a result, an output directory, or the subdirectories of a directory without a result."""
    if isinstance(item, _COMPARABLE_CLASSES):
        yield item
        return
    if not isinstance(item, str | os.PathLike):
        raise InputError(
            "compare takes directories, or the results of backtest, sweep and screen, and was given the type "
            f"{type(item).__name__}."
        )
    path = Path(item).expanduser()
    try:
        children = [] if has_saved_result(path) or (path / "chunks").is_dir() else sorted(path.iterdir())
    except OSError:  # `load` reports the cause.
        children = []
    yield from [child for child in children if child.is_dir() and not child.name.startswith(".")] or [path]


def _make_unique_names(sources: Sequence[Any]) -> list[str]:
    """Name each directory by its shortest unique path suffix, and each result by its position."""
    paths = [source for source in sources if isinstance(source, Path)]
    names = []
    for position, source in enumerate(sources, 1):
        if not isinstance(source, Path):
            names.append(
                source.folder.resolve().name if isinstance(source, SavedResult) else f"result {position}"
            )
            continue
        depth = 1 if source.is_dir() or not source.exists() else 2
        while any(other != source and other.parts[-depth:] == source.parts[-depth:] for other in paths):
            depth += 1
        names.append("/".join(source.parts[-depth:]))
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name} ({position})" for position, name in enumerate(names, 1)]


def _build_entry(name: str, result: Any, directory: str) -> Entry:
    if isinstance(result, BaseSweepResult):
        entry = _build_sweep_entry(name, result)
    elif isinstance(result, ScreenResult):
        entry = _build_screen_entry(name, result)
    else:
        entry = _build_backtest_entry(name, result)
    if entry.equity is not None and (rate := entry.config.get("cash_rate")):
        if not isinstance(rate, int | float):
            rate = result._rates
        if rate is None:
            rate = _recover_rates(entry, entry.equity)
        entry = replace(entry, cash_growth=compute_cash_growth(rate, entry.equity.index))
    own_record, *prior_records = entry.trial_records
    return replace(entry, trial_records=[replace(own_record, name=name, folder=directory), *prior_records])


def _recover_rates(entry: Entry, equity: pd.DataFrame) -> pd.Series:
    """Reread the `cash_rate` table of a result that has no copy, and verify it by the Sharpe ratios."""
    rates = read_rates(entry.config["cash_rate"])
    cash_returns = compute_cash_growth(rates, equity.index).pct_change()
    returns = equity / equity.shift(fill_value=entry.config["capital"]) - 1
    excess = returns.sub(cash_returns, axis=0).where(equity > 0, returns).fillna(returns).fillna(0.0)
    actual = compute_sharpe(excess.to_numpy().T, entry.periods_per_year)
    expected = entry.metrics["sharpe"][equity.columns].to_numpy(dtype=float)
    if (np.abs(actual - expected) > _SHARPE_TOLERANCE).any():
        raise InputError(
            "It keeps no copy of its cash_rate table, and the file no longer gives its Sharpe ratios. "
            "Repeat it with --config."
        )
    return rates


def _build_backtest_entry(name: str, result: Result | SavedResult) -> Entry:
    data = result._summary["data"] if isinstance(result, SavedResult) else result._run.inputs.metadata
    return Entry(
        name,
        result._searches,
        result._config,
        data,
        result.metrics,
        result.equity,
        lambda row: result.significance[row],
    )


def _build_sweep_entry(name: str, sweep: Any) -> Entry:
    summary, best = sweep._content.summary, sweep.best
    config = dict(summary["config"])
    for key in summary["grid"] if best else ():
        value = best.get(f"param.{key}", best.get(key))
        if key in config:
            config[key] = value
        else:
            option, parameter = split_grid_key(key)
            config[option] = {**(config.get(option) or {}), parameter: value}
    rows = _build_best_row_tables(best, sweep.equity)
    trial_records = build_trial_records(summary, sweep.table)
    return Entry(name, trial_records, config, summary["data"], *rows, lambda _: sweep.significance)


def _build_screen_entry(name: str, screen: ScreenResult) -> Entry:
    summary, best = screen.summary, next(iter(screen.table.head(1).to_dict("records")), None)
    config = summary["config"]
    if best:
        tickers = summary["data"]["tickers"]  # A ticker may itself contain "/".
        legs = [
            [ticker_a, ticker_b]
            for ticker_a in tickers
            if (ticker_b := best["pair"].removeprefix(f"{ticker_a}/")) in tickers
        ]
        config = config | {"pair": legs[0] if legs else [best["pair"]], "universe": []}
    rows = _build_best_row_tables(best, screen.equity)
    return Entry(name, build_trial_records(summary), config, summary["data"], *rows, lambda _: None)


def _build_best_row_tables(
    best: Mapping[Any, Any] | None, equity: pd.Series | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Build the metrics and equity tables of a sweep's or a screen's best row."""
    if not best:
        return pd.DataFrame(), None
    return pd.DataFrame([best], [best["copula"]]), None if equity is None else equity.to_frame(best["copula"])
