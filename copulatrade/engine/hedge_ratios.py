"""Run a hedge model over every window, and convert its ratios to the weights of the legs."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.engine.mispricing import Calibration
from copulatrade.engine.signals import generate_plain_tasks
from copulatrade.engine.window_table import WindowTable
from copulatrade.hedging import DollarHedge, HedgeModel
from copulatrade.hedging.base import is_vectorized
from copulatrade.plugins.components import build_component, get_component_name
from copulatrade.plugins.kinds import HEDGE
from copulatrade.plugins.running import run_hedge_model


@dataclass(frozen=True, eq=False)
class Hedge:
    """The hedge ratios of every row of a window table.

    Parameters
    ----------
    windows : WindowTable
        One row per (window, pair).
    direction : ndarray of shape (row_count,)
        -1 where leg B moves against leg A, and otherwise 1.
    ratios : ndarray of shape (row_count, max_trading_bars) or (row_count, 1)
        Ratio of an order placed on each bar. A single column applies to all bars.
    """

    windows: WindowTable
    direction: np.ndarray
    ratios: np.ndarray

    def compute_side_weights(self, leverage: float) -> np.ndarray:
        """Compute the signed weights of leg A and leg B at signal +1, of shape (*ratios.shape, 2).

        A member of leg B has leg B's weight times its own `windows.weights`.

        Parameters
        ----------
        leverage : float
            Gross exposure of the two legs as a multiple of the pair's capital.
        """
        weight_a = leverage / (1 + np.abs(self.ratios * self.windows.leg_b_dollars[:, None]))
        return np.stack([weight_a, -(weight_a * self.ratios * self.direction[:, None])], axis=-1)

    def compute_leg_weights(self, leverage: float) -> np.ndarray:
        """Compute the weights on each row's first observation, of shape (row_count, member_count).

        Parameters
        ----------
        leverage : float
            As in `compute_side_weights`.
        """
        rows = np.arange(len(self.windows))
        first_ratios = self.get_ratios(
            rows, self.windows.trade_start + self.windows.is_observed.argmax(axis=1)
        )
        initial = Hedge(self.windows, self.direction, first_ratios[:, None])
        weight_a, weight_b = initial.compute_side_weights(leverage)[:, 0].T
        return np.column_stack([weight_a, weight_b[:, None] * self.windows.weights])

    def get_ratios(self, rows: int | np.ndarray, bars: np.ndarray) -> np.ndarray:
        """Return the ratios of `rows` on `bars`. A bar outside the window gets the nearest bar's.

        Parameters
        ----------
        rows, bars : ndarray of int
            Row indices, and bar indices in the whole calendar, which broadcast together.
        """
        return self.ratios[rows, np.clip(bars - self.windows.trade_start[rows], 0, self.ratios.shape[1] - 1)]


def build_hedge_model(config: BacktestConfig) -> HedgeModel:
    """Instantiate the hedge model of a backtest.

    Parameters
    ----------
    config : BacktestConfig
        Supplies `hedge` and `hedge_params`.
    """
    requested = DollarHedge(config.hedge) if isinstance(config.hedge, float) else config.hedge
    model: HedgeModel = build_component(HEDGE, requested, config.hedge_params)
    return model


def compute_hedge(config: BacktestConfig, windows: WindowTable, calibration: Calibration) -> Hedge:
    """Run the hedge model of a backtest on every row.

    Parameters
    ----------
    config : BacktestConfig
        Backtest options.
    windows : WindowTable
        Rows to hedge.
    calibration : Calibration
        Supplies the direction of each row.
    """
    model = build_hedge_model(config)
    if is_vectorized(model):
        ratios = np.empty((len(windows), 1))
        for rows in windows.iterate_batches():
            ratios[rows, 0] = model.compute_batch_ratios(partial(_compute_training_returns, windows, rows))
        return Hedge(windows, calibration.direction, ratios)

    generate_tasks = partial(generate_plain_tasks, windows, calibration)
    outputs = run_hedge_model(model, get_component_name(HEDGE, config.hedge), generate_tasks)
    ratios = np.ones(windows.is_observed.shape)
    for row, output in zip(np.flatnonzero(windows.trading_observation_count), outputs, strict=True):
        ratios[row, : len(output)], ratios[row, len(output) :] = output, output[-1]
    # Before a row's first observation its ratio is 1, because the model's first output is not yet known.
    ratios = windows.expand_to_bars(ratios, 1.0, forward_fill=True)
    return Hedge(windows, calibration.direction, ratios[:, :1] if (ratios == ratios[:, :1]).all() else ratios)


def _compute_training_returns(windows: WindowTable, rows: np.ndarray) -> np.ndarray:
    return np.diff(windows.compute_training_levels(rows, include_overnight=False))
