"""The false positive rate and the power of `copula_value`, on simulated pairs.

The linear edge is a Gaussian AR(1) spread. In the nonlinear one, shocks have a Clayton copula and heavy
tails, and prices drift against the true copula's recent mispricing, which is the edge that `graded` is made
for.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import stdtr, stdtrit

import copulatrade as ct
from benchmarks.harness import Row
from copulatrade.validation.copula_value import CopulaValueAnalysis

BAR_COUNT, CLAYTON_THETA, SHOCK_SCALE = 2000, 2.0, 0.008
#: A half-life of 20 bars, as in `graded`.
EWMA_WEIGHT = 1 - 0.5 ** (1 / 20)
OPTIONS: dict[str, Any] = {"pair": "A,B", "copulas": "gaussian,clayton,gumbel,frank", "baselines": True}
NO_COSTS = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}


def build_prices(log_prices: np.ndarray) -> pd.DataFrame:
    dates = pd.bdate_range("2010", periods=len(log_prices))
    return pd.DataFrame(100 * np.exp(log_prices), dates, ["A", "B"])


def simulate_linear_pair(seed: int, ar_coefficient: float) -> pd.DataFrame:
    """Simulate a common random walk and a Gaussian AR(1) spread, which has no edge at a coefficient of 1."""
    rng = np.random.default_rng(seed)
    market = rng.normal(0, 0.012, BAR_COUNT).cumsum()
    spread = lfilter([1], [1, -ar_coefficient], rng.normal(0, 0.005, BAR_COUNT))
    return build_prices(np.column_stack([market + spread, market - spread]))


def simulate_nonlinear_pair(seed: int, strength: float) -> pd.DataFrame:
    """Simulate Clayton shocks with t(3) margins, and a drift that follows the true copula's mispricing.

    The mispricing is bounded, so a small relative move is corrected and a large one mostly lasts.
    """
    rng, theta = np.random.default_rng(seed), CLAYTON_THETA
    u, conditional = rng.uniform(size=(2, BAR_COUNT))
    v = (1 + u**-theta * (conditional ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)
    returns, mispricing = SHOCK_SCALE * stdtrit(3, np.column_stack([u, v])), 0.0
    for bar_returns in returns:
        bar_returns += strength * mispricing * np.array([1, -1])
        powers = stdtr(3, bar_returns / SHOCK_SCALE) ** -theta
        mi_b, mi_a = (powers / (powers.sum() - 1)) ** (1 + 1 / theta)
        mispricing += EWMA_WEIGHT * (mi_b - mi_a - mispricing)
    return build_prices(returns.cumsum(axis=0))


def measure_rejection_rate(
    simulate: Callable[[int], pd.DataFrame], options: dict[str, Any], pair_count: int
) -> float:
    """Return the percentage of simulated pairs on which some copula row has a p-value below 0.05."""
    rejection_count = 0
    for seed in range(pair_count):
        result = ct.backtest(simulate(seed), **OPTIONS, **options)
        rejection_count += any(value.p < 0.05 for value in CopulaValueAnalysis(result._run).results.values())
    return 100 * rejection_count / pair_count


class Case(NamedTuple):
    label: str
    simulate: Callable[[int], pd.DataFrame]
    pair_count: int
    #: Whether the copula truly adds nothing.
    is_null: bool
    options: dict[str, Any]


CASES = (
    Case("no edge, no costs", partial(simulate_linear_pair, ar_coefficient=1), 150, True, NO_COSTS),
    Case("a linear edge", partial(simulate_linear_pair, ar_coefficient=0.9), 100, True, {}),
    Case("a strong nonlinear edge", partial(simulate_nonlinear_pair, strength=0.04), 25, False, {}),
    Case("a weak nonlinear edge", partial(simulate_nonlinear_pair, strength=0.02), 25, False, {}),
    Case("no edge", partial(simulate_linear_pair, ar_coefficient=1), 50, True, {}),
)


def run(quick: bool) -> Iterator[Row]:
    for case in CASES:
        pair_count = 1 if quick else case.pair_count
        # 5%, plus two standard errors of the measurement.
        max_rate = round(5 + 2 * (5 * 95 / pair_count) ** 0.5, 1) if case.is_null else None
        for strategy in ("cmi", "graded"):
            rate = measure_rejection_rate(case.simulate, case.options | {"strategy": strategy}, pair_count)
            label = f"copula_value of {strategy}, {case.label}: p < 0.05"
            yield Row(label, rate, "%", at_most=max_rate, detail=f"{pair_count} pairs")
