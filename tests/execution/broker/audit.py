"""Run a scenario through `ct.backtest` and the reference broker, and list their differences."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

import copulatrade as ct
from tests.execution.broker.frictions import NEW_YORK_EARLY_CLOSES
from tests.execution.broker.market import Market, Options
from tests.execution.broker.netted import NettedAccount
from tests.execution.broker.separate import SeparateAccount
from tests.execution.broker.windows import find_first_bar, read_windows

TOLERANCE = 1e-7  # of the capital: a cent in 100,000
CHARGES = ("borrow", "interest", "margin", "funding", "dividends", "impact", "fixed_fees", "crossing")
FEATURES = (
    *("pair", "pairs", "target", "universe", "account separate", "account netted", "fractional signals"),
    *("cohorts", "refit", "trade_from", "split", "expanding", "lag 0", "lag beyond a window", "fill open"),
    *("order waited", "order replaced", "stuck over a window's end", "delisting", "delisting return"),
    *("worthless shares", "exit by stop_loss", "exit by max_hold", "exit by flip", "exit by window_end"),
    *("lots", "lot by ticker", "skipped for its lot", "minimum fee", "fee per share", "rebate"),
    *("fee by ticker", "fee by date", "borrow", "crossing", "hedge beta", "hedge volatility", "inverse pair"),
    *("purchase cut", "leverage", "margin", "ruin of a pair", "ruin of a cohort", "ruin of the account"),
    *("size_on signal", "buffer", "no free slot", "trade carried on", "target_vol", "max_weight"),
    *("max_group", "max_gross", "limit outranks the buffer", "interest", "funding", "impact", "dividends"),
    *("split of shares held", "exit by session_end", "early close"),
    *(
        f"{name} {account}"
        for name in ("moving hedge", "weighted baskets")
        for account in ("separate", "netted")
    ),
    "leg A alone",
)


@dataclass
class AuditReport:
    refused: bool = False
    differences: dict = field(default_factory=dict)
    features: set = field(default_factory=set)
    order_count: int = 0


def audit_scenario(scenario):
    try:
        result = run_backtest(scenario)
    except ct.InputError:
        return AuditReport(refused=True)
    account = run_broker(scenario, result)
    return AuditReport(
        False, find_differences(result, account), find_exercised_features(account), len(account.orders)
    )


def run_backtest(scenario):
    return ct.backtest(
        scenario.prices, copulas="gaussian", strategy=scenario.strategy, adjusted=True, **scenario.options
    )


def run_broker(scenario, result, **changes):
    """Run the reference broker. From `result` it reads only the windows and a basket's weights."""
    options = Options(scenario.options | changes)
    market = Market(scenario.prices, options)
    windows = read_windows(result.windows, result.weights, market, scenario.strategy)
    return (NettedAccount if options.account == "netted" else SeparateAccount)(market, windows).run(
        find_first_bar(market)
    )


def find_differences(result, account):
    """Return the first difference in each table. Every number is compared in currency."""
    mismatches = {}
    for collect in (collect_equity, collect_orders, collect_positions, collect_charges, collect_trades):
        reported, expected = collect(result, account)
        bound = TOLERANCE * max(account.options.capital, *account.equity.values())
        for key in sorted(reported.keys() | expected.keys()):
            if not abs(reported.get(key, 0) - expected.get(key, 0)) <= bound:
                mismatches[collect.__name__] = (
                    f"{key}: {reported.get(key)} reported, {expected.get(key)} by the broker"
                )
                break
    return mismatches


def collect_equity(result, account):
    bar_of = account.market.bar_of
    return {bar_of[date]: value for date, value in result.equity.iloc[:, 0].items()}, account.equity


def collect_orders(result, account):
    market = account.market

    def sum_orders(rows):
        sums = defaultdict(float)
        for bar, pair, ticker, shares, price, cost in rows:
            key = (bar, pair, ticker, "buy" if shares > 0 else "sell")
            sums[*key, "shares"] += shares * (market.marks[bar][ticker] or 1)
            sums[*key, "value"] += shares * price
            sums[*key, "cost"] += cost
        return sums

    rows = result.orders.itertuples()
    reported = [
        (market.bar_of[row.date], row.pair, row.ticker, row.shares, row.price, row.cost) for row in rows
    ]
    return sum_orders(reported), sum_orders(account.orders)


def collect_positions(result, account):
    market, reported, expected = account.market, {}, {}
    for row in result.positions.itertuples():
        bar = market.bar_of[row.date]
        reported[bar, row.ticker, "shares"] = row.shares * market.marks[bar][row.ticker]
        reported[bar, row.ticker, "weight"] = row.weight * account.equity.get(bar, 0)
    for bar, held in account.positions.items():
        for ticker, shares in held.items():
            expected[bar, ticker, "shares"] = expected[bar, ticker, "weight"] = (
                shares * market.marks[bar][ticker]
            )
    return reported, expected


def collect_charges(result, account):
    rows, bar_of = result.charges.to_dict("records"), account.market.bar_of
    return {(bar_of[row["date"]], name): row[name] for row in rows for name in CHARGES}, account.charges


def collect_trades(result, account):
    bar_of, reported, expected = account.market.bar_of, defaultdict(float), defaultdict(float)

    def add_trade(sums, key, costs, profit):
        sums[*key, "count"] += account.options.capital
        sums[*key, "costs"] += costs
        sums[*key, "profit"] += profit

    for row in result.trades.itertuples():
        last = bar_of.get(row.exit_date, account.market.last_bar)
        add_trade(
            reported, (bar_of[row.entry_date], row.pair, row.side, last, row.reason), row.costs, row.profit
        )
    for trade in account.trades:
        key = (trade.entry, trade.pair, "long" if trade.side > 0 else "short", trade.exit, trade.reason)
        add_trade(expected, key, trade.costs, trade.proceeds - trade.costs)
    return reported, expected


def find_exercised_features(account):
    """Return the features that affected a run that traded, rather than those merely enabled."""
    options, picks = account.options, [pick for window in account.windows for pick in window.picks]
    if not account.orders:
        return set()
    counts = Counter(account.feature_counts)
    counts.update(f"exit by {trade.reason}" for trade in account.trades)
    counts.update(name for (_, name), paid in account.charges.items() if abs(paid) > 0.01)
    given = ("pair", "pairs", "target", "universe", "refit", "trade_from", "split", "expanding")
    counts.update(name for name in given if name in options)
    counts.update(f"{name} {getattr(options, name)}" for name in ("account", "fill", "hedge", "size_on"))
    counts["cohorts"] = len({window.cohort for window in account.windows}) > 1
    exits = [account.market.dates[trade.exit] for trade in account.trades if trade.reason == "session_end"]
    counts["early close"] = bool(options.calendar) and any(t.date() in NEW_YORK_EARLY_CLOSES for t in exits)
    counts[f"moving hedge {options.account}"] = hasattr(options.hedge, "generate_path")
    counts[f"weighted baskets {options.account}"] = bool(options.select) and any(
        len({pick.weight for pick in window.picks}) > 1 for window in account.windows
    )
    counts["lag 0"] = options.lag == 0
    counts["lag beyond a window"] = any(w.ends and options.lag > w.end - w.start for w in account.windows)
    counts["leverage"] = options.leverage > 1
    counts["inverse pair"] = any(min(trade.stakes.values()) > 0 for trade in account.trades)
    counts["fractional signals"] = any(
        0 < abs(value) < 1 for pick in picks for value in pick.signals.values()
    )
    return {name for name, count in counts.items() if count}
