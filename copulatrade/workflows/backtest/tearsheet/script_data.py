"""The figures and lists that the tearsheet's script displays for a selected copula, window or trade."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.strategy_names import get_row_copula
from copulatrade.reporting.downsampling import MAX_PLOT_POINTS
from copulatrade.reporting.figures import performance, window
from copulatrade.reporting.figures import significance as evidence
from copulatrade.reporting.figures.attribution import build_copula_value_figure, build_factor_exposure_figure
from copulatrade.reporting.figures.capacity import build_capacity_figure
from copulatrade.reporting.figures.holdings import HoldingsTimeline
from copulatrade.reporting.figures.parameters import build_parameters_figure
from copulatrade.reporting.figures.spread import build_diagnostics_figure, build_zscore_figure
from copulatrade.reporting.figures.style import FigureSpec, build_placeholder_figure
from copulatrade.reporting.figures.views import (
    MAX_MARKED_TRADES,
    Trades,
    build_full_period_views,
    build_window_views,
)
from copulatrade.reporting.labels import EXIT_REASON_LABELS
from copulatrade.reporting.plot_data import WindowBars, select_latest_windows
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.workflows.backtest.tearsheet.content import TearsheetContent
from copulatrade.workflows.backtest.tearsheet.exposure import (
    build_holding_rows,
    build_largest_holdings_figure,
)
from copulatrade.workflows.backtest.tearsheet.packing import SlotMapping, pack_data
from copulatrade.workflows.backtest.tearsheet.tables import (
    build_monthly_rows,
    build_pair_rows,
    build_vine_rows,
)

#: Approximate capacity of a page: trades of all variants, and values of all windows.
_MAX_TRADE_COUNT, _MAX_VALUE_COUNT = 30_000, 2_500_000
#: A run of which under half of the windows would fit embeds at most this many, with all of their trades.
_MAX_LARGE_RUN_WINDOWS = 300
#: Each variant's best and worst pairs and trades are embedded, this many at each end, with this many windows
#: of each pair.
_EXTREME_COUNT, _MAX_EXTREME_PAIR_WINDOWS = 5, 4
_PRICE_COLUMNS = ["entry_price_a", "exit_price_a", "entry_price_b", "exit_price_b"]


def pack_script_data(
    content: TearsheetContent, holdings: HoldingsTimeline | None, max_bytes: int
) -> tuple[dict[str, str], list[int]]:
    """Pack the page's data, dropping windows and trades until it fits.

    Parameters
    ----------
    content : TearsheetContent
        Tables and plot data.
    holdings : Holdings or None
        The chart of pairs by window, for a portfolio.
    max_bytes : int
        Size limit of the packed data.

    Returns
    -------
    packed : dict of str to str
        Output of `pack_data`.
    window_indices : list of int
        The embedded windows, in ascending order.
    """
    tables, plot_data = content.tables, content.plot_data
    variant_count, window_count = len(tables.names), plot_data.window_range.stop
    latest = plot_data.load_bars([plot_data.metadata["latest"]])[plot_data.metadata["latest"]]
    window_size = (
        (5 + 2 * variant_count) * min(latest.legs.shape[1], MAX_PLOT_POINTS)
        + latest.training.size
        + 150 * variant_count
    )
    embedded_count, max_trades = (
        min(window_count, max(1, _MAX_VALUE_COUNT // window_size)),
        min(MAX_MARKED_TRADES, _MAX_TRADE_COUNT // variant_count),
    )
    if window_count > 2 * embedded_count:
        embedded_count = min(embedded_count, _MAX_LARGE_RUN_WINDOWS)
    variant_data = {name: _build_variant_data(content, name, holdings) for name in tables.names}
    extreme_windows, extreme_trades = _rank_extremes(content)
    while True:
        latest_windows = select_latest_windows(plot_data.firsts, plot_data.metadata["latest"], embedded_count)
        # The limit shrinks with the page, but always covers each variant's best and worst pair and trade.
        extremes = extreme_windows[: max(4 * variant_count, embedded_count)]
        window_indices, trades = sorted({*latest_windows, *extremes}), plot_data.trades
        if holdings and len(window_indices) < window_count:
            trades = trades[trades["window"].isin(window_indices)]
        latest_trades = trades.groupby("row").tail(max_trades)
        trades = trades[trades.index.isin(latest_trades.index) | trades.index.isin(extreme_trades)]
        latest_index = plot_data.metadata["latest"]
        default_window = latest_index if latest_index in latest_windows else latest_windows.start
        packed = pack_data(_build_script_data(content, variant_data, window_indices, default_window, trades))
        size_ratio = sum(map(len, packed.values())) / max_bytes
        if size_ratio <= 1 or (embedded_count == 1 and max_trades <= 100):
            return packed, window_indices
        embedded_count, max_trades = (
            max(1, int(0.85 * embedded_count / size_ratio)),
            max(100, int(0.85 * max_trades / size_ratio)),
        )


def _rank_extremes(content: TearsheetContent) -> tuple[list[int], list[int]]:
    """Return the windows of the best and worst pairs and trades, most extreme first, and trade indices."""
    variants, windows = (content.plot_data.trades[key].to_numpy() for key in ("row", "window"))
    pairs, _ = pd.factorize(content.tables.spans["pair"], sort=True)
    trade_pairs, trade_indices = pairs[windows], []
    ranked_windows: list[tuple[int, int]] = []

    for profits in (sign * content.trades["profit"].to_numpy() for sign in (1, -1)):
        for variant_index in range(len(content.tables.names)):
            indices = np.flatnonzero(variants == variant_index)
            groups, variant_pairs = (
                [(0, _select_largest(indices, profits, _EXTREME_COUNT))],
                trade_pairs[indices],
            )
            pair_profits = np.bincount(variant_pairs, profits[indices])
            traded_pairs = np.flatnonzero(np.bincount(variant_pairs))
            for rank, pair in enumerate(_select_largest(traded_pairs, pair_profits, _EXTREME_COUNT)):
                pair_indices = _select_largest(indices[variant_pairs == pair], profits, len(indices))
                first_of_window = np.sort(np.unique(windows[pair_indices], return_index=True)[1])
                groups.append((rank, pair_indices[first_of_window[:_MAX_EXTREME_PAIR_WINDOWS]]))
            for first_rank, group in groups:
                ranked_windows += enumerate(windows[group].tolist(), first_rank)
                trade_indices += group.tolist()
    return list(dict.fromkeys(window for _, window in sorted(ranked_windows))), trade_indices


def _select_largest(indices: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Return at most `count` of `indices`, in descending order of their `values`. Ties keep their order."""
    if len(indices) > count:
        indices = indices[values[indices] >= np.partition(values[indices], -count)[-count]]
    return indices[np.argsort(-values[indices], kind="stable")[:count]]


def _build_script_data(
    content: TearsheetContent,
    variant_data: dict[str, Any],
    window_indices: Sequence[int],
    default_window: int,
    trades: pd.DataFrame,
) -> dict[str, Any]:
    tables, plot_data, names = content.tables, content.plot_data, content.tables.names
    by_row: dict[str, list[Any]] = {name: [] for name in names}
    by_window: dict[int, dict[str, list[Any]]] = {
        window_index: {name: [] for name in names} for window_index in window_indices
    }
    for trade in trades.itertuples():
        name = names[trade.row]  # type: ignore[index]
        by_row[name].append(trade)
        if trade.window in by_window:
            by_window[trade.window][name].append(trade)  # type: ignore[index]
    trade_columns = {
        name: _build_trade_columns(content, trades[trades["row"] == row]) for row, name in enumerate(names)
    }
    fit_details = {
        name: _extract_fit_details(tables.get_fits(name).iloc[list(window_indices)]) for name in names
    }
    pairs, start, end = (tables.spans[key].to_numpy() for key in ("pair", "trade_start", "trade_end"))
    return {
        "names": names,
        "best": tables.best,
        "netted": content.summary["config"]["account"] == "netted",
        "reasons": EXIT_REASON_LABELS,
        "figures": _build_common_figures(content),
        "rows": {
            name: {**variant_data[name], "trades": trade_columns[name], "facts": fit_details[name]}
            for name in names
        },
        "spans": {"pair": pairs.tolist(), "start": start, "end": end},
        "latest": default_window,
        "windowIndices": list(window_indices),
        "largeBook": not plot_data.legs.size and len(window_indices) < len(tables.spans),
        "vines": None
        if content.vines is None
        else build_vine_rows(content.vines, tables.spans.iloc[list(window_indices)]),
        "whole": _build_whole_run_data(content, by_row),
        "windows": {
            window_index: _build_window_data(content, window_index, bars, by_window[window_index])
            for window_index, bars in plot_data.load_bars(window_indices).items()
        },
    }


def _build_common_figures(content: TearsheetContent) -> dict[str, FigureSpec]:
    """Build the figures that show every variant, by element id."""
    tables, summary = content.tables, content.summary
    drawdown = performance.build_drawdown_figure(tables.equity, tables.capital)
    for trace in drawdown["data"]:
        trace["y"] = trace["y"].round(4)
    equity = performance.build_equity_figure(tables.equity)
    for trace in equity["data"]:
        trace["y"] = trace["y"].round(5 - int(np.log10(tables.capital)))
    figures = {
        "equity": equity,
        "drawdown": drawdown,
        "intervals": convert_to_json_types(
            evidence.build_intervals_figure(summary["metrics"], summary["significance"])
        ),
        "cost": convert_to_json_types(evidence.build_cost_sensitivity_figure(summary["evidence"])),
    }
    if "copula_value" in summary["findings"]:
        figures["copula-value"] = convert_to_json_types(build_copula_value_figure(summary["significance"]))
    if has_capacity(summary):
        figures["capacity"] = convert_to_json_types(
            build_capacity_figure(summary["significance"], tables.capital)
        )
    return figures


def has_capacity(summary: Mapping[str, Any]) -> bool:
    """Return whether the capacity was measured, which requires volumes.

    Parameters
    ----------
    summary : mapping
        Content of run.json.
    """
    return any(row.get("capacity") for row in summary["significance"].values())


def _build_variant_data(
    content: TearsheetContent, name: str, holdings: HoldingsTimeline | None
) -> dict[str, Any]:
    tables, plot_data, activity = content.tables, content.plot_data, content.build_activity(name)
    metadata, curves, equity = plot_data.metadata, content.summary["evidence"][name], tables.equity[name]
    is_variant_trade = plot_data.trades["row"].to_numpy() == tables.names.index(name)
    trades = content.trades[["reason", "profit"]][is_variant_trade]
    fits, rule = tables.get_fits(name), metadata["rules"][name]
    tickers, groups = content.tickers[content.tickers["copula"] == name], content.groups
    prediction = content.summary["significance"][name].get("prediction")
    figures = {
        "largest": build_largest_holdings_figure(tickers),
        "placebo": convert_to_json_types(
            evidence.build_permutation_figure(name, curves["placebo"], len(tables.names))
        ),
        "uniformity": convert_to_json_types(evidence.build_uniformity_figure(name, curves["index_shares"])),
        "horizons": convert_to_json_types(evidence.build_horizon_figure(name, prediction)),
        "quintiles": convert_to_json_types(evidence.build_quintile_figure(name, prediction)),
        "rolling": performance.build_rolling_sharpe_figure(
            pd.Series(activity.excess, equity.index, name=name), content.periods_per_year
        ),
        "activity": performance.build_activity_figure(name, equity.index, activity, content.periods_per_year),
        "waterfall": convert_to_json_types(performance.build_cost_waterfall_figure(activity)),
        "reasons": convert_to_json_types(performance.build_exit_reasons_figure(trades)),
        "parameter": build_parameters_figure(name, fits, plot_data),
    }
    if "factors" in content.summary["significance"][name]:
        figures["factor-exposure"] = convert_to_json_types(
            build_factor_exposure_figure(curves.get("factor_exposure"))
        )
    if holdings:
        profits = np.bincount(
            plot_data.trades["window"][is_variant_trade], trades["profit"], len(tables.spans)
        )
        figures["holdings"] = holdings.build_figure(profits.round(2))
    window_figures = {
        "prices": window.build_prices_figure(SlotMapping()),
        "flags": window.build_flags_figure(SlotMapping(), rule),
        "scatter": build_placeholder_figure("No copula was fitted."),
    }
    if get_row_copula(name) in metadata["copulas"]:
        window_figures["scatter"] = window.build_copula_figure(
            SlotMapping(), name, partners=metadata["partners"]
        )
    if get_row_copula(name) in metadata["moving"]:
        window_figures["correlation"] = window.build_correlation_figure(SlotMapping(), name)
    if metadata["reference"] is not None:
        window_figures["spreads"] = window.build_spreads_figure(SlotMapping())
    return {
        "figures": figures,
        "windowFigures": window_figures,
        "findings": curves.get("findings", {}),
        "rule": {
            **rule,
            "gauges": [window.INDICATOR_LABELS.get(indicator, indicator) for indicator in rule["gauges"]],
        },
        "monthly": build_monthly_rows(equity, tables.capital),
        "pairs": None
        if content.pairs is None
        else build_pair_rows(content.pairs[content.pairs["copula"] == name]),
        "tickers": build_holding_rows(tickers, "ticker"),
        "groups": None if groups is None else build_holding_rows(groups[groups["copula"] == name], "group"),
        "tradeCount": len(trades),
        # By window, including the trades that the page does not list.
        "tradeCounts": np.bincount(plot_data.trades["window"][is_variant_trade], minlength=len(tables.spans)),
    }


def _extract_fit_details(fits: pd.DataFrame) -> dict[str, Any]:
    """Extract the training dates, family, parameters and other text columns of each window."""
    words, numbers = {}, {}
    for key, column in fits.drop(columns=["copula", "pair", "vine"], errors="ignore").items():
        if column.dtype.kind == "f" and not np.isnan(values := column.to_numpy()).all():
            numbers[key] = values.round(3)
        elif column.dtype.kind == "O" and column.notna().any():
            words[key] = column.fillna("").tolist()
    trained = [fits[key].to_numpy() for key in ("train_start", "train_end")]
    return {"trained": trained, "words": words, "numbers": numbers}


def _build_trade_columns(content: TearsheetContent, markers: pd.DataFrame) -> dict[str, Any]:
    """Return the listed trades by column. `markers` are rows of `PlotData.trades`."""
    table, dates = content.trades.iloc[markers.index], content.plot_data.dates
    decimals = max(2, 4 - int(np.log10(content.tables.capital)))
    return {
        **{key: dates[markers[key]] for key in ("opened", "entry", "exit")},
        "closed": dates[markers["closed"].where(markers["closed"] >= 0, markers["exit"])],
        **{key: markers[key].to_numpy() for key in ("window", "side_a", "side_b")},
        "reason": table["reason"].tolist(),
        "bars": table["bars"].to_numpy(),
        **{key: _round_prices(table[key].to_numpy()) for key in _PRICE_COLUMNS},
        **{key: table[key].to_numpy().round(decimals) for key in ("costs", "profit")},
        "return": table["return"].to_numpy().round(4),
    }


def _round_prices(prices: np.ndarray) -> list[Any]:
    """Round to six significant digits. A packed array has one scale, which cannot hold 60,000 and 0.001."""
    return [float(f"{price:.6g}") if np.isfinite(price) else None for price in prices.tolist()]


def _build_whole_run_data(content: TearsheetContent, trades: dict[str, list[Any]]) -> dict[str, Any] | None:
    if not content.plot_data.legs.size:
        return None
    shared, variant_views = build_full_period_views(content.plot_data, trades)
    shared["spread"] = shared["spread"].round(4)
    plot_data, tables = content.plot_data, content.tables
    spread = pd.Series(plot_data.legs[2], plot_data.dates[-plot_data.legs.shape[1] :])
    zscore = build_zscore_figure(spread, content.summary["config"]["train"])
    zscore["data"][0]["y"] = zscore["data"][0]["y"].round(2)
    return {
        "figure": window.build_prices_figure(SlotMapping(), full_period=True),
        "spreadFigures": {
            "zscore": zscore,
            "diagnostics": build_diagnostics_figure(tables.get_fits(tables.best)),
        },
        "shared": shared,
        "rows": variant_views,
    }


def _build_window_data(
    content: TearsheetContent, window_index: int, bars: WindowBars, trades: Mapping[str, Trades]
) -> dict[str, Any]:
    metadata = content.plot_data.metadata
    (a, b, spread), digits = bars.legs, 4 - np.floor(np.log10(bars.legs[:2, 0])).astype(int)
    # Flags and z-scores need two decimals, and indices three.
    is_probability = np.array([rule["centre"] != 0 for rule in metadata["rules"].values()])[:, None, None]
    rounded_bars = WindowBars(
        np.stack([a.round(digits[0]), b.round(digits[1]), spread.round(4)]),
        bars.units.round(3),
        np.where(is_probability, bars.gauges.round(3), bars.gauges.round(2)),
        bars.correlation.round(3),
        bars.spreads.round(5),
        bars.training.round(3),
        bars.curves.round(3),
        bars.signals.round(2),
    )
    shared, variant_views = build_window_views(content.plot_data, window_index, rounded_bars, trades)
    return {
        "shared": shared,
        "rows": variant_views,
        "legs": metadata["legs"][window_index],
        "facts": metadata["facts"][window_index],
    }
