"""The status of each pair after the latest bar, and the refit schedule."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.backtest.windows import REFIT_MONTHS
from copulatrade.data.calendar import format_timestamp
from copulatrade.execution.run import Run
from copulatrade.execution.tables import undo_split_adjustment
from copulatrade.strategies.base import get_indicator_levels
from copulatrade.workflows.live.snapshot import PositionSnapshot


@dataclass(frozen=True)
class PairStatus:
    """Position and indicators of one pair after the latest bar."""

    #: Empty if the run trades a single pair or basket.
    label: str
    #: Signal now held, and signal once all pending orders are filled.
    position: float
    signal: float
    #: Latest value of each indicator. Empty if the pair's window has ended.
    indicators: dict[str, float] = field(default_factory=dict)
    #: By action and indicator: distance to the threshold, which is negative beyond it.
    distances: dict[str, dict[str, float]] = field(default_factory=dict)
    #: Bars until the window ends, or None if the calendar decides.
    remaining_bar_count: int | None = 0
    partners: list[str] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Convert to the keys of `Signal.signals`."""
        sides = {"position": float(self.position), "signal": float(self.signal)}
        return {
            **({"pair": self.label} if self.label else {}),
            **{key: int(side) if side.is_integer() else side for key, side in sides.items()},
            **({} if self.partners is None else {"partners": self.partners}),
            "flags": self.indicators,
            "distance": self.distances,
            "bars_left": self.remaining_bar_count,
        }


@dataclass(frozen=True)
class AccountStatus:
    """Pairs and shares of one result row after the latest bar."""

    pairs: list[PairStatus]
    #: Whether the run trades one pair or basket, whose entry in `pairs` sums all its windows.
    is_single: bool
    #: Shares as traded by ticker: now, and once all pending orders are filled.
    shares: dict[str, float]
    target_shares: dict[str, float]

    def to_dict(self) -> dict[str, Any]:
        """Convert to an entry of `Signal.signals`."""
        pairs = [pair.to_dict() for pair in self.pairs]
        shares = {"shares": self.shares, "target_shares": self.target_shares}
        return (pairs[0] if self.is_single else {"pairs": pairs}) | shares


class RefitSchedule(NamedTuple):
    """The last and the next fit. The fields are the keys of `Signal.refit`."""

    #: Date of the last close that a model was fitted to.
    last: str
    #: With `refit`: the next fit is on the first bar on or after this date.
    next: str | None = None
    #: Otherwise: the number of bars until the next fit.
    bars: int | None = None


def build_status(run: Run, variant_index: int, snapshot: PositionSnapshot) -> AccountStatus:
    """Build the status of one result row.

    Parameters
    ----------
    run : Run
        Result of `size_on_signal`.
    variant_index : int
        Result row.
    snapshot : PositionSnapshot
        Its final state.
    """
    windows = run.windows
    active_rows = np.flatnonzero(windows.trade_end >= len(run.dates)).tolist()
    if windows.is_single:
        status = PairStatus("", snapshot.position.sum(), snapshot.signal.sum())
        pairs = [_add_indicators(status, run, variant_index, active_rows[0]) if active_rows else status]
    else:
        pairs = []
        for row in sorted({*active_rows, *np.flatnonzero(snapshot.position).tolist()}):
            status = PairStatus(windows.labels[row], snapshot.position[row], snapshot.signal[row])
            pairs.append(_add_indicators(status, run, variant_index, row) if row in active_rows else status)
    return AccountStatus(
        pairs,
        windows.is_single,
        _map_shares_by_ticker(run, snapshot.position, snapshot.shares),
        _map_shares_by_ticker(run, snapshot.signal, snapshot.target_shares),
    )


def _map_shares_by_ticker(run: Run, positions: np.ndarray, shares: np.ndarray) -> dict[str, float]:
    """Return the shares as traded, including zeros for the tickers of pairs that offset each other."""
    members = run.windows.members if run.windows.kind == "pair" else run.windows.members[positions != 0]
    columns = np.union1d(np.flatnonzero(shares), members)
    last_bars = np.full(len(columns), len(run.dates) - 1)
    traded_shares, _ = undo_split_adjustment(run, last_bars, columns, shares[columns], np.ones(len(columns)))
    return dict(zip(run.tickers[columns], (traded_shares + 0.0).tolist(), strict=True))


def _add_indicators(status: PairStatus, run: Run, variant_index: int, row: int) -> PairStatus:
    """Add the indicators, threshold distances and remaining bars of a window that is still trading."""
    signals, layer = run.list_signal_layers()[variant_index]
    windows, calibration, strategy = run.windows, run.calibration, signals.get_window_strategy(row)
    series = signals.select_indicators([row]) or {
        "mi_a": calibration.mi_a[:, [row]],
        "mi_b": calibration.mi_b[:, [row]],
    }
    count = windows.trading_observation_count[row]
    indicators = {
        name: float(values[layer, 0, count - 1]) if count else np.nan for name, values in series.items()
    }
    levels = get_indicator_levels(strategy, signals.signal_result)
    distances = {
        action: {name: level - abs(value - levels.centre) for name, value in indicators.items()}
        for action, level in levels.thresholds.items()
    }
    is_open_ended = run.config.split is not None or run.config.refit
    return replace(
        status,
        indicators=indicators,
        distances=distances,
        remaining_bar_count=None if is_open_ended else int(windows.trade_end[row]) - len(run.dates),
        partners=None if windows.partners is None else run.tickers[windows.partners[row]].tolist(),
    )


def compute_refit_schedule(run: Run) -> RefitSchedule:
    """Compute the dates of the last and the next fit.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    config, dates, schedule = run.config, run.dates, run.windows.schedule
    latest, last_fit = dates[-1], dates[schedule.spans[-1].trade_start - schedule.idle_bar_count - 1]
    if config.split is not None:
        return RefitSchedule(format_timestamp(last_fit))
    next_date = bar_count = None
    if config.refit:
        if config.refit == "week":
            period_start = latest.normalize() - pd.Timedelta(days=latest.weekday())
            next_period_start = period_start + pd.Timedelta(days=7)
        else:
            months = REFIT_MONTHS[config.refit] // config.cohorts
            period_start = latest.normalize().replace(month=latest.month - (latest.month - 1) % months, day=1)
            next_period_start = period_start + pd.DateOffset(months=months)
        is_refit_bar, next_date = dates[-2] < period_start, format_timestamp(next_period_start)
    else:
        starts = run.first_trading_bar + np.arange(config.cohorts) * config.trade // config.cohorts
        bars_ahead = (starts - len(dates)) % config.trade
        is_refit_bar = not bars_ahead.all()
        bar_count = int(np.where(bars_ahead > 0, bars_ahead, config.trade).min())
    # A window fitted on this close has no bar yet, and so is not in the window table.
    return RefitSchedule(format_timestamp(latest if is_refit_bar else last_fit), next_date, bar_count)
