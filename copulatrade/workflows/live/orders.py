"""The orders to place: the ledger's pending orders netted over pairs, and corrections of holdings."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list
from copulatrade.execution.costs.shares import round_share_residuals
from copulatrade.execution.run import Run
from copulatrade.workflows.live.corrections import HoldingDifferences
from copulatrade.workflows.live.shares import get_lot_sizes, get_split_factors
from copulatrade.workflows.live.snapshot import PositionSnapshot

_COLUMN_TYPES = {
    **{"copula": str, "ticker": str, "side": str, "shares": float, "price": float, "value": float},
    **{"bar": int, "when": str, "pair": str, "why": str},
}


@dataclass
class OrderTicket:
    """One order, in shares as traded today."""

    ticker: str
    bars_ahead: int
    blocking_tickers: tuple[str, ...] = ()
    shares: float = 0.0
    price: float = np.nan
    pairs: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    #: Sum of the absolute shares added, which is the scale for rounding error.
    gross_shares: float = 0.0
    #: Whether it only corrects a holding that may predate a split.
    is_split_suspect: bool = False

    def add_shares(self, shares: float, reason: str, pair: str = "") -> None:
        """Add a component to the order.

        Parameters
        ----------
        shares : float
            Signed shares.
        reason : str
            Why they are ordered.
        pair : str
            Label of the pair that orders them.
        """
        self.shares += shares
        self.gross_shares += abs(shares)
        self.reasons.append(reason)
        self.pairs.append(pair)


def build_tickets(
    run: Run, snapshot: PositionSnapshot, holding_differences: HoldingDifferences, min_order: float
) -> tuple[list[OrderTicket], list[Diagnostic]]:
    """Build the orders, earliest first, and a warning about any corrections below `min_order`.

    Parameters
    ----------
    run : Run
        The backtest.
    snapshot : PositionSnapshot
        Its final state.
    holding_differences : HoldingDifferences
        Corrections to include.
    min_order : float
        Minimum value of a standalone correction, in currency.
    """
    names, quotes = run.tickers, run.simulation_input.market.quotes[-1]
    split_factors, lot_sizes = get_split_factors(run, -1, np.arange(len(names))), get_lot_sizes(run)
    tickets_by_key: dict[tuple[int, tuple[int, ...], int], OrderTicket] = {}

    def get_ticket(bars_ahead: int, blocking_tickers: tuple[int, ...], ticker_index: int) -> OrderTicket:
        new_ticket = OrderTicket(
            names[ticker_index],
            bars_ahead,
            tuple(names[list(blocking_tickers)]),
            price=quotes[ticker_index].mark * split_factors[ticker_index],
        )
        return tickets_by_key.setdefault((bars_ahead, blocking_tickers, ticker_index), new_ticket)

    for order in snapshot.orders:
        get_ticket(order.bars_ahead, order.blocking_tickers, order.ticker).add_shares(
            order.shares / split_factors[order.ticker], order.reason, order.pair
        )

    soonest = {
        key[2]: tickets_by_key[key]
        for key in sorted(tickets_by_key, reverse=True)
        if _has_shares(tickets_by_key[key])
    }
    skipped_tickers, suspect_tickets = [], []
    for ticker_index, (shares, reason, is_split_suspect) in holding_differences.corrections.items():
        if (
            ticker_index in soonest
            and not is_split_suspect
            and (soonest[ticker_index].bars_ahead <= 1 or not reason)
        ):
            soonest[ticker_index].add_shares(shares, reason)
        elif reason and abs(shares) * quotes[ticker_index].mark * split_factors[ticker_index] < min_order:
            skipped_tickers.append(names[ticker_index])
        elif reason:
            halted = () if quotes[ticker_index].has_close else (ticker_index,)
            correction_ticket = get_ticket(1 if halted else min(run.config.lag, 1), halted, ticker_index)
            if is_split_suspect:  # never merged with the strategy's own order
                correction_ticket = OrderTicket(
                    correction_ticket.ticker,
                    correction_ticket.bars_ahead,
                    correction_ticket.blocking_tickers,
                    price=correction_ticket.price,
                    is_split_suspect=True,
                )
                suspect_tickets.append(correction_ticket)
            correction_ticket.add_shares(shares, reason)

    for (_, _, ticker_index), listed_ticket in tickets_by_key.items():
        if lot_sizes[ticker_index] and _has_shares(listed_ticket):
            listed_ticket.shares = float(round_share_residuals(np.array(listed_ticket.shares)))
    message = f"Corrections worth less than --min-order are left out, for {format_list(skipped_tickers, 8)}."
    warnings = [Diagnostic(message, "small corrections", skipped_tickers)] if skipped_tickers else []
    return [
        tickets_by_key[key] for key in sorted(tickets_by_key) if _has_shares(tickets_by_key[key])
    ] + suspect_tickets, warnings


def _has_shares(ticket: OrderTicket) -> bool:
    return abs(ticket.shares) > 1e-9 * ticket.gross_shares


def build_ticket_table(tickets_by_copula: dict[str, list[OrderTicket]], fill: str) -> pd.DataFrame:
    """Build the table `Signal.orders`.

    Parameters
    ----------
    tickets_by_copula : dict of str to list of OrderTicket
        Orders of each result row.
    fill : {"close", "open"}
        Price at which they fill.
    """
    rows = [
        (
            *(name, ticket.ticker, "buy" if ticket.shares > 0 else "sell"),
            *(
                abs(ticket.shares),
                ticket.price,
                abs(ticket.shares) * ticket.price,
                ticket.bars_ahead,
                _describe_timing(ticket, fill),
            ),
            *(_join_unique(ticket.pairs, ", "), _join_unique(ticket.reasons, "; ")),
        )
        for name, copula_tickets in tickets_by_copula.items()
        for ticket in copula_tickets
    ]
    table = pd.DataFrame(rows, columns=list(_COLUMN_TYPES)).astype(_COLUMN_TYPES)
    return table.assign(value=round_share_residuals(table["value"].to_numpy()))


def _join_unique(texts: list[str], separator: str) -> str:
    return separator.join(dict.fromkeys(filter(None, texts)))


def _describe_timing(ticket: OrderTicket, fill: str) -> str:
    timing = {0: "this close", 1: f"next {fill}"}.get(
        ticket.bars_ahead, f"{fill} in {ticket.bars_ahead} bars"
    )
    if not ticket.blocking_tickers:
        return timing
    verb = "trades" if len(ticket.blocking_tickers) == 1 else "trade"
    return f"{timing}, if {' and '.join(ticket.blocking_tickers)} {verb}"
