"""Figures of a pair's spread: its z-score, and its diagnostics by window."""

import pandas as pd

from copulatrade.reporting.downsampling import downsample_series
from copulatrade.reporting.figures.style import BLUE, GREY, TEXT_COLOR, FigureSpec, build_figure

#: Axis title, axis options and reference level of each column of `Result.windows`, from the top panel down.
_DIAGNOSTIC_PANELS: dict[str, tuple[str, dict[str, object], float | None]] = {
    "half_life": ("half-life, bars", {"type": "log", "dtick": "D2", "minorloglabels": "complete"}, None),
    "coint_p": ("cointegration p", {"range": [-0.05, 1.05]}, 0.05),
    "hurst": ("Hurst exponent", {}, 0.5),
}


def build_zscore_figure(spread: pd.Series, lookback: int) -> FigureSpec:
    """Plot the spread's z-score against the mean and standard deviation of its preceding bars.

    Parameters
    ----------
    spread : Series of shape (bar_count,)
        The spread by date.
    lookback : int
        Number of preceding bars. At the start, at least 20 are used.
    """
    preceding = spread.rolling(lookback, min_periods=min(lookback, 20), closed="left")
    std = preceding.std()
    zscore = downsample_series(((spread - preceding.mean()) / std.where(std > 0)).to_frame()).iloc[:, 0]
    trace = {
        "x": zscore.index.to_numpy(),
        "y": zscore.to_numpy(),
        "name": "z-score",
        "mode": "lines",
        "line": {"color": TEXT_COLOR, "width": 1},
    }
    return build_figure(
        [trace],
        xaxis={"type": "date"},
        yaxis={"title": {"text": "z-score"}, "hoverformat": ".2f"},
        shapes=[_build_reference_line("y", level) for level in (-2, 2)],
    )


def build_diagnostics_figure(windows: pd.DataFrame) -> FigureSpec:
    """Plot the spread's half-life, cointegration p-value and Hurst exponent on each window's training bars.

    Parameters
    ----------
    windows : DataFrame
        The rows of `Result.windows` for one pair and one result row.
    """
    traces, axes, shapes = [], {}, []
    for index, (column, (title, options, level)) in enumerate(_DIAGNOSTIC_PANELS.items()):
        suffix, top = index + 1 if index else "", 1 - 0.35 * index
        traces.append(
            {
                "x": windows["trade_start"].to_numpy(),
                "y": windows[column].to_numpy(),
                "yaxis": f"y{suffix}",
                "name": title,
                "showlegend": False,
                "mode": "lines+markers",
                "line": {"color": BLUE, "width": 1},
                "marker": {"size": 5},
            }
        )
        domain = [round(top - 0.3, 2), round(top, 2)]
        axes[f"yaxis{suffix}"] = {
            "domain": domain,
            "title": {"text": title},
            "hoverformat": ".3~r",
            **options,
        }
        if level is not None:
            shapes.append(_build_reference_line(f"y{suffix}", level))
    return build_figure(
        traces, xaxis={"type": "date", "anchor": "y3"}, **axes, shapes=shapes, showlegend=False
    )


def _build_reference_line(axis: str, level: float) -> dict[str, object]:
    line = {"color": GREY, "width": 1, "dash": "dash"}
    return {
        "type": "line",
        "xref": "paper",
        "yref": axis,
        "x0": 0,
        "x1": 1,
        "y0": level,
        "y1": level,
        "line": line,
    }
