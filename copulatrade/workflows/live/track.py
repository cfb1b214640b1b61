"""The `track` function and its result."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, Unpack

import pandas as pd

from copulatrade.config.commands import FillsOptions
from copulatrade.config.keywords import TrackKeywords
from copulatrade.config.messages import translate_errors
from copulatrade.data.loader import Prices
from copulatrade.data.tables import read_fills
from copulatrade.diagnostics import Diagnostic, split_diagnostics
from copulatrade.engine.inputs import format_run_title
from copulatrade.engine.serialization import serialize_config
from copulatrade.errors import InputError, format_list, make_unknown_name_error
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.result import ResultDisplay, SavableResult
from copulatrade.storage.directories import SaveOutcome
from copulatrade.storage.files import write_config
from copulatrade.storage.serialization import (
    convert_to_json_types,
    read_csv,
    write_csv,
    write_json,
)
from copulatrade.validation.warnings import collect_run_warnings
from copulatrade.version import __version__
from copulatrade.workflows.live.clock import exclude_unfinished_bars
from copulatrade.workflows.live.data_checks import check_stale_prices
from copulatrade.workflows.live.order_file import require_distinct_from_inputs
from copulatrade.workflows.live.report.content import TrackContent
from copulatrade.workflows.live.report.figures import TITLES, build_track_figure
from copulatrade.workflows.live.report.terminal import print_track_record
from copulatrade.workflows.live.snapshot import size_on_signal
from copulatrade.workflows.live.tracking import CONE_COLUMNS, compute_tracking, simulate_history
from copulatrade.workflows.public import document_options, emit_warnings
from copulatrade.workflows.request import parse_live_request, start_run

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_OUTPUT_FILES = ("track.json", "track.csv", "equity.csv", "config.toml", "report.html")
_TEXT_COLUMNS, _DATE_COLUMNS = ["ticker", "status", "rows"], ["date", "fill_date"]


class Track(SavableResult):
    """A live or paper record compared with its backtest, newly computed or loaded from a directory.

    Attributes
    ----------
    summary : dict
        The content of track.json.
    equity : DataFrame
        Columns backtest and live by date, in currency. They are equal in a paper record.
    cone : DataFrame
        Columns lower, middle and upper by date, in currency. NaN if the earlier history is too short.
    table : DataFrame
        A row for each order, and for each fill that matches none.
    gap : dict of str to float
        Live equity less the backtest's: price, fees, missed and not_asked, which add up to total.
    verdict : str
        The findings in words.
    warnings : list of str
        Problems with the fills, the prices and the backtest that the user can act on.
    notes : list of str
        Facts about them that need no action, and further cases of the warnings.

    Notes
    -----
    In `table`, `slippage_bps` is how much worse the fill was than the backtest's price with its slippage.
    `cost` is what a missed, partial or unasked order has cost by the latest close, before borrow, interest
    and dividends.

    The output directory has `report.html`, `track.json`, `track.csv`, `equity.csv` and `config.toml`.
    """

    _SUMMARY_FILE = "track.json"

    def __init__(
        self, summary: dict[str, Any], curves: pd.DataFrame, table: pd.DataFrame, fills_source: object = None
    ) -> None:
        self._content, self._fills_source = TrackContent(summary, curves, table), fills_source
        self.summary = summary
        self.equity = curves[["backtest", "live"]]
        self.cone = curves[list(CONE_COLUMNS)]
        self.table = table
        self.gap: dict[str, float] = summary["gap"]
        self.verdict: str = summary["verdict"]
        self.warnings: list[str] = summary["warnings"]
        self.notes: list[str] = summary.get("notes", [])

    @translate_errors
    def plot(self, kind: Literal["equity", "gap", "slippage"] = "equity") -> Figure:
        """Build a Plotly figure.

        Parameters
        ----------
        kind : {"equity", "gap", "slippage"}
            Equity within its cone, the gap by cause, or each order's extra slippage.
        """
        if kind not in TITLES:
            raise make_unknown_name_error("kind of plot", kind, TITLES)
        return to_plotly(build_track_figure(self._content, kind), TITLES[kind])

    @classmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        curves = read_csv(directory / "equity.csv", (), ("date",)).set_index("date").astype(float)
        table = read_csv(directory / "track.csv", _TEXT_COLUMNS, _DATE_COLUMNS).fillna({"rows": ""})
        if summary.pop("rows") != {"equity": len(curves), "track": len(table)}:
            raise ValueError("equity.csv or track.csv does not have the row count that track.json states")
        number_types = dict.fromkeys(table.columns.difference([*_TEXT_COLUMNS, *_DATE_COLUMNS]), float)
        return cls(summary, curves, table.astype(number_types | dict.fromkeys(_TEXT_COLUMNS, str)))

    @property
    def _directory_label(self) -> str:
        return f"track-{self.summary['subject']}"

    def _save(self, out: Path | None, report: bool, overwrite: bool) -> SaveOutcome:
        if out is not None:
            require_distinct_from_inputs([out / name for name in _OUTPUT_FILES], [self._fills_source])
        return super()._save(out, report, overwrite)

    def _write_data(self, directory: Path) -> None:
        summary, curves, table = self._content
        row_counts = {"equity": len(curves), "track": len(table)}
        write_json({**summary, "rows": row_counts}, directory / self._SUMMARY_FILE)
        write_csv(table, directory / "track.csv")
        write_csv(curves.reset_index(), directory / "equity.csv")
        write_config(directory, summary["config"])

    def _write_report(self, directory: Path) -> None:
        from copulatrade.workflows.live.report.page import write_track_page

        write_track_page(directory / "report.html", self._content)

    def _build_json_payload(self) -> dict[str, object]:
        return self.summary | {"orders": self.table.to_dict("records")}

    def _print_summary(self) -> None:
        print_track_record(self._content)

    def _build_display(self) -> ResultDisplay:
        title = f"{self._content.title} of {self._content.period}"
        table = self.table[["date", "ticker", "status", "asked", "filled", "slippage_bps"]]
        return ResultDisplay(
            title, self.verdict, table.round({"slippage_bps": 1}), self.warnings, show_index=False
        )


@emit_warnings
@document_options
def track(
    prices: Prices = None, pair: Sequence[str] | None = None, **options: Unpack[TrackKeywords]
) -> Track:
    """Compare the real `fills` since `trade_from` with the backtest, or without them give a paper record.

    Parameters
    ----------
    prices : DataFrame, path or list of paths, optional
        Prices by date and ticker. The default is the source that `data` names.
    pair : sequence of str, optional
        Tickers of legs A and B.

    Notes
    -----
    Of several copulas, the first is followed. A fill is matched to the nearest order of its ticker and
    direction, from that order's signal until an opposite one is due. A fill of an unknown ticker is left out.
    One on a day with no bar, or over 10% from the market, is counted with a warning.

    Fills pay the backtest's borrow, interest and dividends, and its fees where they state none. What netting
    saves separate pairs counts under `fees`. With adjusted closes alone, a dividend shows as slippage. The
    cone needs 120 returns before `trade_from`, with a position on at least 20.
    """
    request = parse_live_request(prices, {"pair": pair, **options}, "fills")
    if request.config.trade_from is None:
        raise InputError("track needs --trade-from: the day on which you began to follow the signals.")
    source = FillsOptions.from_mapping(request.command_options).fills
    fills = None if source is None else read_fills(source)
    run = size_on_signal(start_run(exclude_unfinished_bars(request)))
    record = compute_tracking(run, fills, simulate_history(run, request.cluster))

    run_warnings = collect_run_warnings(run)
    warnings, notes = split_diagnostics([*record.warnings, *check_stale_prices(run), *run_warnings.main])
    if len(run.names) > 1:
        message = (
            f"This is the record of {run.names[0]}, and not of {format_list(run.names[1:])}. Name the one "
            "that you trade with --copula and --strategy, or trade their mean with --blend."
        )
        warnings.insert(0, Diagnostic(message, "several copulas"))
    summary = {
        "version": __version__,
        "subject": format_run_title(run.config, run.inputs),
        "copula": run.names[0],
        "config": serialize_config(run.config, run.inputs.source, run.strategy),
        "data": run.inputs.metadata,
        "verdict": " ".join(record.findings.values()),
        **asdict(record.statistics),
        "findings": record.findings,
    }
    diagnostics = {"warnings": warnings, "notes": [*notes, *run_warnings.details]}
    return Track(convert_to_json_types(summary) | diagnostics, record.curves, record.table, source)
