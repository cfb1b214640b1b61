"""A comparison's page."""

from pathlib import Path

from copulatrade.reporting.page import write_page
from copulatrade.workflows.compare.report.content import ComparisonContent
from copulatrade.workflows.compare.report.figures import (
    COMPARISON_PLOT_TITLES,
    build_comparison_figure,
    list_comparison_plots,
)

_HEADING_DESCRIPTIONS = {
    "Rank": "By Sharpe ratio on the common period. A row that did not trade there has none.",
    "Total return": "What equity gained over this period, after all costs.",
    "Significantly worse": "Whether its Sharpe ratio is below the best by more than chance would explain.",
    "Kind": "What made the result, and how many variants it tried.",
}


def write_compare_page(path: Path, content: ComparisonContent) -> Path:
    """Write the HTML report of a comparison, and return `path`.

    Parameters
    ----------
    path : Path
        Output file.
    content : ComparisonContent
        The comparison.
    """
    return write_page(
        path,
        Path(__file__).with_name("compare.html"),
        content=content,
        verdict=content.summary.verdict_parts or {"conclusion": content.summary.verdict, "statistics": ""},
        tables=content.build_tables(),
        meanings=_HEADING_DESCRIPTIONS,
        plots={
            kind: (COMPARISON_PLOT_TITLES[kind], *build_comparison_figure(content, kind))
            for kind in list_comparison_plots(content)
        },
    )
