import numpy as np

from copulatrade.config.names import COPULAS, DEFAULT_COPULAS
from copulatrade.reporting.figures.style import (
    build_figure,
    escape_plot_text,
    get_line_style,
    get_row_color,
    round_plot_values,
    to_plotly,
)


def test_builtin_rows_have_distinct_line_styles():
    names = [*COPULAS, "distance", "cointegration", "clayton90", "clayton180", "clayton270"]
    assert len({tuple(get_line_style(name).values()) for name in names}) == len(names)
    assert len({get_row_color(name) for name in DEFAULT_COPULAS}) == len(DEFAULT_COPULAS)
    assert get_row_color("clayton180") == get_row_color("clayton")


def test_plot_text_is_escaped_and_non_finite_values_become_none():
    assert not {"<", "$", "{"} & set(escape_plot_text("<b>$x$ %{y}"))
    assert round_plot_values([1.23456, np.nan, np.inf], 2) == [1.23, None, None]
    plotly_figure = to_plotly(build_figure([{"y": [1, 2], "line": get_line_style("my<b>")}]), "<b>")
    assert plotly_figure.layout.title.text == "&lt;b&gt;"
