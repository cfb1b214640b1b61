"""The input of the tearsheet."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from copulatrade.reporting.figures.backtest_tables import BacktestTables
from copulatrade.reporting.figures.basket import BasketPlotData
from copulatrade.reporting.figures.performance import Activity
from copulatrade.reporting.plot_data import PlotData


class TearsheetContent(NamedTuple):
    """The tables and plot data from which a tearsheet is built."""

    tables: BacktestTables
    #: The content of run.json.
    summary: Mapping[str, Any]
    periods_per_year: float
    trades: pd.DataFrame
    pairs: pd.DataFrame | None
    vines: pd.DataFrame | None
    plot_data: PlotData
    #: Takes a variant's name.
    build_activity: Callable[[str], Activity]
    basket: BasketPlotData | None
    #: The rows of tickers.csv and groups.csv.
    tickers: pd.DataFrame
    groups: pd.DataFrame | None
