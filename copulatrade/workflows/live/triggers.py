"""The move of leg A against leg B on the next bar that would change a pair's signal."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.data.panel import Panel
from copulatrade.engine.formation import run_formation
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.rows import compute_run_signals
from copulatrade.execution.run import Run

#: Sizes of the moves that bracket a trigger, as fractions of leg A's close, and the precision of the result.
BRACKET_MOVES, _TOLERANCE = (0.0025, 0.005, 0.01, 0.02, 0.04, 0.08, 0.16), 0.0005
#: The side of each result row's signal after a move.
type _SideFunction = Callable[[float], np.ndarray]


class Trigger(NamedTuple):
    """A move that changes the side of a signal. The fields are the keys of `Signal.triggers`."""

    #: Return of leg A with leg B unchanged. Zero if the signal changes without any move.
    move: float
    #: The side of the signal after it.
    side: Literal["long", "short", "flat"]


def find_triggers(run: Run) -> dict[str, list[Trigger]]:
    """Find the smallest fall and the smallest rise of leg A that change each row's signal on the next bar.

    The latest window is recomputed with one hypothetical bar, so any strategy is covered. The result is empty
    unless the run trades one pair at a time, and its window continues beyond that bar's fill.

    Parameters
    ----------
    run : Run
        Result of `size_on_signal`.
    """
    windows, config, bar_count = run.windows, run.config, len(run.dates)
    if not windows.is_single or windows.kind != "pair" or config.hours:
        return {}
    bounds = windows.schedule.spans[-1]
    if config.split is not None or config.refit:
        bounds = bounds._replace(trade_end=max(bounds.trade_end, bar_count + 1))
    elif bounds.trade_end <= bar_count + 1 + config.lag:
        return {}
    if run.inputs.prices.iloc[-1].isna().any() or windows.trade_start[-1] != bounds.trade_start:
        return {}
    schedule, next_index = replace(windows.schedule, spans=[bounds]), bar_count - bounds.trade_start

    @cache
    def compute_sides(move: float) -> np.ndarray:
        inputs = _append_bar(run.inputs, int(windows.members[-1, 0]), move)
        formation = run_formation(inputs, config, run.calibration.model, schedule=schedule)
        signals = compute_run_signals(formation, config, run.strategy)
        next_run = replace(run, formation=formation, strategy_signals=signals)
        return np.sign([signal[-1, next_index] for signal in next_run.signals])

    return {
        name: _search_moves(compute_sides, row_index, np.sign(signal[-1, next_index - 1]))
        for row_index, (name, signal) in enumerate(zip(run.names, run.signals, strict=True))
    }


def _append_bar(inputs: BacktestData, column_index: int, move: float) -> BacktestData:
    """Append a bar on which one ticker returns `move`, and every other value repeats."""
    dates = inputs.prices.index
    next_dates = dates.append(pd.Index([dates[-1] + (dates[1:] - dates[:-1]).min()]))
    rows = np.append(np.arange(len(dates)), len(dates) - 1)
    fields = {name: values.iloc[rows].set_axis(next_dates) for name, values in inputs.panel.fields.items()}
    close = pd.DataFrame(fields["close"], copy=True)
    close.iloc[-1, column_index] = close.to_numpy()[-1, column_index] * (1 + move)
    return replace(inputs, panel=Panel(fields | {"close": close}))


def _search_moves(compute_sides: _SideFunction, row_index: int, current_side: float) -> list[Trigger]:
    """Bracket and bisect the first change from `current_side`, in each direction."""

    def is_changed(move: float) -> bool:
        return bool(compute_sides(move)[row_index] != current_side)

    def create_trigger(move: float) -> Trigger:
        side = compute_sides(move)[row_index]
        return Trigger(round(move, 6), "long" if side > 0 else "short" if side < 0 else "flat")

    if is_changed(0.0):
        return [create_trigger(0.0)]
    triggers = []
    for sign in (-1, 1):
        for inner, outer in zip((0.0, *BRACKET_MOVES), BRACKET_MOVES, strict=False):
            if is_changed(sign * outer):
                while outer - inner > _TOLERANCE:
                    middle = (inner + outer) / 2
                    inner, outer = (inner, middle) if is_changed(sign * middle) else (middle, outer)
                triggers.append(create_trigger(sign * outer))
                break
    return triggers
