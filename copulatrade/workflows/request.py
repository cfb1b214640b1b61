"""Parsing of the arguments that the public functions share, and the first stages of a run."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.analysis import parse_after_option
from copulatrade.config.commands import COMMAND_SPECIFIC_OPTIONS
from copulatrade.config.files import ConfigFileOptions
from copulatrade.config.grid import require_single_point
from copulatrade.config.options import get_option_names, pop_option_group
from copulatrade.config.runtime import ClusterOptions
from copulatrade.config.source import SourceOptions
from copulatrade.data.loader import PriceLoader, Prices, create_price_loader
from copulatrade.engine.formation import build_model, run_formation
from copulatrade.engine.inputs import BacktestData, load_backtest_data
from copulatrade.engine.rows import compute_run_signals
from copulatrade.engine.strategy_set import build_strategies, list_strategies
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.execution.run import Run
from copulatrade.plugins.components import get_parameter_fields
from copulatrade.plugins.overrides import resolve_components
from copulatrade.selection.pair_table import read_pairs
from copulatrade.validation.trial_records import serialize_trial_records
from copulatrade.workflows.executors import open_formation_executor
from copulatrade.workflows.option_files import merge_option_files


class Request(NamedTuple):
    """The parsed arguments of a public function."""

    config: BacktestConfig
    loader: PriceLoader
    cluster: ClusterOptions
    #: Options specific to the command.
    command_options: dict[str, Any]


def parse_request(
    prices: Prices,
    options: Mapping[str, Any],
    *command_option_names: str,
    config_class: type[BacktestConfig] = BacktestConfig,
) -> Request:
    """Validate keyword arguments and merge them with option files, skipping other commands' options there.

    Parameters
    ----------
    prices : DataFrame, path, list of paths or None
        First argument of the public function.
    options : mapping
        Its keyword arguments.
    *command_option_names : str
        Options specific to the command.
    config_class : type
        The configuration class to build.
    """
    if prices is not None and options.get("data"):
        raise InputError(f"Both prices and data={options['data']!r} were passed. Pass only one.")
    valid_names = [
        *get_option_names(config_class, SourceOptions, ClusterOptions, ConfigFileOptions),
        *command_option_names,
    ]
    for name in options:
        if name not in valid_names:
            if name in ("out", "overwrite", "report"):
                raise InputError(f"This function writes nothing, and takes no {name}. Save what it returns.")
            raise make_unknown_name_error("option", name, valid_names)
    if "grid" not in command_option_names:
        require_single_point(options)
    merged = merge_option_files(options)
    if "pairs" in merged:
        merged["pairs"] = read_pairs(merged["pairs"], lambda: _list_parameter_names(merged))
    if "after" in merged:
        merged["after"] = serialize_trial_records(parse_after_option(merged["after"]))
    extra = {
        name: merged.pop(name)
        for name in {*command_option_names, *COMMAND_SPECIFIC_OPTIONS}
        if name in merged
    }
    loader, cluster = create_price_loader(prices, merged), pop_option_group(merged, ClusterOptions)
    return Request(
        resolve_components(config_class.from_mapping(merged)),
        loader,
        cluster,
        {name: extra[name] for name in command_option_names if name in extra},
    )


def parse_live_request(prices: Prices, options: Mapping[str, Any], *command_option_names: str) -> Request:
    """Parse the arguments of `signal` or `track`. Only an explicit `end` limits the prices.

    A saved run pins `end` so that it can be repeated, but these commands need the latest bar.

    Parameters
    ----------
    prices, options, *command_option_names
        As for `parse_request`.
    """
    return parse_request(prices, {**options, "end": options.get("end") or "none"}, *command_option_names)


def _list_parameter_names(options: Mapping[str, Any]) -> list[str]:
    """List the parameters of the run's strategies, which a table of pairs may have as columns."""
    strategy_options = {name: options.get(name) for name in ("strategy", "params", "preset")}
    config = resolve_components(BacktestConfig.from_mapping(strategy_options | {"universe": "all"}))
    return [
        key
        for strategy in list_strategies(config, build_strategies(config))
        for name in get_parameter_fields(strategy.instance)
        for key in (name, f"{strategy.name}.{name}")
    ]


def start_run(
    request: Request, validate: Callable[[BacktestConfig, BacktestData], object] | None = None
) -> Run:
    """Load the data, run the formation stage and compute the signals. Names are checked first.

    Parameters
    ----------
    request : Request
        Parsed arguments.
    validate : callable, optional
        Called with the configuration and the data before any copula is fitted.
    """
    config = request.config
    strategy = build_strategies(config)
    model = build_model(config, strategy)
    inputs = load_backtest_data(request.loader, config)
    if validate:
        validate(config, inputs)
    with open_formation_executor(request.cluster, config) as executor:
        formation = run_formation(inputs, config, model, executor.starmap)
    signals = compute_run_signals(formation, config, strategy, request.cluster.threads)
    return Run(config, inputs, formation, signals, thread_count=request.cluster.threads)
