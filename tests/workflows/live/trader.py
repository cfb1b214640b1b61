"""A simulated trader who places the orders of `signal` after every bar, and the fills expected of it."""

from collections import defaultdict

import pandas as pd

import copulatrade as ct


def get_net_orders(signal):
    orders = signal.orders
    signed = orders["shares"].where(orders["side"] == "buy", -orders["shares"])
    return signed.groupby(orders["ticker"]).sum().to_dict()


def flag_delisted(closes, max_gap):
    return closes.isna().rolling(max_gap + 1).sum() > max_gap


def replay_signals(prices, first_bar, source_option=None, **options):
    """Return the fills from `first_bar` by date and ticker. `source_option` is "holdings", "fills" or None.

    An order is filled if its pair and the tickers of its condition all trade.
    """
    closes = prices.get("Close", prices)
    is_delisted, held, fills, due = (
        flag_delisted(closes, options.get("max_gap", 20)),
        defaultdict(float),
        [],
        [],
    )

    def place_orders(orders, date):
        for order in orders:
            if pd.notna(closes.loc[date, order.ticker]):
                shares = order.shares if order.side == "buy" else -order.shares
                held[order.ticker] += shares
                fills.append((date, order.ticker, shares, closes.loc[date, order.ticker]))

    def can_fill(order, date):
        words = f"{order.pair} {order.when}".replace("/", " ").replace(",", " ").split()
        return all(
            pd.notna(closes.loc[date, name]) or is_delisted.loc[date, name]
            for name in words
            if name in closes
        ) and not any(is_delisted.loc[date, name] for name in order.when.split() if name in closes)

    for bar, date in enumerate(closes.index[first_bar:], first_bar):
        place_orders([order for order in due if can_fill(order, date)], date)
        held.update(dict.fromkeys(closes.columns[is_delisted.loc[date]], 0.0))
        sources = {
            "holdings": dict(held),
            "fills": pd.DataFrame(fills, columns=["date", "ticker", "shares", "price"]),
        }
        signal = ct.signal(
            prices.iloc[: bar + 1],
            **options,
            **({source_option: sources[source_option]} if source_option else {}),
        )
        orders = list(signal.orders.itertuples())
        place_orders([order for order in orders if order.bar == 0], date)
        due = [order for order in orders if order.bar == 1]
    return sum_by_day(pd.DataFrame(fills, columns=["date", "ticker", "shares", "price"]))


def compute_backtest_orders(prices, **options):
    """Return the backtest's fills by date and ticker, without delisting settlements."""
    closes = prices.get("Close", prices)
    orders = ct.backtest(prices, size_on="signal", **options).orders
    traded = [pd.notna(closes.loc[order.date, order.ticker]) for order in orders.itertuples()]
    return sum_by_day(orders[traded])


def sum_by_day(fills):
    shares = fills.groupby(["date", "ticker"])["shares"].sum()
    return shares[shares.abs() > 1e-7].to_dict()
