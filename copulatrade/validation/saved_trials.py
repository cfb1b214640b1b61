"""Finds undeclared trials in saved results, and detects prices that changed since an earlier trial."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest.analysis import is_none_string
from copulatrade.config.files import parse_config_path
from copulatrade.data.calendar import format_timestamp
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list
from copulatrade.execution.run import Run
from copulatrade.storage.checkpoints import read_saved_inputs
from copulatrade.storage.portable import read_summary
from copulatrade.validation.trial_history import TrialHistory, select_new_records
from copulatrade.validation.trial_records import (
    TrialRecord,
    build_trial_records,
    read_config_records,
    read_trial_records,
)

_SUMMARY_FILES = ("run.json", "sweep.json", "screen.json")


@dataclass(frozen=True)
class TrialSources:
    """The locations whose saved results are counted as earlier trials without `--after`."""

    #: The path of `--config`.
    config_path: Path | None = None
    #: The directory whose subdirectories are scanned, except for `output_directory`.
    parent_directory: Path | None = None
    output_directory: Path | None = None

    @classmethod
    def from_options(
        cls, options: Mapping[str, Any], output_directory: Path | None = None, *, saves: bool = False
    ) -> TrialSources:
        """Build the sources of a call. `after="none"` gives none.

        Parameters
        ----------
        options : mapping
            Options as the user passed them, before those of `config` are merged in.
        output_directory : Path, optional
            The directory in which the result is saved.
        saves : bool
            Whether the result is saved under reports/ when `output_directory` is None.
        """
        if not counts_saved_results(options):
            return cls()
        config_path = None if options.get("config") is None else parse_config_path(options["config"])
        if output_directory is None:
            return cls(config_path, Path("reports") if saves else None)
        return cls(config_path, output_directory.resolve().parent, output_directory.resolve())


def counts_saved_results(options: Mapping[str, Any]) -> bool:
    """Return whether saved results count as trials, which `after="none"` turns off.

    Parameters
    ----------
    options : mapping
        Options as the user passed them, before those of `config` are merged in.
    """
    after = options.get("after")
    return not any(map(is_none_string, after if isinstance(after, list | tuple) else [after]))


def record_trial_history(
    summary: dict[str, Any], sources: TrialSources, dates: pd.Index, table: pd.DataFrame | None = None
) -> TrialHistory:
    """Add the records found in `sources` to `summary["config"]["after"]`, and return the trial history.

    Parameters
    ----------
    summary : dict
        Content of run.json, sweep.json or screen.json. Its "config" is replaced.
    sources : TrialSources
        Where to look for saved results.
    dates : DatetimeIndex
        Trading bars of the result. A record that overlaps none of them is not counted.
    table : DataFrame, optional
        Rows of a sweep.
    """
    config, (first, last) = summary["config"], pd.DatetimeIndex(dates).tz_localize(None)[[0, -1]]

    def overlaps(record: TrialRecord) -> bool:
        return record.period[0] <= last and first <= record.period[1]

    records = build_trial_records(summary, table)
    config_records = read_config_records(sources.config_path) if sources.config_path else []
    candidates = [*config_records, *_read_siblings(sources, summary["data"]["tickers"])]
    added = select_new_records(records, filter(overlaps, candidates))
    if config.get("trade_from"):  # Trading only after the end of the config's result declares a holdout.
        earlier = [record for record in config_records if record.period[1] < first]
        added += [replace(record, automatic=False) for record in earlier if record not in records]
    summary["config"] = {**config, "after": [*config["after"], *(record.to_dict() for record in added)]}
    return TrialHistory.from_summary(summary, dates, table)


def _read_siblings(sources: TrialSources, tickers: Sequence[str]) -> Iterator[TrialRecord]:
    """Yield the own and declared records of each sibling result that shares two or more `tickers`."""
    summary_paths: list[Path] = []
    if sources.parent_directory:
        with suppress(OSError):
            siblings = sorted(set(sources.parent_directory.iterdir()) - {sources.output_directory})
            summary_paths = [sibling / name for sibling in siblings for name in _SUMMARY_FILES]
    for summary_path in summary_paths:
        with suppress(InputError, OSError, ValueError, KeyError, TypeError):
            if len({*read_summary(summary_path)["data"]["tickers"]}.intersection(tickers)) >= 2:
                yield from read_trial_records(summary_path, include_automatic=False)


def check_changed_prices(run: Run) -> list[Diagnostic]:
    """Warn where a result in `config.after` traded this run's tickers on different prices.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    metadata = run.inputs.metadata
    causes: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    first_trading_date = run.inputs.prices.index[run.first_trading_bar]
    for record in map(TrialRecord.from_dict, run.config.after):
        if record.automatic:
            continue
        covers_tickers = not record.tickers or {*record.tickers} >= {*metadata["tickers"]}
        if (
            record.checksum == metadata["checksum"]
            or not covers_tickers
            or record.period[1] < first_trading_date
        ):
            continue
        if tickers := _find_revised_tickers(record, run):
            cause = f"{format_list(tickers, 5)} had other closes on the same dates"
        elif record.tickers and record.period[1] < pd.Timestamp(metadata["last"]):
            cause = f"they ended on {record.last}, and these go on to {format_timestamp(metadata['last'])}"
        else:
            continue
        causes.setdefault((cause, tuple(tickers)), []).append(record.name)
    return [
        Diagnostic(
            f"The prices differ from those of {format_list(names, 5)}: {cause}. So the figures may differ "
            "too. To repeat those results, pass their prices as --data.",
            "changed prices",
            changed_tickers,
        )
        for (cause, changed_tickers), names in causes.items()
    ]


def _find_revised_tickers(record: TrialRecord, run: Run) -> list[str]:
    """Find the tickers whose returns differ. Levels are not compared: every dividend rescales them."""
    prices, metadata = run.inputs.prices, run.inputs.metadata
    if record.kind != "run" and record.folder and Path(record.folder).is_dir():
        for _, frames in read_saved_inputs(Path(record.folder)):
            if "prices" in frames:
                current, earlier = prices.align(frames["prices"], join="inner")
                return_differences = (
                    np.log(current.where(current > 0) / earlier.where(earlier > 0)).ffill().diff().abs()
                )
                return list(current.columns[(return_differences > 1e-5).any()])
    has_same_range = (record.tickers, record.first, record.last) == (
        metadata["tickers"],
        metadata["first"],
        metadata["last"],
    )
    return [" or ".join(record.tickers)] if has_same_range and record.kind != "screen" else []
