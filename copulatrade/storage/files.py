"""File names and writers of saved runs and sweeps. The first name in each list is the result's marker."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from copulatrade.parallel.threads import map_in_threads
from copulatrade.storage.serialization import (
    JSON_FORMAT_VERSION,
    convert_to_json_types,
    write_csv,
    write_json,
)
from copulatrade.storage.tables import ChunkedTable, record_table_formats, write_table

RUN_TABLES = ("metrics", "daily", "windows", "trades", "weights", "pairs", "vines", "synthetic", "cash_rates")
#: The account's tables, which can have millions of rows.
ACCOUNT_TABLES = ("orders", "positions", "charges", "exposures", "tickers", "groups")
RUN_FILES = (
    "run.json",
    "config.toml",
    "plots.npz",
    "report.html",
    "quantstats-*.html",
    *(f"{n}.csv" for n in RUN_TABLES + ACCOUNT_TABLES),
)
SWEEP_FILES = ("sweep.json", "sweep.csv", "walk_forward.csv", "config.toml", "report.html")


def write_run(
    directory: Path,
    summary: Mapping[str, Any],
    tables: Mapping[str, ChunkedTable],
    thread_count: int | None = None,
) -> None:
    """Write a backtest's summary, config file and tables.

    Parameters
    ----------
    directory : Path
        Destination.
    summary : mapping
        Contents of run.json.
    tables : mapping of str to ChunkedTable
        Tables by name.
    thread_count : int, optional
        Number of tables that are written concurrently. The default is one per core.
    """
    # The largest tables come first, so that no thread starts one when the others have finished.
    names = sorted(tables, key=lambda name: -tables[name].row_count)
    max_row_count = tables[names[0]].row_count
    paths = map_in_threads(
        lambda name: write_table(tables[name], directory, name, max_row_count),
        names,
        "Writing tables",
        thread_count,
    )
    write_json(record_table_formats(summary, sorted(paths)), directory / "run.json")
    write_config(directory, summary["config"])


def write_sweep(
    directory: Path, summary: Mapping[str, Any], table: pd.DataFrame, walk_forward: pd.DataFrame
) -> None:
    """Write a sweep's summary, config file and tables.

    Parameters
    ----------
    directory : Path
        Destination.
    summary : mapping
        Contents of sweep.json.
    table, walk_forward : DataFrame
        Contents of sweep.csv and walk_forward.csv.
    """
    write_csv(table, directory / "sweep.csv")
    write_csv(walk_forward, directory / "walk_forward.csv")
    write_json(summary, directory / "sweep.json")
    write_config(directory, {**summary["config"], "grid": convert_to_json_types(summary["grid"])})


def write_config(directory: Path, options: Mapping[str, Any]) -> None:
    """Write the config.toml that `--config` reads. TOML has no null, so unset options are omitted.

    Parameters
    ----------
    directory : Path
        Destination.
    options : mapping
        Options as JSON values.
    """

    def encode_value(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: encode_value(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(encode_value, value))
        return "none" if value is None else value

    encoded_options = {
        key: encode_value(value) for key, value in options.items() if value not in (None, [], {})
    }
    text = tomli_w.dumps({"format": JSON_FORMAT_VERSION, **encoded_options})
    (directory / "config.toml").write_text(text, encoding="utf-8", errors="replace")
