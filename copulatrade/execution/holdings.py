"""Holdings of an account, accumulated from its fills."""

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.execution.simulation import SimulationInput, SimulationResult


def compute_held_shares(
    simulation_input: SimulationInput, simulation: SimulationResult, variant_index: int
) -> np.ndarray:
    """Compute the net shares after each close, with shape (trading_bar_count, ticker_count).

    Parameters
    ----------
    simulation_input : SimulationInput
        Input of the simulation.
    simulation : SimulationResult
        Its result, with fills.
    variant_index : int
        Result row.
    """
    return _accumulate_fills(simulation_input, simulation, variant_index, "shares")


def compute_nominal_weights(
    simulation_input: SimulationInput, simulation: SimulationResult, variant_index: int
) -> np.ndarray:
    """Compute the target weights of the last filled orders, with shape (trading_bar_count, ticker_count).

    Parameters
    ----------
    simulation_input : SimulationInput
        Input of the simulation.
    simulation : SimulationResult
        Its result, with fills.
    variant_index : int
        Result row.
    """
    return _accumulate_fills(simulation_input, simulation, variant_index, "nominal")


def _accumulate_fills(
    simulation_input: SimulationInput, simulation: SimulationResult, variant_index: int, field: str
) -> np.ndarray:
    fills = simulation.select_fills(variant_index)
    bar_count, ticker_count = simulation.equity.shape[1], simulation_input.market.quotes.shape[1]
    trading_bars = fills.bar.astype(int) - simulation_input.initial_state.first_trading_bar
    flat_index = trading_bars * ticker_count + fills.ticker
    totals = (
        np.bincount(flat_index, fills[field], bar_count * ticker_count)
        .astype(float, copy=False)
        .reshape(bar_count, ticker_count)
    )
    _accumulate_in_place(totals, *np.zeros((2, ticker_count)))
    totals[simulation.equity[variant_index] == 0] = 0
    return totals


@compile_loop()
def _accumulate_in_place(changes: np.ndarray, total: np.ndarray, peak: np.ndarray) -> None:
    """Accumulate `changes` (bar, ticker) over bars. `total` and `peak` are zeroed work arrays by ticker."""
    for bar in range(changes.shape[0]):
        for ticker in range(changes.shape[1]):
            total[ticker] += changes[bar, ticker]
            size = abs(total[ticker])
            if size > peak[ticker]:
                peak[ticker] = size
            # Offsetting fills leave a floating-point residual, which is not a holding.
            changes[bar, ticker] = 0.0 if size <= 1e-11 * peak[ticker] else total[ticker]
