"""A pair in either account type: its signal after stops, its orders and its trades."""

from dataclasses import dataclass, field

from tests.execution.broker.market import sign


@dataclass
class Order:
    placed: int
    signal: float = 0
    reason: str = ""
    shares: dict | None = None  # to hold, if they were counted when it was placed


@dataclass
class OrderQueue:
    """Pending orders. A later order that is due supersedes an earlier one."""

    orders: list = field(default_factory=list)

    def split(self, ticker, ratio, round_shares=float):
        for order in self.orders:
            if ratio != 1 and ticker in (order.shares or ()):
                order.shares[ticker] = round_shares(order.shares[ticker] * ratio)

    def get_due_order(self, placed_by):
        while len(self.orders) > 1 and self.orders[1].placed <= placed_by:
            self.orders.pop(0)
        return self.orders[0] if self.orders and self.orders[0].placed <= placed_by else None


@dataclass
class Trade:
    pair: str
    side: int
    entry: int
    prices: dict
    stakes: dict
    exit: int | None = None
    reason: str = "open"
    costs: float = 0
    proceeds: float = 0  # of its dividends and sales less its purchases, before costs


class Pair:
    def __init__(self, account, window, pick):
        self.account, self.window, self.pick = account, window, pick
        self.shares = {}
        self.stakes = {}  # of the last filled order if separate, and of the current bar if netted
        self.queue = OrderQueue()
        self.trade = None
        self.filled = Order(-1)
        self.side, self.side_since = 0, -1  # of the rule's own signal
        self.stopped = ""  # why the signal is 0 until the rule's side changes
        self.finished = ""  # why it is 0 for the rest of the window

    def compute_value(self, prices):
        return sum(shares * prices[ticker] for ticker, shares in self.shares.items())

    def adjust(self, ticker, split, dividend, round_shares=float):
        self.queue.split(ticker, split, round_shares)
        if ticker in self.shares:
            self.shares[ticker] *= split
        if self.trade and ticker in self.trade.prices:
            self.trade.prices[ticker] *= (1 - dividend) / split

    def signal(self, bar):
        """The signal after the stops, and the reason that a trade closed by it would have."""
        signal = self.pick.signals[bar]
        if sign(signal) != self.side:
            self.side, self.side_since, self.stopped = sign(signal), bar, ""
        if signal and not self.stopped:
            self.stopped = self.check_stops(bar)
        reason = self.finished or self.stopped or (self.get_forced_exit(bar) if signal else "")
        return (0, reason) if reason and signal else (signal, "signal")

    def get_forced_exit(self, bar):
        return "session_end" if bar in self.account.closed_bars else ""

    def check_stops(self, bar):
        options, trade = self.account.options, self.trade
        is_current_trade = trade is not None and self.filled.placed >= self.side_since
        if is_current_trade and options.stop_loss:
            closes = self.account.market.marks[bar]
            gain = sum(stake * (closes[k] / trade.prices[k] - 1) for k, stake in self.stakes.items())
            if trade.side * gain <= -options.stop_loss:
                return "stop_loss"
        if options.max_hold and options.max_hold < options.lag:
            return "max_hold" if bar >= self.side_since + options.max_hold else ""
        if is_current_trade and options.max_hold and bar + options.lag >= trade.entry + options.max_hold:
            return "max_hold"
        return ""

    def book_order(self, bar, order, shares, prices, costs):
        """Go to `shares`, and book each ticker's cost to the trade that ends and the one that begins."""
        side = sign(order.signal) if any(shares.values()) else 0
        costs = dict(costs)
        if self.trade and side != self.trade.side:
            for ticker, held in self.shares.items():
                closing = costs.get(ticker, 0) * abs(held) / (abs(held) + abs(shares.get(ticker, 0)))
                costs[ticker] = costs.get(ticker, 0) - closing
                self.trade.costs += closing
            self.end_trade(bar, prices, "flip" if side else order.reason)
        if side and not self.trade:
            self.trade = Trade(self.pick.name, side, bar, dict(prices), self.pick.stakes)
            self.account.trades.append(self.trade)
        if self.trade:
            self.trade.costs += sum(costs.values())
            self.trade.proceeds += self.compute_value(prices)
            self.shares = {ticker: held for ticker, held in shares.items() if held}
            self.trade.proceeds -= self.compute_value(prices)
        self.filled = order

    def end_trade(self, bar, prices, reason):
        self.trade.proceeds += self.compute_value(prices)
        self.trade.exit, self.trade.reason = bar, reason
        self.trade, self.shares = None, {}
