"""Read and write the output files of `screen`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from copulatrade.storage.best_equity import BEST_FILE, write_best_equity
from copulatrade.storage.files import write_config
from copulatrade.storage.serialization import write_json
from copulatrade.storage.tables import locate_table, read_table, record_table_formats, write_table

SCREEN_FILES = ("screen.json", "screen.csv", BEST_FILE, "config.toml", "report.html")
_REQUIRED_KEYS = {
    "data",
    "pairs",
    "rows",
    "persistence",
    "winners",
    "sharpe_histogram",
    "verdict",
    "warnings",
}
_REQUIRED_COLUMNS = {"pair", "copula", "p_value", "q_value"}


def write_screen(directory: Path, summary: Mapping[str, Any], table: pd.DataFrame, equity: pd.Series) -> None:
    """Write the summary, table, equity and options of a screen.

    Parameters
    ----------
    directory : Path
        Staging directory.
    summary : mapping
        Content of screen.json.
    table : DataFrame
        One row for each pair and copula.
    equity : Series
        Equity of the first row.
    """
    write_best_equity(directory, equity)
    path = write_table(table, directory, "screen")
    write_json(record_table_formats(summary, [path]), directory / "screen.json")
    write_config(directory, summary["config"])


def read_screen_table(directory: Path, summary: Mapping[str, Any]) -> pd.DataFrame:
    """Read the screen's table. Raise ValueError if it or the summary is incomplete.

    Parameters
    ----------
    directory : Path
        Output directory of a screen.
    summary : mapping
        Content of screen.json.
    """
    path = locate_table(directory, "screen", summary)
    table = read_table(path, ("pair", "copula"), ())
    if missing := [*(_REQUIRED_KEYS - summary.keys()), *_REQUIRED_COLUMNS.difference(table)]:
        raise ValueError(f"it has no {min(missing)}")
    if len(table) != summary["rows"]:
        raise ValueError(f"{path.name} has {len(table):,} of its {summary['rows']:,} rows")
    # Arrow writes a q-value of 1.0 as 1.
    integer_columns = table.select_dtypes("integer").columns.difference(["trades"])
    return table.astype(dict.fromkeys(integer_columns, float))
