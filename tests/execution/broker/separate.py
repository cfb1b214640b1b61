"""Separate accounts: each pair of each window trades its own part of its cohort's cash."""

from tests.execution.broker.account import Account
from tests.execution.broker.pair import Order, Pair


class FundedPair(Pair):
    cash = 0
    funded = False
    successor = None  # the pair that waits for this one's cash
    ordered_signal = 0  # the signal of its latest order
    is_liquidating = False  # a leg was delisted, and the others are still held

    def get_forced_exit(self, bar):
        return "window_end" if bar == self.window.end and self.window.ends else super().get_forced_exit(bar)


class SeparateAccount(Account):
    def __init__(self, market, windows):
        super().__init__(market, windows)
        self.cohort_capital = self.options.capital / self.options.cohorts
        self.cash = {window.cohort: self.cohort_capital for window in windows}
        self.idle = self.cohort_capital * (
            self.options.cohorts - len(self.cash)
        )  # of cohorts that have no window

    def list_holdings(self):
        return [(pair, ticker, held) for pair in self.pairs for ticker, held in pair.shares.items()]

    def compute_cohort_equity(self, cohort, bar):
        pairs = [pair for pair in self.pairs if pair.window.cohort == cohort]
        return self.cash[cohort] + sum(
            pair.cash + pair.compute_value(self.market.marks[bar]) for pair in pairs
        )

    def compute_equity(self, bar):
        return self.idle + sum(self.compute_cohort_equity(cohort, bar) for cohort in self.cash)

    def accrue_interest(self, rate):
        cash = self.idle + sum(self.cash.values()) + sum(pair.cash for pair in self.pairs)
        self.idle *= 1 + rate
        self.cash = {cohort: money * (1 + rate) for cohort, money in self.cash.items()}
        for pair in self.pairs:
            pair.cash *= 1 + rate
        return cash * rate

    def pay(self, pair, money):
        pair.cash -= money

    def list_holders(self, pair, ticker, side):
        return [(pair, 1)]

    def start_windows(self, bar):
        for window in self.windows:
            if window.start == bar:
                self.pairs += [FundedPair(self, window, pick) for pick in window.picks]
        self.fund_windows(bar)

    def generate_orders(self, bar):
        closes = self.market.marks[bar]
        for pair in self.pairs:
            if bar > pair.window.end:
                continue
            worth = pair.cash + pair.compute_value(closes)
            if pair.shares and worth <= 0 and not pair.finished:
                pair.finished = "ruin"
                self.feature_counts["ruin of a pair"] += 1
            signal, reason = pair.signal(bar)
            if signal == pair.ordered_signal:
                continue
            order = Order(bar, signal, reason)
            if self.options.size_on == "signal":
                if not pair.funded:
                    worth = self.compute_cohort_equity(pair.window.cohort, bar) / len(pair.window.picks)
                    worth *= pair.window.compute_relative_weight(pair.pick)
                order.shares = self.compute_shares(
                    pair.pick.stakes_by_bar[bar], bar, signal * max(worth, 0), closes
                )
            pair.queue.orders.append(order)
            pair.ordered_signal = signal

    def fund_windows(self, bar):
        for window in self.windows:
            if window.start + self.options.lag != bar:
                continue
            new = [pair for pair in self.pairs if pair.window is window]
            for old in self.pairs:
                if old.window.cohort == window.cohort and old.window.start < window.start and old.shares:
                    same = [pair for pair in new if pair.pick.name == old.pick.name]
                    old.successor = (same or new or [None])[-1]
                    new = [pair for pair in new if pair is not old.successor]
                    self.feature_counts["stuck over a window's end"] += 1
            self.feature_counts["ruin of a cohort"] += self.cash[window.cohort] < 0
            for pair in new:
                fraction = pair.pick.weight / sum(each.pick.weight for each in new)
                pair.cash, pair.funded = self.cash[window.cohort] * fraction, True
            if new:
                self.cash[window.cohort] = 0

    def release_capital(self, pair, bar):
        if pair.shares or not pair.window.ends or bar < pair.window.end + self.options.lag:
            return
        self.pairs.remove(pair)
        if pair.successor in self.pairs:
            pair.successor.cash, pair.successor.funded = pair.cash, True
        else:
            self.cash[pair.window.cohort] += pair.cash

    def fill(self, bar):
        prices = self.market.fills[bar]
        for pair in list(self.pairs):
            order = pair.queue.get_due_order(bar - self.options.lag)
            if pair.is_liquidating and all(ticker in prices for ticker in pair.shares):
                self.trade_to(pair, bar, Order(bar, 0, "no_price"), {}, prices)
            elif order and order.signal == pair.filled.signal:
                pair.queue.orders.pop(0)
                pair.filled = order
                self.feature_counts["order replaced"] += 1
            elif order and pair.funded and all(ticker in prices for ticker in pair.pick.stakes):
                pair.queue.orders.pop(0)
                self.feature_counts["order waited"] += bar > order.placed + self.options.lag
                pair.stakes = pair.pick.stakes_by_bar[order.placed]
                self.trade_to(pair, bar, order, self.size_order(pair, bar, order, prices), prices)
            self.release_capital(pair, bar)

    def compute_shares(self, stakes, bar, money, prices):
        if not money:
            return {}
        return {
            ticker: self.market.round_to_lots(ticker, bar, money * stake / prices[ticker])
            for ticker, stake in stakes.items()
        }

    def size_order(self, pair, bar, order, prices):
        shares = order.shares
        if shares is None:
            money = order.signal * max(pair.cash + pair.compute_value(prices), 0)
            shares = self.compute_shares(pair.stakes, bar, money, prices)
            if shares and self.options.leverage <= 1:
                self.cut_overdraft(pair, bar, money, shares, prices)
        held = list(shares.values())
        requires_hedge = any(list(pair.stakes.values())[1:])
        if held and not (held[0] and (any(held[1:]) or not requires_hedge)):
            self.feature_counts["skipped for its lot"] += 1
            return {}
        self.feature_counts["leg A alone"] += bool(held) and not requires_hedge
        return shares

    def cut_overdraft(self, pair, bar, money, shares, prices):
        market, cash, bought = self.market, pair.cash, {}
        for ticker, stake in pair.stakes.items():
            held, price = pair.shares.get(ticker, 0), prices[ticker]
            bought[ticker] = money * stake - held * price  # before rounding
            if change := shares[ticker] - held:
                cash -= change * price + sum(market.compute_order_costs(ticker, bar, change, price).values())
        most = max(bought.values(), default=0)
        if cash >= 0 or most <= 0:
            return
        largest = [ticker for ticker, value in bought.items() if value >= most - 1e-9 * abs(pair.cash)][-1]
        if shares[largest] <= 0:
            return
        price = prices[largest] * (1 + market.get_rate("slippage_bps", largest, bar) / 1e4)
        price *= 1 + market.get_rate("fee_bps", largest, bar) / 1e4
        shares[largest] = market.round_to_lots(largest, bar, max(shares[largest] + cash / price, 0))
        self.feature_counts["purchase cut"] += 1

    def trade_to(self, pair, bar, order, shares, prices):
        costs = {}
        for ticker in pair.pick.stakes:
            if change := shares.get(ticker, 0) - pair.shares.get(ticker, 0):
                costs[ticker] = self.execute(bar, pair.pick.name, ticker, change, prices[ticker])
                pair.cash -= change * prices[ticker] + costs[ticker]
        pair.book_order(bar, order, shares, prices, costs)

    def settle(self, bar):
        market = self.market
        for pair in list(self.pairs):
            delisted_legs = [ticker for ticker in market.delisted[bar] if ticker in pair.pick.stakes]
            if not delisted_legs:
                continue
            pair.finished, pair.ordered_signal, pair.queue.orders = "no_price", 0, []
            if pair.shares:
                self.feature_counts["delisting"] += 1
                self.feature_counts["delisting return"] += self.options.delisting_return != 0
                rest = {ticker: held for ticker, held in pair.shares.items() if ticker not in delisted_legs}
                pair.is_liquidating = not all(ticker in market.closes[bar] for ticker in rest)
                order = Order(bar, pair.filled.signal if pair.is_liquidating else 0, "no_price")
                self.trade_to(pair, bar, order, rest if pair.is_liquidating else {}, market.marks[bar])
            self.release_capital(pair, bar)
        if self.options.lag and self.options.fill == "close" and market.delisted[bar]:
            self.fill(bar)  # a pair that waited for this cash trades at the same close
