"""Comparison of a live record with its backtest: the equity gap, and the cone of the earlier history."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.runtime import ClusterOptions
from copulatrade.data.calendar import format_timestamp
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.formation import run_formation
from copulatrade.engine.rows import compute_run_signals
from copulatrade.errors import InputError, format_count, format_list
from copulatrade.execution.run import Run
from copulatrade.stats.cone import MIN_BAR_COUNT, SIGNIFICANCE_LEVEL, compute_prediction_band
from copulatrade.workflows.executors import open_formation_executor
from copulatrade.workflows.live.fills import align_fills
from copulatrade.workflows.live.matching import build_expected_orders, build_tracking_table, match_fills
from copulatrade.workflows.live.shares import flag_adjusted_only
from copulatrade.workflows.live.valuation import GAP_COMPONENTS, attribute_equity_gap

CONE_COLUMNS = ("lower", "middle", "upper")
GAP_LABELS = {
    "price": "prices",
    "fees": "fees",
    "missed": "missed orders",
    "not_asked": "orders not asked for",
}


@dataclass(frozen=True)
class MeanSlippage:
    """Value-weighted mean slippage of the filled orders, in basis points."""

    assumed: float
    paid: float


@dataclass(frozen=True)
class ConeExit:
    """The first bar on which an equity curve was outside the cone."""

    date: str
    side: Literal["below", "above"]


@dataclass(frozen=True)
class ConeSummary:
    """The prediction band estimated from the earlier history, and whether the record stayed inside it."""

    #: Probability that a whole record stays inside.
    level: float
    history_bars: int
    #: The band on the latest bar, in currency.
    lower: float
    middle: float
    upper: float
    inside_now: bool
    #: First exit of live equity and of the backtest's.
    left: ConeExit | None
    backtest_left: ConeExit | None


@dataclass(frozen=True)
class TrackingStatistics:
    """Statistics of a record. Its field names, and those of its parts, are keys of track.json."""

    #: Whether there are no real fills.
    paper: bool
    capital: float
    #: Latest "backtest" and "live" equity, in currency.
    equity: dict[str, float]
    #: Each of `GAP_COMPONENTS`, and their "total", in currency.
    gap: dict[str, float]
    slippage_bps: MeanSlippage | None
    cone: ConeSummary | None


class TrackingResult(NamedTuple):
    """Comparison of a record with its backtest."""

    statistics: TrackingStatistics
    #: The statistics as sentences: "gap", "cone" and "length".
    findings: dict[str, str]
    #: By date, in currency: backtest, live, `GAP_COMPONENTS`, and `CONE_COLUMNS` or NaN.
    curves: pd.DataFrame
    #: Result of `build_tracking_table`.
    table: pd.DataFrame
    warnings: list[Diagnostic]


class BacktestHistory(NamedTuple):
    """The backtest before --trade-from."""

    #: Simple returns by bar, with interest.
    returns: np.ndarray
    #: Number of bars whose return differs from the interest on cash.
    invested_bar_count: int


def simulate_history(run: Run, cluster: ClusterOptions) -> BacktestHistory:
    """Simulate the same options before `trade_from`, up to any ruin.

    Parameters
    ----------
    run : Run
        The backtest from `trade_from`.
    cluster : ClusterOptions
        Where to fit the windows.
    """
    config = replace(run.config, trade_from=None)
    try:
        with open_formation_executor(cluster, config) as executor:
            formation = run_formation(run.inputs, config, run.calibration.model, executor.starmap)
    except InputError:  # no window fits
        return BacktestHistory(np.empty(0), 0)
    strategy_signals = compute_run_signals(formation, config, run.strategy)
    simulation = Run(config, run.inputs, formation, strategy_signals, blend_only=run.blend_only).simulate()
    bar_count = max(run.first_trading_bar - formation.windows.first_trading_bar, 0)
    is_solvent = simulation.equity[0, :bar_count] > 0
    returns, excess = (
        values[0, :bar_count][is_solvent] for values in (simulation.returns, simulation.excess_returns)
    )
    return BacktestHistory(returns, int(np.count_nonzero(excess)))


def compute_tracking(run: Run, fills: pd.DataFrame | None, history: BacktestHistory) -> TrackingResult:
    """Compare the trader's fills with the first result row.

    Parameters
    ----------
    run : Run
        Result of `size_on_signal`.
    fills : DataFrame or None
        Result of `read_fills`, or None for a paper record.
    history : BacktestHistory
        Returns from which the cone is estimated.
    """
    capital, orders = run.config.capital, build_expected_orders(run)
    backtest, warnings = capital * run.ledger_simulation.equity[0], []
    if fills is None:
        allocations, curves = None, pd.DataFrame({"live": backtest, **dict.fromkeys(GAP_COMPONENTS, 0.0)})
    else:
        aligned = align_fills(run, fills, drop_outside=True)
        allocations = match_fills(orders, _move_payouts_to_delisting(run, aligned.table))
        curves, warnings = (
            attribute_equity_gap(run, backtest, orders, allocations),
            aligned.warnings + _check_fill_data(run, aligned.table),
        )
    curves.insert(0, "backtest", backtest)
    curves.index = run.trading_dates.rename("date")

    has_cone = len(history.returns) >= MIN_BAR_COUNT and history.invested_bar_count >= MIN_BAR_COUNT // 6
    edges = np.full((3, len(curves)), np.nan)
    if has_cone:
        edges = capital * compute_prediction_band(history.returns, len(curves), run.periods_per_year)
    curves[list(CONE_COLUMNS)] = edges.T
    table, last_row = build_tracking_table(run, orders, allocations), curves.iloc[-1]
    total_gap = last_row["live"] - last_row["backtest"]
    statistics = TrackingStatistics(
        paper=fills is None,
        capital=capital,
        equity={key: last_row[key] for key in ("backtest", "live")},
        gap={key: last_row[key] for key in GAP_COMPONENTS} | {"total": total_gap},
        slippage_bps=_compute_mean_slippage(table),
        cone=_summarize_cone(curves, len(history.returns)) if has_cone else None,
    )
    findings = {
        "gap": _describe_gap(statistics, format_timestamp(curves.index[0])),
        "cone": _describe_cone(statistics, history),
        "length": _describe_sample_size(statistics, len(curves), run.periods_per_year),
    }
    return TrackingResult(statistics, findings, curves, table, warnings)


def _move_payouts_to_delisting(run: Run, fills: pd.DataFrame) -> pd.DataFrame:
    """Move each fill of an already delisted ticker to the delisting bar, where it replaces the settlement."""
    delisted, bars = run.simulation_input.market.quotes["delisted"], fills["bar"].to_numpy().copy()
    for fill_index, ticker in enumerate(fills["ticker"]):
        while (
            bars[fill_index] > run.first_trading_bar
            and delisted[bars[fill_index] - 1 : bars[fill_index] + 1, ticker].all()
        ):
            bars[fill_index] -= 1
    return fills.assign(bar=bars)


def _check_fill_data(run: Run, fills: pd.DataFrame) -> list[Diagnostic]:
    warnings, filled_columns = [], np.unique(fills["ticker"])
    if missing_fee_count := int(fills["fee"].isna().sum()):
        message = (
            f"No fee is given for {format_count(missing_fee_count, 'fill')}, so the backtest's is assumed. "
            "Add the fees to --fills."
        )
        warnings.append(Diagnostic(message, "fill without a fee"))
    if len(adjusted := run.tickers[filled_columns[flag_adjusted_only(run)[filled_columns]]]):
        message = (
            f"Only adjusted closes are known for {format_list(adjusted, 8)}. A dividend since a fill lowers "
            "its day's close, which shows as slippage, and live equity leaves the dividend out. Use Yahoo, "
            "or a file with a column of traded closes or of splits."
        )
        warnings.append(Diagnostic(message, "adjusted closes", adjusted))
    return warnings


def _compute_mean_slippage(table: pd.DataFrame) -> MeanSlippage | None:
    """Return the value-weighted mean slippage of the filled orders."""
    filled = table.dropna(subset="slippage_bps")
    if filled.empty:
        return None
    value = (filled["filled"] * filled["price"]).abs()
    return MeanSlippage(
        *(float(np.average(filled[key], weights=value)) for key in ("assumed_bps", "paid_bps"))
    )


def _summarize_cone(curves: pd.DataFrame, history_bar_count: int) -> ConeSummary:
    def find_first_exit(curve: pd.Series) -> ConeExit | None:
        below, above = curve < curves["lower"], curve > curves["upper"]
        if not (below | above).any():
            return None
        date = (below | above).idxmax()
        return ConeExit(format_timestamp(date), "below" if below[date] else "above")

    last_row = curves.iloc[-1]
    lower, middle, upper = last_row[list(CONE_COLUMNS)]
    return ConeSummary(
        level=1 - SIGNIFICANCE_LEVEL,
        history_bars=history_bar_count,
        lower=lower,
        middle=middle,
        upper=upper,
        inside_now=bool(lower <= last_row["live"] <= upper),
        left=find_first_exit(curves["live"]),
        backtest_left=find_first_exit(curves["backtest"]),
    )


def _describe_gap(statistics: TrackingStatistics, first_date: str) -> str:
    capital, gap = statistics.capital, statistics.gap
    backtest, live = (f"{statistics.equity[key] / capital - 1:+z.2%}" for key in ("backtest", "live"))
    if statistics.paper:
        return f"On paper the strategy has returned {backtest} since {first_date}."
    text = f"Since {first_date} you have made {live}, and the backtest {backtest}."
    if abs(gap[largest := max(GAP_COMPONENTS, key=lambda part: abs(gap[part]))]) >= 5e-6 * capital:
        text += (
            f" Of the gap of {gap['total']:+z,.2f}, the largest part is {gap[largest]:+z,.2f} from "
            f"{GAP_LABELS[largest]}."
        )
    if slippage := statistics.slippage_bps:
        text += (
            f" Your fills slipped by {slippage.paid:z.1f} basis points, where the backtest assumed "
            f"{slippage.assumed:z.1f}, so the extra slippage is "
            f"{slippage.paid - slippage.assumed:z.1f}."
        )
    return text


def _describe_cone(statistics: TrackingStatistics, history: BacktestHistory) -> str:
    band, subject = statistics.cone, "The paper record" if statistics.paper else "Live equity"
    if band is None:
        return (
            f"There is no cone: that needs {MIN_BAR_COUNT} bars of backtest before --trade-from, "
            f"{MIN_BAR_COUNT // 6} of them with a position, and the prices give "
            f"{format_count(len(history.returns), 'bar')}, {history.invested_bar_count:,} with a position."
        )
    name = f"the {band.level:.0%} prediction cone, bootstrapped from {len(history.returns):,} earlier bars"
    if not (left := band.left):
        return f"{subject} has stayed inside {name}."
    text = f"{subject} went {left.side} {name}, on {left.date}"
    text += ", and is back inside." if band.inside_now else ", and is outside now."
    if not band.backtest_left:
        return f"{text} The backtest stayed inside, so look at the fills."
    return f"{text} The strategy has not behaved as it did before."


def _describe_sample_size(statistics: TrackingStatistics, bar_count: int, periods_per_year: float) -> str:
    standard_error = math.sqrt(periods_per_year / bar_count)
    text = f"A Sharpe ratio measured on {format_count(bar_count, 'bar')} has a standard error of about "
    text += f"{standard_error:.1f}"
    text += (
        ", so this record can reveal execution problems, but cannot establish an edge."
        if standard_error > 0.5
        else "."
    )
    if band := statistics.cone:
        lower, upper = (edge / statistics.capital - 1 for edge in (band.lower, band.upper))
        text += f" Any return from {lower:+.1%} to {upper:+.1%} would be inside the cone today."
    return text
