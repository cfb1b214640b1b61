"""The four kinds of component that a user can supply."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ComponentKind:
    """What the loader needs to know about one kind of component.

    Parameters
    ----------
    label : str
        Name of the kind in messages.
    plural : str
        Suffix of its entry point group, and its key in the catalogue.
    option, flag : str
        The option that names a component, and its command-line flag.
    params_option, params_flag : str
        The option that holds the component's parameters, and its flag. Empty if there is none.
    method, arguments : str
        The method that identifies a class of this kind, and its arguments.
    registry : str
        Import path of the built-in classes by name.
    """

    label: str
    plural: str
    option: str
    flag: str
    params_option: str
    params_flag: str
    method: str
    arguments: str
    registry: str

    @property
    def builtins(self) -> Mapping[str, type]:
        """The built-in classes, by name."""
        classes: Mapping[str, type] = pkgutil.resolve_name(self.registry)
        return classes

    @property
    def entry_point_group(self) -> str:
        """The group in which a package registers components of this kind."""
        return f"copulatrade.{self.plural}"

    @property
    def signature(self) -> str:
        """The required method with its arguments, such as "signals(window)"."""
        return f"{self.method}({self.arguments})"


STRATEGY = ComponentKind(
    label="strategy",
    plural="strategies",
    option="strategy",
    flag="--strategy",
    params_option="params",
    params_flag="--param",
    method="signals",
    arguments="window",
    registry="copulatrade.plugins.strategies:BUILTIN_STRATEGIES",
)
SELECTOR = ComponentKind(
    label="selector",
    plural="selectors",
    option="select",
    flag="--select",
    params_option="select_params",
    params_flag="--select-param",
    method="select_pairs",
    arguments="formation",
    registry="copulatrade.selection:BUILTIN_SELECTORS",
)
HEDGE = ComponentKind(
    label="hedge model",
    plural="hedges",
    option="hedge",
    flag="--hedge",
    params_option="hedge_params",
    params_flag="--hedge-param",
    method="compute_hedge_ratio",
    arguments="window",
    registry="copulatrade.hedging:BUILTIN_HEDGE_MODELS",
)
COPULA = ComponentKind(
    label="copula",
    plural="copulas",
    option="copulas",
    flag="--copula",
    params_option="",
    params_flag="",
    method="v_given_u",
    arguments="u, v",
    registry="copulatrade.copulas.registry:BUILTIN_FAMILIES",
)
KINDS = (STRATEGY, SELECTOR, HEDGE, COPULA)
