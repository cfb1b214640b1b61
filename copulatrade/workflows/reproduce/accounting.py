"""The conventions that give Table 1's numbers. Same-bar profit cannot be traded, and exists only here."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from copulatrade.stats.metrics import compute_sharpe, divide_or_nan
from copulatrade.strategies.cmi import Cmi

_UNIT_CLIP = 1e-5
_PAPER_RULE = Cmi(stop=2.0)


@dataclass(frozen=True)
class Conventions:
    """Accounting conventions. The defaults reproduce Table 1, and all four differ from the paper's text."""

    same_bar: bool = True  # a position earns the return that produced its signal
    inverted: bool = True  # long the leg that has just outperformed
    open: float = 0.2
    log_units: bool = True  # a leg holds 0.5 / its log price, and earns units x log return


def compute_empirical_cdf(training_returns: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Evaluate count(x <= r) / n, linearly interpolated and extrapolated between training returns.

    Parameters
    ----------
    training_returns : ndarray of shape (n,)
        Sample that defines the CDF.
    returns : ndarray
        Points at which to evaluate it.
    """
    values, counts = np.unique(training_returns, return_counts=True)
    return make_interp_spline(values, counts.cumsum() / len(training_returns), k=1)(returns).clip(
        _UNIT_CLIP, 1 - _UNIT_CLIP
    )


def compute_positions(
    mi_a: np.ndarray, mi_b: np.ndarray, conventions: Conventions, rule: Cmi = _PAPER_RULE
) -> np.ndarray:
    """Compute the position decided at each test bar's close. The first return is skipped.

    Parameters
    ----------
    mi_a, mi_b : ndarray of shape (copula_count, bar_count)
        Mispricing indices.
    conventions : Conventions
        Threshold and direction.
    rule : Cmi
        The rule's other parameters.
    """
    signal = replace(rule, open=conventions.open).compute_signals(mi_a[:, 1:], mi_b[:, 1:]).signal
    return np.pad(-signal if conventions.inverted else signal, ((0, 0), (1, 0)))


def compute_profits(held_positions: np.ndarray, prices: np.ndarray, conventions: Conventions) -> np.ndarray:
    """Compute each bar's profit as a fraction of initial capital (log units) or of equity (dollars).

    Parameters
    ----------
    held_positions : ndarray of shape (copula_count, bar_count)
        Positions. Column `t` is decided at `prices[t + 1]`.
    prices : ndarray of shape (bar_count + 1, 2)
        Prices of the legs.
    conventions : Conventions
        Timing and sizing.
    """
    bars = np.arange(held_positions.shape[1])
    entry_bars = np.maximum.accumulate(np.where(np.diff(held_positions, prepend=0) != 0, bars, 0), axis=1)
    if not conventions.same_bar:
        held_positions, entry_bars = (
            np.pad(values[:, :-1], ((0, 0), (1, 0))) for values in (held_positions, entry_bars)
        )
    leg_weights = np.array([0.5, -0.5])
    if conventions.log_units:
        log_prices = np.log(prices)
        return held_positions * ((np.diff(log_prices, axis=0) / log_prices[entry_bars + 1]) @ leg_weights)

    # Each leg is half of equity at the close before the first bar that the trade earns.
    entry_prices = prices[entry_bars if conventions.same_bar else entry_bars + 1]
    before, after = (
        1 + held_positions * ((marks / entry_prices - 1) @ leg_weights) for marks in (prices[:-1], prices[1:])
    )
    ruined = np.maximum.accumulate(after <= 0, axis=1)
    stopped = np.pad(ruined[:, :-1], ((0, 0), (1, 0)))
    return np.where(stopped, 0.0, divide_or_nan(after.clip(min=0), before) - 1)


def compute_cumulative_return(profit: np.ndarray, conventions: Conventions) -> np.ndarray:
    """Compute the cumulative return: a sum in log units, and compounded in dollars.

    Parameters
    ----------
    profit : ndarray of shape (..., bar_count)
        Result of `compute_profits`.
    conventions : Conventions
        Sizing convention.
    """
    return profit.cumsum(axis=-1) if conventions.log_units else (1 + profit).cumprod(axis=-1) - 1


def compute_table_row(profit: np.ndarray, periods_per_year: float) -> dict[str, float]:
    """Compute Table 1's ten columns by the paper's definitions.

    Parameters
    ----------
    profit : ndarray of shape (bar_count,)
        One copula's profits in log units.
    periods_per_year : float
        Annualization factor.
    """
    total, losses = profit.cumsum(), profit[profit < 0]
    annual, sqrt_periods = profit.mean() * periods_per_year, np.sqrt(periods_per_year)
    drawdown = (np.maximum.accumulate(total) - total).max()
    row = {
        "total_return_pct": 100 * total[-1],
        "annual_return_pct": 100 * annual,
        "annual_volatility_pct": 100 * profit.std(ddof=1) * sqrt_periods,
        "sharpe": compute_sharpe(profit, periods_per_year),
        "sortino": divide_or_nan(annual, losses.std(ddof=1) * sqrt_periods) if len(losses) > 1 else np.nan,
        "calmar": divide_or_nan(annual, drawdown),
        "max_drawdown_pct": 100 * drawdown,
        "win_rate_pct": 100 * np.mean(profit >= 0),  # flat days count as wins
        "profit_factor": divide_or_nan(profit[profit > 0].sum(), -losses.sum()),
        "var_95_pct": 100 * np.percentile(profit, 5),
    }
    return {column: float(value) for column, value in row.items()}
