"""The tables that the report, the terminal and notebooks show of a sweep."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from copulatrade.reporting.labels import METRIC_LABELS, format_number, get_row_heading
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.workflows.sweep.storage import WalkForwardPath
from copulatrade.workflows.sweep.values import format_grid_value

_TOP_ROW_COUNT = 10
#: Heading and format of each column of results.
LABELS = {
    **METRIC_LABELS,
    "deflated_sharpe": ("Deflated Sharpe", ".2f"),
    "hindsight_sharpe": ("Best Sharpe in hindsight", ".2f"),
}
RESULT_COLUMNS = ("total_return", "max_drawdown", "trades", "sharpe", "deflated_sharpe")
_HEADINGS = {"first_date": "Trades from", "next_choice": "Would choose now"}


class SweepContent(NamedTuple):
    """Title, summary and tables of a fresh or loaded sweep."""

    subject: str
    #: The content of sweep.json.
    summary: Mapping[str, Any]
    table: pd.DataFrame
    walks: pd.DataFrame
    #: None if no trial was selected, or if an earlier release saved the sweep.
    walk_path: WalkForwardPath | None = None

    @property
    def keys(self) -> list[str]:
        return list(self.table.columns[: len(self.summary["grid"])])

    @property
    def best_row(self) -> int | None:
        """Index label of the row with the highest Sharpe ratio, or None if nothing traded."""
        sharpes = self.table["sharpe"].dropna()
        return int(sharpes.idxmax()) if len(sharpes) else None

    @property
    def leaders(self) -> pd.DataFrame:
        """The rows with the highest Sharpe ratios."""
        has_different_starts = "first_date" in self.table and self.table["first_date"].nunique() > 1
        columns = ["copula", *self.keys, *(["first_date"] if has_different_starts else []), *RESULT_COLUMNS]
        return self.table.sort_values("sharpe", ascending=False, kind="stable").head(_TOP_ROW_COUNT)[columns]

    @property
    def walk_title(self) -> str:
        start = convert_to_json_types(self.summary["walk_forward_start"])
        return f"Walk-forward, out of sample from {start}" if start else "Walk-forward: too few bars to test"


def format_table(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Return the headers and formatted rows of a table.

    Parameters
    ----------
    table : DataFrame
        Columns of sweep.csv or walk_forward.csv.
    """
    if "next_choice" in table:
        table = table.assign(next_choice=table["next_choice"].replace(r"=None\b", "=none", regex=True))
    headings = _HEADINGS | {"copula": get_row_heading(table["copula"])}
    headers = [LABELS[key][0] if key in LABELS else headings.get(key, key) for key in table]
    rows = [
        [
            format_number(value, LABELS[key][1]) if key in LABELS else format_grid_value(value)
            for key, value in row.items()
        ]
        for row in table.to_dict("records")
    ]
    return headers, rows
