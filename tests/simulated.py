"""Seeded prices with known behaviour, and a strategy that plays back given signals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def build_price_table(levels, names=None, start="2010-01-04", freq="B"):
    levels = np.asarray(levels)
    names = names or [chr(ord("A") + index) for index in range(levels.shape[1])]
    return pd.DataFrame(100 * np.exp(levels), pd.date_range(start, periods=len(levels), freq=freq), names)


def simulate_pair(bars=400, memory=0.9, seed=0, **options):
    """A common random walk, and an AR(1) spread with coefficient `memory`. At 1 it never reverts."""
    rng = np.random.default_rng(seed)
    market = rng.normal(0, 0.012, bars).cumsum()
    spread = lfilter([1], [1, -memory], rng.normal(0, 0.005, bars))
    return build_price_table(np.column_stack([market + spread, market - spread]), **options)


def simulate_universe(bars=400, tickers=6, seed=0, **options):
    rng = np.random.default_rng(seed)
    market = rng.normal(0, 0.01, (bars, 1)) * rng.uniform(0.6, 1.4, tickers)
    return build_price_table((market + rng.normal(0, 0.008, (bars, tickers))).cumsum(axis=0), **options)


@dataclass(frozen=True)
class ScriptedStrategy:
    """The same signals in every window, repeated as often as needed."""

    script: tuple = (1,)

    def signals(self, window):
        return np.resize(self.script, len(window))
