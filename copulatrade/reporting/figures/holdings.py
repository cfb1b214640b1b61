"""Timeline of the pairs that a portfolio held."""

import numpy as np
import pandas as pd

from copulatrade.reporting.figures.style import (
    GAIN_COLOR,
    LIGHT_GREY,
    LOSS_COLOR,
    FigureSpec,
    build_figure,
    escape_plot_text,
)
from copulatrade.reporting.labels import format_number

#: Plotly measures every label, so more pairs than this block the page for seconds.
MAX_TIMELINE_PAIRS, _MAX_WINDOWS, _MAX_LANES = 150, 5000, 12
_ROW_PIXELS, _LANE_PIXELS = 16, 6


class HoldingsTimeline:
    """A Gantt chart with one bar for each window and one line for each pair, most frequent pair first.

    Parameters
    ----------
    spans : DataFrame
        The `pair`, `trade_start` and `trade_end` of each window.
    """

    def __init__(self, spans: pd.DataFrame) -> None:
        self._window_count, self._pair_count = len(spans), spans["pair"].nunique()
        spans = spans.tail(_MAX_WINDOWS)
        pairs = spans["pair"].value_counts(sort=False).sort_values(ascending=False, kind="stable")
        self.pairs = pairs.index[:MAX_TIMELINE_PAIRS]
        self.spans = spans[spans["pair"].isin(self.pairs)]
        start, end = (self.spans[key].to_numpy() for key in ("trade_start", "trade_end"))
        # The windows of cohorts overlap, so they are assigned round-robin to the lanes of a line.
        starts, start_indices = np.unique(start, return_inverse=True)
        lane_count = int(min((np.searchsorted(starts, end, "right") - start_indices).max(), _MAX_LANES))
        self.height = 70 + max(_ROW_PIXELS, _LANE_PIXELS * lane_count) * max(3, len(self.pairs))
        offsets = 0.8 * ((start_indices % lane_count + 0.5) / lane_count - 0.5)
        self._bar_trace = {
            "type": "bar",
            "orientation": "h",
            "base": start,
            "x": (end - start) / np.timedelta64(1, "ms"),
            "y": self.pairs.get_indexer(pd.Index(self.spans["pair"])) + offsets.round(3),
            "customdata": self.spans.index.to_numpy(),
            "width": 0.8 / lane_count,
            "hovertemplate": "From %{base}: %{hovertext}<extra></extra>",
        }

    @property
    def truncation_note(self) -> str:
        """A sentence that says what is omitted, or "" if nothing is."""
        if len(self.spans) == self._window_count:
            return ""
        among = f" among the latest {_MAX_WINDOWS:,} windows" if self._window_count > _MAX_WINDOWS else ""
        return (
            f"It shows {len(self.spans):,} of {self._window_count:,} windows, and {len(self.pairs):,} of "
            f"{self._pair_count:,} pairs: those held most often{among}. windows.csv has them all."
        )

    def build_figure(self, profits: np.ndarray) -> FigureSpec:
        """Build the figure, with bars colored by profit.

        Parameters
        ----------
        profits : ndarray of shape (window_count,)
            One result row's profit, in currency units.
        """
        visible_profits = profits[self.spans.index]
        color_limit = float(np.quantile(np.abs(visible_profits), 0.95)) or 1.0
        opacities = (70 + 185 * np.minimum(np.abs(visible_profits) / color_limit, 1)).astype(int)
        colors = [
            f"{GAIN_COLOR if profit > 0 else LOSS_COLOR}{opacity:02x}" if profit else LIGHT_GREY
            for profit, opacity in zip(visible_profits, opacities, strict=True)
        ]
        amounts = [format_number(profit, ",.2f") for profit in visible_profits.tolist()]
        y_axis = {
            "tickvals": list(range(len(self.pairs))),
            "ticktext": list(map(escape_plot_text, self.pairs)),
            "tickfont": {"size": 11},
            "range": [max(3, len(self.pairs)) - 0.5, -0.5],
            "zeroline": False,
            "fixedrange": True,
            "automargin": False,
        }
        return build_figure(
            [{**self._bar_trace, "hovertext": amounts, "marker": {"color": colors}}],
            xaxis={
                "type": "date",
                "side": "top",
                "mirror": "allticks",
                "gridcolor": LIGHT_GREY,
                "automargin": False,
            },
            yaxis=y_axis,
            margin={"l": min(200, 16 + 8 * max(map(len, self.pairs))), "t": 28},
            barmode="overlay",
        )
