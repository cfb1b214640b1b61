"""HTML report of a track record."""

from pathlib import Path

from copulatrade.reporting.page import write_page
from copulatrade.workflows.live.report.content import TrackContent
from copulatrade.workflows.live.report.figures import TITLES, build_track_figure, list_figure_kinds

_MAX_PAGE_ORDERS = 500
_COLUMN_DESCRIPTIONS = {
    "Asked": "The backtest's order, in shares. A sale is negative.",
    "Price": "The bar's price at which the backtest filled it, before slippage.",
    "Extra slippage, bps": "How much worse the fill was than that price with the backtest's slippage.",
    "Cost": "What the unfilled or unasked shares have cost you by the latest close, before borrow, interest "
    "and dividends. A gain is negative.",
}


def write_track_page(path: Path, content: TrackContent) -> Path:
    """Write the HTML report, and return its path.

    Parameters
    ----------
    path : Path
        File to write.
    content : TrackContent
        The track record.
    """
    return write_page(
        path,
        Path(__file__).with_name("track.html"),
        content=content,
        tables=content.build_tables(_MAX_PAGE_ORDERS, include_deviations=True),
        meanings=_COLUMN_DESCRIPTIONS,
        plots={
            kind: (TITLES[kind], build_track_figure(content, kind)) for kind in list_figure_kinds(content)
        },
    )
