"""Conversion of the next bar's orders to brokers' formats. Nothing here submits an order."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.data.calendar import estimate_bar_days
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.serialization import serialize_config
from copulatrade.errors import InputError, format_list
from copulatrade.execution.run import Run
from copulatrade.workflows.live.orders import OrderTicket

_IB_COLUMNS = ("Action", "Quantity", "Symbol", "SecType", "Exchange", "Currency", "TimeInForce", "OrderType")
#: A US symbol with an optional share class. Other suffixes, as in VOD.L and BTC-USD, denote other markets.
_US_SYMBOL_PATTERN = re.compile(r"([A-Z][A-Z0-9]{0,4})(?:[-./ ]([ABC]))?")
#: Options that affect only the report.
_REPORT_OPTIONS = ("after", "trials", "starts", "factors")


class PositionChange(NamedTuple):
    """An order, as the whole shares held before and after it."""

    ticker: str
    before: int
    after: int


def compute_position_changes(
    tickets: Sequence[OrderTicket], held: Mapping[str, float]
) -> tuple[list[PositionChange], list[Diagnostic]]:
    """Net the orders that can be submitted now, and warn about the others.

    Parameters
    ----------
    tickets : sequence of OrderTicket
        All pending orders.
    held : mapping of str to float
        Current shares of each of the run's tickers.
    """
    net_shares: dict[str, float] = {}
    deferred: dict[str, list[str]] = {}
    for ticket in tickets:
        if reason := _get_deferral_reason(ticket):
            deferred.setdefault(reason, []).append(ticket.ticker)
        else:
            net_shares[ticket.ticker] = net_shares.get(ticket.ticker, 0.0) + ticket.shares
    warnings = [
        Diagnostic(
            f"The broker's file leaves out the orders {reason}: {format_list(names, 8)}.", "left out", names
        )
        for reason, names in deferred.items()
    ]

    changes, rounded = [], []
    for ticker, shares in net_shares.items():
        # Round positions rather than orders, so that an exit closes exactly what its entry opened.
        before, after = (
            int(np.round(shares_held, 6)) for shares_held in (held[ticker], held[ticker] + shares)
        )
        if abs(after - before - shares) > 1e-6:
            rounded.append(ticker)
        if after != before:
            changes.append(PositionChange(ticker, before, after))
    if rounded:
        message = (
            f"The broker's file has whole shares, so {format_list(rounded, 8)} had to be rounded. Add --lot "
            "1 to test what you trade."
        )
        warnings.append(Diagnostic(message, "rounded", rounded))
    return changes, warnings


def _get_deferral_reason(ticket: OrderTicket) -> str | None:
    if ticket.bars_ahead > 1:
        return "that are due after the next bar, and will be in a later file"
    if ticket.blocking_tickers:
        return "that wait for a halted ticker, which you must place yourself"
    return None


def _format_symbol(ticker: str, class_separator: str) -> str:
    if not (match := _US_SYMBOL_PATTERN.fullmatch(ticker.upper())):
        raise InputError(
            f"--broker writes orders for US stocks and funds, and {ticker!r} is not the symbol of one. Drop "
            "--broker for a plain table of orders."
        )
    return class_separator.join(filter(None, match.groups()))


def _get_auction(run: Run) -> str | None:
    """Return "close" or "open", or None for intraday bars."""
    return None if estimate_bar_days(run.dates.to_numpy()) < 0.9 else run.config.fill


def build_ib_basket(run: Run, changes: Sequence[PositionChange]) -> pd.DataFrame:
    """Build the rows of an Interactive Brokers BasketTrader file.

    Parameters
    ----------
    run : Run
        Determines the order type.
    changes : sequence of PositionChange
        Orders to write.
    """
    timing = {"close": ("DAY", "MOC"), "open": ("OPG", "MKT"), None: ("DAY", "MKT")}[_get_auction(run)]
    rows = [
        (
            "BUY" if after > before else "SELL",
            abs(after - before),
            _format_symbol(ticker, " "),
            "STK",
            "SMART",
            "USD",
            *timing,
        )
        for ticker, before, after in changes
    ]
    return pd.DataFrame(rows, columns=_IB_COLUMNS)


def _serialize_strategy(run: Run) -> str:
    """Serialize the tickers and every option that can change a trade."""
    settings = serialize_config(run.config, None, run.strategy)
    trading_settings = {name: value for name, value in settings.items() if name not in _REPORT_OPTIONS}
    return json.dumps([run.inputs.metadata["tickers"], trading_settings], sort_keys=True)


def build_alpaca_requests(
    run: Run, changes: Sequence[PositionChange]
) -> tuple[list[dict[str, Any]], list[Diagnostic]]:
    """Build Alpaca order requests, closing orders first, and a warning about any flips.

    Alpaca rejects an order that crosses zero, so a flip is two orders. The first must fill before the second
    is submitted, so only one joins the auction and the other is a `day` order. Alpaca also rejects a repeated
    id. The id is a digest of the strategy and the bar, without the shares, which newer prices could change.

    Parameters
    ----------
    run : Run
        Determines the time in force and the ids.
    changes : sequence of PositionChange
        Orders to write.
    """
    strategy, auction = _serialize_strategy(run), _get_auction(run)
    flips = [change for change in changes if change.before * change.after < 0]
    steps = [change._replace(after=0) if change in flips else change for change in changes]
    steps += [change._replace(before=0) for change in flips]
    timing, requests = {"close": "cls", "open": "opg", None: "day"}[auction], []
    flipped_tickers, day_action = (
        [change.ticker for change in flips],
        "close" if auction == "close" else "open",
    )
    for ticker, before, after in sorted(steps, key=lambda step: abs(step.after) > abs(step.before)):
        symbol, side = _format_symbol(ticker, "."), "buy" if after > before else "sell"
        action, timestamp = "open" if abs(after) > abs(before) else "close", run.dates[-1]
        digest = hashlib.sha256(f"{strategy} {timestamp} {side}".encode(errors="replace")).hexdigest()[:12]
        time_in_force = "day" if ticker in flipped_tickers and action == day_action else timing
        requests.append(
            {"symbol": symbol, "qty": abs(after - before), "side": side, "type": "market"}
            | {"time_in_force": time_in_force}
            | {"client_order_id": f"ct-{timestamp:%Y%m%d}-{symbol}-{action}-{digest}"}
        )
    instruction = {
        "close": "Send the file in order from 15:30 to 15:45 in New York, and let each day order fill first.",
        "open": "Send the opg orders before 09:28 in New York, and the day orders once those have filled.",
        None: "Send each opening order once its closing order has filled.",
    }[auction]
    message = f"Alpaca needs two orders to flip {format_list(flipped_tickers, 8)}. {instruction}"
    return requests, [Diagnostic(message, "flip", flipped_tickers)] if flips else []
