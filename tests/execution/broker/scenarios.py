"""Seeded random markets, signals and options."""

import random
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

import copulatrade as ct

EARLY_CLOSE = pd.Timestamp("2019-11-29 13:00")  # in New York


class RandomStrategy:
    """A plug-in whose signals depend only on a seed, the pair of tickers and the date."""

    def __init__(self, seed, dates, change_probability, fractional):
        self.seed, self.dates, self.change_probability, self.fractional = (
            seed,
            dates,
            change_probability,
            fractional,
        )

    def generate_path(self, tickers):
        """The signal on each of the market's dates."""
        rng = np.random.default_rng(zlib.crc32(f"{self.seed} {tickers[0]} {min(tickers[1:])}".encode()))
        change, side, size = rng.random((3, len(self.dates)))
        sizes = np.minimum(0.1 + 1.3 * size, 1) if self.fractional else 1
        fresh = sizes * ((side > 0.6) * 1.0 - (side < 0.4))
        return fresh[np.maximum.accumulate((change < self.change_probability) * np.arange(len(change)))]

    def signals(self, window):
        return self.generate_path(window.tickers)[self.dates.searchsorted(np.asarray(window.dates))]


class RandomHedge:
    """A plug-in whose ratios depend only on a seed, leg A and the date. Some are zero or negative."""

    def __init__(self, seed, dates):
        self.seed, self.dates = seed, dates

    def generate_path(self, ticker):
        rng = np.random.default_rng(zlib.crc32(f"{self.seed} {ticker}".encode()))
        ratios = rng.uniform(-0.4, 2, len(self.dates)) * (rng.random(len(self.dates)) > 0.1)
        return pd.Series(ratios, self.dates)

    def compute_hedge_ratio(self, window):
        return self.generate_path(window.tickers[0])[window.dates].to_numpy()


class FixedSelector:
    """A plug-in that selects `pairs`, which maps each leg A to its basket and its weight."""

    def __init__(self, pairs):
        self.pairs = pairs

    def select_pairs(self, formation):
        return [
            ct.Pair(a, basket, weight=weight)
            for a, (basket, weight) in self.pairs.items()
            if {a, *basket} <= set(formation.prices)
        ]


@dataclass
class Scenario:
    prices: pd.DataFrame  # columns by field and ticker
    options: dict
    strategy: RandomStrategy


class Sampler(random.Random):
    def draw_bool(self, probability):
        return self.random() < probability

    def draw_options(self, probability, **choices):
        """Each keyword with that probability, at one of its values."""
        return {name: self.choice(values) for name, values in choices.items() if self.draw_bool(probability)}


def draw_scenario(seed, real=None):
    """Draw a scenario on a simulated market, or on a slice of `real` prices."""
    sampler = Sampler(seed)
    options = draw_schedule(sampler, real is not None and real.index.normalize().has_duplicates)
    count, build_selection = draw_selection(sampler)
    bars = options["train"] + sampler.randint(35, 70) + (0 if real is None else 150)
    is_extreme = sampler.draw_bool(0.15)
    if real is None:
        prices = simulate_prices(
            sampler, count, draw_dates(sampler, bars, options), options["train"] + 2, is_extreme
        )
    else:
        prices = draw_slice(sampler, real, count, bars)
    tickers, dates = list(prices["Close"]), prices.index
    options |= (
        build_selection(tickers)
        | draw_execution(sampler, is_extreme)
        | draw_account(sampler, tickers, options)
    )
    if "split" in options:
        options["split"] = str(dates[options.pop("train")].date())
    elif sampler.draw_bool(0.25):
        options["trade_from"] = str(dates[options["train"] + sampler.randint(2, 12)]).removesuffix(
            " 00:00:00"
        )
    if sampler.draw_bool(0.3):
        options["costs"] = draw_costs(sampler, tickers, dates)
    if options.get("lag") != 0 and "Open" in prices and sampler.draw_bool(0.3):
        options["fill"] = "open"
    options |= draw_frictions(sampler, prices, options)
    script = RandomStrategy(seed, dates.to_numpy(), sampler.choice([0.08, 0.2, 0.5]), sampler.draw_bool(0.6))
    if seed % 4 == 0:
        options = draw_components(sampler, options, tickers, dates)
    return Scenario(prices, options, script)


def draw_components(sampler, options, tickers, dates):
    """Return `options` with a moving or numeric hedge ratio, and in a universe with weighted baskets."""
    options = options | {"hedge": sampler.choice([*[RandomHedge(sampler.random(), dates)] * 3, 0.4, "beta"])}
    if "universe" not in options:
        return options
    pairs = {}
    for a in sampler.sample(tickers, 3):
        members = sampler.sample([ticker for ticker in tickers if ticker != a], sampler.randint(1, 3))
        basket = dict(zip(members, [sampler.uniform(0.5, 1.2), 0.3, -0.2], strict=False))
        pairs[a] = basket, sampler.choice([0.5, 1, 3])
    options = {name: value for name, value in options.items() if name not in ("top", "disjoint")}
    return options | {"select": FixedSelector(pairs)}


def draw_schedule(sampler, intraday):
    options = {"train": sampler.randint(30, 44), "periods_per_year": sampler.choice([52, 252, 365])}
    if sampler.draw_bool(0.05) and not intraday:
        return options | {"split": True}  # its date takes the place of `train`, once there are dates
    if sampler.draw_bool(0.25) and not intraday:
        refit, cohorts = sampler.choice(
            [("week", 1), ("month", 1), ("quarter", 1), ("quarter", 3), ("half", 2)]
        )
        options |= {"refit": refit, "cohorts": cohorts}
    else:
        options |= {"trade": sampler.choice([5, 9, 14, 20, 30]), "cohorts": sampler.choice([1, 1, 2, 3])}
    return options | sampler.draw_options(0.1, expanding=[True])


def draw_selection(sampler):
    """How many tickers the market has, and what is traded among them."""
    kind = sampler.choice(["pair", "pair", "pairs", "pairs", "basket", "universe", "universe", "universe"])
    if kind == "pair":
        return 2, lambda tickers: {"pair": tuple(sampler.sample(tickers, 2))}
    if kind == "basket":
        return 5, lambda tickers: {
            "target": tickers[0],
            "donors": "all",
            "max_donors": sampler.choice([2, 3]),
        }
    if kind == "pairs":
        legs = sampler.sample([(0, 1), (2, 3), (4, 0)], 3) + sampler.sample(
            [(1, 2), (3, 1)], sampler.randint(0, 2)
        )
        return 5, lambda tickers: {"pairs": [(tickers[a], tickers[b]) for a, b in legs]}
    return (
        6,
        lambda tickers: (
            {"universe": "all", "top": sampler.randint(1, 5)} | sampler.draw_options(0.2, disjoint=[True])
        ),
    )


def draw_execution(sampler, is_extreme):
    options = {
        "lag": sampler.choice([0, 0, 1, 1, 1, 1, 2, 2, 3, 7, 12]),
        "max_gap": sampler.choice([2, 4, 8, 20]),
    }
    options |= sampler.draw_options(
        0.3,
        hedge=["beta", "volatility"],
        leverage=[0.5, 2, 4],
        capital=[3_000, 1e6],
        lot=[0.01, 1, 10, 100],
        fee_bps=[-2, 0, 15],
        slippage_bps=[0, 30],
        borrow_bps=[0, 900],
        margin_bps=[600],
        fee_per_share=[0.005, 0.05],
        min_fee=[1, 5],
        delisting_return=[-1, -0.3, 0.2],
        stop_loss=[0.004, 0.02],
        max_hold=[1, 2, 5, 9],
    )
    return options | ({"leverage": sampler.choice([4, 8])} if is_extreme else {})


def draw_account(sampler, tickers, options):
    if sampler.draw_bool(0.55):
        return sampler.draw_options(0.3, size_on=["signal"])
    account = {"account": "netted"} | sampler.draw_options(
        0.35,
        buffer=[0, 0.05, 0.5],
        slots=[1, 2, 3],
        target_vol=[0.05, 0.3],
        max_weight=[0.11, 0.31],
        max_gross=[0.43, 0.9, 20],
    )
    if len(tickers) > 2 and sampler.draw_bool(0.3):
        groups = {ticker: "xy"[number % 2] for number, ticker in enumerate(tickers)}
        account |= {"groups": groups, "max_group": sampler.choice([0.17, 0.45])}
    return account


def draw_costs(sampler, tickers, dates):
    values = {
        "fee_bps": [-1, 3, 20],
        "slippage_bps": [0, 12],
        "borrow_bps": [0, 3000],
        "fee_per_share": [0.02],
        "lot": [1, 25],
    }
    rows = [
        {"ticker": ticker, "fee_bps": 2} | sampler.draw_options(0.5, **values)
        for ticker in sampler.sample(tickers, 2)
    ]
    if sampler.draw_bool(0.5):
        rows = [row | {"date": dates[0]} for row in rows]
        for date in sampler.sample(list(dates[30:]), 4):
            rows.append(
                {"ticker": sampler.choice(tickers), "date": date, "fee_bps": 7}
                | sampler.draw_options(0.5, **values)
            )
    return pd.DataFrame(rows)


def draw_frictions(sampler, prices, options):
    dates, tickers = prices.index, list(prices["Close"])
    rates = pd.DataFrame({"date": dates[[38, 50, 60]].normalize(), "yearly_fraction": [0.05, -0.01, 0.1]})
    frictions = sampler.draw_options(0.3, cash_rate=[0.04, rates.drop_duplicates("date")])
    if "Volume" in prices:
        frictions |= sampler.draw_options(0.5, impact=[0.5, 1])
    if sampler.draw_bool(0.15):
        times = pd.date_range(dates[28].normalize(), dates[-1], freq="8h")
        rows = [(time, k, sampler.gauss(1e-4, 3e-4)) for time in times[:150] for k in tickers[:3]]
        rows += [(time, k, 2e-4) for time in times[150::6] for k in tickers[:3]]
        rows += [(times[0], k, 0.0) for k in tickers[3:]]
        frictions["funding"] = pd.DataFrame(rows, columns=["time", "ticker", "rate"])
    if dates.normalize().has_duplicates and options["lag"] < 7 and sampler.draw_bool(0.8):
        frictions["hours"] = sampler.choice(["09:30-16:00", "10:30-15:30"])
        if dates[0] < EARLY_CLOSE < dates[-1]:
            frictions |= sampler.draw_options(0.5, calendar=["XNYS"])
    return frictions


def draw_dates(sampler, bars, options):
    if "trade" in options and sampler.draw_bool(0.2):
        days = pd.to_datetime([f"2019-11-{day}" for day in (20, 21, 22, 25, 26, 27, 29)])
        days = days.append(pd.bdate_range("2019-12-02", periods=5))
        stamps = [day + pd.Timedelta(minutes=minute) for day in days for minute in range(570, 960, 30)]
        return pd.DatetimeIndex([t for t in stamps if t.day != EARLY_CLOSE.day or t < EARLY_CLOSE][:bars])
    step = "W-FRI" if options.get("refit") in ("quarter", "half") else sampler.choice(["B", "B", "D"])
    return pd.date_range(f"2019-{sampler.randint(1, 12)}-{sampler.randint(1, 28)}", periods=bars, freq=step)


def simulate_prices(sampler, count, dates, first, is_extreme):
    """Tickers on one factor, some inverse to it, with halts and delistings from about bar `first`."""
    rng, bars = np.random.default_rng(sampler.getrandbits(32)), len(dates)
    loadings = rng.uniform(0.6, 1.6, count) * rng.choice([1, -1], count, p=[0.85, 0.15])
    returns = 0.012 * rng.normal(size=(bars, 1)) * loadings + 0.008 * rng.normal(size=(bars, count))
    for _ in range(4 if is_extreme else 0):
        returns[sampler.randrange(first, bars), sampler.randrange(count)] += sampler.choice([-0.55, 0.55])
    closes = rng.uniform(8, 300, count) * np.exp(returns.cumsum(axis=0))
    for _ in range(sampler.choice([0, 1, 2, 4])):
        start = sampler.randrange(first - 6, bars)
        closes[start : start + sampler.choice([1, 1, 2, 3, 5, 8, 12]), sampler.randrange(count)] = np.nan
    if sampler.draw_bool(0.2):
        closes[sampler.randrange(first + 15, bars) :, sampler.randrange(count)] = np.nan
    opens = closes * np.exp(-returns * rng.uniform(0.2, 0.8, closes.shape))
    fields = {"Close": closes, "Open": opens}
    if sampler.draw_bool(0.3):
        volumes = rng.lognormal(9, 1, closes.shape).round()
        fields["Volume"] = np.where(rng.random(closes.shape) < 0.05, np.nan, volumes)
    if sampler.draw_bool(0.4):
        fields["Traded"] = closes.copy()
        for factor in sampler.choices([1.004, 1.02, 1.1, 2, 1.5, 0.1, 3.03], k=2 * count):
            fields["Traded"][: sampler.randrange(first, bars), sampler.randrange(count)] *= factor
    return pd.concat({k: pd.DataFrame(v, dates, list("ABCDEF"[:count])) for k, v in fields.items()}, axis=1)


def draw_slice(sampler, real, count, bars):
    """Tickers that have all their early closes. One of them has a gap later, if any has."""
    start = sampler.randrange(len(real) - bars)
    rows = real.iloc[start : start + bars]
    closes = rows["Close"].loc[:, rows["Close"].iloc[:60].notna().all()]
    gapped = list(closes.columns[closes.isna().any()])
    tickers = sampler.sample(gapped, min(len(gapped), 1))
    tickers += sampler.sample([ticker for ticker in closes if ticker not in tickers], count - len(tickers))
    return rows.loc[:, rows.columns.get_level_values(1).isin(tickers)]
