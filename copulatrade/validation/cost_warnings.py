"""Warnings about costs that were not fully charged, and orders that a market might not fill."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.data.calendar import format_timestamp, infer_periods_per_year, infer_trading_week
from copulatrade.data.funding import (
    compute_settlement_cutoffs,
    find_missing_settlements,
    group_settlement_times,
)
from copulatrade.data.liquidity import estimate_liquidity, find_tickers_without_volume
from copulatrade.data.trading_hours import compute_session_bounds, compute_session_dates
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.inputs import BacktestData
from copulatrade.errors import format_count, format_list
from copulatrade.execution.costs.schedule import build_cost_schedule
from copulatrade.execution.holdings import compute_held_shares
from copulatrade.execution.run import Run

#: Fraction of daily traded value above which an order is reported as large.
_MAX_PARTICIPATION = 0.1
#: A rate table may be monthly, so its last rate is stale only after two months.
_MAX_RATE_AGE = np.timedelta64(62, "D")


def collect_cost_warnings(run: Run) -> list[str]:
    """Collect the warnings about cash rates, lots, funding, overnight positions and order size.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    config, inputs, windows = run.config, run.inputs, run.windows
    warnings = [
        *_check_cash_rates(inputs, windows.first_trading_bar),
        *_check_adjusted_shares(config, inputs, np.unique(windows.members)),
    ]
    if inputs.funding is not None or config.hours:
        is_held = np.zeros(windows.prices.shape, dtype=bool)
        for variant in range(len(run.names)):
            is_held[windows.first_trading_bar :] |= (
                compute_held_shares(run.simulation_input, run.ledger_simulation, variant) != 0
            )
        warnings += [
            *_check_missing_funding(inputs, is_held, "while each was held"),
            *_check_overnight_positions(run, is_held),
        ]
    if isinstance(inputs.panel.get("volume"), pd.DataFrame):
        warnings += _check_large_orders(run)
    return warnings


def collect_screen_cost_warnings(config: BacktestConfig, inputs: BacktestData) -> list[str]:
    """Collect the cost warnings that need no trades. A ticker counts as held on every bar with a price.

    Parameters
    ----------
    config : BacktestConfig
        Options of the screen.
    inputs : BacktestData
        Its prices and cost tables.
    """
    has_price = inputs.prices.notna().to_numpy()
    return [
        *_check_cash_rates(inputs, min(config.train, len(has_price) - 1)),
        *_check_adjusted_shares(config, inputs, np.arange(has_price.shape[1])),
        *_check_missing_funding(inputs, has_price, "in this period"),
        *_check_short_sessions(config, inputs),
        *_check_illiquid_tickers(config, inputs),
    ]


def format_lot_size(config: BacktestConfig, inputs: BacktestData) -> str:
    """Describe how share counts are rounded, or return "" if they are not.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    inputs : BacktestData
        Its prices and cost tables.
    """
    lot_sizes = np.unique(build_cost_schedule(config, inputs.costs, inputs.dated_costs, inputs.prices)["lot"])
    if not lot_sizes.any():
        return ""
    return f"in lots of {lot_sizes[0]:g}" if len(lot_sizes) == 1 else "in its lots"


def _check_cash_rates(inputs: BacktestData, first_trading_bar: int) -> Iterator[str]:
    if inputs.rates is None:
        return
    dates, rate_dates = inputs.prices.index, inputs.rates.index
    if rate_dates[0] > dates[first_trading_bar]:
        text = (
            f"--cash-rate has no rate before {format_timestamp(rate_dates[0])}, and trading begins on "
            f"{format_timestamp(dates[first_trading_bar])}. Until then cash earns nothing, and nothing is "
            "taken off the returns. Extend the table of rates, or set a later --trade-from."
        )
        yield Diagnostic(text, "late cash rate")
    if dates[-1] - rate_dates[-1] > _MAX_RATE_AGE and len(rate_dates) > 1:
        text = (
            f"--cash-rate ends on {format_timestamp(rate_dates[-1])}, so its last rate, "
            f"{inputs.rates.iloc[-1]:.2%} a year, is used until {format_timestamp(dates[-1])}. "
            "Extend the table of rates, or set an earlier --end."
        )
        yield Diagnostic(text, "stale cash rate")


def _check_adjusted_shares(
    config: BacktestConfig, inputs: BacktestData, columns: np.ndarray
) -> Iterator[str]:
    if not (config.lot or config.fee_per_share or inputs.costs is not None):
        return
    if infer_trading_week(inputs.prices.index.to_numpy())[0] == 7:  # coins neither split nor pay dividends
        return
    cost_rates = build_cost_schedule(config, inputs.costs, inputs.dated_costs, inputs.prices)[:, columns]
    is_affected = ((cost_rates["lot"] != 0) | (cost_rates["fee_per_share"] != 0)).any(axis=0)
    if (traded_prices := inputs.panel.get("traded")) is not None:
        has_traded_price = np.logical_or.accumulate(traded_prices.to_numpy()[:, columns] > 0)
        is_affected &= (~has_traded_price & ~np.isnan(inputs.prices.to_numpy()[:, columns])).any(axis=0)
    if len(tickers := inputs.prices.columns[columns[is_affected]]):
        text = (
            f"Lot sizes and per-share fees are applied to adjusted shares of {format_list(tickers, 5)}, "
            "because the traded prices are not known. Before a split, that makes lots too small and fees too "
            "high. Use Yahoo (with --refresh for old downloads), or files with a column of splits or of "
            "traded closes."
        )
        yield Diagnostic(text, "adjusted shares", tickers)


def _check_missing_funding(inputs: BacktestData, is_held: np.ndarray, period_text: str) -> Iterator[str]:
    """`is_held` has shape (bar_count, ticker_count), and holds after each close."""
    if inputs.funding is None:
        return
    bar_ends = compute_settlement_cutoffs(pd.DatetimeIndex(inputs.prices.index), inputs.source)
    times_by_ticker, spot_tickers = group_settlement_times(inputs.funding)

    def count_due_settlements(times: np.ndarray, column: int) -> int:
        bar = np.searchsorted(bar_ends, times.astype(bar_ends.dtype))
        return int(is_held[bar[(bar > 0) & (bar < len(bar_ends))] - 1, column].sum())

    missing_fractions = {}
    for column in np.flatnonzero(is_held.any(axis=0)).tolist():
        ticker = inputs.prices.columns[column]
        if ticker in spot_tickers:
            continue
        times = times_by_ticker.get(ticker, bar_ends[:0])
        if missing_count := count_due_settlements(
            find_missing_settlements(times, bar_ends[0], bar_ends[-1]), column
        ):
            missing_fractions[ticker] = missing_count / (missing_count + count_due_settlements(times, column))
    if missing_fractions:
        sorted_tickers = sorted(missing_fractions, key=lambda ticker: -missing_fractions[ticker])
        descriptions = [
            f"{ticker} lacks {_format_percent(missing_fractions[ticker])}" for ticker in sorted_tickers
        ]
        text = (
            f"Funding rates are missing for settlements {period_text}: {format_list(descriptions, 10)}. "
            "Nothing was charged for those, but a gap is not a rate of zero, so the result may be too good "
            "or too bad. Complete the table in --funding, or restrict the run with --start and --end."
        )
        yield Diagnostic(text, "missing funding", sorted_tickers)


def _format_percent(fraction: float) -> str:
    return f"{fraction:.0%}" if fraction >= 0.01 else "under 1%"


def _check_overnight_positions(run: Run, is_held: np.ndarray) -> Iterator[str]:
    config, windows = run.config, run.windows
    if not config.hours:
        return
    days, timestamps = compute_session_dates(windows.dates, config.hours), windows.dates.to_numpy()
    session_ends = compute_session_bounds(windows.dates, config.hours, config.calendar, run.inputs.timezone)[
        1
    ]
    ends_session = (days[1:] != days[:-1]) | (timestamps[1:] >= session_ends[:-1])
    if not (is_held_overnight := is_held[:-1] & ends_session[:, None]).any():
        return
    overnight_days = np.unique(days[:-1][is_held_overnight.any(axis=1)])
    text = (
        "A position stayed open overnight, despite --hours, after "
        f"{format_count(len(overnight_days), 'day')}: "
        f"{format_list(map(format_timestamp, overnight_days), 5)}. {_explain_missed_exit(config)}"
    )
    yield Diagnostic(text, "overnight", windows.tickers[is_held_overnight.any(axis=0)])


def _check_short_sessions(config: BacktestConfig, inputs: BacktestData) -> Iterator[str]:
    """Report the sessions that end before a scheduled exit can be filled."""
    if not config.hours:
        return
    dates = inputs.prices.index
    days, timestamps = compute_session_dates(dates, config.hours), dates.to_numpy()
    session_ends = compute_session_bounds(dates, config.hours, config.calendar, inputs.timezone)[1]
    last_bars = np.flatnonzero(days[1:] != days[:-1])
    if len(
        short_days := days[
            last_bars[timestamps[last_bars] + np.median(np.diff(timestamps)) < session_ends[last_bars]]
        ]
    ):
        text = (
            "Positions may have stayed open overnight, despite --hours, after "
            f"{format_count(len(short_days), 'day')}: {format_list(map(format_timestamp, short_days), 5)}. "
            f"{_explain_missed_exit(config)}"
        )
        yield Diagnostic(text, "overnight")


def _explain_missed_exit(config: BacktestConfig) -> str:
    text = "Bars that were needed for the exit did not come, which could not be known in advance."
    if config.calendar:
        return f"{text} Check the prices, and that the hours end by the usual close."
    return f"{text} If these are early closes, name the exchange, as in --calendar XNYS."


def _check_large_orders(run: Run) -> Iterator[str]:
    """Fills of separate pairs are summed by ticker and bar, since they trade in one market."""
    windows, panel, fills = run.windows, run.inputs.panel, run.ledger_simulation.fills
    fills, columns = fills[~fills.settlement], np.unique(windows.members)
    if find_tickers_without_volume(panel, windows.tickers[columns]):
        liquidity = estimate_liquidity(panel, columns)
    else:
        liquidity = run.liquidity
    shape = len(run.names), *windows.prices.shape
    flat_indices = np.ravel_multi_index((fills.variant, fills.bar, fills.ticker), shape)
    flat_indices, order_indices = np.unique(flat_indices, return_inverse=True)
    _, bar, ticker = np.unravel_index(flat_indices, shape)
    value = np.abs(np.bincount(order_indices, fills.shares * fills.price))
    participation = value / liquidity.value[bar, ticker] * _compute_days_per_bar(windows.dates)
    if (is_large := participation > _MAX_PARTICIPATION).any():
        largest_index = np.nanargmax(participation)
        text = (
            f"Orders of over a tenth of a day's traded value: {is_large.sum():,} of {len(participation):,}, "
            f"in {format_list(_get_tickers(run, ticker[is_large]), 5)}. The largest, in "
            f"{windows.tickers[ticker[largest_index]]} on "
            f"{format_timestamp(windows.dates[bar[largest_index]])}, is {participation[largest_index]:,.0%} "
            "of it. They may not be filled at these prices: lower --capital"
        )
        text += "." if run.config.impact else ". --impact 1 estimates their cost."
        yield Diagnostic(text, "large orders", _get_tickers(run, ticker[is_large]))
    if run.config.impact and (is_uncharged := np.isnan(liquidity.illiquidity[bar, ticker])).any():
        text = (
            f"No impact was charged on {format_count(int(is_uncharged.sum()), 'order')} up to "
            f"{format_timestamp(windows.dates[bar[is_uncharged].max()])}, because it takes three earlier "
            "days of prices, and one of volumes, to estimate. Begin trading later, with --trade-from or a "
            "longer --train."
        )
        yield Diagnostic(text, "impact unknown", _get_tickers(run, ticker[is_uncharged]))


def _get_tickers(run: Run, columns: np.ndarray) -> Iterable[str]:
    return run.tickers[np.unique(columns)]


def _compute_days_per_bar(dates: pd.DatetimeIndex) -> float:
    """Return the trading days per bar, at least 1."""
    bars_per_year = infer_periods_per_year(dates)
    return 252 / bars_per_year if bars_per_year <= 52 else 1.0


def _check_illiquid_tickers(config: BacktestConfig, inputs: BacktestData) -> Iterator[str]:
    """A screen stores no orders, so a full-size leg is compared with the median daily traded value."""
    if not isinstance(volume := inputs.panel.get("volume"), pd.DataFrame):
        return
    daily_value = (inputs.prices * volume).groupby(pd.DatetimeIndex(inputs.prices.index).normalize()).sum()
    median_value = daily_value.where(daily_value > 0).median() / _compute_days_per_bar(inputs.prices.index)
    leg_value = config.capital * config.leverage / 2
    if len(tickers := median_value.index[leg_value > _MAX_PARTICIPATION * median_value]):
        text = (
            f"A leg of {leg_value:,.0f} is over a tenth of a usual day's traded value in "
            f"{format_list(tickers, 5)}. Such orders may not be filled at these prices: lower --capital"
        )
        text += "." if config.impact else ". --impact 1 estimates their cost."
        yield Diagnostic(text, "large orders", tickers)
