"""The identity of a resumable job, and the input data that its output directory stores."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.selection import DEFAULT_TOP
from copulatrade.config.names import BoundCopulaName
from copulatrade.config.source import SourceOptions, is_remote_source
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.components import RunComponent, list_components
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.serialization import serialize_config, serialize_parameters
from copulatrade.engine.strategy_set import StrategySet
from copulatrade.plugins.components import get_component_name, locate_file
from copulatrade.plugins.copulas import find_user_families
from copulatrade.plugins.fingerprint import UnreadableStateError, compute_fingerprint
from copulatrade.plugins.kinds import STRATEGY
from copulatrade.selection import create_selector
from copulatrade.storage.checkpoints import JobSpec, get_engine_version, read_saved_inputs
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.version import ENGINE_VERSION

#: Options that change no result row, so that a finished job can be resumed with other values.
_VALIDATION_OPTIONS = ("starts", "factors", "after", "trials")
_OUTDATED_PRICES_WARNING = Diagnostic(
    "The prices kept in the directory were converted or resampled by an earlier release, and lack any "
    "correction that has been made since. --overwrite takes new ones.",
    "kept_prices",
)


def describe_job(
    kind: str,
    config: BacktestConfig,
    strategy: StrategySet,
    grid: Mapping[str, Sequence[Any]],
    command_options: Mapping[str, Any],
) -> JobSpec:
    """Build a job's identity, without its input data. Call it before `strategy` runs and changes state.

    Parameters
    ----------
    kind : {"sweep", "screen"}
        The command.
    config : Config
        Backtest options.
    strategy : StrategySet
        The strategy instances.
    grid : mapping
        Swept values by option.
    command_options : mapping
        Options specific to the command.
    """
    settings, defaults = (
        serialize_config(config, None, strategy),
        convert_to_json_types(vars(BacktestConfig(pair=("A", "B")))),
    )
    # Defaults are left out, so that a release with more options can resume this work.
    identity = {key: value for key, value in settings.items() if value != defaults[key]}
    identity = {key: value for key, value in identity.items() if key not in _VALIDATION_OPTIONS}
    if identity.get("top") == DEFAULT_TOP and config.ranks_by_score and "select" not in grid:
        del identity["top"]  # It equals the default for a score.
    components = list_components(config, strategy)
    strategies = [component for component in components if component.kind is STRATEGY]
    names = {component.prefix: _identify_component(component) for component in strategies}
    identity["strategy"] = names.get("", names)
    # The path of a file is no part of the identity, since the directory may have moved.
    identity |= {
        component.key: _identify_component(component)
        for component in components
        if component.kind is not STRATEGY and not component.is_builtin
    }
    if families := find_user_families(name for name in config.copulas if isinstance(name, BoundCopulaName)):
        identity["copulas"] = list(map(str, config.copulas))
    identity |= convert_to_json_types(command_options)

    # By subject: the object to hash, and the user's class.
    states = {f"copula {name}": family for name, family in families.items()}
    for component in components:
        if not component.is_builtin:
            subject = f"{component.kind.label} {component.prefix}".rstrip(". ")
            states[subject] = (component.instance, dict(grid)), type(component.instance)
    digests = {}
    for subject, (state, user_class) in states.items():
        try:
            digests[f"{subject}'s state"] = compute_fingerprint(state, user_class)
        except UnreadableStateError as error:
            return JobSpec(kind, identity, unresumable_reason=f"the {subject} holds {error}")
    default_params = {
        component.prefix + key: value
        for component in strategies
        if component.is_builtin
        for key, value in serialize_parameters(type(component.instance)()).items()
    }
    return JobSpec(kind, identity, digests=digests, default_params=convert_to_json_types(default_params))


def attach_inputs(work: JobSpec, inputs: BacktestData, requested_source: SourceOptions | None) -> JobSpec:
    """Return a job identity that includes the input data and stores its frames and series.

    Parameters
    ----------
    work : Work
        Result of `describe_job`.
    inputs : BacktestData
        The loaded data.
    requested_source : Source or None
        Data source options as passed, or None for a DataFrame.
    """
    values = inputs.to_dict()
    series = [name for name, value in values.items() if isinstance(value, pd.Series)]
    frames = {
        name: pd.DataFrame(value)
        for name, value in values.items()
        if isinstance(value, pd.Series | pd.DataFrame)
    }
    identity, digests = {**work.identity, "prices": inputs.metadata["checksum"]}, dict(work.digests)
    if tables := {name: frame for name, frame in frames.items() if name not in ("prices", "benchmark")}:
        digests["tables"] = compute_fingerprint(tables, BacktestData)
    values["source"] = inputs.source and dataclasses.asdict(inputs.source)
    notes = {
        "inputs": convert_to_json_types(
            {name: value for name, value in values.items() if name not in frames}
        ),
        "series": series,
        "warning_kinds": [
            [warning.kind, warning.tickers] for warning in map(Diagnostic.from_text, inputs.warnings)
        ],
        # A saved config requests the same prices with `end` filled in, so both forms are recorded.
        "requests": [
            _serialize_request(source)
            for source in (requested_source, inputs.source)
            if requested_source and _is_remote_source(source)
        ],
    }
    return dataclasses.replace(work, identity=identity, digests=digests, frames=frames, notes=notes)


def load_stored_inputs(
    work: JobSpec, config: BacktestConfig, output_directory: Path, requested_source: SourceOptions | None
) -> BacktestData | None:
    """Load the downloaded inputs that are stored for this job, since a new download may differ.

    Returns None for local files, which are read again so that a change is detected.

    Parameters
    ----------
    work : Work
        Result of `describe_job`.
    config : Config
        Backtest options.
    output_directory : Path
        Directory with the checkpoints.
    requested_source : Source or None
        Data source options as passed.
    """
    if not _is_remote_source(requested_source):
        return None
    for manifest, frames in read_saved_inputs(output_directory):
        notes = manifest["notes"]
        if {*work.find_differences(manifest)} <= {"prices", "tables"} and _serialize_request(
            requested_source
        ) in notes["requests"]:
            values = notes["inputs"] | frames | {name: frames[name].iloc[:, 0] for name in notes["series"]}
            source = SourceOptions(**values["source"])
            if kinds := notes.get("warning_kinds"):  # Release 0.3 stored none.
                values["warnings"] = [
                    Diagnostic(text, *kind) for text, kind in zip(values["warnings"], kinds, strict=True)
                ]
            if get_engine_version(manifest) < ENGINE_VERSION and (source.currency or source.resample):
                values["warnings"] = [_OUTDATED_PRICES_WARNING, *values["warnings"]]
            return _sort_candidate_tickers(BacktestData.from_dict(values | {"source": source}), config)
    return None


def _sort_candidate_tickers(inputs: BacktestData, config: BacktestConfig) -> BacktestData:
    """Sort the candidate tickers by name, as a fresh load does and engine version 1 did not."""
    selector, tickers = create_selector(config), list(inputs.prices.columns)
    fixed_tickers = {name.casefold() for name in (*selector.fixed_legs, *selector.auxiliary_tickers) if name}
    candidate_indices = [index for index, name in enumerate(tickers) if name.casefold() not in fixed_tickers]
    order = np.arange(len(tickers))
    order[candidate_indices] = sorted(
        candidate_indices, key=lambda index: (tickers[index].casefold(), tickers[index])
    )
    return dataclasses.replace(
        inputs,
        panel=inputs.panel.select_tickers(order),
        groups=None if inputs.groups is None else inputs.groups.iloc[order],
        costs=None if inputs.costs is None else inputs.costs.iloc[order],
        metadata=inputs.metadata | {"tickers": [tickers[index] for index in order]},
    )


def _is_remote_source(source: SourceOptions | None) -> bool:
    return source is not None and (not source.data or any(map(is_remote_source, source.data)))


def _serialize_request(source: Any) -> dict[str, Any]:
    """Serialize the non-default source options, identifying local files by their SHA-256."""
    defaults = dataclasses.asdict(SourceOptions())
    request = {key: value for key, value in dataclasses.asdict(source).items() if value != defaults[key]}
    request = {key: value for key, value in request.items() if key not in ("refresh", "offline")}
    return convert_to_json_types(
        request | {"data": [_identify_source(location) for location in source.data or ("yahoo",)]}
    )


def _identify_source(location: str) -> str:
    if location == "sample" or is_remote_source(location):
        return location
    ticker, path = (
        ("", location) if Path(location).exists() or "=" not in location else location.split("=", 1)
    )
    root, digest = Path(path).expanduser(), hashlib.sha256(ticker.encode())
    for file in sorted(root.rglob("*")) if root.is_dir() else [root]:
        if file.is_file():
            with file.open("rb") as stream:
                digest.update(ascii(file.name).encode() + hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def _identify_component(component: RunComponent) -> str:
    """Return the component's name, with the SHA-256 of its file if it was requested as one.

    Other classes are identified by `fingerprint`. `inspect.getsource` would read the current file of the
    class's module, which is not the source of a class that was edited or was loaded from a plug-in file.
    """
    name, requested = get_component_name(component.kind, component.instance), component.requested
    if isinstance(requested, str) and (location := locate_file(component.kind, requested)):
        return f"{name} {hashlib.sha256(location[0].read_bytes()).hexdigest()}"
    return name
