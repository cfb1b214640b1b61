"""Reconciliation of a trader's holdings with the backtest's, and the corrections that it requires."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list
from copulatrade.execution.run import Run
from copulatrade.workflows.live.shares import (
    compute_max_rescaling,
    describe_split_ratio,
    flag_adjusted_only,
    format_shares,
    get_lot_sizes,
    get_split_factors,
    is_stock_market,
)
from copulatrade.workflows.live.snapshot import PositionLot, PositionSnapshot

#: Relative tolerance, because a file may give shares to only six significant digits.
_SHARE_TOLERANCE = 1e-5


class Correction(NamedTuple):
    """The shares, as traded today, that would bring a holding to the backtest's."""

    shares: float
    #: Empty for a difference that is too small for its own order, and is only merged into a due one.
    reason: str
    #: Whether the holding may predate a split, in which case the correction would be wrong.
    is_split_suspect: bool = False


class HoldingDifferences(NamedTuple):
    """Result of comparing a trader's holdings with the backtest's."""

    #: Shares that the orders start from, with shape (ticker_count,).
    held: np.ndarray
    corrections: dict[int, Correction]
    warnings: list[Diagnostic]
    #: Reasons why no order file may be written, each with its remedy.
    blockers: list[Diagnostic]


def compare_holdings(
    run: Run, snapshot: PositionSnapshot, held: np.ndarray | None, *, is_from_fills: bool = False
) -> HoldingDifferences:
    """Compare the trader's holdings with the backtest's.

    Parameters
    ----------
    run : Run
        The backtest.
    snapshot : PositionSnapshot
        Its final state.
    held : ndarray of shape (ticker_count,) or None
        Shares as traded today. None assumes the backtest's.
    is_from_fills : bool
        Whether `held` was summed from dated fills, and so is already adjusted for splits.
    """
    tickers, last_bar = run.tickers, len(run.dates) - 1
    split_factors = get_split_factors(run, last_bar, np.arange(len(tickers)))
    position_lots: list[list[PositionLot]] = [[] for _ in tickers]
    for position_lot in snapshot.lots:
        position_lots[position_lot.ticker].append(
            position_lot._replace(shares=position_lot.shares / split_factors[position_lot.ticker])
        )
    expected = np.array(
        [sum(position_lot.shares for position_lot in ticker_lots) for ticker_lots in position_lots], float
    )
    gross = np.array(
        [sum(abs(position_lot.shares) for position_lot in ticker_lots) for ticker_lots in position_lots],
        float,
    )
    expected[np.abs(expected) <= 1e-11 * gross] = 0
    if held is None:
        return HoldingDifferences(expected, {}, [], _check_adjusted_exits(run, snapshot))

    result = HoldingDifferences(held.copy(), {}, [], [])
    is_adjusted, is_stock, lot_size = flag_adjusted_only(run), is_stock_market(run), get_lot_sizes(run)
    for ticker_index in np.flatnonzero(held != expected).tolist():
        actual, target, name = held[ticker_index], expected[ticker_index], tickers[ticker_index]
        comparison = f"you hold {format_shares(actual)} {name}, and the backtest {format_shares(target)}"
        if run.simulation_input.market.quotes[last_bar, ticker_index].delisted:
            message = (
                f"{name} counts as delisted, so no order can close your {format_shares(actual)} shares of "
                "it. Settle them with your broker, and remove them from your positions."
            )
            result.warnings.append(Diagnostic(message, "delisted holding", [name]))
            continue
        if not is_from_fills and (
            ratio := _find_missed_split(run, ticker_index, position_lots[ticker_index], actual, target)
        ):
            actual = result.held[ticker_index] = actual * ratio
            message = (
                f"The holdings are from before a split: {comparison}, where one share became {ratio:.4g}. "
                f"The orders take you to hold {format_shares(actual)}. Export your positions again."
            )
            result.warnings.append(Diagnostic(message, "split", [name]))

        split_name = None
        is_whole_shares = is_stock and not lot_size[ticker_index] and actual != 0 and actual.is_integer()
        if abs(target - actual) <= _SHARE_TOLERANCE * gross[ticker_index] or (
            is_whole_shares and abs(target - actual) < 1
        ):
            reason = ""
        elif is_adjusted[ticker_index] and _is_rescaled(
            run, position_lots[ticker_index], actual, target, lot_size[ticker_index] or is_whole_shares
        ):
            reason = ""
            message = (
                f"A small difference gets no order of its own: {comparison}. Dividends rescale adjusted "
                "prices, and could explain it."
            )
            result.warnings.append(Diagnostic(message, "rescaled", [name]))
        else:
            reason = _describe_mismatch(actual, target)
            reason += f": you hold {format_shares(actual)}, not {format_shares(target)}"
            # Even a file with traded closes may have been restated for the split, and so not show it.
            if (
                is_stock
                and not is_from_fills
                and (split_name := _match_split_name(actual, target, lot_size[ticker_index]))
            ):
                reason += f", as if before a {split_name} split"
                message = (
                    f"A holding is off by the ratio of a {split_name} split: {comparison}. Export your "
                    "positions again, or pass --fills in place of --holdings if it was a partial fill."
                )
                order_shares = sum(
                    order.shares
                    for order in snapshot.orders
                    if order.ticker == ticker_index and order.bars_ahead <= 1
                )
                # Whether an order closes the position, or crosses zero, depends on which count is true.
                remaining = (
                    np.array([actual, target]) + order_shares / split_factors[ticker_index]
                ) * np.sign(target)
                is_closing = remaining.min() <= _SHARE_TOLERANCE * gross[ticker_index]
                (result.blockers if is_closing else result.warnings).insert(
                    0, Diagnostic(message, "split", [name])
                )
        result.corrections[ticker_index] = Correction(
            target - actual, reason, is_split_suspect=bool(split_name)
        )
    return result


def _check_adjusted_exits(run: Run, snapshot: PositionSnapshot) -> list[Diagnostic]:
    """Return a message if an order changes a position whose share count a dividend may have rescaled."""
    days, is_adjusted = run.dates.normalize(), flag_adjusted_only(run)
    overnight_tickers = {
        position_lot.ticker for position_lot in snapshot.lots if days[position_lot.sizing_bar] < days[-1]
    }
    ordered_tickers = overnight_tickers.intersection(due.ticker for due in snapshot.orders)
    tickers = [run.tickers[index] for index in sorted(ordered_tickers) if is_adjusted[index]]
    message = (
        f"Only adjusted closes are known for {format_list(tickers, 8)}, so a dividend may have changed the "
        "share counts that the orders start from. Pass --holdings or --fills."
    )
    return [Diagnostic(message, "adjusted exits", tickers)] if tickers else []


def _find_missed_split(
    run: Run, ticker: int, position_lots: Sequence[PositionLot], actual: float, target: float
) -> float | None:
    """Return the ratio of a split since the fill if the holding is still the pre-split count, else None."""
    if not position_lots:
        return None
    # Use the fill's bar: an order placed before a split and filled after it may have bought that count.
    fill_bar = min(
        min(position_lot.sizing_bar for position_lot in position_lots) + run.config.lag,
        len(run.dates) - 1,
    )
    factor_at_fill, latest_factor = get_split_factors(run, np.array([fill_bar, -1]), ticker)
    ratio = float(factor_at_fill / latest_factor)
    return ratio if abs(ratio - 1) > 0.01 and abs(actual * ratio - target) <= 0.01 * abs(target) else None


def _is_rescaled(
    run: Run, position_lots: Sequence[PositionLot], actual: float, target: float, lot_size: float
) -> bool:
    """Return whether dividends, which lower past adjusted prices and so raise share counts, explain the gap.

    Lot rounding can add a whole lot, or with `trade_from` remove one through the effect on equity.
    """
    if actual == 0 and len(position_lots) == 1:
        return False
    low = high = 0.0
    for position_lot in position_lots:
        max_excess = abs(position_lot.shares) * compute_max_rescaling(run, position_lot.sizing_bar) + lot_size
        max_deficit = lot_size if run.config.trade_from else 0.0
        low -= max_deficit if position_lot.shares > 0 else max_excess
        high += max_excess if position_lot.shares > 0 else max_deficit
    return low * (1 + _SHARE_TOLERANCE) <= target - actual <= high * (1 + _SHARE_TOLERANCE)


def _match_split_name(actual: float, target: float, lot_size: float) -> str | None:
    if actual * target <= 0:
        return None
    # The tolerance covers lot rounding of the pre-split shares, and a dividend.
    return describe_split_ratio(target / actual, min(0.02 + lot_size / min(abs(actual), abs(target)), 0.06))


def _describe_mismatch(actual: float, target: float) -> str:
    if actual == 0:
        return "missing leg"
    if target == 0:
        return "not closed"
    if actual * target < 0:
        return "wrong side"
    return "partial fill" if abs(actual) < abs(target) else "too many shares"
