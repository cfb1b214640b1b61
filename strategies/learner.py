"""Try it with: copulatrade backtest --pair KO,PEP --data sample --copula student --strategy learner"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import copulatrade as ct


def compute_features(mispricing: np.ndarray) -> np.ndarray:
    """Compute fading means of the mispricing, of shape (bar_count, 3), each from its own and earlier bars."""
    series = pd.Series(mispricing)
    return np.column_stack([series.ewm(halflife=halflife).mean() for halflife in (2, 10, 40)])


@dataclass
class Learner:
    """Forecast the spread's return by ridge regression, and trade a forecast that exceeds the costs."""

    #: Number of bars over which the return is forecast.
    horizon: int = 10
    #: Ridge penalty.
    alpha: float = 1.0

    def fit_window(self, train: ct.Bars) -> None:
        spread = np.cumsum(train.returns[:, 0] - train.returns[:, 1])
        # The target starts one bar after its features, when an order would be filled.
        targets = spread[1 + self.horizon :] - spread[1 : -self.horizon]
        features = compute_features(train.mi_b - train.mi_a)[: len(targets)]
        self.model = Ridge(alpha=self.alpha, fit_intercept=False).fit(features, targets)

    def signals(self, window: ct.Window) -> ct.SignalResult:
        mispricing = np.concatenate([window.train.mi_b - window.train.mi_a, window.mi_b - window.mi_a])
        forecast = self.model.predict(compute_features(mispricing)[-len(window) :])
        round_trip_cost = 4 * window.cost_rate  # Two legs, each opened and closed.
        signal, side = np.zeros(len(window)), 0.0
        for bar, expected_return in enumerate(forecast):
            if abs(expected_return) > round_trip_cost:
                side = np.sign(expected_return)
            elif expected_return * side <= 0:
                side = 0.0
            signal[bar] = side
        return ct.SignalResult(
            signal,
            indicators={"forecast in bps": 1e4 * forecast},
            exit_reasons=np.full(len(window), "forecast reversed"),
        )
