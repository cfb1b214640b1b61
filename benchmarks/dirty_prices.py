"""The faults of real price files, injected into simulated prices.

A bad close is 0.1, 0.6, 1.7 or 10 times the price, on 0.3% of the bars. A forward-filled run lasts 3 to 12
bars, and starts on 0.8% of them. Filled holidays are nine a year, and half of those markets have filled
weekends too.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

#: Faults per ticker and bar.
BAD_CLOSE_RATE, STALE_RUN_RATE = 0.003, 0.008
BAD_CLOSE_FACTORS = (0.1, 0.6, 1.7, 10.0)
MIN_STALE_BARS, MAX_STALE_BARS = 3, 12
#: The share of weekdays on which the market is closed.
HOLIDAY_RATE = 9 / 261


def inject_bad_closes(prices: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Multiply random closes by one of `BAD_CLOSE_FACTORS`."""
    is_bad = rng.random(prices.shape) < BAD_CLOSE_RATE
    return prices * np.where(is_bad, rng.choice(BAD_CLOSE_FACTORS, prices.shape), 1)


def inject_stale_runs(prices: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Replace random runs of one ticker's closes by the close before the run."""
    is_stale = np.zeros(prices.shape, dtype=bool)
    for start, column in np.argwhere(rng.random(prices.shape) < STALE_RUN_RATE):
        is_stale[start + 1 : start + 1 + rng.integers(MIN_STALE_BARS, MAX_STALE_BARS + 1), column] = True
    return prices.mask(is_stale).ffill().where(prices.notna())


def inject_filled_holidays(prices: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Insert rows that repeat every close on holidays, and in half of the markets on weekends too."""
    weekdays = pd.bdate_range(prices.index[0], periods=2 * len(prices))
    dates = weekdays[rng.random(len(weekdays)) >= HOLIDAY_RATE][: len(prices)]
    calendar = pd.date_range(dates[0], dates[-1], freq="B" if rng.random() < 0.5 else "D")
    return prices.set_axis(dates).reindex(calendar, method="ffill")


FAULTS: dict[str, Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]] = {
    "bad closes": inject_bad_closes,
    "forward-filled runs": inject_stale_runs,
    "filled holidays": inject_filled_holidays,
}
