"""Cohorts, leg weights and scripted signals, derived from the rows of `result.windows`."""

import math
import statistics
from dataclasses import dataclass, field
from itertools import combinations, pairwise

MONTHS = {"month": 1, "quarter": 3, "half": 6, "year": 12}


@dataclass
class SelectedPair:
    """One pair in one window."""

    name: str
    stakes: dict  # at a hedge ratio of 1, by ticker, leg A first
    signals: dict  # by bar
    stakes_by_bar: dict
    weight: float


@dataclass
class Window:
    start: int
    end: int
    ends: bool  # false if the prices stop first
    cohort: int
    picks: list = field(default_factory=list)  # best first

    def compute_relative_weight(self, pick):
        return pick.weight / statistics.fmean(each.weight for each in self.picks)


def read_windows(rows, weights, market, script):
    windows = {}
    for row in rows.itertuples():
        start, end = market.bar_of[row.trade_start], market.bar_of[row.trade_end]
        if (start, end) not in windows:
            windows[start, end] = Window(
                start, end, is_complete_window(start, end, market), get_cohort_label(start, end, market)
            )
        a, b = row.pair.split("/", 1)
        leg_b, weight = {b: 1.0}, 1
        if market.options.select:
            leg_b, weight = market.options.select.pairs[a]
        elif weights is not None:
            members = weights[weights.trade_start == row.trade_start]
            leg_b = dict(zip(members.ticker, members.weight, strict=True))
        training = range(market.bar_of[row.train_start] - 1, market.bar_of[row.train_end] + 1)
        path = dict(zip(script.dates, script.generate_path((a, *leg_b)).tolist(), strict=True))
        ratio, direction = estimate_hedge(a, leg_b, training, market)
        is_moving = hasattr(market.options.hedge, "generate_path")
        signals, signal, stakes = {}, 0.0, {}
        for bar in range(start, end + 1):
            if all(k in market.closes[bar] and not market.is_first_bar_of_day(k, bar) for k in (a, *leg_b)):
                signal = path[market.dates[bar].to_datetime64()]
                if is_moving:
                    ratio = market.options.hedge.generate_path(a)[market.dates[bar]]
            signals[bar], stakes[bar] = signal, compute_stakes(a, leg_b, ratio, direction, market)
        unit_stakes = compute_stakes(a, leg_b, 1, direction, market)
        windows[start, end].picks.append(SelectedPair(row.pair, unit_stakes, signals, stakes, weight))
    return list(windows.values())


def find_first_bar(market):
    """The bar on which the account starts, whether or not its first window has a pair."""
    options = market.options
    if options.split:
        return next(bar for bar, date in enumerate(market.dates) if str(date.date()) > options.split)
    bars = range(options.train + 1, len(market.dates))
    if options.trade_from:
        return next(bar for bar in bars if str(market.dates[bar]) >= options.trade_from)
    if not options.refit:
        return bars[0]
    months = MONTHS.get(options.refit, 1) // options.cohorts
    turns = (bar for bar in bars if is_period_start(bar - 1, market))
    return next(bar for bar in turns if get_month_index(market.dates[bar - 1]) % months == 0)


def get_month_index(date):
    return 12 * date.year + date.month - 1


def is_period_start(bar, market):
    before, date = market.dates[bar - 1], market.dates[bar]
    if market.options.refit == "week":
        return before.isocalendar()[:2] != date.isocalendar()[:2]
    return get_month_index(before) != get_month_index(date)


def is_complete_window(start, end, market):
    options = market.options
    if options.split:
        return False
    if not options.refit:
        return end - start + 1 == options.trade
    if options.refit == "week" or not is_period_start(end, market):
        return is_period_start(end, market)
    return get_month_index(market.dates[end]) % MONTHS[options.refit] == get_cohort_label(start, end, market)


def get_cohort_label(start, end, market):
    """A label that the windows of one cohort share: where they fall in the cycle."""
    options = market.options
    if options.cohorts == 1:
        return 0
    if not options.refit:
        return start % options.trade
    turn = end if end < market.last_bar else start - 1
    return get_month_index(market.dates[turn]) % MONTHS[options.refit]


def compute_log_return(ticker, then, now, market):
    """From one bar to another, leaving out the ticker's overnight moves under trading hours."""
    bars = [bar for bar in range(then, now + 1) if ticker in market.adjusted[bar]]
    return sum(
        math.log(market.adjusted[after][ticker] / market.adjusted[before][ticker])
        for before, after in pairwise(bars)
        if not market.is_first_bar_of_day(ticker, after)
    )


def estimate_hedge(a, leg_b, training, market):
    """Return the ratio from the training bars, and -1 for an inverse pair or else 1."""
    shared = [
        bar
        for bar in training
        if all(
            k in market.closes[bar] and not (bar and market.is_first_bar_of_day(k, bar)) for k in (a, *leg_b)
        )
    ]
    returns_a = [compute_log_return(a, then, now, market) for then, now in pairwise(shared)]
    returns_b = [
        sum(weight * compute_log_return(ticker, then, now, market) for ticker, weight in leg_b.items())
        for then, now in pairwise(shared)
    ]
    hedge = market.options.hedge if isinstance(market.options.hedge, float) else 1
    if market.options.hedge == "beta":
        hedge = abs(statistics.linear_regression(returns_b, returns_a).slope)
    if market.options.hedge == "volatility":
        hedge = statistics.stdev(returns_a) / statistics.stdev(returns_b)
    return hedge, -1 if compute_kendall_tau(returns_a, returns_b) < -0.1 else 1


def compute_stakes(a, leg_b, ratio, direction, market):
    weight_a = market.options.leverage / (1 + abs(ratio * sum(leg_b.values())))
    weight_b = -direction * ratio * weight_a
    return {a: weight_a} | {ticker: weight_b * weight for ticker, weight in leg_b.items()}


def compute_kendall_tau(xs, ys):
    agree = untied_x = untied_y = 0
    for (x0, y0), (x1, y1) in combinations(zip(xs, ys, strict=True), 2):
        untied_x += x0 != x1
        untied_y += y0 != y1
        if x0 != x1 and y0 != y1:
            agree += 1 if (x0 < x1) == (y0 < y1) else -1
    return agree / math.sqrt(untied_x * untied_y)
