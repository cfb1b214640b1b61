"""A market whose splits and dividends are known, and its prices as a vendor would adjust them."""

import numpy as np
import pandas as pd

from tests.simulated import simulate_universe

WINDOWS = {"train": 30, "trade": 25, "copulas": "gaussian"}


class Market:
    def __init__(self, bars=110, tickers=2, seed=0, **options):
        rng = np.random.default_rng(seed)
        total_value = simulate_universe(bars, tickers, seed, **options)
        self.splits, self.dividends = total_value * 0 + 1, total_value * 0
        self.splits.iloc[[47, 83], 0], self.splits.iloc[68, 1] = (4, 1.5), 0.5
        self.traded = (total_value / self.splits.cumprod()).round(2)
        # For each share held the day before. The one of bar 47 falls on a split.
        self.dividends.iloc[[40, 47, 62, 95]] = 0.31
        step_factors = (1 - self.dividends / self.traded.shift()).fillna(1) / self.splits
        self.factor = step_factors[::-1].cumprod()[::-1].shift(-1, fill_value=1.0)
        self.opens = (self.traded * rng.uniform(0.995, 1.005, total_value.shape)).round(2)
        self.volumes = total_value * 0 + rng.integers(20_000, 90_000, total_value.shape)

    def build_frame(self, bars=None):
        """Build the prices as they would have been downloaded after `bars` bars."""
        factor = self.factor.iloc[:bars] / self.factor.iloc[:bars].iloc[-1]
        fields = {"Open": self.opens * factor, "Close": self.traded * factor, "Traded": self.traded}
        return pd.concat(fields | {"Volume": self.volumes / factor}, axis=1).iloc[:bars]


def make_session_prices(first, last, tickers=2, freq="30min"):
    """Bars of New York's day, stamped by their start. The day after Thanksgiving 2025 ends at 13:00."""
    timestamps = pd.date_range(first, f"{last} 23:59", freq=freq)
    timestamps = timestamps[timestamps.indexer_between_time("09:30", "15:59")]
    is_closed = (timestamps >= "2025-11-27") & (timestamps < "2025-11-28")
    is_closed |= (timestamps >= "2025-11-28 13:00") & (timestamps < "2025-11-29")
    timestamps = timestamps[(timestamps.day_of_week < 5) & ~is_closed]
    return simulate_universe(len(timestamps), tickers).set_axis(timestamps)


def filter_warnings(result, kind):
    return [text for text in result.warnings if getattr(text, "kind", "") == kind]
