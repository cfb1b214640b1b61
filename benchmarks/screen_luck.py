"""Whether a screen's p-values, q-values and persistence are right, on markets whose truth is known."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import copulatrade as ct
from benchmarks.dirty_prices import FAULTS
from benchmarks.harness import Row

TICKER_COUNT, BAR_COUNT, PLANTED_PAIR_COUNT = 20, 1260, 4
#: Costs would only hide an error, by making every worthless row lose.
#: Simulated prices have no splits, so every lasting jump is a real move.
ZERO_COST_OPTIONS = {
    "adjusted": True,
    "fee_bps": 0,
    "slippage_bps": 0,
    "borrow_bps": 0,
    "copulas": "gaussian",
}
MarketFactory = Callable[[np.random.Generator], pd.DataFrame]


def _compound_prices(returns: np.ndarray) -> pd.DataFrame:
    dates, names = pd.bdate_range("2010", periods=len(returns)), [f"T{n}" for n in range(returns.shape[1])]
    return pd.DataFrame(100 * np.cumprod(1 + np.clip(returns, -0.9, 0.9), axis=0), dates, names)


@cache
def _load_demeaned_returns() -> np.ndarray:
    returns = ct.sample_prices().pct_change().to_numpy()[1:]
    return returns - returns.mean(axis=0)


def simulate_volatile_market(rng: np.random.Generator, bar_count: int = BAR_COUNT) -> pd.DataFrame:
    """Martingale prices with a common factor, heavy tails and volatility clustering."""
    volatility = np.exp(lfilter([0.08], [1, -0.98], rng.normal(size=(bar_count, TICKER_COUNT + 1)), axis=0))
    shocks = 0.007 * volatility * rng.standard_t(4, volatility.shape)
    return _compound_prices(shocks[:, :1] * rng.uniform(0.8, 1.6, TICKER_COUNT) + shocks[:, 1:])


def simulate_resampled_market(rng: np.random.Generator) -> pd.DataFrame:
    """Days of the sample's stocks, less their mean, drawn at random: real skew and jumps, and no memory."""
    return _compound_prices(rng.choice(_load_demeaned_returns(), BAR_COUNT))


def simulate_gapped_market(rng: np.random.Generator) -> pd.DataFrame:
    """A resampled market with one late listing, one halted ticker and three delistings."""
    prices = simulate_resampled_market(rng)
    prices.iloc[: rng.integers(BAR_COUNT - 260), 0] = np.nan
    prices.iloc[rng.integers(BAR_COUNT, size=5), 1] = np.nan
    for column in (2, 3, 4):
        prices.iloc[rng.integers(260, BAR_COUNT) :, column] = np.nan
    return prices


def build_dirty_market(fault: str) -> MarketFactory:
    """A volatile market with one of `FAULTS` injected."""
    return lambda rng: FAULTS[fault](simulate_volatile_market(rng), rng)


def simulate_planted_market(rng: np.random.Generator, years: int) -> pd.DataFrame:
    """A volatile market in which T1 follows T0, T3 follows T2 and so on, with a half-life of a week."""
    prices = simulate_volatile_market(rng, 252 * years)
    spreads = lfilter([0.006], [1, -0.87], rng.normal(size=(len(prices), PLANTED_PAIR_COUNT)), axis=0)
    prices.iloc[:, 1 : 2 * PLANTED_PAIR_COUNT : 2] = prices.iloc[
        :, : 2 * PLANTED_PAIR_COUNT : 2
    ].to_numpy() * np.exp(spreads)
    return prices


def _run_screens(market: MarketFactory, count: int, options: dict[str, Any]) -> list[ct.ScreenResult]:
    screens = []
    for seed in range(count):
        try:
            screens.append(ct.screen(market(np.random.default_rng(seed)), **ZERO_COST_OPTIONS | options))
        except ct.InputError:
            assert "max_coint_p" in options  # which may leave no pair
    return screens


def _measure_false_discoveries(description: str, market: MarketFactory, count: int, **options: Any) -> Row:
    screens = _run_screens(market, count, options)
    p = np.concatenate([screen.table["p_value"] for screen in screens])
    persisted = np.mean([(screen.persistence["low"][:1] > 0).any() for screen in screens])
    return Row(
        f"Screens with a false discovery: {description}",
        100 * sum(len(screen.discoveries) > 0 for screen in screens) / count,
        "%",
        at_most=10,
        detail=f"{count} screens; p below 0.05 in {np.mean(p < 0.05):.1%} of rows, and below 0.001 in "
        f"{np.mean(p < 0.001):.2%}; winners seem to persist in {persisted:.1%}",
    )


def _measure_power(count: int, strategy: str, years: int) -> Row:
    pairs = {f"T{2 * index}/T{2 * index + 1}" for index in range(PLANTED_PAIR_COUNT)}
    screens = _run_screens(partial(simulate_planted_market, years=years), count, {"strategy": strategy})
    discovered_sets = [set(screen.discoveries["pair"]) for screen in screens]
    false_fraction = np.mean(
        [len(discovered - pairs) / max(len(discovered), 1) for discovered in discovered_sets]
    )
    sharpe = np.median([screen.table["sharpe"][screen.table["pair"].isin(pairs)] for screen in screens])
    return Row(
        f"Planted pairs discovered by {strategy} in {years} years",
        100 * np.mean([len(discovered & pairs) / PLANTED_PAIR_COUNT for discovered in discovered_sets]),
        "%",
        at_least=80 if years >= 20 else None,
        detail=f"{count} screens; median Sharpe ratio {sharpe:.2f}; {false_fraction:.1%} of those found are "
        "others",
    )


def run(quick: bool) -> Iterator[Row]:
    count = 2 if quick else 200
    reduced_count = max(2, count // 2)
    yield _measure_false_discoveries("heavy tails and storms", simulate_volatile_market, count)
    yield _measure_false_discoveries("real days, resampled", simulate_resampled_market, count)
    yield _measure_false_discoveries("with gaps and delistings", simulate_gapped_market, reduced_count)
    for fault in FAULTS:
        yield _measure_false_discoveries(fault, build_dirty_market(fault), reduced_count)
    multi_row_options = {"copulas": "gaussian,clayton,frank", "baselines": True}
    yield _measure_false_discoveries(
        "three copulas and baselines", simulate_resampled_market, reduced_count, **multi_row_options
    )
    yield _measure_false_discoveries(
        "a stop loss and cohorts", simulate_volatile_market, reduced_count, stop_loss=0.03, cohorts=2
    )
    yield _measure_false_discoveries("half a year of trading", simulate_resampled_market, count, split=0.9)
    yield _measure_false_discoveries(
        "filtered by cointegration", simulate_volatile_market, count, max_coint_p=0.1, strategy="distance"
    )
    for strategy, years in product(("cmi", "distance"), (10, 20)):
        yield _measure_power(max(2, count // 4), strategy, years)
