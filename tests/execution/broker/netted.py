"""A netted account: shared cash, one order per ticker, and a virtual position per pair."""

import math
from collections import defaultdict

from tests.execution.broker.account import Account
from tests.execution.broker.pair import Order, OrderQueue, Pair

TOLERANCE = 1e-9  # a weight this near a limit or the buffer's edge is at it


class VirtualPair(Pair):
    has_slot = False


def list_sides(pick):
    return [(ticker, stake > 0) for ticker, stake in pick.stakes.items()]


def compute_net_weights(sizes):
    """Each ticker's weight, given each pair's signal times its scale."""
    weights = defaultdict(float)
    for pair, size in sizes.items():
        for ticker, stake in pair.stakes.items():
            weights[ticker] += size * stake
    return weights


class NettedAccount(Account):
    def __init__(self, market, windows):
        super().__init__(market, windows)
        self.cash, self.shares = self.options.capital, {}
        self.queues = {ticker: OrderQueue() for ticker in market.tickers}
        self.unscaled, self.squares = {}, []  # the unscaled book's last targets, and its squared returns
        self.groups = defaultdict(list)
        for ticker, group in (self.options.groups or {}).items():
            self.groups[group].append(ticker)

    def list_holdings(self):
        return [(None, ticker, held) for ticker, held in self.shares.items() if held]

    def compute_equity(self, bar):
        return self.cash + sum(
            held * self.market.marks[bar][ticker] for _, ticker, held in self.list_holdings()
        )

    def accrue_interest(self, rate):
        interest = self.cash * rate
        self.cash += interest
        return interest

    def adjust(self, ticker, split, dividend, round_shares):
        super().adjust(ticker, split, dividend, float)  # pairs are followed on paper, without lots
        self.queues[ticker].split(ticker, split, round_shares)
        self.shares[ticker] = self.shares.get(ticker, 0) * split

    def pay(self, owner, money):
        self.cash -= money

    def list_holders(self, owner, ticker, side):
        """The pairs on that side of a ticker, each with its share of the side."""
        holders = [pair for pair in self.pairs if pair.shares.get(ticker, 0) * side > 0]
        return [
            (pair, pair.shares[ticker] / sum(each.shares[ticker] for each in holders)) for pair in holders
        ]

    def list_active_pairs(self, bar):
        """The pairs of each running window, best first."""
        for window in self.windows:
            if window.start != bar:
                continue
            before = [p for p in self.pairs if p.window.cohort == window.cohort and p.window.end == bar - 1]
            for pick in window.picks:
                pair = next((pair for pair in before if list_sides(pair.pick) == list_sides(pick)), None)
                if pair and pair.finished:
                    pair = None
                if pair:
                    self.feature_counts["trade carried on"] += pair.trade is not None
                    self.pairs.remove(pair)
                    pair.window, pair.pick = window, pick
                self.pairs.append(pair or VirtualPair(self, window, pick))
        self.pairs = [p for p in self.pairs if bar <= p.window.end or p.shares or p.queue.orders]
        windows = [window for window in self.windows if window.start <= bar <= window.end]
        return [[pair for pair in self.pairs if pair.window is window] for window in windows]

    def generate_orders(self, bar):
        options, signals, reasons, scales = self.options, {}, {}, {}
        for pairs in self.list_active_pairs(bar):
            for pair in pairs:
                if any(ticker in pair.pick.stakes for ticker in self.market.delisted[bar]):
                    pair.finished = "no_price"
                pair.stakes = pair.pick.stakes_by_bar[bar]
                signals[pair], reasons[pair] = pair.signal(bar)
            for pair in self.assign_slots(pairs, signals) if options.slots else pairs:
                weight = pair.window.compute_relative_weight(pair.pick)
                scales[pair] = weight / ((options.slots or len(pairs)) * options.cohorts)
        factor = self.update_volatility_scale(
            bar, compute_net_weights({p: signals[p] * scales[p] for p in scales})
        )
        scales = self.apply_limits(signals, {pair: scale * factor for pair, scale in scales.items()})
        equity, closes = self.compute_equity(bar), self.market.marks[bar]
        self.order_tickers(bar, equity, signals, scales)
        for pair in self.pairs:
            money = signals.get(pair, 0) * scales.get(pair, 0) * equity
            if money:
                shares = {ticker: money * stake / closes[ticker] for ticker, stake in pair.stakes.items()}
                pair.queue.orders.append(Order(bar, signals[pair], "signal", shares))
            elif (pair.queue.orders[-1] if pair.queue.orders else pair.filled).signal:
                pair.queue.orders.append(Order(bar, 0, reasons.get(pair, "window_end"), {}))

    def assign_slots(self, pairs, signals):
        for pair in pairs:
            pair.has_slot = pair.has_slot and signals[pair] != 0
        for pair in pairs:
            if signals[pair] and not pair.has_slot:
                pair.has_slot = sum(other.has_slot for other in pairs) < self.options.slots
                self.feature_counts["no free slot"] += not pair.has_slot
        return [pair for pair in pairs if pair.has_slot]

    def update_volatility_scale(self, bar, targets):
        if not self.options.target_vol:
            return 1
        year = self.options.periods_per_year
        earned = sum(
            weight * self.market.compute_total_return(k, bar) for k, weight in self.unscaled.items() if weight
        )
        self.unscaled = targets
        if earned or self.squares:
            self.squares.append(earned**2)
        if len(self.squares) < max(20, round(year / 12)):
            return 1
        weights = [0.5 ** (age / year) for age in reversed(range(len(self.squares)))]
        variance = sum(w * square for w, square in zip(weights, self.squares, strict=True)) / sum(weights)
        self.feature_counts["target_vol"] += 1
        return self.options.target_vol / math.sqrt(variance * year)

    def iter_limits(self):
        """Each limit's option, and the tickers whose gross weight it bounds."""
        if self.options.max_weight:
            yield from (("max_weight", [ticker]) for ticker in self.market.tickers)
        if self.options.max_group:
            yield from (("max_group", tickers) for tickers in self.groups.values())
        yield "max_gross", self.market.tickers

    def iter_breached_limits(self, weights):
        for name, tickers in self.iter_limits():
            gross, limit = sum(abs(weights[ticker]) for ticker in tickers), getattr(self.options, name)
            if gross > limit * (1 + TOLERANCE):
                yield name, tickers, gross, limit

    def apply_limits(self, signals, scales):
        for _ in range(20):
            sizes = {pair: signals[pair] * scale for pair, scale in scales.items()}
            weights, cuts = compute_net_weights(sizes), {}
            for name, tickers, gross, limit in self.iter_breached_limits(weights):
                if name == "max_weight":
                    (ticker,) = tickers
                    parts = {pair: size * pair.stakes.get(ticker, 0) for pair, size in sizes.items()}
                    over = [p for p in parts if p.stakes.get(ticker) and parts[p] * weights[ticker] >= 0]
                    cut = 1 - (gross - limit) / sum(abs(parts[pair]) for pair in over)
                elif name == "max_group":
                    over = [pair for pair in sizes if any(pair.stakes.get(leg) for leg in tickers)]
                    cut = limit / gross
                else:
                    continue
                self.feature_counts[name] += 1
                cuts |= {pair: min(cut, cuts.get(pair, 1)) for pair in over}
            if not cuts:
                break
            scales = {pair: scale * cuts.get(pair, 1) for pair, scale in scales.items()}
        cut = 1
        for name, _, gross, limit in self.iter_breached_limits(
            compute_net_weights({p: signals[p] * scales[p] for p in scales})
        ):
            self.feature_counts[name] += 1
            cut = min(cut, limit / gross)
        return {pair: scale * cut for pair, scale in scales.items()}

    def order_tickers(self, bar, equity, signals, scales):
        closes = self.market.marks[bar]
        targets = compute_net_weights({pair: signals[pair] * scale for pair, scale in scales.items()})
        weights, ordered = defaultdict(float), set()
        for ticker in closes:
            pending = self.queues[ticker].orders
            held = pending[-1].shares[ticker] if pending else self.shares.get(ticker, 0)
            weights[ticker] = held * closes[ticker] / equity
            full = sum(abs(pair.stakes.get(ticker, 0)) * scale for pair, scale in scales.items())
            band = self.options.buffer * full * (1 + TOLERANCE)
            if abs(targets[ticker]) < 1e-12:
                targets[ticker] = 0
            if not targets[ticker] or abs(weights[ticker] - targets[ticker]) > band:
                ordered.add(ticker)
                weights[ticker] = targets[ticker]
            else:
                self.feature_counts["buffer"] += weights[ticker] != targets[ticker]
        for _, tickers, _, _ in self.iter_breached_limits(weights):
            self.feature_counts["limit outranks the buffer"] += 1
            ordered |= {ticker for ticker in tickers if abs(weights[ticker]) > abs(targets[ticker])}
        for ticker in ordered:
            shares = targets[ticker] * equity / closes[ticker] if targets[ticker] else 0
            order = Order(bar, shares={ticker: self.market.round_to_lots(ticker, bar, shares)})
            pending = self.queues[ticker].orders
            held = pending[-1].shares[ticker] if pending else self.shares.get(ticker, 0)
            if abs(order.shares[ticker] - held) > 1e-12 * abs(held):
                pending.append(order)

    def trade_to(self, bar, ticker, shares, price):
        change = shares - self.shares.get(ticker, 0)
        if not change:
            return 0
        cost = self.execute(bar, "", ticker, change, price)
        self.cash -= change * price + cost
        self.shares[ticker] = shares
        return cost

    def fill(self, bar):
        prices, placed_by, costs, moves = self.market.fills[bar], bar - self.options.lag, {}, {}
        for ticker, queue in self.queues.items():
            if (order := queue.get_due_order(placed_by)) and ticker in prices:
                queue.orders.pop(0)
                costs[ticker] = self.trade_to(bar, ticker, order.shares[ticker], prices[ticker])
                self.feature_counts["order waited"] += order.placed < placed_by and costs[ticker] != 0
        for pair in self.pairs:
            if (order := pair.queue.get_due_order(placed_by)) and prices.keys() >= {
                *order.shares,
                *pair.shares,
            }:
                moves[pair] = pair.queue.orders.pop(0)
        self.fill_virtual_orders(bar, moves, prices, costs)

    def fill_virtual_orders(self, bar, moves, prices, costs):
        order_shares = {
            pair: {ticker: abs(order.shares.get(ticker, 0) - pair.shares.get(ticker, 0)) for ticker in costs}
            for pair, order in moves.items()
        }
        for pair, order in moves.items():
            pair_costs = {
                ticker: costs[ticker] * shares / sum(each[ticker] for each in order_shares.values())
                for ticker, shares in order_shares[pair].items()
                if shares
            }
            pair.book_order(bar, order, order.shares, prices, pair_costs)

    def settle(self, bar):
        market, costs, moves = self.market, {}, {}
        for ticker in market.delisted[bar]:
            self.queues[ticker].orders = []
            if self.shares.get(ticker):
                self.feature_counts["delisting"] += 1
                self.feature_counts["delisting return"] += self.options.delisting_return != 0
                costs[ticker] = self.trade_to(bar, ticker, 0, market.marks[bar][ticker])
        for pair in self.pairs:
            if any(ticker in (*pair.pick.stakes, *pair.shares) for ticker in market.delisted[bar]):
                pair.finished, pair.queue.orders = "no_price", []
                rest = {k: held for k, held in pair.shares.items() if k not in market.delisted[bar]}
                if market.closes[bar].keys() >= rest.keys():
                    moves[pair] = Order(bar, 0, "no_price", {})
                else:
                    moves[pair] = Order(bar, pair.filled.signal, "no_price", rest)
                    pair.queue.orders = [Order(bar - self.options.lag, 0, "no_price", {})]
        self.fill_virtual_orders(bar, moves, market.marks[bar], costs)
