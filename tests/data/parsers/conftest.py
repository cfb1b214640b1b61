import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def make_bars():
    """Daily bars cut from a random walk of twenty steps a day, which also moves overnight."""

    def make(seed=0, bar_count=60, start="2021-03-01"):
        rng = np.random.default_rng(seed)
        walk = (40 + seed % 50) * np.exp(rng.normal(0, 0.004, 20 * bar_count).cumsum()).reshape(
            bar_count, 20
        )[:, 2:]
        fields = {"Open": walk[:, 0], "High": walk.max(axis=1), "Low": walk.min(axis=1), "Close": walk[:, -1]}
        bars = pd.DataFrame(fields, pd.bdate_range(start, periods=bar_count, name="Date")).round(2)
        return bars.assign(Volume=rng.integers(1000, 90_000, bar_count))

    return make


@pytest.fixture
def bars(make_bars):
    return make_bars()
