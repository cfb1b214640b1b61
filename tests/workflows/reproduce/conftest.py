import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def make_random_walks():
    """Two correlated random walks on the given dates. No rule has an edge on them."""

    def make(dates, seed=0):
        steps = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], len(dates))
        return pd.DataFrame(30 * np.exp(0.01 * steps.cumsum(axis=0)), dates.rename("date"), ["Z", "A"])

    return make


@pytest.fixture(scope="session")
def real_series(reference):
    return pd.read_csv(reference / "table1/series.csv", index_col=0, parse_dates=True)
