"""Reads and validates the output directory of a backtest."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from copulatrade.storage.files import ACCOUNT_TABLES
from copulatrade.storage.manifest import list_result_files
from copulatrade.storage.tables import group_rows, locate_table, read_table

REQUIRED_TABLES = ("metrics", "daily", "windows", "trades")
_SECTION_TYPES = {
    "config": dict,
    "data": dict,
    "warnings": list,
    "metrics": dict,
    "significance": dict,
    "verdict": str,
}
_TEXT_COLUMNS = ("copula", "pair", "family", "side", "reason", "ticker", "group", "reference", "partners")
_VINE_TEXT_COLUMNS = ("vine", "first", "second", "given", "parameters")
_DATE_COLUMNS = ("date", "train_start", "train_end", "trade_start", "trade_end", "entry_date", "exit_date")


def read_run_tables(
    directory: Path, summary: Mapping[str, Any], names: Iterable[str]
) -> dict[str, pd.DataFrame]:
    """Read tables at once, by file name without its suffix. Raise ValueError if one is damaged.

    Parameters
    ----------
    directory : Path
        The output directory.
    summary : mapping
        Content of its run.json, which the tables must agree with.
    names : iterable of str
        The tables to read if they were saved, including `REQUIRED_TABLES`.
    """
    _check_summary(summary)
    tables, file_names = {}, list_result_files(directory, "run.json")
    for name in names:
        path = locate_table(directory, name, summary)
        if (
            name in REQUIRED_TABLES
            or path.suffix == ".parquet"
            or (path.name in file_names and path.exists())
        ):
            try:
                tables[name] = read_table(
                    path, text_columns=_TEXT_COLUMNS + _VINE_TEXT_COLUMNS, date_columns=_DATE_COLUMNS
                )
            except (OSError, ValueError) as error:
                raise ValueError(
                    f"cannot read {path.name} ({getattr(error, 'strerror', None) or error})"
                ) from error
    _check_row_counts(directory, summary, tables)
    if locate_table(directory, "daily", summary).suffix == ".parquet":  # It is stored in date order.
        tables["daily"] = group_rows(tables["daily"], "copula")
    # Constant equity is written with no decimal point, and an unconditional vine edge as an empty cell.
    if "equity" in tables["daily"]:
        tables["daily"] = tables["daily"].astype({"equity": float})
    if "orders" in tables:
        tables["orders"] = (
            tables["orders"].astype({"pair": object}).fillna({"pair": ""}).astype({"pair": str})
        )
    for name in tables.keys() & set(ACCOUNT_TABLES):
        numeric_columns = tables[name].columns.difference(["date", *_TEXT_COLUMNS])
        tables[name] = tables[name].astype(dict.fromkeys(numeric_columns, float))
    if "vines" in tables:
        tables["vines"] = tables["vines"].fillna({"given": ""})
    return tables


def _check_summary(summary: Mapping[str, Any]) -> None:
    for key, kind in _SECTION_TYPES.items():
        if not isinstance(summary.get(key), kind):
            raise ValueError(f"run.json has no {key}")
    if not all(isinstance(summary["significance"].get(row), dict) for row in summary["metrics"]):
        raise ValueError("the significance in run.json does not cover every row of its metrics")


def _check_row_counts(directory: Path, summary: Mapping[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    """Detect truncated tables, which still parse."""
    metrics = summary["metrics"]
    for name in REQUIRED_TABLES:
        counts = tables[name].get("copula", pd.Series()).value_counts()
        row_counts = [counts.get(row, 0) for row in metrics]
        if name == "trades":
            is_complete = row_counts == [values["trades"] for values in metrics.values()]
        else:
            is_complete = len(set(row_counts)) == 1 and row_counts[0] > 0
        if not is_complete:
            file_name = locate_table(directory, name, summary).name
            raise ValueError(f"{file_name} does not have the rows that run.json describes")
    # With one variant, the counts above cannot detect that daily.csv is truncated.
    daily, last_bar = tables["daily"], tables["windows"]["trade_end"].max()
    if daily["date"].max() < last_bar or daily["equity"].isna().any():
        file_name = locate_table(directory, "daily", summary).name
        raise ValueError(f"{file_name} is truncated before the last trading bar, {last_bar}")
