"""Performance metrics from per-bar returns, vectorized over variants. Time is the last axis."""

import numpy as np

from copulatrade.stats.risk import compute_tail_risk

METRIC_NAMES = (
    "total_return",
    "annual_return",
    "annual_volatility",
    "sharpe",
    "sortino",
    "calmar",
    "max_drawdown",
    "win_rate",
    "profit_factor",
    "var_95",
    "cvar_95",
    "trades",
    "trade_win_rate",
    "exposure",
    "turnover",
)


def compute_sharpe(returns: np.ndarray, periods_per_year: float) -> np.ndarray:
    """Compute the annualized Sharpe ratio, with the sample standard deviation and a zero risk-free rate.

    Parameters
    ----------
    returns : ndarray of shape (..., bar_count)
        Simple returns.
    periods_per_year : float
        Annualization factor.
    """
    return divide_or_nan(returns.mean(axis=-1), _compute_sample_std(returns)) * np.sqrt(periods_per_year)


def divide_or_nan(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide elementwise, with NaN where the denominator is not positive.

    Parameters
    ----------
    numerator, denominator : ndarray
        `denominator` must broadcast to the shape of `numerator`.
    """
    return np.divide(numerator, denominator, out=np.full(np.shape(numerator), np.nan), where=denominator > 0)


def _compute_max_drawdown(growth: np.ndarray) -> np.ndarray:
    """Compute the maximum drawdown as a positive fraction. The starting capital is the first peak."""
    peak = np.maximum(growth, 1)
    np.maximum.accumulate(peak, axis=1, out=peak)
    return 1 - np.divide(growth, peak, out=peak).min(axis=1)


def compute_return_metrics(
    returns: np.ndarray,
    periods_per_year: float,
    *,
    growth: np.ndarray | None = None,
    excess: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Compute the metrics that depend only on returns, each of shape (variant_count,) and NaN if undefined.

    Parameters
    ----------
    returns : ndarray of shape (variant_count, bar_count)
        Simple returns.
    periods_per_year : float
        Annualization factor.
    growth : ndarray of shape (variant_count, bar_count), optional
        Compounded `returns`, if already computed.
    excess : ndarray of shape (variant_count, bar_count), optional
        Returns over the cash rate, for the Sharpe and Sortino ratios, win rate and profit factor.
    """
    growth = np.cumprod(1 + returns, axis=1) if growth is None else growth
    metrics = _compute_growth_and_ratios(returns, growth[:, -1], periods_per_year)
    if excess is not None and excess is not returns:
        excess_metrics = _compute_growth_and_ratios(excess, growth[:, -1], periods_per_year)
        metrics |= {key: excess_metrics[key] for key in ("sharpe", "sortino", "win_rate", "profit_factor")}
    metrics["max_drawdown"] = _compute_max_drawdown(growth)
    metrics["calmar"] = divide_or_nan(metrics["annual_return"], metrics["max_drawdown"])
    metrics["var_95"], metrics["cvar_95"] = compute_tail_risk(returns, 0.95)
    return metrics


def count_trades(
    variant_indices: np.ndarray, profits: np.ndarray, variant_count: int
) -> dict[str, np.ndarray]:
    """Compute `trades` and `trade_win_rate` for each variant.

    Parameters
    ----------
    variant_indices, profits : ndarray of shape (trade_count,)
        The variant and the profit of each trade.
    variant_count : int
        Length of the results.
    """
    trade_counts = np.bincount(variant_indices, minlength=variant_count)
    return {
        "trades": trade_counts,
        "trade_win_rate": divide_or_nan(
            np.bincount(variant_indices, profits > 0, variant_count), trade_counts
        ),
    }


def _compute_sample_std(returns: np.ndarray) -> np.ndarray:
    if returns.shape[-1] < 2:
        return np.full(returns.shape[:-1], np.nan)
    return np.sqrt(_sum_squares(returns - returns.mean(axis=-1, keepdims=True)) / (returns.shape[-1] - 1))


def _sum_squares(values: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", values, values)


def _count_true(mask: np.ndarray) -> np.ndarray:
    """Count by row. This is four times faster than `np.count_nonzero` with an axis."""
    return np.bitwise_count(np.packbits(mask, axis=1)).sum(axis=1, dtype=np.int64)


def _compute_growth_and_ratios(
    returns: np.ndarray, growth: np.ndarray, periods_per_year: float
) -> dict[str, np.ndarray]:
    bar_count, annualization = returns.shape[1], np.sqrt(periods_per_year)
    total, deviation = returns.sum(axis=1), _compute_sample_std(returns)
    losses = np.minimum(returns, 0)
    total_loss, win_count = -losses.sum(axis=1), _count_true(returns > 0)
    with np.errstate(over="ignore"):
        annual_return = growth ** (periods_per_year / bar_count) - 1
    return {
        "total_return": growth - 1,
        "annual_return": np.where(np.isinf(annual_return), np.nan, annual_return),
        "annual_volatility": deviation * annualization,
        "sharpe": divide_or_nan(total / bar_count, deviation) * annualization,
        "sortino": divide_or_nan(total / bar_count, np.sqrt(_sum_squares(losses) / bar_count))
        * annualization,
        "win_rate": divide_or_nan(win_count, win_count + _count_true(returns < 0)),
        "profit_factor": divide_or_nan(total + total_loss, total_loss),
    }
