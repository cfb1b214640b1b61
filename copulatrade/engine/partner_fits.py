"""Fit each copula to a target and its three partners, for a batch of windows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from copulatrade.copulas import Copula
from copulatrade.copulas.model import ModelSpec
from copulatrade.copulas.multivariate.calibration import (
    MultivariateBatch,
    MultivariateFits,
    calibrate_multivariate,
)
from copulatrade.engine.window_table import WindowTable

#: Positions of the target and its partners in `WindowTable.required_columns`.
_QUADRUPLE_POSITIONS = [0, -3, -2, -1]


class PartnerFits:
    """Adapt four-variable fits to the bivariate interface: `u` is the target's, and `v` the partners' mean.

    Parameters
    ----------
    joint : MultivariateFits
        Fits of the target and three partners.
    trading : ndarray of shape (window_count, 4, observation_count)
        Uniform margins of the trading observations.
    """

    def __init__(self, joint: MultivariateFits, trading: np.ndarray) -> None:
        self._joint, self._trading_points = joint, trading
        self.family, self.theta, self.rho, self.nu = joint.family, joint.theta, joint.rho, joint.nu
        self.loglik, self.clamped, self.parameters = joint.loglik, joint.clamped, joint.parameters
        self.failures, self.fallbacks = joint.failures, joint.fallbacks

    def get_copula(self, window: int) -> Any:
        """Return the four-variable copula of batch row `window`, with the target first."""
        return self._joint.get_copula(window)

    def get_training_points(self, window: int) -> tuple[np.ndarray, np.ndarray]:
        return _reduce_to_pair(self._joint.get_training_points(window))

    def compute_training_mispricing(self) -> tuple[np.ndarray, ...]:
        """Compute the training `u`, `v`, `mi_a` and `mi_b`, each of shape (window, observation)."""
        points, mi = self._joint.compute_training_mispricing()
        return *_reduce_to_pair(points), mi, 1 - mi

    def compute_log_density(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Compute the four-variable log density at the trading observations. `u` and `v` are unused."""
        return self._joint.compute_log_density(self._trading_points)

    def compute_correlations(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Return NaN in the shape of `u`, since none of these copulas has a dynamic correlation."""
        return np.full(u.shape, np.nan)


def generate_partner_tasks(
    windows: WindowTable, batches: Sequence[np.ndarray], model: ModelSpec, initial_copulas: dict[str, Copula]
) -> Iterator[tuple[Any, ...]]:
    """Yield the arguments of `fit_partners` for each batch.

    Parameters
    ----------
    windows : WindowTable
        Rows to fit.
    batches : sequence of ndarray
        Window indices of each batch.
    model : ModelSpec
        Copulas and estimation options.
    initial_copulas : dict
        Unused: joint fits have no warm start.
    """
    for rows in batches:
        bars = windows.get_training_bars(rows), windows.get_trading_bars(rows)
        prices = (
            windows.gather_required_closes(bar_indices, rows, include_overnight=model.input == "levels")
            for bar_indices in bars
        )
        yield *(np.log(closes[_QUADRUPLE_POSITIONS]).swapaxes(0, 1) for closes in prices), model


def fit_partners(
    train: np.ndarray, trade: np.ndarray, model: ModelSpec
) -> tuple[np.ndarray, np.ndarray, list[PartnerFits], list[tuple[np.ndarray, ...]]]:
    """Fit each copula to a target and three partners, and return what `fit_pairs` returns.

    `mi_a` is the target's probability conditional on its partners, and `mi_b` is 1 - `mi_a`, so that two-leg
    strategies apply. The direction is always +1.

    Parameters
    ----------
    train, trade : ndarray of shape (window_count, 4, observation_count)
        Log prices, with the target first.
    model : ModelSpec
        Copulas and estimation options.
    """
    train_observations, trade_observations = model.compute_observations(train, trade)
    batch = MultivariateBatch(train_observations, margins=model.margins, seed=model.seed)
    fits = []
    values: list[tuple[np.ndarray, ...]] = []
    for name in model.copulas:
        joint = calibrate_multivariate(
            name, batch, estimator=model.estimator, criterion=model.criterion, candidates=model.candidates
        )
        points, mi = joint.compute_mispricing(trade_observations)
        fits.append(PartnerFits(joint, points))
        values.append((*_reduce_to_pair(points), mi, 1 - mi))
    return batch.tau, np.ones(len(train), dtype=int), fits, values


def _reduce_to_pair(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return points[..., 0, :], points[..., 1:, :].mean(axis=-2)
