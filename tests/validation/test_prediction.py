"""The predictive regression against a plain least-squares fit, and its finding on simulated markets."""

import re

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.stats.prediction import HORIZONS, Spreads, regress_on_scores
from copulatrade.validation.prediction import PredictionAnalysis
from copulatrade.validation.trial_history import TrialHistory
from tests.simulated import ScriptedStrategy, simulate_pair

RUN_OPTIONS = {"copulas": "gaussian", "train": 100, "trade": 50, "starts": 0}


@pytest.mark.parametrize("ratio_count", [1, 40], ids=["constant hedge", "moving hedge"])
def test_prediction_matches_pooled_regression(ratio_count):
    rng = np.random.default_rng(0)
    prices = np.exp(rng.normal(0, 0.01, (150, 3)).cumsum(axis=0))
    prices[[20, 21, 70], [0, 0, 2]] = np.nan
    marks = pd.DataFrame(prices).ffill().to_numpy(copy=True).copy(order="C")
    first, members = np.array([5, 5, 45, 125]), np.array([[0, 1], [0, 2], [2, 1], [1, 0]])
    weights, scores = rng.normal(size=(4, ratio_count, 2)), rng.normal(size=(1, 4, 40))
    scores[0, 1, 30:] = np.nan
    spreads = Spreads(prices, marks, first, members, np.ones((4, 1)), weights)
    prediction = regress_on_scores(scores, spreads, 4)

    returns = marks[1:] / marks[:-1] - 1
    for horizon_index, horizon in enumerate(HORIZONS):
        rows, by_date = [], np.zeros(150)
        for (window, step), z in np.ndenumerate(scores[0]):
            bar, legs = first[window] + step, members[window]
            if bar + horizon < 150 and np.isfinite([z, *prices[bar, legs]]).all():
                earned = returns[bar : bar + horizon, legs] @ weights[window, step % ratio_count]
                rows.append((z, earned.sum()))
                by_date[bar + 1 : bar + horizon + 1] += z * earned
        z, earned = np.array(rows).T
        assert prediction.slope[0, horizon_index] == pytest.approx(
            np.linalg.lstsq(z[:, None], earned)[0].item()
        )
        assert prediction.t[0, horizon_index] == pytest.approx(
            by_date[4:].mean() / pd.Series(by_date[4:]).sem()
        )
        top = z > np.nanquantile(scores, 0.8)
        assert prediction.by_quintile[0, horizon_index, -1] == pytest.approx(earned[top].mean())


@pytest.mark.parametrize(
    ("memory", "options", "answer"),
    [
        (1, {}, "No signal"),
        (0.8, {"fee_bps": 100}, "The signal is significant, but smaller than the costs"),
        (
            0.8,
            {"strategy": ScriptedStrategy((1,))},
            "The signal is significant, but the strategy captures little of it",
        ),
        (0.8, {"strategy": "graded"}, "The signal is significant, and the strategy captures it"),
        (
            0.8,
            {"strategy": "distance", "fee_bps": 100},
            "The signal is significant, but smaller than the costs",
        ),
    ],
)
def test_finding_classifies_signal(memory, options, answer):
    result = ct.backtest(simulate_pair(1500, memory), "A,B", **RUN_OPTIONS, **options)
    name, sharpe = result.metrics.index[0], result.metrics["sharpe"].item()
    assert PredictionAnalysis(result._run).format_finding(name, sharpe, TrialHistory(1, 1)).startswith(answer)


def test_prediction_starts_at_fill_bar():
    # All of a spread with no memory is gone a bar later, so only a fill at the signal's own close earns it.
    prices = simulate_pair(1500, memory=0)
    immediate, lagged = (
        ct.backtest(prices, "A,B", lag=lag, **RUN_OPTIONS).significance["gaussian"]["prediction"]
        for lag in (0, 1)
    )
    assert immediate["horizons"] == [1, 5, 10, 20, 60]
    # The fee of 1 bp is charged on the price after 4 bps of slippage.
    assert immediate["round_trip_bps"] == pytest.approx(10, abs=2 * 1 * 4e-4)
    assert immediate["t"][0] > 10 and immediate["gap"]["t"][0] > 10 and abs(lagged["t"][0]) < 3


def test_horizon_beyond_prices_is_nan():
    result = ct.backtest(simulate_pair(130), "A,B", **RUN_OPTIONS)
    assert np.isnan(result.significance["gaussian"]["prediction"]["bps"]).tolist() == [False] * 4 + [True]


class FadeLastReturn:
    def signals(self, window):
        return -np.sign(window.returns[:, 0] - window.returns[:, 1])


@pytest.mark.parametrize(("memory", "answer"), [(0.3, "The signal is significant"), (1, "No signal")])
def test_finding_describes_the_traded_signal_of_a_strategy_that_ignores_the_copula(memory, answer):
    prices = simulate_pair(600, memory)
    result = ct.backtest(prices, "A,B", strategy=FadeLastReturn, copulas="gaussian,frank", lag=0, starts=0)
    finding = result.findings["prediction"]
    assert finding.startswith(answer) and "the signal of FadeLastReturn" in finding
    if memory < 1:
        spread_returns = prices.pct_change().loc[result.equity.index].to_numpy() @ [0.5, -0.5]
        signal = -np.sign(spread_returns)
        horizon = int(re.search(r"bps in (\d+) bar", finding)[1])
        earned = np.convolve(spread_returns[1:], np.ones(horizon), "valid")
        assert f"earns {1e4 * (signal[: len(earned)] * earned).mean():.1f} bps" in finding
