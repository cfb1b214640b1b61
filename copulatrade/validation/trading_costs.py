"""The trading costs that a backtest paid, read from the ledger's records."""

from collections.abc import Sequence

import numpy as np

from copulatrade.execution.run import Run
from copulatrade.execution.simulation import SimulationResult, simulate_variants
from copulatrade.stats.metrics import divide_or_nan


def compute_paid_cost_bps(run: Run) -> np.ndarray:
    """Compute the commission and slippage per unit of traded value.

    These are the costs that the flat rate of the break-even cost and of the cost curve replaces.

    Parameters
    ----------
    run : Run
        The backtest.

    Returns
    -------
    ndarray of shape (variant_count,)
        Basis points of traded value, or NaN for a variant with no fill.
    """
    return _compute_cost_bps(run.simulation, ("fees", "slippage"))


def compute_round_trip_bps(run: Run) -> np.ndarray:
    """Compute the commission, slippage and market impact of opening and closing a pair.

    A variant with no fill gets the cost of holding a full position in every window, in the same ledger.

    Parameters
    ----------
    run : Run
        The backtest.

    Returns
    -------
    ndarray of shape (variant_count,)
        Basis points of an unlevered pair's capital, or NaN if not even a full position can be filled.
    """
    fields = ("fees", "slippage", "impact")
    cost_bps = _compute_cost_bps(run.simulation, fields)
    if np.isnan(cost_bps).any():
        fully_invested = simulate_variants([(run.simulation_input, np.ones_like(run.signals[0]))], "all")
        cost_bps[np.isnan(cost_bps)] = _compute_cost_bps(fully_invested, fields).item()
    gross_weight = np.abs(run.formation.get_hedge(run.config).compute_leg_weights(1.0)).sum(axis=1).mean()
    return 2 * gross_weight * cost_bps


def _compute_cost_bps(simulation: SimulationResult, fields: Sequence[str]) -> np.ndarray:
    """Divide the sum of the `BarSummary` cost `fields` by the traded value, for each variant."""
    totals = simulation.bar_summaries.totals
    return 1e4 * divide_or_nan(np.sum([totals[field] for field in fields], axis=0), totals["traded"])
