"""The tickers and extra series that a plug-in receives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair, simulate_universe
from tests.strategies.helpers import compute_signal_result, start_test_run

CAUTIOUS = str(Path(__file__).parents[2] / "strategies/cautious.py")


@pytest.mark.parametrize(
    ("selection", "member_count"),
    [
        ({"universe": "all", "top": 3}, 2),
        ({"target": "C", "donors": "all", "max_donors": 2}, 3),
        ({"target": "C", "donors": "all", "partners": "traditional"}, 4),
    ],
)
def test_window_data_matches_tickers_and_dates_after_truncation(selection, member_count):
    prices, windows = simulate_universe(220), []
    numbers = pd.DataFrame(
        np.arange(prices.size, dtype=float).reshape(prices.shape), prices.index, prices.columns
    )
    prices.iloc[[50, 130], 2] = np.nan

    class Looking:
        def signals(self, window):
            windows.append(window)
            return np.zeros(len(window))

    start_test_run(prices, strategy=Looking, series={"number": numbers, "day": numbers["A"]}, **selection)
    assert {len(window) for window in windows} > {1} and max(
        len(window.tickers) for window in windows
    ) == member_count
    for window in windows:
        np.testing.assert_allclose(window.prices[:, 0], prices.loc[window.dates, window.tickers[0]])
        for bars in (window, window.train, window.head(2)):
            assert bars.data.keys() == {"number", "day"}
            np.testing.assert_array_equal(bars.data["number"], numbers.loc[bars.dates, list(window.tickers)])
            np.testing.assert_array_equal(bars.data["day"], numbers.loc[bars.dates, "A"])
            for values in bars.data.values():
                assert not values.flags.writeable and len(values.base) == values.nbytes
        np.testing.assert_array_equal(window.train.mi_a.shape, len(window.train))


def test_look_ahead_in_series_is_detected():
    class Peeking:
        def signals(self, window):
            return np.roll(window.data["news"], -1)

    prices = simulate_pair()
    news = pd.Series(np.random.default_rng(0).uniform(-1, 1, len(prices)), prices.index)
    with pytest.raises(ct.InputError, match="has look-ahead"):
        compute_signal_result(prices, strategy=Peeking, series={"news": news})


def test_cautious_example_sizes_cmi_and_skips_flagged_dates():
    prices = simulate_pair(201)
    cmi, graded = (compute_signal_result(prices, strategy=name).signal.ravel() for name in ("cmi", "graded"))
    expected = np.where(cmi * graded > 0, graded, 0)
    bars = np.flatnonzero(expected)[[0, 9]]
    expected[bars] = 0
    skip = pd.DataFrame({"A": [1, np.nan], "B": [np.nan, 1]}, prices.index[101 + bars])
    actual = compute_signal_result(prices, strategy=CAUTIOUS, series={"skip": skip}).signal.ravel()
    np.testing.assert_allclose(actual, expected, atol=1e-12)
    assert (np.abs(actual) % 1).any()
