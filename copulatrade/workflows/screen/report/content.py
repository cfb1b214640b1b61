"""The tables that the report, the terminal and notebooks show of a screen."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from copulatrade.errors import format_count
from copulatrade.reporting.labels import format_report_title

_TOP_ROW_COUNT = 10
_TOP_ROW_COLUMNS = [
    "pair",
    "copula",
    "q_value",
    "p_value",
    "sharpe",
    "annual_return",
    "max_drawdown",
    "trades",
]
_PERSISTENCE_COLUMNS = ["first_sharpe", "second_sharpe", "second_return"]


class ScreenContent(NamedTuple):
    """Summary, table and equity of a fresh or loaded screen."""

    summary: Mapping[str, Any]
    table: pd.DataFrame
    #: Equity of the table's first row.
    equity: pd.Series | None = None

    @property
    def subject(self) -> str:
        return f"Screen of {format_count(self.summary['pairs'], 'pair')}"

    @property
    def title(self) -> str:
        return format_report_title(self.subject, self.summary["data"])

    @property
    def leaders(self) -> pd.DataFrame:
        """The rows with the lowest p-values."""
        return self.table.head(_TOP_ROW_COUNT)[_TOP_ROW_COLUMNS]

    @property
    def persistence(self) -> pd.DataFrame:
        return _build_frame(
            self.summary["persistence"], ["group", "pairs"], [*_PERSISTENCE_COLUMNS, "low", "high"]
        )

    @property
    def winners(self) -> pd.DataFrame:
        return _build_frame(self.summary["winners"], ["pair", "copula"], _PERSISTENCE_COLUMNS)


def _build_frame(
    records: list[dict[str, Any]], label_columns: list[str], float_columns: list[str]
) -> pd.DataFrame:
    return pd.DataFrame(records, columns=label_columns + float_columns).astype(
        dict.fromkeys(float_columns, float)
    )
