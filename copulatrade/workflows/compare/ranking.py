"""Rank the rows of several results on their common period, and test the best."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.options import format_flag
from copulatrade.data.calendar import format_timestamp
from copulatrade.diagnostics import Diagnostic, split_diagnostics
from copulatrade.errors import format_count, format_list
from copulatrade.stats.comparison import compute_confidence_set
from copulatrade.stats.metrics import METRIC_NAMES, compute_return_metrics
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.validation.comparison import judge_comparison
from copulatrade.validation.trial_history import count_trials
from copulatrade.validation.trial_records import TrialRecord, deduplicate_records
from copulatrade.validation.verdict import EMPTY_VERDICT, Verdict
from copulatrade.version import __version__
from copulatrade.workflows.compare.entry import Entry
from copulatrade.workflows.compare.options import find_differing_options
from copulatrade.workflows.compare.period import MIN_COMMON_BARS, CommonPeriod, find_common_period
from copulatrade.workflows.compare.summary import (
    CURVE_METRICS,
    ComparisonRow,
    ComparisonSummary,
    PeriodSummary,
    RowPerformance,
)

_ROW_COLUMNS = ("name", "folder", "kind", "copula", "trials", "rank", "in_confidence_set", "first", "last")
#: The cost of the model confidence set is quadratic in the number of rows.
_MAX_TESTED_ROWS = 64
#: With many independent rows the bootstrap over-rejects: 0.1 gave 17%, and 0.05 gives under 10%.
_CONFIDENCE_SET_ALPHA = 0.05


def compare_entries(
    entries: Sequence[Entry], skipped: Sequence[Diagnostic]
) -> tuple[ComparisonSummary, pd.DataFrame]:
    """Compare entries, and return the summary and each row's growth by date.

    Parameters
    ----------
    entries : sequence of Entry
        The results to compare.
    skipped : sequence of Diagnostic
        Warnings about results that could not be read.
    """
    common = find_common_period(entries)
    trial_records = deduplicate_records(record for entry in entries for record in entry.trial_records)
    options = find_differing_options(entries, (*_ROW_COLUMNS, *METRIC_NAMES))
    ranked = {} if common is None else _rank_rows(common)
    rows = [
        ComparisonRow(
            name=entry.format_row_name(copula),
            entry_name=entry.name,
            kind=entry.kind,
            copula=copula,
            trial_count=entry.trial_records[0].trials,
            performance=ranked.get(entry.format_row_name(copula)) or _measure_unranked_row(entry, copula),
        )
        for entry in entries
        for copula in entry.metrics.index
    ]
    rows.sort(key=lambda row: row.performance.rank or np.inf)
    verdict, significance = _build_verdict(entries, common, rows, trial_records)
    warnings, notes = split_diagnostics(
        [
            *(_check_common_period(common) if common else ()),
            *_check_assumptions(entries, rows, options),
            *_check_price_checksums(entries),
            *skipped,
            *_check_unranked_entries(entries, common),
        ]
    )
    summary = ComparisonSummary(
        version=__version__,
        period=None if common is None else _describe_period(common),
        options={
            entry.name: {key: values[entry_index] for key, values in options.items()}
            for entry_index, entry in enumerate(entries)
        },
        rows=rows,
        trial_count=convert_to_json_types(significance.get("trials", count_trials(trial_records))),
        significance=convert_to_json_types(significance) or None,
        verdict=str(verdict),
        verdict_parts=verdict.to_summary()["verdict_parts"] if isinstance(verdict, Verdict) else None,
        findings=_describe_confidence_set(rows),
        trial_records=convert_to_json_types([record.to_dict() for record in trial_records]),
        warnings=warnings,
        notes=notes,
    )
    return summary, _build_growth_table(entries, common)


def _describe_period(common: CommonPeriod) -> PeriodSummary:
    dates, entry_names = common.growth.index, [entry.name for entry in common.entries]
    first, last = map(format_timestamp, dates[[0, -1]])
    return PeriodSummary(first, last, len(dates), convert_to_json_types(common.periods_per_year), entry_names)


def _rank_rows(common: CommonPeriod) -> dict[str, RowPerformance]:
    """Compute each row's rank and metrics on the common period. A row without trades has no rank."""
    returns, growth, excess = (table.to_numpy().T for table in (common.returns, common.growth, common.excess))
    metrics = compute_return_metrics(returns, common.periods_per_year, growth=growth, excess=excess)
    order = np.argsort(-metrics["sharpe"], kind="stable")[: np.isfinite(metrics["sharpe"]).sum()]
    ranks = {int(row): rank for rank, row in enumerate(order, 1)}
    # Scale to unit volatility, so that the test compares Sharpe ratios and not leverage.
    tested = excess[order[:_MAX_TESTED_ROWS]]
    membership = (
        compute_confidence_set(tested / tested.std(axis=1, keepdims=True), 0, _CONFIDENCE_SET_ALPHA)
        if len(tested)
        else np.array([])
    )
    in_set = {int(row): bool(is_member) for row, is_member in zip(order, membership, strict=False)}
    first, last = map(format_timestamp, common.growth.index[[0, -1]])
    return {
        name: RowPerformance(
            rank=ranks.get(row),
            in_confidence_set=in_set.get(row),
            first=first,
            last=last,
            metrics=convert_to_json_types({key: metrics[key][row] for key in CURVE_METRICS}),
        )
        for row, name in enumerate(common.growth)
    }


def _measure_unranked_row(entry: Entry, copula: str) -> RowPerformance:
    if entry.equity is None:
        first, last = entry.data.get("traded_from"), entry.data["last"]
    else:
        first, last = map(format_timestamp, entry.equity.index[[0, -1]])
    metrics = convert_to_json_types({key: entry.metrics.loc[copula].get(key) for key in CURVE_METRICS})
    return RowPerformance(rank=None, in_confidence_set=None, first=first, last=last, metrics=metrics)


def _build_growth_table(entries: Sequence[Entry], common: CommonPeriod | None) -> pd.DataFrame:
    curves = [] if common is None else [common.growth]
    for entry in entries:
        if entry.equity is not None and (common is None or entry not in common.entries):
            curves.append(entry.equity.rename(columns=entry.format_row_name) / entry.config["capital"])
    table = pd.concat(curves, axis=1, sort=True) if curves else pd.DataFrame(index=pd.DatetimeIndex([]))
    return table.rename_axis(index="date", columns=None)


def _build_verdict(
    entries: Sequence[Entry],
    common: CommonPeriod | None,
    rows: Sequence[ComparisonRow],
    trial_records: Sequence[TrialRecord],
) -> tuple[Verdict | str, dict[str, Any]]:
    if common is None:
        if all(entry.equity is None for entry in entries):
            return "Nothing is ranked: none of these results has an equity curve.", {}
        return f"Nothing is ranked: no two of these results traded on {MIN_COMMON_BARS} common bars.", {}
    best = rows[0]
    if not best.performance.rank:
        return EMPTY_VERDICT, {}
    entry = next(entry for entry in entries if entry.name == best.entry_name)
    subject = f"the best row, {best.copula} in {entry.name},"
    if entry.cash_growth is not None:
        subject += " beyond the interest on cash,"
    return judge_comparison(
        subject,
        common.excess[best.name],
        common.periods_per_year,
        trial_records,
        entry.get_significance(best.copula),
    )


def _describe_confidence_set(rows: Sequence[ComparisonRow]) -> dict[str, str]:
    tested = [row for row in rows if row.performance.in_confidence_set is not None]
    if len(tested) < 2:
        return {}
    scope = f"the {len(tested)} ranked rows"
    if len(tested) < sum(bool(row.performance.rank) for row in rows):
        scope = f"the first {len(tested)} rows, which alone were tested,"
    worse = [row.name for row in tested if not row.performance.in_confidence_set]
    if not worse:
        text = f"None of {scope} is significantly worse than the best, so their order may be chance."
        return {"confidence_set": text}
    verb = "is" if len(worse) == 1 else "are"
    text = f"{len(worse)} of {scope} {verb} significantly worse than the best ({format_list(worse, 3)})."
    if len(tested) - len(worse) > 1:
        text += f" The order of the other {len(tested) - len(worse)} may be chance."
    return {"confidence_set": text}


def _check_unranked_entries(entries: Sequence[Entry], common: CommonPeriod | None) -> Iterator[Diagnostic]:
    for entry in entries:
        if entry.metrics.empty:
            yield Diagnostic(f"{entry.name} has no row: its {entry.kind} traded nothing.", "idle_rows")
        elif entry.equity is None:
            yield Diagnostic(
                f"{entry.name} is shown but not ranked: this {entry.kind} was saved without its best row's "
                "equity. Its trials still count. Run it again with the same --out to add the curve.",
                "no equity",
            )
        elif common is not None and entry not in common.entries:
            first, last = map(format_timestamp, entry.equity.index[[0, -1]])
            yield Diagnostic(
                f"{entry.name} is shown but not ranked: it traded from {first} to {last}, and shares fewer "
                f"than {MIN_COMMON_BARS} bars with the common period. Run it again on those dates.",
                "unranked",
            )


def _check_assumptions(
    entries: Sequence[Entry], rows: Sequence[ComparisonRow], options: Collection[str]
) -> Iterator[Diagnostic]:
    """Warn if the ranking may reflect optimistic cost or fill assumptions."""
    if not (rows and rows[0].performance.rank):
        return
    best = next(entry for entry in entries if entry.name == rows[0].entry_name)
    if best.config["lag"] == 0:
        text = (
            f"The best row, in {best.name}, has --lag 0: each order is filled at the close that produced it."
        )
        yield Diagnostic(f"{text} That is optimistic. Rerun with --lag 1.", "lag")
    assumed = [
        format_flag(field.name)
        for field in fields(BacktestConfig)
        if field.metadata["assumed"] and field.name in options
    ]
    if assumed:
        text = f"These results differ in {format_list(assumed)}, which a trader cannot choose."
        yield Diagnostic(
            f"{text} A row may rank higher only because it assumes cheaper trading. Rerun with equal values.",
            "assumptions",
        )


def _check_price_checksums(entries: Sequence[Entry]) -> Iterator[Diagnostic]:
    """Warn if entries have the same tickers and dates but different prices, which no option shows."""
    groups: dict[tuple[Any, ...], dict[str, str]] = {}
    for entry in entries:
        key = (*entry.data["tickers"], entry.data["first"], entry.data["last"])
        groups.setdefault(key, {}).setdefault(entry.data["checksum"], entry.name)
    for names in groups.values():
        if len(names) > 1:
            text = (
                f"{format_list(names.values(), 5)} have the same tickers and dates, but not the same prices."
            )
            yield Diagnostic(f"{text} Run them again with the same --data.", "different_prices")


def _check_common_period(common: CommonPeriod) -> Iterator[Diagnostic]:
    dates = common.growth.index
    if common.resampled_entries:
        names = format_list((entry.name for entry in common.resampled_entries), 5)
        yield Diagnostic(
            f"Some bars of {names} are not in the other results. Returns are taken from one common bar to "
            f"the next, {common.periods_per_year:g} a year.",
            "different_bars",
        )
    spans = {entry.name: entry.equity.index[[0, -1]] for entry in common.entries if entry.equity is not None}
    longest = max(spans, key=lambda name: spans[name][1] - spans[name][0])
    if (share := (dates[-1] - dates[0]) / (spans[longest][1] - spans[longest][0])) < 0.5:
        limiting_names = {
            max(spans, key=lambda name: spans[name][0]),
            min(spans, key=lambda name: spans[name][1]),
        }
        yield Diagnostic(
            f"The common period, {format_count(len(dates), 'bar')}, is only {share:.0%} of what "
            f"{longest} traded. "
            f"Leave out {' or '.join(sorted(limiting_names - {longest}) or sorted(limiting_names))} "
            "to compare on more.",
            "short_period",
        )
