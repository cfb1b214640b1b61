"""The option groups of each command and of its Python function."""

from dataclasses import dataclass
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.files import ConfigFileOptions
from copulatrade.config.fitting import FitOptions, SimulateOptions
from copulatrade.config.options import OptionGroup, get_option_names, option, table_option
from copulatrade.config.reproduce import ReproduceOptions
from copulatrade.config.runtime import BacktestOutput, ClusterOptions, OrdersOutput, ThreadOptions
from copulatrade.config.screen import ScreenFilters
from copulatrade.config.source import SourceOptions
from copulatrade.errors import InputError


@dataclass(frozen=True)
class GridOptions(OptionGroup):
    """The parameter grid of a sweep."""

    grid: dict[str, Any] = option(
        {},
        "Values of a strategy parameter or an option; repeatable.",
        panel="Sweep",
        metavar="KEY=V1,V2",
        parse=lambda grid: grid,
        python="Mapping[str, Any] | Sequence[str]",
    )


@dataclass(frozen=True)
class FillsOptions(OptionGroup):
    """The executed trades that `track` compares with the backtest."""

    fills: Any = table_option(
        "The trades that you really made (date, ticker, shares, price).", panel="Orders"
    )


@dataclass(frozen=True)
class HoldingsOptions(FillsOptions):
    """The current positions from which `signal` computes orders."""

    holdings: Any = table_option(
        "What is really held (ticker, shares): orders start from it.", panel="Orders"
    )
    min_order: float = option(
        0.0, "Leave out corrections that are worth less.", panel="Orders", metavar="X", within=(0, 1e15)
    )

    def check(self) -> None:
        if self.holdings is not None and self.fills is not None:
            raise InputError("--holdings and --fills both say what you hold. Drop one, or set it to none.")


_BACKTEST_GROUPS = (BacktestConfig, SourceOptions, ClusterOptions, ConfigFileOptions)
COMMAND_OPTIONS: dict[str, tuple[type, ...]] = {
    "backtest": _BACKTEST_GROUPS,
    "sweep": (GridOptions, *_BACKTEST_GROUPS),
    "screen": (ScreenFilters, *_BACKTEST_GROUPS),
    "signal": (HoldingsOptions, *_BACKTEST_GROUPS),
    "track": (FillsOptions, *_BACKTEST_GROUPS),
    "fit": (FitOptions, SourceOptions, ThreadOptions),
    "simulate": (SimulateOptions, SourceOptions),
    "reproduce": (ReproduceOptions, SourceOptions),
    "load_prices": (SourceOptions,),
}
#: Options that only some commands have. One config file serves all commands, so each ignores the others'.
COMMAND_SPECIFIC_OPTIONS = frozenset(
    get_option_names(GridOptions, ScreenFilters, HoldingsOptions, OrdersOutput, BacktestOutput)
)
