"""Colors, layout and text escaping that all figures share.

A figure is a plain dict of `data` and `layout`. A page embeds it as JSON, and `to_plotly` converts it for a
notebook. plotly's own objects validate each value, which takes longer than a backtest.
"""

import html
import re
import zlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from copulatrade.config.names import COPULAS

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

FigureSpec = dict[str, Any]

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
TEXT_COLOR, GREY, LIGHT_GREY = "#17212b", "#7b8794", "#c3cbd5"
#: Okabe and Ito's colours, then Paul Tol's muted ones. Both sets were made for colour-blind readers.
PALETTE = (
    *(BLUE, ORANGE, GREEN, RED, "#cc79a7", "#56b4e9", TEXT_COLOR),
    *("#332288", "#882255", "#999933", "#44aa99", "#cc6677", "#aa4499", "#117733"),
)
#: Gains are blue and losses red, because red and green are indistinguishable with deuteranopia.
GAIN_COLOR, LOSS_COLOR = BLUE, RED
DIVERGING = [[0, LOSS_COLOR], [0.5, "#f7f7f7"], [1, GAIN_COLOR]]
SEQUENTIAL = [[0, "#f7f7f7"], [1, BLUE]]

#: These colors are outside `PALETTE`, so that no copula or plug-in has them.
_BASELINE_STYLES = {
    "distance": {"color": GREY, "dash": "solid"},
    "cointegration": {"color": "#8c5a2b", "dash": "dot"},
    "gap": {"color": "#4d4d4d", "dash": "dash"},
    "ou": {"color": "#6f4fd8", "dash": "dash"},
    "kalman": {"color": "#b8860b", "dash": "dot"},
}
_ROTATION_DASHES = {"90": "dot", "180": "dash", "270": "longdash"}
_AXIS_STYLE = {
    "gridcolor": "#e9edf1",
    "zerolinecolor": "#b9c2cc",
    "automargin": True,
    "title": {"standoff": 8},
}

#: The plotly template under every figure.
THEME = {
    "layout": {
        "colorway": list(PALETTE),
        "font": {
            "family": 'system-ui, -apple-system, "Segoe UI", "Liberation Sans", Arial, sans-serif',
            "size": 12,
            "color": "#39444f",
        },
        "paper_bgcolor": "#fff",
        "plot_bgcolor": "#fff",
        "margin": {"l": 44, "r": 12, "t": 8, "b": 28},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS_STYLE,
        "yaxis": _AXIS_STYLE,
    }
}


def get_line_style(name: str) -> dict[str, str]:
    """Return a row's `color` and `dash`, which depend only on its name. A rotation has its family's color.

    Parameters
    ----------
    name : str
        Name of the result row.
    """
    if name in _BASELINE_STYLES:
        return dict(_BASELINE_STYLES[name])
    rotation_match = re.fullmatch(r"(.+?)(90|180|270)", name)
    family, dash = (
        (rotation_match[1], _ROTATION_DASHES[rotation_match[2]]) if rotation_match else (name, "solid")
    )
    if family not in COPULAS:
        return {"color": PALETTE[zlib.crc32(name.encode(errors="replace")) % len(PALETTE)], "dash": "dashdot"}
    cycle, color_index = divmod(COPULAS.index(family), len(PALETTE))
    if cycle:  # The palette is exhausted: reuse it from the end, which the default copulas do not use.
        return {"color": PALETTE[-1 - color_index], "dash": "longdashdot" if dash == "solid" else dash}
    return {"color": PALETTE[color_index], "dash": dash}


def get_row_color(name: str) -> str:
    """Return a row's color.

    Parameters
    ----------
    name : str
        Name of the result row.
    """
    return get_line_style(name)["color"]


def escape_plot_text(text: object) -> str:
    """Escape the tags, `%{...}` templates and `$...$` formulas that plotly would interpret.

    Parameters
    ----------
    text : object
        User-supplied label.
    """
    return html.escape(str(text), quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def round_plot_values(values: Any, digits: int = 4) -> list[Any]:
    """Round values to keep a page small, and replace non-finite ones with None.

    Parameters
    ----------
    values : array_like
        Numbers of any shape.
    digits : int
        Number of decimals.
    """
    array = np.round(np.asarray(values, dtype=float), digits)
    finite = np.isfinite(array)
    return (array if finite.all() else np.where(finite, array, None)).tolist()  # type: ignore[call-overload]


def build_figure(traces: Iterable[Mapping[str, Any]], **layout: Any) -> FigureSpec:
    """Build a figure specification.

    Parameters
    ----------
    traces : iterable of mapping
        Plotly traces.
    **layout
        Plotly layout attributes.
    """
    return {"data": list(traces), "layout": layout}


def build_placeholder_figure(text: str) -> FigureSpec:
    """Build an empty figure that shows a message.

    Parameters
    ----------
    text : str
        Why the figure is empty.
    """
    note = {
        "text": escape_plot_text(text),
        "xref": "paper",
        "yref": "paper",
        "x": 0.5,
        "y": 0.5,
        "showarrow": False,
    }
    return build_figure([], annotations=[note], xaxis={"visible": False}, yaxis={"visible": False})


def add_corner_note(spec: FigureSpec, text: str) -> FigureSpec:
    """Return a copy of a figure with a note in its lower right corner.

    Parameters
    ----------
    spec : FigureSpec
        The figure.
    text : str
        Plain text, such as what the figure omits.
    """
    corner = {"xref": "paper", "yref": "paper", "x": 1, "y": 0, "xanchor": "right", "yanchor": "bottom"}
    note = {"text": escape_plot_text(text), "showarrow": False, "bgcolor": "rgba(255,255,255,0.85)", **corner}
    notes = [*spec["layout"].get("annotations", ()), note]
    return {**spec, "layout": {**spec["layout"], "annotations": notes}}


def to_plotly(spec: FigureSpec, title: str = "") -> Figure:
    """Convert a specification to a plotly figure.

    Parameters
    ----------
    spec : FigureSpec
        The figure.
    title : str
        Plain text.
    """
    from plotly.graph_objects import Figure

    plotly_figure = Figure(spec["data"], {**spec["layout"], "template": THEME})
    if title:
        heading = {
            "text": escape_plot_text(title),
            "x": 0.01,
            "y": 0.98,
            "yanchor": "top",
            "font": {"size": 15},
        }
        plotly_figure.update_layout(title=heading, margin={"t": 72})
    return plotly_figure
