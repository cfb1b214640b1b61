"""The choices of a sweep's walk-forward, and its equity curve net of the costs of switching."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulatrade.execution.costs.charges import compute_order_costs, sum_order_costs
from copulatrade.execution.market import Market, get_asset_data, get_cost_rates
from copulatrade.execution.run import Run
from copulatrade.execution.simulation import simulate_variants
from copulatrade.storage.best_equity import build_best_equity

#: A smaller relative difference between holdings is rounding error, which must not pay a minimum fee.
_RELATIVE_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class TrialPath:
    """One trial's returns, and its holdings at the close before each walk-forward block."""

    #: Simple returns with shape (bar_count,), which are 0 on the bars that it does not trade.
    returns: np.ndarray
    #: Signed value of each ticker over equity, with shape (block_count, ticker_count).
    weights: np.ndarray
    market: Market

    @classmethod
    def from_run(cls, run: Run, row_name: str, block_edges: np.ndarray, bar_count: int) -> TrialPath:
        """Simulate one row of a run.

        Parameters
        ----------
        run : Run
            Backtest of the trial's grid point.
        row_name : str
            One of `run.names`.
        block_edges : ndarray of shape (block_count,)
            First bar of each block.
        bar_count : int
            Length of the sweep, which a run that ends at a delisting does not reach.
        """
        market, first_bar = run.simulation_input.market, run.first_trading_bar
        signals = run.signals[run.names.index(row_name)]
        simulation = simulate_variants([(run.simulation_input, signals)], "all")
        fills, ticker_count = simulation.fills, market.quotes.shape[1]
        equity = run.config.capital * simulation.equity[0]
        weights = np.zeros((len(block_edges), ticker_count))
        for block, bar in enumerate(block_edges - 1):
            if first_bar <= bar < len(market.bars) and equity[bar - first_bar] > 0:
                earlier = fills[fills.bar <= bar]
                shares = np.bincount(earlier.ticker, earlier.shares, ticker_count)
                is_held = np.abs(shares) > _RELATIVE_TOLERANCE * np.bincount(
                    earlier.ticker, np.abs(earlier.shares), ticker_count
                )
                values = shares[is_held] * market.quotes["mark"][bar, is_held]
                weights[block, is_held] = values / equity[bar - first_bar]
        return cls(np.pad(simulation.returns[0], (first_bar, bar_count - len(market.bars))), weights, market)


def _compute_switching_cost(market: Market, bar: int, order_values: np.ndarray) -> float:
    """Compute the fees, slippage and impact of orders at the close of `bar`, given in currency by ticker."""
    total = 0.0
    for ticker in np.flatnonzero(order_values).tolist():
        price = market.quotes["mark"][bar, ticker]
        rates, asset_data = get_cost_rates(market, bar, ticker), get_asset_data(market, bar, ticker)
        total += sum_order_costs(compute_order_costs(rates, asset_data, order_values[ticker] / price, price))
    return total


def compute_walk_forward_equity(
    trials: Sequence[TrialPath | None], block_edges: np.ndarray, dates: pd.Index, capital: float
) -> tuple[pd.Series, np.ndarray]:
    """Chain the returns of the selected trials, paying to trade from one's holdings to the next one's.

    Parameters
    ----------
    trials : sequence of TrialPath or None
        The trial selected for each block from the second on. With None, the account holds no position.
    block_edges : ndarray of shape (block_count,)
        First bar of each block.
    dates : Index of shape (bar_count,)
        Timestamps of the sweep.
    capital : float
        Starting equity.

    Returns
    -------
    equity : Series
        Equity after each bar from the second block on, in currency.
    costs : ndarray of shape (block_count - 1,)
        Cost of the switch into each of those blocks, in currency.
    """
    edges, previous = [*block_edges.tolist(), len(dates)], None
    segments, costs = [], np.zeros(len(trials))
    for block, trial in enumerate(trials, 1):
        start, end = edges[block], edges[block + 1]
        if trial is None:
            segments.append(np.full(end - start, capital))
            continue
        if trial is not previous:
            changes = trial.weights[block] - (previous.weights[block] if previous else 0)
            changes[np.abs(changes) < _RELATIVE_TOLERANCE] = 0
            market = max(trial.market, (previous or trial).market, key=lambda market: len(market.bars))
            costs[block - 1] = min(_compute_switching_cost(market, start - 1, capital * changes), capital)
        segments.append((capital - costs[block - 1]) * np.cumprod(1 + trial.returns[start:end]))
        capital, previous = segments[-1][-1], trial
    return build_best_equity(np.concatenate(segments), dates[edges[1] :]), costs
