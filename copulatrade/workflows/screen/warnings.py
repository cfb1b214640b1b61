"""Warnings about a whole screen, most severe first. A backtest of one pair reports that pair's warnings."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import pandas as pd

from copulatrade.config.options import format_flag
from copulatrade.config.screen import SCREEN_IGNORED_OPTIONS, SCREEN_SELECTOR_OPTIONS
from copulatrade.data.checks import summarize_gaps
from copulatrade.data.tables import Membership
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_count, format_list
from copulatrade.selection import create_selector
from copulatrade.strategies.base import is_builtin_strategy
from copulatrade.validation.cost_warnings import collect_screen_cost_warnings, format_lot_size
from copulatrade.validation.formation_warnings import (
    MIN_MEMBER_COVERAGE,
    SURVIVORSHIP_WARNING,
    check_ungrouped_tickers,
    compute_round_trip_costs,
    format_twin_warning,
)
from copulatrade.validation.warnings import (
    DELISTING_REMEDY,
    UNUSED_SERIES_WARNING,
    check_optimistic_assumptions,
)
from copulatrade.workflows.screen.chunks import PairResults, ScreenContext
from copulatrade.workflows.screen.in_sample import IN_SAMPLE_COLUMNS
from copulatrade.workflows.screen.verdict import ScreenStatistics

#: Only pairs with a higher Kendall's tau are tested for a spread below the costs, which bounds the work.
_MIN_TWIN_TAU = 0.7


def collect_screen_warnings(
    context: ScreenContext, statistics: ScreenStatistics, table: pd.DataFrame, results: PairResults
) -> list[str]:
    """Collect the warnings and notes of a screen, for `split_diagnostics`.

    Parameters
    ----------
    context : ScreenContext
        Options and data of the screen.
    statistics : ScreenStatistics
        Counts of filtered and untraded pairs.
    table : DataFrame
        Rows of screen.csv.
    results : PairResults
        Results of all chunks.
    """
    config, inputs = context.config, context.inputs
    grouped_prices = inputs.prices
    if inputs.groups is not None:
        grouped_prices = grouped_prices.loc[:, inputs.groups.notna().to_numpy()]
    return [
        *_check_hindsight_bias(context, statistics.filtered_pairs),
        *check_ungrouped_tickers(config, inputs),
        *_check_twin_listings(context, results),
        *inputs.warnings,
        *collect_screen_cost_warnings(config, inputs),
        *summarize_gaps(grouped_prices, inputs.exclusions),
        *_check_trades(context, table, results),
        *_check_missing_results(context, statistics.untraded_pairs, results),
    ]


def _check_hindsight_bias(context: ScreenContext, filtered_count: int) -> Iterator[str]:
    config, inputs = context.config, context.inputs
    if filtered_count:
        filters = [format_flag(name) for name, value in asdict(context.filters).items() if value is not None]
        yield Diagnostic(
            f"Filters that see the whole period ({format_list(filters)}) skipped "
            f"{format_count(filtered_count, 'pair')}. "
            "No trader could have known the rest in advance, so their results, and their persistence, "
            "are flattered. The q-values still hold: skipped pairs count as tests that failed. "
            "Drop the filters for an unbiased result.",
            "filters",
        )
    yield from check_optimistic_assumptions(config)
    if inputs.members is None:
        yield SURVIVORSHIP_WARNING
    elif (share := _compute_member_coverage(inputs.members, inputs.prices)) < 0.995:
        predicate = (
            "have prices" if create_selector(config).uses_all_tickers else "are in --universe and have prices"
        )
        text = f"On average, {share:.0%} of the members {predicate}. The rest are in no pair."
        if share < MIN_MEMBER_COVERAGE:
            yield Diagnostic(f"{text} Add their prices to --data, or set a later --start.", "survivorship")
        else:
            yield Diagnostic(text, "member_coverage")


def _check_twin_listings(context: ScreenContext, results: PairResults) -> Iterator[str]:
    """Warn about pairs whose log spread has a standard deviation below the costs in most training periods."""
    config, prices = context.config, context.inputs.prices
    pair_ids = np.unique(results.pair[results.in_sample[:, IN_SAMPLE_COLUMNS.index("tau")] > _MIN_TWIN_TAU])
    costs, labels = compute_round_trip_costs(config, context.inputs), []
    for a, b in zip(*np.divmod(pair_ids, prices.shape[1]), strict=True):
        spread = np.log((prices.iloc[:, a] / prices.iloc[:, b]).dropna())
        if spread.rolling(min(config.train, len(spread))).std().median() < costs[a] + costs[b]:
            labels.append(f"{prices.columns[a]}/{prices.columns[b]}")
    if labels:
        yield Diagnostic(format_twin_warning(labels, "Leave tickers out with --exclude."), "twins")


def _check_trades(context: ScreenContext, table: pd.DataFrame, results: PairResults) -> Iterator[str]:
    config = context.config

    def format_trade_counts(counts: np.ndarray) -> str:
        trade_count, pair_count = int(counts.sum()), int(np.count_nonzero(counts))
        return f"{format_count(trade_count, 'trade')} of {format_count(pair_count, 'pair')}"

    if ruined_count := int((table["total_return"] <= -1).sum()):
        yield Diagnostic(
            f"Equity reached zero, and trading stopped, in {format_count(ruined_count, 'row')}. "
            "Lower --leverage, or set --stop-loss.",
            "ruin",
        )
    if results.delisted.any():
        text = (
            f"A delisting ended {format_trade_counts(results.delisted)}, with a delisting return of "
            f"{config.delisting_return:.0%}."
        )
        if config.is_changed("delisting_return"):
            yield Diagnostic(text, "assumed_delisting")
        else:
            yield Diagnostic(f"{text} {DELISTING_REMEDY}", "delisting")
    if results.skipped.any() and (lots := format_lot_size(config, context.inputs)):
        yield Diagnostic(
            f"A leg rounds to no shares {lots}, which skipped {format_trade_counts(results.skipped)}. "
            "Raise --capital, or lower --lot.",
            "lots",
        )
    if idle_count := int((table["trades"] == 0).sum()):
        text = f"No trades were made in {idle_count:,} of {format_count(len(table), 'row')}."
        if idle_count < len(table):
            yield Diagnostic(text, "idle_rows")
        else:
            yield Diagnostic(f"{text} Backtest one pair to see the cause and the remedy.", "no trades")


def _check_missing_results(
    context: ScreenContext, untraded_count: int, results: PairResults
) -> Iterator[str]:
    if failure_count := results.failures.sum():
        yield Diagnostic(
            f"{failure_count:,} of {results.fits.sum():,} fits failed, "
            f"in {format_count(int(np.count_nonzero(results.failures)), 'pair')}. "
            "Those windows are not traded. Backtest such a pair to see the cause, or try a longer --train or "
            "another --copula.",
            "failed fits",
        )
    if untraded_count:
        reason = "too few prices in common"
        if context.inputs.members is not None:
            reason += ", or never --members together"
        text = (
            f"There is no row for {format_count(untraded_count, 'pair')}, with no window to trade: {reason}."
        )
        yield Diagnostic(text, "no window")
    if context.config.series and is_builtin_strategy(context.strategy):
        yield Diagnostic(UNUSED_SERIES_WARNING, "unused series")
    used_names = () if context.config.ranks_by_score else SCREEN_SELECTOR_OPTIONS
    ignored_names = [name for name in SCREEN_IGNORED_OPTIONS if name not in used_names]
    if unused := [format_flag(name) for name in ignored_names if context.config.is_changed(name)]:
        yield Diagnostic(
            f"A screen makes no use of {format_list(unused)}. Drop those options.", "unused option"
        )


def _compute_member_coverage(members: pd.DataFrame, prices: pd.DataFrame) -> float:
    """Compute the mean fraction of members that have a price, on about 100 sampled dates."""
    return float(Membership(members).compute_price_coverage(prices.iloc[:: len(prices) // 100 + 1]).mean())
