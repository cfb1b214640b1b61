"""Read options from a preset, a TOML file or a saved run, and merge them by precedence."""

import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from copulatrade.config.backtest import SWEEPABLE_OPTIONS, BacktestConfig
from copulatrade.config.backtest.account import NETTED_OPTIONS
from copulatrade.config.backtest.analysis import parse_after_option
from copulatrade.config.backtest.model import parse_copulas_option
from copulatrade.config.backtest.selection import DEFAULT_TOP, SCORES
from copulatrade.config.backtest.strategy import parse_params_option, parse_series_option
from copulatrade.config.names import DEFAULT_COPULAS, PARTNER_COPULAS, find_copula_reference
from copulatrade.config.options import OptionGroup, get_table_option_names, option
from copulatrade.config.paths import make_paths_absolute
from copulatrade.config.presets import AppliedPreset, get_preset_path, normalize_preset_name
from copulatrade.config.source import UnrecordedData
from copulatrade.config.strategy_names import (
    merge_strategy_params,
    name_strategies,
    parse_row_name,
    parse_strategy_option,
    select_strategy,
)
from copulatrade.config.values import parse_assignments, split_class_name
from copulatrade.errors import InputError
from copulatrade.version import PARQUET_FORMAT_VERSION

#: The newest version of a saved config that this release reads.
CONFIG_FORMAT_VERSION = 1
_KEY_ALIASES = {
    "copula": "copulas",
    "param": "params",
    "select_param": "select_params",
    "hedge_param": "hedge_params",
}
_BASKET_OPTIONS, _UNIVERSE_OPTIONS = (
    ("target", "donors", "max_donors"),
    ("universe", "top", "select", "select_params", "disjoint", "per_ticker"),
)
_PARTNER_OPTIONS, _SPREAD_OPTIONS = ("partners", "against", "targets_by"), ("reference", "gate")
_BASELINE_ROWS = ("distance", "cointegration")
#: In a sweep saved by release 0.3 or earlier, only these grid keys mean the option if the strategy has a
#: parameter of the same name.
_RELEASE_0_3_OPTION_KEYS = (
    *("max_donors", "top", "select", "disjoint", "partners", "targets_by", "gate", "margins", "estimator"),
    *("criterion", "input", "train", "trade", "cohorts", "expanding", "split", "stop_loss", "max_hold"),
    *("lag", "fee_bps", "slippage_bps", "borrow_bps"),
)
#: A column or sheet may be named "none", so that value unsets these options only if they were set.
_COLUMN_AND_SHEET_OPTIONS = {"date_column", "price_column", "ticker_column", "sheet"}
#: Setting the key removes these options from a lower-precedence source, because they conflict with it.
_CONFLICTING_OPTIONS = {
    "pair": ("pairs", *_BASKET_OPTIONS, *_UNIVERSE_OPTIONS, *_PARTNER_OPTIONS, *_SPREAD_OPTIONS, "exclude"),
    "pairs": ("pair", *_BASKET_OPTIONS, *_UNIVERSE_OPTIONS, *_PARTNER_OPTIONS, *_SPREAD_OPTIONS, "exclude"),
    "per_ticker": ("top", "disjoint", *_PARTNER_OPTIONS, *_SPREAD_OPTIONS),
    **dict.fromkeys(("top", "disjoint"), ("per_ticker",)),
    "target": ("pair", "pairs", *_UNIVERSE_OPTIONS, *_SPREAD_OPTIONS, "targets_by"),
    "universe": ("pair", "pairs", *_BASKET_OPTIONS),
    "partners": (*_SPREAD_OPTIONS, "select", "select_params", "disjoint", "per_ticker", "max_donors"),
    "reference": (*_PARTNER_OPTIONS, "top", "select", "select_params", "disjoint", "per_ticker", "input"),
    "split": ("train", "trade", "refit", "expanding", "cohorts"),
    "trade": ("split", "refit"),
    "refit": ("split", "trade"),
    **dict.fromkeys(("train", "expanding"), ("split",)),
    "workers": ("scheduler",),
    "scheduler": ("workers",),
}
#: Setting (option, value) disables a feature, and removes that feature's options.
_DEPENDENT_OPTIONS = {
    ("account", "separate"): NETTED_OPTIONS,
    ("hours", "none"): ("calendar",),
    ("funding", "none"): ("funding_timezone",),
}


def parse_config_path(value: Any) -> Path:
    """Convert the `config` option to a path.

    Parameters
    ----------
    value : str or path-like
        A config file or a saved directory.
    """
    try:
        return Path(value)
    except TypeError:
        raise InputError(
            f"--config takes the path of a file or a saved directory, not the type {type(value).__name__}."
        ) from None


@dataclass(frozen=True)
class ConfigFileOptions(OptionGroup):
    """The config file from which other options are read."""

    config: Path | None = option(
        None,
        "Options from a TOML file or a run directory. Other options override it.",
        panel="Files of options",
        metavar="FILE",
        parse=parse_config_path,
    )
    best: bool = option(
        False,
        "With --config SWEEP: take its best point and copula, --after that sweep.",
        panel="Files of options",
        needs="config",
    )

    def merge_with(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Merge the preset, the config file and explicit options, in increasing precedence.

        Parameters
        ----------
        overrides : mapping
            Explicit options.
        """
        stored = read_config_file(self.config) if self.config else {}
        if self.config:
            directory = self.config if self.config.is_dir() else self.config.parent
            if self.best:
                stored = _apply_best_point(stored, directory)
                overrides = {**overrides, "after": [*parse_after_option(overrides.get("after")), directory]}
        requested_preset = overrides.get("preset") or stored.get("preset")
        if isinstance(requested_preset, AppliedPreset) or not (
            name := normalize_preset_name(requested_preset)
        ):
            return merge_options(stored, overrides)
        preset = _drop_conflicting_options(
            read_config_file(get_preset_path(name)),
            _get_grid_keys(overrides.get("grid") or stored.get("grid")),
        )
        return merge_options(merge_options(preset, stored), overrides) | {"preset": AppliedPreset(name)}


def _apply_best_point(stored: Mapping[str, Any], directory: Path) -> dict[str, Any]:
    """Return a sweep's options with the grid replaced by the point and copula of its best row."""
    try:
        best = json.loads((directory / "sweep.json").read_bytes())["best"]
        grid = stored["grid"]
        point = best and {key: _get_point_value(best, key) for key in grid}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"--best needs a finished sweep, and {directory} holds none. Give its directory to --config."
        ) from error
    if not best:
        raise InputError(f"The sweep in {directory} has no best point, because none of them traded.")
    options = {key: value for key, value in stored.items() if key != "grid"}
    strategy_name = point.pop("strategy", None)
    for key, value in point.items():
        value = _match_grid_value(value, grid[key])
        params_option, parameter = split_grid_key(key)
        if key in SWEEPABLE_OPTIONS:
            options[key] = value
        else:
            options[params_option] = {**options.get(params_option, {}), parameter: value}
    options.setdefault("strategy", "cmi")
    row_strategy_name, copula = parse_row_name(best["copula"], options["strategy"])
    strategy_name = strategy_name or row_strategy_name
    if strategy_name and isinstance(options["strategy"], dict):
        options |= select_strategy(options, strategy_name)
    # The best row may be a baseline, the blend, or a strategy that uses no copula.
    if best["copula"] in _BASELINE_ROWS and best["copula"] not in name_strategies(options["strategy"]):
        return options | {"strategy": best["copula"], "params": {}, "baselines": False, "blend": False}
    if copula is None:
        return options | {"blend": False} if row_strategy_name else options
    if options.get("partners") and options.get("universe"):  # the first copula chose every row's targets
        options.setdefault("targets_by", options.get("copulas", PARTNER_COPULAS)[0])
    copula = find_copula_reference(copula, options.get("copulas", ()))
    return options | {"copulas": [copula], "baselines": False, "blend": False}


def split_grid_key(key: str) -> tuple[str, str]:
    """Return the option that holds the parameter which a grid key names, and the parameter's name.

    Parameters
    ----------
    key : str
        select.NAME, hedge.NAME, or a strategy's parameter, with or without the prefix "param.".
    """
    component, _, parameter = key.partition(".")
    if parameter and component in ("select", "hedge"):
        return f"{component}_params", parameter
    return "params", key.removeprefix("param.")


def _get_point_value(row: Mapping[str, Any], key: str) -> Any:
    """Return a grid key's cell. A column has the prefix "param." where its bare name was taken."""
    for column in (f"param.{key}", key):
        if column in row:
            return row[column]
    return row[key.removeprefix("param.")]


def _match_grid_value(value: Any, values: Sequence[Any]) -> Any:
    """Return the grid value that a JSON cell stands for. JSON stores both inf and None as null."""
    for grid_value in values:
        if grid_value == value or (
            value is None and str(grid_value).lower() in ("none", "inf", "-inf", "nan")
        ):
            return grid_value
    return value


def _get_grid_keys(grid: Any) -> list[str]:
    if not isinstance(grid, Mapping):
        grid = parse_assignments(grid if isinstance(grid, list | tuple) else [grid] if grid else [], "--grid")
    return [str(key).replace("-", "_") for key in grid]


def _drop_conflicting_options(stored: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return `stored` without the options that conflict with `names`."""
    conflicts = {other for name in names for other in _CONFLICTING_OPTIONS.get(name, ())}
    return {key: value for key, value in stored.items() if key not in conflicts}


def merge_options(stored: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply overrides to stored options, dropping the stored options that conflict with them.

    Parameters
    ----------
    stored : mapping
        Lower-precedence options.
    overrides : mapping
        Higher-precedence options. None is ignored, and "none" unsets an option.
    """
    overrides = {key: value for key, value in overrides.items() if value is not None}
    unset = [key for key, value in overrides.items() if isinstance(value, str) and value.lower() == "none"]
    base = _drop_conflicting_options(stored, overrides.keys() - unset)
    for (key, disabled_value), dependents in _DEPENDENT_OPTIONS.items():
        if isinstance(overrides.get(key), str) and overrides[key].lower() == disabled_value:
            base = {name: value for name, value in base.items() if name not in dependents}
    for name in _COLUMN_AND_SHEET_OPTIONS.intersection(unset, base):
        del overrides[name], base[name]
    if "strategy" in overrides and "strategy" in base:
        strategy, stored_strategy = map(parse_strategy_option, (overrides["strategy"], base["strategy"]))
        if isinstance(strategy, dict) or isinstance(stored_strategy, dict):
            base |= merge_strategy_params(
                base | {"params": parse_params_option(base.get("params", {}))}, strategy
            )
            del overrides["strategy"]
            # A sweep's row passes the value of every grid key, including those of the other strategies.
            dropped = name_strategies(stored_strategy).keys() - name_strategies(base["strategy"]).keys()
            params = parse_params_option(overrides.get("params", {}))
            overrides["params"] = {
                key: params[key] for key in params if key.rpartition(".")[0] not in dropped
            }
        elif not _is_same_component(strategy, stored_strategy):
            base.pop("params", None)
    if isinstance(base.get("params"), dict):
        overrides["params"] = base["params"] | parse_params_option(overrides.get("params", {}))
    # Release 0.3 saved its default of `top`, which would limit a selector that is not a score.
    is_score_replaced = base.get("select") in SCORES and overrides.get("select", SCORES[0]) not in SCORES
    if is_score_replaced and base.get("top") == DEFAULT_TOP:
        del base["top"]
    for name in ("select", "hedge"):
        _merge_component_params(name, base, overrides)
    if (
        "copulas" in overrides and "copulas" in base and "copulas" not in unset
    ):  # A row's name means its file.
        references = parse_copulas_option(base["copulas"])
        overrides["copulas"] = [
            find_copula_reference(copula, references) for copula in parse_copulas_option(overrides["copulas"])
        ]
    if base.get("series") and overrides.get("series") and (added := parse_series_option(overrides["series"])):
        overrides["series"] = base["series"] | added
    if (
        "after" in overrides and "after" not in unset and overrides["after"] != ["none"]
    ):  # Prior trials accumulate.
        overrides["after"] = [*parse_after_option(base.get("after")), *parse_after_option(overrides["after"])]
    if "trade_from" in overrides and _is_before(base.get("end"), overrides["trade_from"]):
        del base["end"]  # The holdout period starts after the stored run's end.
    return base | overrides


def _merge_component_params(name: str, base: dict[str, Any], overrides: dict[str, Any]) -> None:
    """Merge the parameters of the option `name` in place. Those of a replaced component are dropped."""
    key = f"{name}_params"
    stored_params = base.pop(key, None)
    # In a sweep over this option, the stored parameters belong to every value of the grid.
    grid = base.get("grid")
    swept_values = grid.get(name, []) if isinstance(grid, Mapping) else []
    owners = [base.get(name), *(swept_values if isinstance(swept_values, list) else [swept_values])]
    is_replaced = (
        name in overrides
        and name in base
        and not any(_is_same_component(overrides[name], owner) for owner in owners)
    )
    if stored_params and not is_replaced:
        overrides[key] = parse_params_option(stored_params) | parse_params_option(overrides.get(key, {}))


def _is_before(end: Any, date: Any) -> bool:
    """Return whether the ISO year, month or day `end` is entirely before the ISO `date`."""
    end, date = str(end), str(date)
    return end[:4].isdigit() and date[:4].isdigit() and date[: len(end)] > end


def _is_same_component(override: Any, stored: Any) -> bool:
    """Return whether the parameters of `stored` apply to `override`. An instance has its own."""
    override = os.fspath(override) if isinstance(override, os.PathLike) else override
    if not isinstance(override, str | type) or override == stored:
        return override == stored
    (file, classes), (stored_file, stored_classes) = (
        _locate_component(override),
        _locate_component(str(stored)),
    )
    return bool(classes & stored_classes) and (file == stored_file or None in (file, stored_file))


def _locate_component(component: str | type) -> tuple[Path | None, set[str]]:
    """Return a component's file, if any, and its possible class names, without importing it."""
    if isinstance(component, type):
        return None, {component.__name__}
    stem, class_name = split_class_name(component)
    path = Path(stem if stem.endswith(".py") else f"strategies/{stem}.py").expanduser()
    try:
        classes = re.findall(r"^class (\w+)", path.read_text("utf-8", "replace"), re.MULTILINE)
    except OSError:
        return None, {class_name or stem}
    return path.resolve(), {class_name} if class_name else {*classes}


def read_config_file(path: Path) -> dict[str, Any]:
    """Read options from a file, resolving relative paths against the file's directory.

    Parameters
    ----------
    path : Path
        A TOML file, a run's JSON file or a saved directory.
    """
    if path.is_dir():
        path = path / "config.toml"
    try:
        raw = path.read_bytes()
        text = raw.decode(json.detect_encoding(raw))
        stored = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid UTF-8 TOML, or a run's JSON: {error}.") from error
    if not isinstance(stored, dict) or not isinstance(options := stored.get("config", stored), dict):
        raise InputError(f"{path} holds no table of options.")
    is_saved_run = "format" in stored or options is not stored
    max_version = PARQUET_FORMAT_VERSION if path.suffix.lower() == ".json" else CONFIG_FORMAT_VERSION
    if (version := stored.pop("format", CONFIG_FORMAT_VERSION)) not in range(1, max_version + 1):
        raise InputError(
            f"{path} has format {version}, and this release reads up to {max_version}. Upgrade copulatrade."
        )
    if "grid" in stored:
        options["grid"] = stored["grid"]

    options = {_KEY_ALIASES.get(key, key.replace("-", "_")): value for key, value in options.items()}
    if is_saved_run:
        options = make_paths_absolute(options, path.parent)
    if is_saved_run and "adjusted" not in options:  # Later releases always save this option.
        _upgrade_release_0_3_options(options)
    if is_saved_run and options.get("preset"):
        options["preset"] = AppliedPreset(options["preset"])
    if is_saved_run and options.get("strategy") == "cmi":
        for key in ("params", "grid"):
            if isinstance(options.get(key), dict) and "stop" in options[key]:
                options[key]["stop"] = _restore_infinite_stop(options[key]["stop"])
    if sources := options.get("data"):
        sources = sources if isinstance(sources, list) else [sources]
        options["data"] = [resolve_path(str(source), path.parent) for source in sources]
    elif is_saved_run:
        options["data"] = UnrecordedData()
    for key in (*get_table_option_names(BacktestConfig), "holdings", "fills", "pairs"):
        if isinstance(options.get(key), str):
            options[key] = resolve_path(options[key], path.parent)
    if options.get("series"):
        options["series"] = {
            name: resolve_path(table, path.parent) if isinstance(table, str) else table
            for name, table in parse_series_option(options["series"]).items()
        }
    if "after" in options:
        after = parse_after_option(options["after"])
        options["after"] = [
            resolve_path(entry, path.parent) if isinstance(entry, str) else entry for entry in after
        ]
    if is_saved_run and options.get("copulas") == list(DEFAULT_COPULAS) and not options.get("partners"):
        del options["copulas"]  # They may be implicit, and --partners has different defaults.
    for key in {"select", "hedge"}.intersection(options):
        options[key] = _resolve_component_paths(options[key], path.parent)
    if ".py" in str(options.get("copulas")):
        copulas = parse_copulas_option(options["copulas"])
        options["copulas"] = [_resolve_component_paths(copula, path.parent) for copula in copulas]
    if "strategy" in options:
        options["strategy"] = _resolve_component_paths(
            parse_strategy_option(options["strategy"], path.parent), path.parent
        )
    return options


def _resolve_component_paths(requested: Any, directory: Path) -> Any:
    """Resolve the file of FILE.py[:Class], or of each value of a dict."""
    if isinstance(requested, dict):
        return {name: _resolve_component_paths(value, directory) for name, value in requested.items()}
    if not (isinstance(requested, str) and ".py" in requested):
        return requested
    file, suffix, class_suffix = requested.rpartition(".py")
    return resolve_path(file + suffix, directory) + class_suffix


def _upgrade_release_0_3_options(options: dict[str, Any]) -> None:
    """Rewrite, in place, the saved options whose meaning has changed since release 0.3."""
    if options.get("trials") == 0:  # It was the default, not a declaration.
        del options["trials"]
    grid, params = options.get("grid"), options.get("params")
    if isinstance(grid, dict) and isinstance(params, dict):
        parameter_keys = SWEEPABLE_OPTIONS.intersection(params).difference(_RELEASE_0_3_OPTION_KEYS)
        options["grid"] = {
            f"param.{key}" if key in parameter_keys else key: values for key, values in grid.items()
        }


def _restore_infinite_stop(saved: Any) -> Any:
    """Convert "none", which the first release saved for an infinite stop, to "inf"."""
    if isinstance(saved, list):
        return [_restore_infinite_stop(value) for value in saved]
    return "inf" if saved in (None, "none") else saved


def resolve_path(source: str, directory: Path) -> str:
    """Make a path absolute if it exists relative to a directory.

    Parameters
    ----------
    source : str
        A path or TICKER=PATH. Any other value is returned unchanged.
    directory : Path
        Base directory.
    """
    if source in ("sample", "yahoo", "exchange"):
        return source
    ticker, equals, ticker_path = source.partition("=")
    for prefix, path in (("", source), (ticker + equals, ticker_path)):
        if path and (directory / path).exists():
            return prefix + str((directory / path).resolve())
    return source
