"""The options of a backtest, with one module for each panel of `--help`."""

from dataclasses import dataclass, fields

from copulatrade.config.backtest.analysis import AnalysisOptions
from copulatrade.config.backtest.execution import Execution
from copulatrade.config.backtest.model import ModelOptions
from copulatrade.config.backtest.selection import SelectionOptions
from copulatrade.config.backtest.strategy import StrategyOptions
from copulatrade.config.backtest.windows import WindowOptions
from copulatrade.config.names import DEFAULT_COPULAS, PARTNER_COPULAS
from copulatrade.errors import InputError


@dataclass(frozen=True)
class BacktestConfig(
    AnalysisOptions, Execution, StrategyOptions, WindowOptions, ModelOptions, SelectionOptions
):
    """All options that determine a backtest's result, apart from the price source."""

    def check(self) -> None:
        if not self.copulas:
            raise InputError("--copula needs at least one name, such as gaussian.")
        if (
            self.partners and self.copulas is DEFAULT_COPULAS
        ):  # Identity: an equal tuple is the user's choice.
            object.__setattr__(self, "copulas", PARTNER_COPULAS)


#: The options that a grid can vary. As a grid key, each means the option, even if the strategy has a
#: parameter of that name, which is then written `param.NAME`.
SWEEPABLE_OPTIONS = frozenset(field.name for field in fields(BacktestConfig) if field.metadata["grid"])
