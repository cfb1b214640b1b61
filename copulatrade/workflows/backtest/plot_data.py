"""Extracts from a backtest the plot data that its tables do not hold."""

from typing import Any

import numpy as np
import pandas as pd

from copulatrade.execution.records import ExitReason
from copulatrade.execution.run import Run
from copulatrade.reporting.figures.basket import BasketPlotData
from copulatrade.reporting.plot_data import CURVE_GRID, CURVE_LEVELS, PlotData, select_latest_windows
from copulatrade.reporting.tables import argsort_trades
from copulatrade.strategies.base import get_indicator_levels
from copulatrade.workflows.backtest.window_bars import WindowBarsBuilder

#: plots.npz holds every window if they total at most this many values (100 MB). Otherwise it holds only the
#: latest: thousands more would slow every large run, and some windows would still be missing.
_MAX_SAVED_VALUES, _MAX_PARTIAL_WINDOWS = 25_000_000, 1000


def build_plot_data(run: Run) -> PlotData:
    """Build the data behind `Result.plot` and the tearsheet's window plots.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, builder = run.windows, WindowBarsBuilder(run)
    metadata = {
        "copulas": list(run.copulas),
        "moving": list(builder.correlations),
        "reference": None if windows.reference_column is None else windows.tickers[windows.reference_column],
        "partners": windows.partners is not None,
        "sized": any(builder.is_fractional),
        "rules": _describe_strategies(run, builder),
        "legs": _get_leg_names(run),
        "facts": _describe_holdings(run),
        "latest": _find_latest_full_window(run),
    }
    legs, correlation = np.empty((2, 0, 0))
    if windows.is_single:
        legs = _chain_legs(run, builder)
        paths = np.reshape(list(builder.correlations.values()), (-1, *windows.is_observed.shape))
        correlation = windows.flatten_to_timeline(windows.expand_to_bars(paths, np.nan), np.nan)
    dates, window_indices = windows.dates.to_numpy(), range(len(windows))
    return PlotData(
        metadata,
        dates,
        windows.trade_start - 1,
        legs,
        correlation,
        _build_trade_markers(run),
        window_indices,
        builder.build_windows,
    )


def _find_latest_full_window(run: Run) -> int:
    """Find the latest window with at least 80% of the largest observation count."""
    observation_counts = run.windows.trading_observation_count
    return int(np.flatnonzero(observation_counts >= 0.8 * observation_counts.max())[-1])


def select_saved_windows(run: Run) -> range:
    """Return the indices of the windows that fit in plots.npz.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, variant_count = run.windows, len(run.names)
    curve_size = variant_count * len(CURVE_LEVELS) * len(CURVE_GRID)
    window_size = (
        windows.max_trading_bars * (5 + 3 * variant_count) + 2 * min(run.config.train, 1500) + curve_size
    )
    max_windows = max(1, _MAX_SAVED_VALUES // window_size)
    return select_latest_windows(
        windows.trade_start,
        _find_latest_full_window(run),
        max_windows if len(windows) <= max_windows else min(max_windows, _MAX_PARTIAL_WINDOWS),
    )


def _describe_strategies(run: Run, builder: WindowBarsBuilder) -> dict[str, dict[str, Any]]:
    descriptions = {}
    for name, (strategy_signals, _), indicators, is_fractional in zip(
        run.names,
        run.list_signal_layers(),
        builder.select_indicators(np.array([0])),
        builder.is_fractional,
        strict=True,
    ):
        descriptions[name] = {
            "gauges": list(indicators)[:2],
            **get_indicator_levels(strategy_signals.strategy, strategy_signals.signal_result)._asdict(),
            "sized": is_fractional,
        }
    return descriptions


def _get_leg_names(run: Run) -> list[list[str]]:
    windows = run.windows
    return np.column_stack([windows.tickers[windows.members[:, 0]], windows.leg_b_names]).tolist()


def _describe_holdings(run: Run) -> list[dict[str, str]]:
    """Describe each window's leg weights."""
    windows = run.windows
    weights, weight_indices = np.unique(run.leg_weights, return_inverse=True)  # Each is formatted once.
    percentages = np.array([f" {weight:+.0%}" for weight in weights.tolist()], dtype=object)
    terms = windows.tickers.astype(object)[windows.members] + percentages[weight_indices]
    terms[run.leg_weights == 0] = ""
    descriptions = (", ".join(filter(None, row)) for row in terms)
    is_moving = run.formation.get_hedge(run.config).ratios.shape[1] > 1
    label = f"Held when long{' on the first bar' if is_moving else ''}, as shares of its capital"
    return [{label: text} for text in descriptions]


def _chain_legs(run: Run, builder: WindowBarsBuilder) -> np.ndarray:
    """Chain the windows' baskets and spreads into continuous series."""
    windows = run.windows
    log_returns = np.zeros((2, *windows.is_observed.shape))
    for rows in builder.split_rows(np.arange(len(windows))):
        _, b, spread = builder.compute_legs(rows, windows.max_trading_bars)
        log_returns[:, rows] = np.diff([np.log(b), spread])
    b, spread = windows.flatten_to_timeline(log_returns, 0.0).cumsum(axis=1)
    closes = windows.prices[windows.first_trading_bar :, windows.members[0, :2]]
    return np.stack([closes[:, 0], 100 * np.exp(b) if windows.leg_b_label else closes[:, 1], spread])


def _build_trade_markers(run: Run) -> pd.DataFrame:
    trades = run.simulation.trades
    ratios = run.formation.get_hedge(run.config).get_ratios(trades.row, trades.entry_order_bar)
    table = {
        "row": trades.variant,
        "window": trades.row,
        "side_a": trades.side,
        "side_b": trades.side * -run.calibration.direction[trades.row] * np.sign(ratios).astype(int),
        "opened": trades.entry_order_bar,
        "entry": trades.entry,
        "closed": np.where(
            np.isin(trades.exit_reason, [ExitReason.OPEN, ExitReason.RUIN, ExitReason.NO_PRICE]),
            -1,
            trades.exit_order_bar,
        ),
        "exit": trades.exit,
        "still_open": trades.exit_reason == ExitReason.OPEN,
    }
    order = argsort_trades(run)
    return pd.DataFrame({key: values[order] for key, values in table.items()}, copy=False)


def build_basket_plot_data(run: Run, weights: pd.DataFrame) -> BasketPlotData:
    """Compute a basket's growth beside its target's, and the annualized tracking error of each window.

    Parameters
    ----------
    run : Run
        A backtest whose leg B is a basket.
    weights : DataFrame
        The rows of weights.csv.
    """
    windows = run.windows
    log_returns = np.diff(windows.compute_trading_levels())
    growth = np.exp(windows.flatten_to_timeline(windows.expand_to_bars(log_returns, 0.0), 0.0).cumsum(axis=1))
    legs = [windows.tickers[0], "synthetic control" if windows.partners is None else "its partners"]
    training_errors = np.empty(len(windows))
    for rows in windows.iterate_batches():
        training_errors[rows] = np.diff(np.subtract(*windows.compute_training_levels(rows))).std(axis=1)
    trading_errors = [
        residuals[:observation_count].std() if observation_count > 1 else np.nan
        for residuals, observation_count in zip(
            log_returns[0] - log_returns[1], windows.trading_observation_count, strict=True
        )
    ]
    errors = pd.DataFrame(
        {"training": training_errors, "trading": trading_errors}, windows.dates[windows.trade_start]
    ) * np.sqrt(run.periods_per_year)
    return BasketPlotData(
        weights, pd.DataFrame(growth.T, windows.dates[windows.first_trading_bar :], legs), errors
    )
