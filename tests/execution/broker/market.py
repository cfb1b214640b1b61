"""The bars that a run has, what each ticker is worth on them, and what trading it costs."""

import math

from tests.execution.broker.frictions import decompose_adjustment, estimate_liquidity, sum_funding_rates

DEFAULTS = {
    "account": "separate",
    "borrow_bps": 25,
    "buffer": 0.2,
    "capital": 100_000,
    "cash_rate": 0,
    "cohorts": 1,
    "delisting_return": 0,
    "fee_bps": 1,
    "fee_per_share": 0,
    "fill": "close",
    "hedge": "dollar",
    "lag": 1,
    "leverage": 1,
    "margin_bps": 0,
    "max_gap": 20,
    "max_gross": 5,
    "min_fee": 0,
    "size_on": "fill",
    "slippage_bps": 4,
    "trade": 126,
}


class Options(dict):
    """The keywords of a backtest, with the defaults of docs/options.md."""

    def __getattr__(self, name):
        return self.get(name, DEFAULTS.get(name))


def sign(number):
    return int(number > 0) - int(number < 0)


def list_rows_by_bar(frame):
    """A dict of prices for each row, without the missing ones."""
    return [{k: v for k, v in row.items() if not math.isnan(v)} for row in frame.to_dict("records")]


def drop_unconfirmed(prices):
    """`prices` without the closes and opens that jump from both the previous and the last accepted close."""
    prices = prices.copy()
    for ticker, closes in prices["Close"].copy().items():
        references = []
        for date, close in closes.dropna().items():
            for field in {"Close", "Open"}.intersection(prices.columns.get_level_values(0)):
                price = prices.at[date, (field, ticker)]
                if references and all(max(price / other, other / price) >= 1.5 for other in references):
                    prices.at[date, (field, ticker)] = math.nan
            references = [close, references[1] if math.isnan(prices.at[date, ("Close", ticker)]) else close]
    return prices


class Market:
    def __init__(self, prices, options):
        self.options = options
        closes = list_rows_by_bar(prices["Close"])
        kept_bars = [bar for bar, row in enumerate(closes) if row]
        if legs := options.pair or (options.target and [options.target]):
            times = [(stamp.weekday(), stamp.time()) for stamp in prices.index]
            first_seen = {
                (leg, times[bar]): bar for bar in reversed(kept_bars) for leg in legs if leg in closes[bar]
            }
            kept_bars = [
                bar
                for bar in kept_bars
                if all(first_seen.get((leg, times[bar]), math.inf) <= bar for leg in legs)
            ]
        else:
            counts = [len(closes[bar]) for bar in kept_bars]
            kept_bars = [
                bar for n, bar in enumerate(kept_bars) if 2 * counts[n] >= max(counts[max(n - 5, 0) : n + 1])
            ]
        self.quoted = [closes[bar] for bar in kept_bars]
        prices = drop_unconfirmed(prices).iloc[kept_bars]
        self.dates = list(prices.index)
        self.bar_of = {date: bar for bar, date in enumerate(self.dates)}
        self.tickers = list(prices["Close"])
        self.adjusted = list_rows_by_bar(prices["Close"])
        self.cost_rows = [] if options.costs is None else sort_rows_by_date(options.costs)
        self.closes, self.fills, self.actions, self.ratios = [], [], [], []
        self._load_corporate_actions(prices)
        self.funding = sum_funding_rates(options.funding, self.dates)
        self.liquidity = {}
        if options.impact:
            volumes = list_rows_by_bar(prices["Volume"])
            self.liquidity = {
                k: estimate_liquidity(self.dates, self.adjusted, volumes, k) for k in self.tickers
            }
        self.marks, self.delisted = [], []
        self._find_delistings()

    def _load_corporate_actions(self, prices):
        """The prices at which the account trades, and each bar's splits and dividends."""
        uses_share_counts = self.options.size_on == "signal" or any(
            row.get(name, 0) > 0
            for row in (self.options, *self.cost_rows)
            for name in ("lot", "fee_per_share")
        )
        traded = (
            list_rows_by_bar(prices["Traded"]) if uses_share_counts and "Traded" in prices else self.adjusted
        )
        fills = list_rows_by_bar(prices["Open"]) if self.options.fill == "open" else self.adjusted
        ratios = dict.fromkeys(self.tickers, 1)
        for adjusted, traded_closes, fill in zip(self.adjusted, traded, fills, strict=True):
            current_ratios = ratios | {
                ticker: adjusted[ticker] / traded_closes[ticker] for ticker in adjusted.keys() & traded_closes
            }
            self.actions.append(
                {
                    ticker: decompose_adjustment(current_ratios[ticker] / ratios[ticker])
                    for ticker in current_ratios
                }
            )
            self.closes.append({ticker: price / current_ratios[ticker] for ticker, price in adjusted.items()})
            self.fills.append({ticker: price / current_ratios[ticker] for ticker, price in fill.items()})
            self.ratios.append(ratios := current_ratios)

    def _find_delistings(self):
        """Each bar's latest closes, and the tickers that count as delisted at its close."""
        marks, last_seen = {}, {}
        for bar, closes in enumerate(self.closes):
            marks = marks | closes
            last_seen |= dict.fromkeys(self.quoted[bar], bar)
            delisted_tickers = [
                ticker for ticker, seen in last_seen.items() if bar - seen == self.options.max_gap + 1
            ]
            for ticker in delisted_tickers:
                last_close = self.quoted[last_seen[ticker]][ticker] / self.ratios[bar][ticker]
                marks[ticker] = last_close * (1 + self.options.delisting_return)
            self.marks.append(marks)
            self.delisted.append(delisted_tickers)
        self.last_bar = len(self.dates) - 1
        for ticker in self.options.pair or [self.options.target]:
            if ticker:
                self.last_bar = min(self.last_bar, last_seen[ticker] + self.options.max_gap + 1)

    def is_first_bar_of_day(self, ticker, bar):
        """Whether trading hours make this bar, the ticker's first of its day, no observation."""
        today = self.dates[bar].date()
        return bool(self.options.hours) and not any(
            ticker in self.closes[earlier] for earlier in range(bar) if self.dates[earlier].date() == today
        )

    def compute_total_return(self, ticker, bar):
        """On adjusted closes, so without a delisting return."""
        if ticker not in self.adjusted[bar]:
            return 0
        before = next(closes[ticker] for closes in reversed(self.adjusted[:bar]) if ticker in closes)
        return self.adjusted[bar][ticker] / before - 1

    def compute_year_fraction(self, bar):
        return (self.dates[bar] - self.dates[bar - 1]).total_seconds() / (365 * 86_400)

    def get_rate(self, name, ticker, bar):
        """Return the ticker's latest value in the cost table, or else the run's option."""
        value = getattr(self.options, name)
        for row in self.cost_rows:
            applies = row["ticker"] == ticker and ("date" not in row or row["date"] <= self.dates[bar])
            if applies and not math.isnan(row.get(name, math.nan)):
                value = row[name]
        return value

    def round_to_lots(self, ticker, bar, shares):
        lot = self.get_rate("lot", ticker, bar)
        return sign(shares) * math.floor(abs(shares) / lot + 1e-9) * lot if lot else shares

    def compute_order_costs(self, ticker, bar, shares, price):
        """Slippage, the fee on value, the rest of the fee, and impact."""
        if price == 0:
            return {"slippage": 0, "fee": 0, "fixed_fees": 0, "impact": 0}
        value, impact = abs(shares) * price, 0
        if estimate := self.liquidity.get(ticker, {}).get(self.dates[bar].date()):
            impact = self.options.impact * estimate[0] * value * math.sqrt(value / estimate[1])
        slippage = self.get_rate("slippage_bps", ticker, bar) / 1e4
        on_value = self.get_rate("fee_bps", ticker, bar) / 1e4 * value * (1 + sign(shares) * slippage)
        fee = on_value + self.get_rate("fee_per_share", ticker, bar) * abs(shares)
        if self.options.min_fee:
            fee = max(fee, self.options.min_fee)
        return {"slippage": slippage * value, "fee": on_value, "fixed_fees": fee - on_value, "impact": impact}


def sort_rows_by_date(table):
    return (table.sort_values("date", kind="stable") if "date" in table else table).to_dict("records")
