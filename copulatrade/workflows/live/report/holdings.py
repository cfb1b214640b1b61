"""Terminal output of `signal`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from copulatrade.errors import format_count
from copulatrade.reporting.labels import format_number, get_row_heading
from copulatrade.reporting.terminal.table import print_table
from copulatrade.workflows.live.shares import format_shares
from copulatrade.workflows.live.status import AccountStatus, RefitSchedule
from copulatrade.workflows.live.triggers import BRACKET_MOVES

#: Above this count, only pairs with a position or a signal are shown.
_MAX_PAIR_COUNT = 20


def print_holdings(statuses: Mapping[str, AccountStatus], title: str) -> None:
    """Print each pair's status and each ticker's shares.

    Parameters
    ----------
    statuses : mapping of str to AccountStatus
        Status of each result row.
    title : str
        Title of the first table.
    """
    pairs = [(name, pair) for name, status in statuses.items() for pair in status.pairs]
    pair_count = len(pairs)
    if pair_count > _MAX_PAIR_COUNT:
        pairs = [(name, pair) for name, pair in pairs if pair.position or pair.signal]
    actions = list(dict.fromkeys(action for _, pair in pairs for action in pair.distances))
    rows = [
        [
            f"{name} {pair.label}".strip(),
            _format_side(pair.position),
            _format_side(pair.signal),
            _format_values(pair.indicators),
            *(_format_values(pair.distances.get(action, {})) for action in actions),
            format_number(pair.remaining_bar_count, ",.0f"),
        ]
        for name, pair in pairs
    ]
    headers = [
        get_row_heading(statuses),
        "Position",
        "Signal",
        "Indicators",
        *(f"To {action}" for action in actions),
        "Bars left",
    ]
    print_table(headers, rows, title=title, text_column_count=3)
    if flat_count := pair_count - len(pairs):
        print(f"{format_count(flat_count, 'flat pair')} not shown; --json has all.")

    share_rows = [
        [
            name,
            ticker,
            *(format_shares(shares.get(ticker, 0)) for shares in (status.shares, status.target_shares)),
        ]
        for name, status in statuses.items()
        for ticker in status.shares | status.target_shares
        if status.shares.get(ticker) or status.target_shares.get(ticker)
    ]
    print()
    if share_rows:
        print_table(
            [get_row_heading(statuses), "Ticker", "Backtest holds", "After the signal"],
            share_rows,
            text_column_count=2,
        )
    else:
        print("Nothing to hold.")


def print_triggers(triggers: Mapping[str, Sequence[Mapping[str, Any]]], legs: Sequence[str]) -> None:
    """Print the moves that would change each row's signal on the next bar.

    Parameters
    ----------
    triggers : mapping
        `Signal.triggers`.
    legs : sequence of str
        Tickers of legs A and B.
    """
    if triggers:
        print(f"\nOn the next bar, if {legs[1]} is unchanged:")
    for name, row_triggers in triggers.items():
        clauses = [
            ("closes" if trigger["side"] == "flat" else f"goes {trigger['side']}")
            + (
                f" if {legs[0]} {'rises' if trigger['move'] > 0 else 'falls'} {abs(trigger['move']):.2%}"
                if trigger["move"]
                else f" even if {legs[0]} is unchanged"
            )
            for trigger in row_triggers
        ]
        fallback = f"keeps its signal for any move of {legs[0]} up to {BRACKET_MOVES[-1]:.0%}"
        print(f"  {name} {', and '.join(clauses) or fallback}.")


def print_refit_schedule(refit: RefitSchedule) -> None:
    """Print the dates of the last and the next fit.

    Parameters
    ----------
    refit : RefitSchedule
        The dates.
    """
    if refit.next:
        next_text = f"The next refit is on the first bar from {refit.next}."
    elif refit.bars:
        next_text = f"The next refit is in {format_count(refit.bars, 'bar')}."
    else:
        next_text = "There is no refit."
    print(f"\nLast fitted on the close of {refit.last}. {next_text}")


def print_orders(orders: pd.DataFrame) -> None:
    """Print the orders to place.

    Parameters
    ----------
    orders : DataFrame
        `Signal.orders`.
    """
    print()
    if orders.empty:
        print("No orders to place.")
        return
    rows = [
        [
            order.copula,
            order.side,
            order.ticker,
            order.when,
            order.why,
            format_shares(order.shares),
            format_number(order.value, ",.0f"),
        ]
        for order in orders.itertuples()
    ]
    headers = [get_row_heading(orders["copula"]), "Order", "Ticker", "When", "Why", "Shares", "Value"]
    print_table(headers, rows, title="Orders to place", text_column_count=5)


def _format_side(signal: float) -> str:
    if signal == 0:
        return "flat"
    side = "long" if signal > 0 else "short"
    return side if abs(signal) == 1 else f"{side} {abs(signal):.2f}"


def _format_values(values: Mapping[str, float]) -> str:
    """Format indicators with their names. A name for one leg, such as flag_a, is shortened to the leg."""
    labels = [
        name[-1].upper() if name.endswith(("_a", "_b")) and len(values) == 2 else name for name in values
    ]
    cells = (
        f"{label} {format_number(value):>5}" for label, value in zip(labels, values.values(), strict=True)
    )
    return "  ".join(cells) or "-"
