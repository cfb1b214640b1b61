"""Name precedence: a user's component replaces the built-in of the same name, except in a preset."""

from collections.abc import Iterable
from dataclasses import replace
from operator import is_
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.files import read_config_file
from copulatrade.config.names import (
    BoundCopulaName,
    find_copula_entry_points,
    normalize_candidate_names,
    parse_copula_name,
)
from copulatrade.config.presets import get_preset_path
from copulatrade.config.strategy_names import name_strategies
from copulatrade.config.values import split_names
from copulatrade.copulas import registry
from copulatrade.errors import InputError
from copulatrade.plugins.components import BoundFileName, bind_file, find_override
from copulatrade.plugins.copulas import bind_copulas
from copulatrade.plugins.kinds import HEDGE, SELECTOR, STRATEGY, ComponentKind


def resolve_components[T: BacktestConfig](config: T) -> T:
    """Load the user's components once, and make the names that a preset sets mean the built-in ones.

    Parameters
    ----------
    config : BacktestConfig
        Merged options.

    Raises
    ------
    InputError
        If an installed family replaces one of the preset's copulas.
    """
    preset = read_config_file(get_preset_path(config.preset)) if config.preset else {}
    preset_copulas = [*split_names(preset.get("copulas", ())), *preset.get("candidates", ())]
    copulas = bind_copulas(config.copulas, preset_copulas)
    if not all(map(is_, copulas, config.copulas, strict=True)):  # The default is recognized by identity.
        config = replace(config, copulas=copulas)
    overridden = _find_overridden_copulas(_list_copula_names(config))
    if conflicts := sorted(overridden.keys() & _find_overridden_copulas(preset_copulas).keys()):
        raise InputError(
            f"--preset {config.preset} needs the built-in copula {conflicts[0]!r}, which the entry point "
            f"{overridden[conflicts[0]]} replaces. Rename that entry point, or uninstall its package."
        )
    pinned = {
        kind.option: _pin_builtin(kind, getattr(config, kind.option), preset[kind.option])
        for kind in (STRATEGY, SELECTOR, HEDGE)
        if isinstance(preset.get(kind.option), str) and find_override(kind, preset[kind.option])
    }
    # A strategy needs no binding, since its instance is passed to every stage.
    bound: dict[str, Any] = {
        kind.option: name
        for kind in (SELECTOR, HEDGE)
        if kind.option not in pinned or isinstance(pinned[kind.option], str)
        if isinstance(name := bind_file(kind, getattr(config, kind.option)), BoundFileName)
    }
    return replace(config, **pinned | bound) if pinned or bound else config


def _pin_builtin(kind: ComponentKind, requested: Any, name: str) -> Any:
    """Replace `name` by its built-in class, in one request or in a dict of them."""
    if isinstance(requested, dict):
        return {key: _pin_builtin(kind, value, name) for key, value in requested.items()}
    return kind.builtins[name] if isinstance(requested, str) and requested == name else requested


def describe_overrides(config: BacktestConfig) -> list[str]:
    """Return a warning for each built-in name of a run that resolves to a user's component.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    """
    sources = {
        f"copula {name!r}": source
        for name, source in _find_overridden_copulas(_list_copula_names(config)).items()
    }
    sources |= {
        f"copula {name.replaces!r}": name.reference
        for name in config.copulas
        if isinstance(name, BoundCopulaName) and name.replaces
    }
    requests = [(STRATEGY, requested) for requested in name_strategies(config.strategy).values()]
    for kind, requested in (*requests, (SELECTOR, config.select), (HEDGE, config.hedge)):
        if isinstance(requested, str) and (source := find_override(kind, requested)):
            sources[f"{kind.label} {requested!r}"] = source
    return [
        f"The {component} is yours, from {source}, and replaces the built-in one. Rename yours to use that."
        for component, source in sources.items()
    ]


def _list_copula_names(config: BacktestConfig) -> list[str]:
    uses_candidates = any(parse_copula_name(name)[0] in ("auto", "vine") for name in config.copulas)
    return [*config.copulas, *(normalize_candidate_names(config.candidates) if uses_candidates else ())]


def _find_overridden_copulas(names: Iterable[str]) -> dict[str, str]:
    """Map each overridden family among `names` to its entry point."""
    base_names = (parse_copula_name(name)[0] for name in names if not isinstance(name, BoundCopulaName))
    return {
        name: find_copula_entry_points()[name].value for name in base_names if registry.is_overridden(name)
    }
