"""The built-in strategies by name, and the baselines."""

from collections.abc import Mapping
from typing import Any

from copulatrade.plugins.components import build_component, get_component_name, load_component_class
from copulatrade.plugins.kinds import STRATEGY
from copulatrade.strategies.bands import Bands
from copulatrade.strategies.bollinger import Bollinger
from copulatrade.strategies.cmi import Cmi
from copulatrade.strategies.graded import Gap, Graded
from copulatrade.strategies.kalman import Kalman
from copulatrade.strategies.ou import OrnsteinUhlenbeck
from copulatrade.strategies.spreads import Cointegration, Distance
from copulatrade.strategies.window import Strategy

BUILTIN_STRATEGIES: dict[str, type] = {
    "cmi": Cmi,
    "bands": Bands,
    "bollinger": Bollinger,
    "graded": Graded,
    "distance": Distance,
    "cointegration": Cointegration,
    "gap": Gap,
    "ou": OrnsteinUhlenbeck,
    "kalman": Kalman,
}


def build_baselines(strategy: Strategy) -> dict[str, Strategy]:
    """Build the copula-free strategies that --baselines adds, by row name.

    Parameters
    ----------
    strategy : Strategy
        The main strategy. `Graded` adds a `Gap` with the same parameters.
    """
    baselines: dict[str, Strategy] = {"distance": Distance(), "cointegration": Cointegration()}
    if isinstance(strategy, Graded):
        baselines["gap"] = Gap(strategy.halflife, strategy.full)
    return baselines


def build_strategy(strategy: Any, params: Mapping[str, Any]) -> Strategy:
    """Instantiate a strategy with parameters.

    Parameters
    ----------
    strategy : str, type or Strategy
        Name, class or instance.
    params : Mapping
        Parameter values, converted to their annotated types.
    """
    instance: Strategy = build_component(STRATEGY, strategy, params)
    return instance


def get_strategy_name(strategy: Any) -> str:
    """Return the display name of a strategy.

    Parameters
    ----------
    strategy : str, type or Strategy
        Name, class or instance.
    """
    return get_component_name(STRATEGY, strategy)


def load_strategy_class(name: str) -> type:
    """Load the class of a strategy.

    Parameters
    ----------
    name : str
        Strategy name or FILE.py[:Class].
    """
    return load_component_class(STRATEGY, name)
