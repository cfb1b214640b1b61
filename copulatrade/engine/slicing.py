"""Slice the data of a backtest to a shorter history."""

from dataclasses import replace

import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.data.alignment import count_bars_until_delisting
from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.data.quality.stage import get_quoted_closes
from copulatrade.engine.inputs import BacktestData
from copulatrade.selection import create_selector
from copulatrade.selection.base import resolve_ticker


def get_fixed_leg_closes(config: BacktestConfig, inputs: BacktestData) -> pd.DataFrame:
    """Return the closes of the tickers that every window trades. They determine the run's first and last bar.

    Parameters
    ----------
    config : BacktestConfig
        Selection options.
    inputs : BacktestData
        Prices.
    """
    tickers = list(inputs.prices.columns)
    return get_quoted_closes(inputs.panel)[
        [resolve_ticker(name, tickers) for name in create_selector(config).fixed_legs]
    ]


def slice_bars(inputs: BacktestData, bars: slice) -> BacktestData:
    """Return the data restricted to a range of bars.

    Parameters
    ----------
    inputs : BacktestData
        Data to slice.
    bars : slice
        Bar indices to keep.
    """
    panel = inputs.panel.select_bars(bars)
    return replace(
        inputs,
        panel=panel,
        benchmark=None if inputs.benchmark is None else inputs.benchmark.iloc[bars],
        metadata=inputs.metadata | {"periods_per_year": infer_periods_per_year(panel.close.index)},
    )


def truncate_at_delisting(inputs: BacktestData, config: BacktestConfig) -> BacktestData:
    """Truncate the data at the bar on which a fixed leg counts as delisted.

    Parameters
    ----------
    inputs : BacktestData
        Data loaded with a `max_gap` at least as long as `config`'s.
    config : BacktestConfig
        Supplies `max_gap` and the legs.
    """
    legs = get_fixed_leg_closes(config, inputs)
    bar_count = len(legs) if legs.empty else count_bars_until_delisting(legs, config.max_gap)
    return inputs if bar_count == len(legs) else slice_bars(inputs, slice(bar_count))
