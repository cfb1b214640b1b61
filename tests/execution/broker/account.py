"""The order of events in a bar, as docs/method.md specifies it. Each account type implements the steps."""

from collections import Counter, defaultdict
from functools import partial

from tests.execution.broker.frictions import find_closed_bars, get_cash_rate
from tests.execution.broker.market import sign


class Account:
    def __init__(self, market, windows):
        self.market, self.options, self.windows = market, market.options, windows
        self.pairs = []
        self.equity, self.positions = {}, {}  # by bar
        self.charges = defaultdict(float)  # by bar and name
        self.orders, self.trades = [], []
        self.feature_counts = Counter()  # How often each feature was exercised.

    def run(self, first):
        self.closed_bars = find_closed_bars(self.options, self.market.dates, first)
        for bar in range(first, self.market.last_bar + 1):
            if bar > first:
                self.accrue_holding_costs(bar)
                self.adjust_shares(bar)
            self.start_windows(bar)
            before = len(self.orders)
            if self.options.lag:
                self.fill(bar)
                self.settle(bar)
            else:
                self.settle(bar)
                if self.compute_equity(bar) > 0:
                    self.generate_orders(bar)
                    self.fill(bar)
            self.record_crossing_costs(bar, self.orders[before:])
            self.equity[bar] = max(self.compute_equity(bar), 0)
            self.positions[bar] = Counter()
            if not self.equity[bar]:
                self.feature_counts["ruin of the account"] += 1
                self.cap_losses(bar)
                self.equity |= dict.fromkeys(range(bar, self.market.last_bar + 1), 0)
                return self
            for _, ticker, shares in self.list_holdings():
                self.positions[bar][ticker] += shares
            if self.options.lag:
                self.generate_orders(bar)
        self.close_open_trades(self.market.last_bar, "open")
        return self

    def start_windows(self, bar):
        """Hand out capital, in an account whose pairs have their own."""

    def cap_losses(self, bar):
        """Credit the loss beyond equity pro rata to this bar's losing trades."""
        shortfall = -self.compute_equity(bar)
        self.close_open_trades(bar, "ruin")
        trades = [trade for trade in self.trades if trade.exit == bar]
        losses = [max(trade.costs - trade.proceeds, 0) for trade in trades]
        for trade, loss in zip(trades, losses, strict=True):
            trade.reason = "ruin"
            trade.proceeds += shortfall * loss / sum(losses) if loss else 0

    def close_open_trades(self, bar, reason):
        for pair in self.pairs:
            if pair.trade:
                pair.end_trade(bar, self.market.marks[bar], reason)

    def accrue_holding_costs(self, bar):
        market, years = self.market, self.market.compute_year_fraction(bar)
        values = [
            (owner, ticker, held * market.marks[bar - 1][ticker])
            for owner, ticker, held in self.list_holdings()
        ]
        long = sum(value for _, _, value in values if value > 0)
        margin = max(long - self.equity[bar - 1], 0) * self.options.margin_bps / 1e4 * years
        interest = get_cash_rate(self.options.cash_rate, market.dates[bar - 1]) * years
        self.charges[bar, "interest"] -= self.accrue_interest(interest)
        for owner, ticker, value in values:
            if value < 0:
                name, cost = "borrow", -value * market.get_rate("borrow_bps", ticker, bar - 1) / 1e4 * years
            else:
                name, cost = "margin", margin * value / long
            funding, dividends = value * market.funding[bar, ticker], value * market.actions[bar][ticker][1]
            self.charges[bar, name] += cost
            self.charges[bar, "funding"] += funding
            self.charges[bar, "dividends"] -= dividends
            self.pay(owner, cost + funding - dividends)
            for pair, share in self.list_holders(owner, ticker, sign(value)):
                pair.trade.costs += share * cost
        for pair in self.pairs:
            for ticker, held in pair.shares.items():
                value = held * market.marks[bar - 1][ticker]
                pair.trade.costs += value * market.funding[bar, ticker]
                pair.trade.proceeds += value * market.actions[bar][ticker][1]

    def adjust_shares(self, bar):
        for ticker, (split, dividend) in self.market.actions[bar].items():
            if split != 1 or dividend:
                self.feature_counts["split of shares held"] += (
                    split != 1 and self.positions[bar - 1][ticker] != 0
                )
                self.adjust(ticker, split, dividend, partial(self.market.round_to_lots, ticker, bar))

    def adjust(self, ticker, split, dividend, round_shares):
        for pair in self.pairs:
            pair.adjust(ticker, split, dividend, round_shares)

    def execute(self, bar, name, ticker, shares, price):
        """Record one ticker's order, and return its cost."""
        costs = self.market.compute_order_costs(ticker, bar, shares, price)
        self.charges[bar, "fixed_fees"] += costs["fixed_fees"]
        self.charges[bar, "impact"] += costs["impact"]
        self.orders.append((bar, name, ticker, shares, price, sum(costs.values())))
        self.feature_counts["rebate"] += costs["fee"] < 0
        fee = costs["fee"] + costs["fixed_fees"]
        self.feature_counts["minimum fee"] += fee > 0 and abs(fee - self.options.min_fee) < 1e-9
        self.feature_counts["fee per share"] += self.market.get_rate("fee_per_share", ticker, bar) > 0
        self.feature_counts["lots"] += bool(self.market.get_rate("lot", ticker, bar))
        self.feature_counts["lot by ticker"] += self.market.get_rate("lot", ticker, bar) != self.options.lot
        self.feature_counts["fee by ticker"] += (
            self.market.get_rate("fee_bps", ticker, bar) != self.options.fee_bps
        )
        self.feature_counts["fee by date"] += self.market.get_rate(
            "fee_bps", ticker, bar
        ) != self.market.get_rate("fee_bps", ticker, min(self.equity, default=bar))
        self.feature_counts["worthless shares"] += price == 0
        return sum(costs.values())

    def record_crossing_costs(self, bar, orders):
        """What the bar's orders paid beyond one net order for each ticker, at its first price."""

        def compute_outlay(ticker, shares, price):
            costs = self.market.compute_order_costs(ticker, bar, shares, price)
            return shares * price + costs["slippage"] + costs["fee"]

        net, prices = defaultdict(float), {}
        for _, _, ticker, shares, price, _ in orders:
            net[ticker] += shares
            prices.setdefault(ticker, price)
            self.charges[bar, "crossing"] += compute_outlay(ticker, shares, price)
        for ticker, shares in net.items():
            self.charges[bar, "crossing"] -= compute_outlay(ticker, shares, prices[ticker])
