"""What docs/costs.md adds to a market: interest, funding, impact, splits, dividends and hours."""

import statistics
from collections import defaultdict
from datetime import date, datetime, time
from itertools import pairwise

NEW_YORK_EARLY_CLOSES = {date(2019, 11, 29): time(13)}  # of the dates that the mixes have


def get_cash_rate(rates, timestamp):
    if isinstance(rates, int | float):
        return rates
    in_force = [row.yearly_fraction for row in rates.itertuples() if row.date <= timestamp]
    return in_force[-1] if in_force else 0


def sum_funding_rates(table, dates):
    """The sum of the rates of each bar and ticker."""
    rates, intraday = defaultdict(float), len({timestamp.date() for timestamp in dates}) < len(dates)
    for row in [] if table is None else table.itertuples():
        due = row.time if intraday else row.time.normalize()
        rates[next((bar for bar, timestamp in enumerate(dates) if timestamp >= due), None), row.ticker] += (
            row.rate
        )
    return rates


def estimate_liquidity(dates, closes, volumes, ticker):
    """Sigma and V for each day on which both are known."""
    last_close, value = {}, {}
    for timestamp, close, volume in zip(dates, closes, volumes, strict=True):
        if ticker in close:
            last_close[timestamp.date()] = close[ticker]
            if ticker in volume:
                value[timestamp.date()] = value.get(timestamp.date(), 0) + close[ticker] * volume[ticker]
    returns = {day: last_close[day] / last_close[before] - 1 for before, day in pairwise(last_close)}
    days, estimates, sigma, traded = sorted({timestamp.date() for timestamp in dates}), {}, None, None
    for day_index, day in enumerate(days):
        recent = days[max(day_index - 21, 0) : day_index]
        if len(recent_returns := [returns[each] for each in recent if each in returns]) >= 2:
            mean = sum(recent_returns) / len(recent_returns)
            sigma = (sum((move - mean) ** 2 for move in recent_returns) / (len(recent_returns) - 1)) ** 0.5
        if sum(values := [value[each] for each in recent if each in value]):
            traded = sum(values) / len(values)
        if sigma is not None and traded:
            estimates[day] = sigma, traded
    return estimates


def decompose_adjustment(step):
    """What a change of adjusted over traded close by the factor `step` is read as."""
    split = 1
    if not 0.99 <= step <= 1.15:
        candidates = [round(n * step) / n if step > 1 else n / round(n / step) for n in range(1, 6)]
        split = next((ratio for ratio in candidates if 0.995 <= step / ratio <= 1.03), step)
    residual = step / split
    return split, 1 - 1 / residual if abs(residual - 1) > 0.00001 else 0


def find_closed_bars(options, dates, first):
    """The bars on which trading hours force the signal to 0."""
    if not options.hours:
        return set()
    start, end = (time.fromisoformat(part) for part in options.hours.split("-"))
    steps = [now - then for then, now in pairwise(dates[: first + 1]) if now.date() == then.date()]
    ahead, closed = (options.lag + 1) * statistics.median_low(steps), set()
    for bar, timestamp in enumerate(dates):
        close = min(end, NEW_YORK_EARLY_CLOSES.get(timestamp.date(), end)) if options.calendar else end
        if timestamp.time() < start or timestamp + ahead >= datetime.combine(timestamp.date(), close):
            closed.add(bar)
    return closed
