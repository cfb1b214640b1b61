"""Self-contained records of the trials of a backtest, sweep or screen."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.analysis import AnalysisOptions
from copulatrade.config.options import get_option_names
from copulatrade.config.source import SourceOptions
from copulatrade.config.strategy_names import BLEND_ROW, name_strategies
from copulatrade.errors import InputError
from copulatrade.plugins.components import get_parameters
from copulatrade.plugins.strategies import BUILTIN_STRATEGIES
from copulatrade.storage.directories import recover_directory
from copulatrade.storage.portable import read_summary
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.version import PARQUET_FORMAT_VERSION

#: The summary file of each kind of result, and the table, if any, that holds its trials' Sharpe ratios.
SUMMARY_FILES = {"run.json": None, "sweep.json": "sweep.csv", "screen.json": None, "compare.json": None}
#: Options that do not distinguish trials: they only measure one, or are implied by its row or tickers.
_NON_TRIAL_OPTIONS = {
    *get_option_names(AnalysisOptions),
    "copulas",
    "baselines",
    "blend",
    "preset",
    "params",
    "pair",
    "exclude",
}
_PRICE_OPTIONS = ("interval", "resample", "currency", "price_column")
_SELECTION_OPTIONS = ("universe", "top", "select", "disjoint")
_MAX_VALUE_LENGTH = 60
#: The explorer's trial log, and the newest version of it that this release reads.
TRIAL_LOG_FILE, _TRIAL_LOG_FORMAT_VERSION = "explore.json", 1


@dataclass(frozen=True)
class TrialRecord:
    """The trials of one result. Records are equal if they tried the same things on the same dates.

    The field names are the keys of each entry of `after` in saved results.
    """

    #: "run", "sweep" or "screen".
    kind: str
    #: The first and last bars used, training included.
    first: str
    last: str
    #: A trial is these options, one value of each key of the grid, a row and, in a screen, a pair of the
    #: tickers. Values are text, and defaults are left out, so that releases with more options agree.
    options: dict[str, str]
    grid: dict[str, list[str]]
    rows: list[str]
    tickers: list[str]
    trials: int
    #: The value of its `trials` option.
    unsaved: int = 0
    name: str = field(default="", compare=False)
    folder: str = field(default="", compare=False)
    checksum: str = field(default="", compare=False)
    years: float = field(default=0.0, compare=False)
    #: The effective number of independent trials, or 0 if unknown.
    independent: float = field(default=0.0, compare=False)
    #: How many rows a screen discovered.
    discoveries: int = field(default=0, compare=False)
    #: Count, mean and variance of the trials' Sharpe ratios. Empty for a screen, which gets the null
    #: variance.
    sharpes: list[float] = field(default_factory=list, compare=False)
    #: True if it was found in `--config` or beside `--out`. It is counted, but does not declare the search.
    automatic: bool = field(default=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form."""
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> TrialRecord:
        """Build a record from its stored form.

        Parameters
        ----------
        stored : mapping
            An entry of `after`. Unknown keys are ignored.
        """
        try:
            parsed = cls(**{key: value for key, value in stored.items() if key in get_option_names(cls)})
            is_valid = parsed.period[0] <= parsed.period[1] and parsed.trials >= 0 and parsed.unsaved >= 0
        except TypeError, ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(
                "A record under `after` in the config file is invalid. Remove it, and pass its directory "
                "with --after, or count its trials with --trials."
            )
        return parsed

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last instants used. A bar with no time of day covers its whole day or period."""
        first, last = pd.Timestamp(self.first), pd.Timestamp(self.last)
        if last != last.normalize():
            return first, last
        frequency = {"1wk": "W", "1mo": "M", "3mo": "Q"}.get(self.options.get("interval", ""), "D")
        return first, pd.Period(last, frequency).end_time


@dataclass(frozen=True)
class TrialLog:
    """The content of explore.json."""

    #: The trials that the explorer has shown.
    records: list[TrialRecord] = field(default_factory=list)
    #: The last bar before the holdout, by price source.
    cutoffs: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the stored form."""
        records = [vars(record) for record in self.records]  # `asdict` copies, and is 50 times slower.
        return {"format": _TRIAL_LOG_FORMAT_VERSION, "cutoffs": self.cutoffs, "after": records}


def read_trial_log(path: Path) -> TrialLog:
    """Read the explorer's trial log.

    Parameters
    ----------
    path : Path
        An explore.json file.
    """
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format"]) in range(1, _TRIAL_LOG_FORMAT_VERSION + 1):
            return TrialLog(list(map(TrialRecord.from_dict, stored["after"])), dict(stored["cutoffs"]))
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"Cannot read the trial history {path}: {cause}. Restore the file, or move it away and count its "
            "trials with --trials."
        ) from error
    raise InputError(
        f"{path} has format {version}, and this release reads up to {_TRIAL_LOG_FORMAT_VERSION}. "
        "Upgrade copulatrade."
    )


def load_trial_records(source: Any) -> list[TrialRecord]:
    """Return the record of `source`, followed by the records of its `after`.

    Parameters
    ----------
    source : path, result or mapping
        An output directory, a result object or a stored record.
    """
    if isinstance(source, Mapping):
        return [TrialRecord.from_dict(source)]
    if isinstance(source, str | os.PathLike):
        return _read_directory_records(Path(source).expanduser())
    if not hasattr(type(source), "_searches"):
        raise InputError(
            "--after takes the directory or the result of a backtest, a sweep, a screen or a comparison, "
            f"and was given the type {type(source).__name__}."
        )
    return list(source._searches)


def read_config_records(config_path: Path) -> list[TrialRecord]:
    """Read the records of the saved results that a config belongs to. A hand-written config has none.

    Parameters
    ----------
    config_path : Path
        The value of `config`: a file or an output directory.
    """
    config_path = config_path.expanduser()
    summary_paths = [config_path] if config_path.name in SUMMARY_FILES and not config_path.is_dir() else []
    if config_path.is_dir() or config_path.name == "config.toml":
        directory = config_path if config_path.is_dir() else config_path.parent
        summary_paths = [directory / name for name in SUMMARY_FILES if (directory / name).is_file()]
    records = []
    for summary_path in summary_paths:
        with suppress(InputError):  # the options may be valid even if the results are not
            records += read_trial_records(summary_path)[:1] if summary_path.name != "compare.json" else []
    return records


def serialize_trial_records(after: Iterable[Any]) -> list[dict[str, Any]]:
    """Resolve `after` transitively, and return the distinct records in their stored form.

    Parameters
    ----------
    after : iterable
        Sources that `load_trial_records` accepts.
    """
    records = [record for source in after for record in load_trial_records(source)]
    records.sort(key=lambda record: record.automatic)  # Of two equal searches, keep the declared one.
    return [record.to_dict() for record in deduplicate_records(records)]


def deduplicate_records(records: Iterable[TrialRecord]) -> list[TrialRecord]:
    """Return the first of each group of equal records, in order.

    Parameters
    ----------
    records : iterable of TrialRecord
        Records, which are not hashable.
    """
    distinct: list[TrialRecord] = []
    for record in records:
        if record not in distinct:
            distinct.append(record)
    return distinct


def build_trial_records(summary: Mapping[str, Any], table: pd.DataFrame | None = None) -> list[TrialRecord]:
    """Build a result's own record, followed by the records of its `after`.

    Parameters
    ----------
    summary : mapping
        Content of run.json, sweep.json or screen.json.
    table : DataFrame, optional
        Rows of a sweep, which requires it.
    """
    config, data = summary["config"], summary["data"]
    options, tickers, grid = (
        _serialize_options(config, summary.get("digests") or {}),
        list(data["tickers"]),
        {},
    )
    if "tests" in summary:
        kind, rows, trials, sharpes = "screen", list(summary["copulas"]), summary["tests"], []
        options = {key: value for key, value in options.items() if key not in _SELECTION_OPTIONS}
    elif "grid" in summary:
        assert table is not None
        kind, rows, trials = "sweep", list(table["copula"].unique()), count_distinct_trials(table["sharpe"])
        sharpes = summarize_sharpes(table["sharpe"])
        grid = _serialize_grid(summary["grid"], config)
        options = {key: value for key, value in options.items() if key not in grid}
    else:
        row_sharpes = [row["sharpe"] for row in summary["metrics"].values()]
        kind, rows, trials = "run", list(summary["metrics"]), count_distinct_trials(row_sharpes)
        sharpes = summarize_sharpes(row_sharpes)
    # The blend of other rows is another trial, although `copulas` and `baselines` are not among the options.
    rows = [f"{row} of {_serialize_value(sorted(rows))}" if row == BLEND_ROW else row for row in rows]
    if config.get("pair"):
        options.pop("groups", None)  # inherited from a screen; it does not affect a single pair
    elif kind != "screen":
        options["tickers"], tickers = _serialize_value(sorted(tickers)), []
    own_record = TrialRecord(
        kind,
        data["first"],
        data["last"],
        options,
        grid,
        rows,
        tickers,
        int(trials),
        unsaved=config.get("trials") or 0,
        name=f"the {kind} of " + _format_tickers(data["tickers"]),
        checksum=data["checksum"],
        years=data["bars"] / data["periods_per_year"],
        independent=summary.get("independent_trials") or 0.0,
        discoveries=summary.get("discoveries") or 0,
        sharpes=sharpes,
    )
    return [own_record, *map(TrialRecord.from_dict, config.get("after") or ())]


def find_distinct_trials(sharpes: Any) -> np.ndarray:
    """Return a mask that is False for each row whose Sharpe ratio repeats an earlier row's.

    Only rows that made the same trades agree to 12 decimals. A row with no Sharpe ratio counts as distinct.

    Parameters
    ----------
    sharpes : array_like of shape (row_count,)
        Sharpe ratios.
    """
    values = np.asarray(sharpes, dtype=float).round(12)
    return ~(np.isfinite(values) & pd.Index(values).duplicated())


def count_distinct_trials(sharpes: Any) -> int:
    """Count the rows, with identical rows as one.

    Parameters
    ----------
    sharpes : array_like of shape (row_count,)
        Sharpe ratios.
    """
    return int(find_distinct_trials(sharpes).sum())


def resolve_trial(options: frozenset[tuple[str, str]], row: str) -> tuple[frozenset[tuple[str, str]], str]:
    """Return the options and the row name that a trial has in a run of its strategy alone.

    Parameters
    ----------
    options : frozenset of (str, str)
        Items of `TrialRecord.options`, with one value of each grid key.
    row : str
        Name of the result row.
    """
    if not any("=" in key or key.endswith(".strategy") for key, _ in options):
        return options, row
    values = dict(options)
    for option in ("select", "hedge"):  # A sweep records the digest of each component in its grid.
        if digest := values.get(f"{option}={values.get(option, getattr(BacktestConfig, option))}"):
            values[option] = digest
    values = {key: value for key, value in values.items() if not key.startswith(("select=", "hedge="))}
    name = values.get("strategy", row.partition(":")[0])
    if requested := values.get(f"{name}.strategy"):
        names = [key.removesuffix(".strategy") for key in values if key.endswith(".strategy")]
        excluded_prefixes = (
            *(f"param.{other}." for other in names),
            *(f"{other}.strategy" for other in names),
        )
        values = {key.replace(f"param.{name}.", "param.", 1): value for key, value in values.items()}
        values = {key: value for key, value in values.items() if not key.startswith(excluded_prefixes)}
        values["strategy"], row = requested, row.removeprefix(f"{name}:")
        if requested == BacktestConfig.strategy:
            del values["strategy"]
    return frozenset(values.items()), row


def summarize_sharpes(sharpes: Any) -> list[float]:
    """Compute the count, mean and sample variance of the distinct finite Sharpe ratios.

    Parameters
    ----------
    sharpes : array_like of shape (trial_count,)
        Annualized Sharpe ratios.
    """
    values = np.asarray(sharpes, dtype=float)
    values = values[np.isfinite(values) & find_distinct_trials(values)]
    if not len(values):
        return [0.0, 0.0, 0.0]
    return [float(len(values)), float(values.mean()), float(values.var(ddof=1)) if len(values) > 1 else 0.0]


def _format_tickers(tickers: list[str]) -> str:
    return "/".join(tickers) if len(tickers) == 2 else f"{len(tickers):,} tickers"


def _read_directory_records(path: Path) -> list[TrialRecord]:
    if path.name == TRIAL_LOG_FILE and not path.is_dir():
        return read_trial_log(path).records
    file_names = list(SUMMARY_FILES)
    if path.name in SUMMARY_FILES and not path.is_dir():
        path, file_names = path.parent, [path.name]
    if not path.is_dir():
        raise InputError(f"{path} is not a directory. Pass one that a backtest, a sweep or a screen wrote.")
    recover_directory(path)
    file_names = [name for name in file_names if (path / name).is_file()]
    if not file_names:
        raise InputError(
            f"{path} holds no finished backtest, sweep, screen or comparison. If you saw results that were "
            "not saved, count them with --trials."
        )
    return [record for summary_path in file_names for record in read_trial_records(path / summary_path)]


def read_trial_records(summary_path: Path, *, include_automatic: bool = True) -> list[TrialRecord]:
    """Read the records of a saved result.

    Parameters
    ----------
    summary_path : Path
        A file named in `SUMMARY_FILES`.
    include_automatic : bool
        Whether to include the records that the result counted without a declaration.
    """
    directory = summary_path.parent.resolve()
    try:
        summary = read_summary(summary_path)
        if (version := summary["format"]) not in range(1, PARQUET_FORMAT_VERSION + 1):
            raise InputError(
                f"{summary_path} has format {version}, and this release reads up to "
                f"{PARQUET_FORMAT_VERSION}. Upgrade copulatrade."
            )
        if summary_path.name == "compare.json":
            return list(map(TrialRecord.from_dict, summary["after"]))
        if not include_automatic:
            records = summary["config"].get("after") or ()
            summary["config"]["after"] = [record for record in records if not record.get("automatic")]
        table = None
        if name := SUMMARY_FILES[summary_path.name]:
            table = pd.read_csv(directory / name, usecols=["copula", "sharpe"], dtype={"copula": str})
            if len(table) != summary["trials"]:
                raise ValueError(f"{name} has {len(table):,} of its {summary['trials']:,} rows")
        own_record, *earlier_records = build_trial_records(summary, table)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot read {summary_path}: {cause}. Count its trials with --trials instead."
        ) from error
    return [replace(own_record, name=directory.name, folder=str(directory)), *earlier_records]


def _serialize_options(config: Mapping[str, Any], digests: Mapping[str, str]) -> dict[str, str]:
    """Return the non-default options as text. The digest of a plug-in or a table replaces its path."""
    defaults = _serialize_defaults(config["strategy"])
    values = {name: value for name, value in config.items() if name in defaults and name != "series"}
    for prefix, key in (("param", "params"), ("series", "series")):
        values |= {f"{prefix}.{name}": value for name, value in (config.get(key) or {}).items()}
    if isinstance(config["strategy"], dict):
        values |= {f"{name}.strategy": strategy for name, strategy in values.pop("strategy").items()}
    for key, digest in digests.items():
        option, separator, grid_value = key.partition("=")
        values[f"{option}={_serialize_value(grid_value)}" if separator else key] = digest
    return {
        name: text
        for name, value in values.items()
        if (text := _serialize_value(value)) != defaults.get(name)
    }


def _serialize_grid(grid: Mapping[str, list[Any]], config: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the grid's values as text, with "" for a default value."""
    defaults, serialized = _serialize_defaults(config["strategy"]), {}
    for key, values in grid.items():
        name = key if key in defaults or key.startswith(("param.", "select.", "hedge.")) else f"param.{key}"
        serialized[name] = [
            "" if text == defaults.get(name) and key != "strategy" else text
            for text in map(_serialize_value, values)
        ]
    return serialized


def _serialize_defaults(strategy: str | dict[str, str]) -> dict[str, str]:
    """Return, as text, the defaults of the options that distinguish trials and of a built-in strategy."""
    fields = [
        option for option in dataclasses.fields(BacktestConfig) if option.name not in _NON_TRIAL_OPTIONS
    ]
    fields += [option for option in dataclasses.fields(SourceOptions) if option.name in _PRICE_OPTIONS]
    values = {
        option.name: None if option.default is dataclasses.MISSING else option.default for option in fields
    }
    for name, requested in name_strategies(strategy).items():
        if requested in BUILTIN_STRATEGIES:
            prefix = f"param.{name}." if isinstance(strategy, dict) else "param."
            values |= {
                prefix + key: value for key, value in get_parameters(BUILTIN_STRATEGIES[requested]()).items()
            }
    return {name: _serialize_value(value) for name, value in values.items()}


def _serialize_value(value: Any) -> str:
    """Return a canonical string, which survives JSON and TOML. A long value, such as a table, is hashed."""
    value = convert_to_json_types(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.15g}"
    if value in (None, [], {}):
        return "none"
    text = value if isinstance(value, str) else json.dumps(value, sort_keys=True)
    if len(text) > _MAX_VALUE_LENGTH:
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
    return text
