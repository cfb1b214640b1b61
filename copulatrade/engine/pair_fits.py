"""Fit each copula to the two legs of a batch of windows, or to their spreads against a reference."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from copulatrade.copulas import Copula
from copulatrade.copulas.estimation.calibration import WindowFits, calibrate, fit_groups
from copulatrade.copulas.estimation.observations import MAX_SHORT_WINDOW_LENGTH, SharedSeriesObservations
from copulatrade.copulas.estimation.training import SharedSeriesBatch, TrainingBatch
from copulatrade.copulas.model import ModelSpec
from copulatrade.copulas.numerics.arrays import iter_row_blocks
from copulatrade.engine.window_table import Rows, WindowTable
from copulatrade.selection.spreads import fit_spread_slope

#: Dependence is weak when Kendall's tau is within this of zero: about 2.4 standard errors on 252 bars.
WEAK_TAU = 0.1


def generate_pair_tasks(
    windows: WindowTable, batches: Sequence[np.ndarray], model: ModelSpec, initial_copulas: dict[str, Copula]
) -> Iterator[tuple[Any, ...]]:
    """Yield the arguments of `fit_pairs` for each batch.

    Parameters
    ----------
    windows : WindowTable
        Rows to fit.
    batches : sequence of ndarray
        Window indices of each batch.
    model : ModelSpec
        Copulas and estimation options.
    initial_copulas : dict
        Warm starts by copula name.
    """
    include_overnight = model.input == "levels"
    for rows in batches:
        if (
            windows.selector.shares_tickers
            and windows.has_plain_legs
            and model.margins == "empirical"
            and windows.training_observation_count[rows[0]] <= MAX_SHORT_WINDOW_LENGTH
        ):
            train, trade, legs = _deduplicate_series(windows, rows, include_overnight)
            yield train, trade, model, initial_copulas, legs
        else:
            yield (
                windows.compute_training_levels(rows, include_overnight=include_overnight),
                windows.compute_trading_levels(rows, include_overnight=include_overnight),
                model,
                initial_copulas,
            )


def _deduplicate_series(
    windows: WindowTable, rows: np.ndarray, include_overnight: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return training and trading log prices (series, observation) and the series indices (leg, window).

    Pairs without missing bars share one series per (span, ticker). Other pairs have their own.
    """
    tickers = windows.members[rows].T
    bar_counts = (
        np.minimum(windows.trade_end[rows], len(windows.dates))
        - windows.train_start[rows]
        - windows.schedule.idle_bar_count
    )
    is_complete = (
        windows.training_observation_count[rows] + windows.trading_observation_count[rows] == bar_counts
    )
    keys = np.where(is_complete, -1 - windows.span_index[rows], rows) * len(windows.tickers) + tickers
    _, unique_indices, legs = np.unique(keys, return_index=True, return_inverse=True)
    rows, tickers = rows[unique_indices % len(rows)], tickers.ravel()[unique_indices, None]
    closes = windows.get_closes(include_overnight)
    train, trade = (
        np.log(closes[bar_indices, tickers])
        for bar_indices in (windows.get_training_bars(rows), windows.get_trading_bars(rows))
    )
    return train, trade, legs


def fit_pairs(
    train: np.ndarray,
    trade: np.ndarray,
    model: ModelSpec,
    initial_copulas: dict[str, Copula],
    legs: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray, list[WindowFits], list[tuple[np.ndarray, ...]]]:
    """Fit each copula to a batch of windows.

    Parameters
    ----------
    train, trade : ndarray of shape (2, window_count, observation_count)
        Log prices. With `legs`, the shape is (series_count, observation_count).
    model : ModelSpec
        Copulas and estimation options.
    initial_copulas : dict
        Warm starts by copula name.
    legs : ndarray of shape (2, window_count), optional
        Series index of each leg.

    Returns
    -------
    tuple
        Kendall's tau and direction by window; then the fits and (u, v, mi_a, mi_b), by copula.
    """

    def build_batch(observed: np.ndarray, margins: str = "empirical") -> TrainingBatch:
        if legs is None:
            return TrainingBatch(*observed, margins=margins, seed=model.seed)
        return SharedSeriesBatch(observed, legs)

    observed, trade_observations = model.compute_observations(train, trade)
    batch = build_batch(observed, model.margins)
    fits = [_fit_copula(name, batch, model, initial_copulas) for name in model.copulas]
    values: list[tuple[np.ndarray, ...]]
    if isinstance(batch, SharedSeriesBatch):
        u, v = batch.transform_series(trade_observations)
        values = [(u, v, *fit.compute_conditionals(u, v)) for fit in fits]
        for name, fit, indices in zip(model.copulas, fits, values, strict=True):
            if not np.isnan(fit.nu).all():  # Only the Student-t has kernels that round differently.
                _refit_cancelling_windows(name, batch.data, model, *indices)
    else:
        trade_x, trade_y = trade_observations
        values = [fit.compute_mispricing(trade_x, trade_y) for fit in fits]
    returns = batch if model.input == "returns" else build_batch(np.diff(train))
    return batch.tau, compute_direction(returns), fits, values


def compute_direction(returns: TrainingBatch) -> np.ndarray:
    """Compute +1 where leg B is traded against leg A, and -1 where both are held on the same side.

    Parameters
    ----------
    returns : TrainingBatch
        Training returns of both legs.
    """
    return np.where(returns.tau < -WEAK_TAU, -1, 1)


def _fit_copula(
    name: str, batch: TrainingBatch, model: ModelSpec, initial_copulas: dict[str, Copula]
) -> WindowFits:
    return calibrate(
        name,
        batch,
        estimator=model.estimator,
        criterion=model.criterion,
        candidates=model.candidates,
        seed=model.seed,
        start=initial_copulas.get(name),
    )


def _refit_cancelling_windows(
    name: str, data: SharedSeriesObservations, model: ModelSpec, *indices: np.ndarray
) -> None:
    """Recompute in place, as a single-pair backtest does, the `indices` (u, v, mi_a, mi_b) that cancel.

    Rounding decides whether a flag of such a window has returned to zero.
    """
    u, v, mi_a, mi_b = indices
    rows = _find_cancelling_windows(mi_a)
    options = model.estimator, model.criterion, model.seed, None, model.candidates
    for group in fit_groups(name, data.copy_unshared(rows), np.arange(len(rows)), *options)[0]:
        if (group_rows := rows[group.rows]).size:
            mi_a[group_rows], mi_b[group_rows] = group.copulas.compute_conditionals(
                u[group_rows], v[group_rows]
            )


def _find_cancelling_windows(mi: np.ndarray) -> np.ndarray:
    """Find the windows in which consecutive mispricings sum to zero, such as a minimum and a maximum rank."""
    min_distances = np.empty(len(mi))
    for rows in iter_row_blocks(mi.shape[0], mi.shape[1]):
        sums = np.zeros((len(mi[rows]), mi.shape[1] + 1))
        np.subtract(mi[rows], 0.5, out=sums[:, 1:])
        np.cumsum(sums, axis=1, out=sums)
        sums.sort(axis=1)
        min_distances[rows] = np.diff(sums).min(axis=1)
    return np.flatnonzero(min_distances < 1e-9)


def compute_spreads(windows: WindowTable, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Compute training and trading spreads, each of shape (2, window_count, observation_count).

    Both use the training slope, and are divided by the reference's first training price to remove the
    currency unit.

    Parameters
    ----------
    windows : WindowTable
        A table with a reference ticker.
    rows : slice or ndarray
        Window indices of one batch.
    """
    train, trade = (
        windows.gather_required_closes(bars, rows)
        for bars in (windows.get_training_bars(rows), windows.get_trading_bars(rows))
    )
    hedge_slope, scale = fit_spread_slope(train[:2], train[2]), train[2, :, :1]
    return (hedge_slope * train[:2] - train[2]) / scale, (hedge_slope * trade[:2] - trade[2]) / scale


def compute_spread_slopes(windows: WindowTable) -> np.ndarray:
    """Compute the slope b of each spread b P - P_ref, of shape (2, window_count).

    Parameters
    ----------
    windows : WindowTable
        A table with a reference ticker.
    """
    result = np.empty((2, len(windows)))
    for rows in windows.iterate_batches():
        train = windows.gather_required_closes(windows.get_training_bars(rows), rows)
        result[:, rows] = fit_spread_slope(train[:2], train[2])[..., 0]
    return result


def generate_spread_tasks(
    windows: WindowTable, batches: Sequence[np.ndarray], model: ModelSpec, initial_copulas: dict[str, Copula]
) -> Iterator[tuple[Any, ...]]:
    """Yield the arguments of `fit_spreads` for each batch.

    Parameters
    ----------
    windows, batches, model, initial_copulas
        As in `generate_pair_tasks`.
    """
    return ((*compute_spreads(windows, rows), model, initial_copulas) for rows in batches)


def fit_spreads(
    train: np.ndarray, trade: np.ndarray, model: ModelSpec, initial_copulas: dict[str, Copula]
) -> tuple[Any, ...]:
    """Fit as `fit_pairs` does, with direction +1: the reference cancels only if the legs are on opposite
    sides.

    Parameters
    ----------
    train, trade : ndarray of shape (2, window_count, observation_count)
        Spreads.
    model, initial_copulas
        As in `fit_pairs`.
    """
    tau, direction, *fitted = fit_pairs(train, trade, model, initial_copulas)
    return tau, np.ones_like(direction), *fitted
