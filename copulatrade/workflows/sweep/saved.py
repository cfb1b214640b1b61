"""Load a saved sweep without running backtests or importing plug-ins."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from copulatrade.reporting.result import LoadableResult
from copulatrade.storage.best_equity import read_best_equity
from copulatrade.storage.checkpoints import read_saved_cash_rates
from copulatrade.storage.serialization import read_csv
from copulatrade.validation.verdict import NO_TRADES_VERDICT, format_partial_verdict
from copulatrade.workflows.sweep.base import BaseSweepResult
from copulatrade.workflows.sweep.report.content import SweepContent
from copulatrade.workflows.sweep.storage import WalkForwardPath, read_walk_forward_path


class SavedSweep(BaseSweepResult, LoadableResult):
    """A reopened sweep, with the attributes of `SweepResult`. Format 1 has no `significance` or `pbo`."""

    _SUMMARY_FILE = "sweep.json"
    _REPAIR_HINT = "Run it again with --out {directory}, which resumes it."

    def __init__(self, content: SweepContent, equity: pd.Series | None, rates: pd.Series | None) -> None:
        summary = content.summary
        self._saved, self.equity, self._rates = content, equity, rates
        self.table, self.walk_forward = content.table, content.walks
        self.best: dict[str, Any] | None = summary["best"]
        self.significance: dict[str, Any] | None = summary.get("significance")
        self.verdict: str = summary["verdict"]
        self.findings: dict[str, str] = summary.get("findings", {})
        self.warnings: list[str] = summary["warnings"]
        self.notes: list[str] = summary.get("notes", [])
        self.pbo: float = _replace_none_with_nan(summary.get("pbo"))

    @classmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        return cls(
            _read_content(directory, summary), read_best_equity(directory), read_saved_cash_rates(directory)
        )

    @property
    def _content(self) -> SweepContent:
        return self._saved

    @property
    def _walk_path(self) -> WalkForwardPath | None:
        return self._saved.walk_path

    @property
    def _tables(self) -> SweepContent:
        return self._saved


def _read_content(directory: Path, summary: dict[str, Any]) -> SweepContent:
    text_keys = [key for key, values in summary["grid"].items() if _is_text_axis(values)]
    text_columns = ["copula", "next_choice", "first_date", *text_keys, *(f"param.{key}" for key in text_keys)]
    table, walks = (
        read_csv(directory / name, text_columns, ()) for name in ("sweep.csv", "walk_forward.csv")
    )
    if (len(table), len(walks)) != (summary["trials"], len(summary["walk_forward"])):
        raise ValueError("its tables do not have the rows that sweep.json describes")
    walk_path = read_walk_forward_path(directory, [name for name in text_columns if name != "first_date"])
    if "verdict" not in summary:
        summary["verdict"] = _format_v1_verdict(summary["best"])
    return SweepContent(summary.get("subject") or _format_v1_title(summary), summary, table, walks, walk_path)


def _is_text_axis(values: list[Any]) -> bool:
    return all(value is None or isinstance(value, str) for value in values) and any(values)


def _format_v1_verdict(best: Mapping[str, Any] | None) -> str:
    if best is None:
        return NO_TRADES_VERDICT
    named = f"the best of {best['trials']:,} trials ({best['copula']})"
    return format_partial_verdict(named, best["sharpe"], _replace_none_with_nan(best["deflated_sharpe"]))


def _format_v1_title(summary: Mapping[str, Any]) -> str:
    tickers = summary["data"]["tickers"]
    return (
        "/".join(tickers)
        if summary["config"]["pair"]
        else summary["config"]["target"] or f"{len(tickers)} tickers"
    )


def _replace_none_with_nan(value: float | None) -> float:
    return np.nan if value is None else value
