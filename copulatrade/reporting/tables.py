"""The public tables of a backtest, built from its arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.engine.pair_fits import compute_spread_slopes
from copulatrade.engine.window_table import WindowTable
from copulatrade.execution.run import Run
from copulatrade.execution.simulation import SimulationResult
from copulatrade.execution.tables import split_rows, undo_split_adjustment
from copulatrade.parallel.threads import map_in_threads
from copulatrade.reporting.exit_reasons import name_exit_reasons
from copulatrade.stats.cointegration import SPREAD_DIAGNOSTICS, compute_spread_diagnostics

#: The row of pairs.csv for the profit that belongs to no pair.
REMAINDER_LABEL = "(remainder)"
_FIT_COLUMNS = ("theta", "rho", "nu", "loglik", "clamped", "family")


def build_metrics_table(run: Run, metrics: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Build the table of metrics, with one row for each variant.

    Parameters
    ----------
    run : Run
        The backtest.
    metrics : mapping of str to ndarray of shape (variant_count,)
        The columns.
    """
    return pd.DataFrame(metrics, pd.Index(run.names, name="copula"))


def build_equity_table(run: Run, simulation: SimulationResult) -> pd.DataFrame:
    """Build the equity curves in currency units, with shape (trading_bar_count, variant_count).

    Parameters
    ----------
    run : Run
        The backtest.
    simulation : SimulationResult
        Ledger output.
    """
    columns = pd.Index(run.names, name="copula")
    return pd.DataFrame(run.config.capital * simulation.equity.T, run.trading_dates, columns, copy=False)


def iter_daily_tables(run: Run) -> Iterator[pd.DataFrame]:
    """Yield the daily table in parts, ordered by date and then by variant.

    Variants share `u` and `v`, and Parquet stores equal values once only if they are adjacent.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, dates, names = run.windows, run.trading_dates, pd.Index(run.names)
    has_one_pair = windows.is_single or (
        windows.reference_column is not None and windows.schedule.cohort_count == 1
    )
    if has_one_pair:
        flat_indices, holdings = _locate_observations(windows), _load_signals_and_positions(run)
    for bars in split_rows(len(dates), len(names)):
        columns = {}  # by (variant, bar)
        if has_one_pair:
            columns = {
                key: _take_observations(run, key, flat_indices[bars]) for key in ("u", "v", "mi_a", "mi_b")
            }
            columns["signal"], columns["position"] = holdings[..., bars].astype(
                int if run.has_integer_signals else float
            )
        columns["equity"] = run.config.capital * run.simulation.equity[:, bars]
        keys = {
            "date": dates[bars].repeat(len(names)),
            "copula": names.take(np.tile(np.arange(len(names)), len(dates[bars]))),
        }
        yield pd.DataFrame(keys | {key: values.T.ravel() for key, values in columns.items()}, copy=False)


def _load_signals_and_positions(run: Run) -> np.ndarray:
    """Load both by (variant, trading bar). They are zero after ruin."""
    simulation = run.simulation
    holdings = np.empty((2, *simulation.equity.shape), np.int8 if run.has_integer_signals else float)
    for variant_index, equity in enumerate(simulation.equity):
        columns = simulation.bar_summaries.load_columns(variant_index, "signal", "position")
        holdings[:, variant_index] = np.where(equity > 0, columns, 0)
    return holdings


def _locate_observations(windows: WindowTable) -> np.ndarray:
    """Return each trading bar's flat index in an array by (window, observation), or -1 if it has none."""
    flat_indices = np.arange(windows.is_observed.size).reshape(windows.is_observed.shape)
    return windows.flatten_to_timeline(windows.expand_to_bars(flat_indices, -1), -1)


def _take_observations(run: Run, key: str, flat_indices: np.ndarray) -> np.ndarray:
    """Take a field of the calibration by (variant, bar). It is NaN without a copula or an observation."""
    values = np.full((len(run.names), len(flat_indices)), np.nan)
    for variant_values, copula_index in zip(values, run.copula_indices, strict=True):
        if copula_index is not None:
            observations = getattr(run.calibration, key)[copula_index].take(flat_indices)
            np.copyto(variant_values, observations, where=flat_indices >= 0)
    return values


def build_windows_table(run: Run) -> pd.DataFrame:
    """Build windows.csv: the dates, fitted parameters and spread diagnostics of each variant and window.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, calibration, names = run.windows, run.calibration, run.names
    shared = {
        "pair": windows.labels,
        "train_start": windows.dates[windows.train_start + 1],
        "train_end": windows.dates[windows.train_end - 1],
        "trade_start": windows.dates[windows.trade_start],
        "trade_end": windows.dates[np.minimum(windows.trade_end, len(windows.dates)) - 1],
        "tau": calibration.tau,
    }
    table = {"copula": np.repeat(names, len(windows))}
    table |= {key: np.tile(np.asarray(values), len(names)) for key, values in shared.items()}
    for key in _FIT_COLUMNS:
        fill_value = {"clamped": False, "family": None}.get(key, np.nan)
        table[key] = _expand_to_variants(
            run, calibration.collect_attribute(key) if run.copulas else [], fill_value
        )
    for key, values in calibration.collect_parameters().items():
        if key not in _FIT_COLUMNS:
            # A family from another package may give a parameter the name of a column.
            table[f"parameter_{key}" if key in (*table, *SPREAD_DIAGNOSTICS) else key] = _expand_to_variants(
                run, values, np.nan
            )
    table |= {
        key: np.tile(values, len(names)) for key, values in _build_conditioning_columns(windows).items()
    }
    if "vine" in calibration.model.copulas:
        descriptions = np.full((len(run.copulas), len(windows)), None)
        for window_index, vine, tickers in _iter_vines(run):
            descriptions[run.copulas.index("vine"), window_index] = vine.describe(tickers)
        table["vine"] = _expand_to_variants(run, descriptions, None)
    diagnostics = np.tile(_compute_window_diagnostics(run), len(names))
    table |= dict(zip(SPREAD_DIAGNOSTICS, diagnostics, strict=True))
    return pd.DataFrame(table)


def _expand_to_variants(run: Run, values_by_copula: Any, fill_value: Any) -> np.ndarray:
    """Convert values by (copula, window) to a column by (variant, window), padded with `fill_value`."""
    values = np.full((len(run.names), len(run.windows)), fill_value)
    for variant_index, copula_index in enumerate(run.copula_indices):
        if copula_index is not None:
            values[variant_index] = values_by_copula[copula_index]
    return values.ravel()


def _compute_window_diagnostics(run: Run) -> np.ndarray:
    """Compute `SPREAD_DIAGNOSTICS` on each window's training bars, with shape (3, window_count)."""
    windows = run.windows
    diagnostics = np.empty((len(SPREAD_DIAGNOSTICS), len(windows)))

    def fill_batch(rows: np.ndarray) -> None:
        diagnostics[:, rows] = compute_spread_diagnostics(windows.compute_training_levels(rows))

    map_in_threads(fill_batch, list(windows.iterate_batches()), "Testing the spreads", run.thread_count)
    return diagnostics


def _build_conditioning_columns(windows: WindowTable) -> dict[str, np.ndarray]:
    """Build the columns that name each window's partners or reference asset."""
    if windows.partners is not None:
        return {
            "partners": np.array(
                [",".join(partner_tickers) for partner_tickers in windows.tickers[windows.partners]],
                dtype=object,
            )
        }
    if windows.reference_column is not None:
        slope_a, slope_b = compute_spread_slopes(windows)
        return {
            "reference": windows.tickers[windows.required_columns[:, -1]],
            "slope_a": slope_a,
            "slope_b": slope_b,
        }
    return {}


def _iter_vines(run: Run) -> Iterator[tuple[int, Any, list[str]]]:
    """Yield the index, the vine and its tickers for each window with a fitted vine."""
    windows, calibration = run.windows, run.calibration
    assert windows.partners is not None
    copula_index = calibration.model.copulas.index("vine")
    failures = calibration.collect_failures(copula_index)
    for window_index, tickers in enumerate(
        windows.tickers[np.column_stack([windows.members[:, 0], windows.partners])].tolist()
    ):
        if window_index not in failures:
            yield window_index, calibration.get_copula(copula_index, window_index), tickers


def build_vines_table(run: Run) -> pd.DataFrame | None:
    """Build a table with one row for each edge of each window's vine, or None without a vine.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows = run.windows
    if "vine" not in run.copulas:
        return None
    start_dates = windows.dates[windows.trade_start].tolist()
    edges = [
        {"pair": windows.labels[window_index], "trade_start": start_dates[window_index], **edge}
        for window_index, vine, tickers in _iter_vines(run)
        for edge in vine.table(tickers)
    ]
    return pd.DataFrame(edges) if edges else None


def argsort_trades(run: Run) -> np.ndarray:
    """Return the indices that sort the ledger's trades by variant, entry bar and window.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    trades = run.simulation.trades
    return np.lexsort((trades.row, trades.entry, trades.variant))


def build_trades_table(run: Run) -> pd.DataFrame:
    """Build trades.csv, with one row for each round trip.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows, trades, order = run.windows, run.simulation.trades, argsort_trades(run)
    trades, (ticker_a, ticker_b) = trades.take(order), windows.members[trades.row[order], :2].T
    shares_a, entry_a = undo_split_adjustment(
        run, trades.entry, ticker_a, trades.shares_a, trades.entry_price_a
    )
    shares_b, entry_b = undo_split_adjustment(
        run, trades.entry, ticker_b, trades.shares_b, trades.entry_price_b
    )
    _, exit_a = undo_split_adjustment(run, trades.exit, ticker_a, trades.shares_a, trades.exit_price_a)
    _, exit_b = undo_split_adjustment(run, trades.exit, ticker_b, trades.shares_b, trades.exit_price_b)
    is_basket = windows.is_basket[trades.row]
    shares_b = np.where(is_basket, np.nan, shares_b)
    entry_b, exit_b = np.where(is_basket, [trades.entry_price_b, trades.exit_price_b], [entry_b, exit_b])
    return pd.DataFrame(
        {
            "copula": pd.Index(run.names)[trades.variant],
            "pair": pd.Index(windows.labels)[trades.row],
            "side": pd.Index(["short", "long"])[(trades.side > 0).astype(int)],
            "entry_date": windows.dates[trades.entry],
            "exit_date": windows.dates[trades.exit],
            "bars": trades.exit - trades.entry,
            "entry_price_a": entry_a,
            "entry_price_b": entry_b,
            "exit_price_a": exit_a,
            "exit_price_b": exit_b,
            "shares_a": shares_a,
            "shares_b": shares_b,
            "costs": trades.costs,
            "profit": trades.profit,
            "return": trades.profit / trades.capital,
            "reason": pd.Index(name_exit_reasons(run)[order], dtype="str"),
        },
        copy=False,
    )


def build_weights_table(run: Run) -> pd.DataFrame:
    """Build weights.csv: the nonzero basket weights of each window.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    windows = run.windows
    window_indices, member_indices = np.nonzero(windows.weights)
    return pd.DataFrame(
        {
            "trade_start": windows.dates[windows.trade_start[window_indices]],
            **({"pair": windows.labels[window_indices]} if windows.kind == "portfolio" else {}),
            "ticker": windows.tickers[windows.members[window_indices, member_indices + 1]],
            "weight": windows.weights[window_indices, member_indices],
        }
    )


def build_pairs_table(run: Run) -> pd.DataFrame:
    """Build pairs.csv: each pair's contribution, which sums to the variant's total return.

    A remainder row holds the profit of no pair: a netted account's residual, or interest on cash.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    simulation, names, capital = run.simulation, run.names, run.config.capital
    pair_indices, labels = pd.factorize(run.windows.labels)
    flat_indices, shape = (
        simulation.trades.variant * len(labels) + pair_indices[simulation.trades.row],
        (len(names), len(labels)),
    )
    profit, trade_counts = (
        np.bincount(flat_indices, weights, shape[0] * shape[1]).reshape(shape)
        for weights in (simulation.trades.profit, None)
    )
    parts = []
    for variant_index, name in enumerate(names):
        columns = {
            "pair": labels,
            "windows": np.bincount(pair_indices),
            "trades": trade_counts[variant_index],
            "profit": profit[variant_index],
        }
        table = pd.DataFrame({"copula": name, **columns}).sort_values(
            "profit", ascending=False, kind="stable"
        )
        if run.config.account == "netted" or simulation.interest.any():
            remainder = capital * (simulation.equity[variant_index, -1] - 1) - profit[variant_index].sum()
            table.loc[len(table)] = [name, REMAINDER_LABEL, 0, 0, remainder]
        parts.append(table)
    table = pd.concat(parts, ignore_index=True).astype({"profit": float})
    return table.assign(contribution=table["profit"] / capital)
