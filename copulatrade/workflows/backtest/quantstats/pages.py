"""Selects the rows of a backtest that get a quantstats page, and writes those pages."""

from pathlib import Path

import pandas as pd

from copulatrade import progress
from copulatrade.reporting.figures.backtest_tables import BacktestTables
from copulatrade.storage.serialization import make_slug
from copulatrade.workflows.backtest.quantstats.renderer import QuantstatsRenderer, RenderError

#: quantstats needs a few months of days for its rolling and monthly plots.
_MIN_DAY_COUNT = 30


def submit_quantstats_pages(
    renderer: QuantstatsRenderer, choice: str, tables: BacktestTables, periods_per_year: float
) -> dict[str, bool]:
    """Queue the selected pages, and return by row name whether each has enough trades and days.

    `write_quantstats_pages` calls this too. An earlier call overlaps the rendering with other work.

    Parameters
    ----------
    renderer : QuantstatsRenderer
        Owns the child process.
    choice : str
        "best", "all", "none" or a row name.
    tables : BacktestTables
        Metrics and equity of the run.
    periods_per_year : float
        Annualization factor.
    """
    names = {"best": [tables.best], "all": tables.names, "none": []}.get(choice, [choice])
    day_count = pd.DatetimeIndex(tables.equity.index).normalize().nunique()
    is_renderable = {
        name: bool(tables.metrics["trades"][name]) and day_count >= _MIN_DAY_COUNT for name in names
    }
    for name in names:
        if is_renderable[name]:
            renderer.submit(
                name, tables.equity[name], tables.capital, periods_per_year, f"{tables.subject}, {name}"
            )
    return is_renderable


def write_quantstats_pages(
    output_directory: Path,
    renderer: QuantstatsRenderer,
    choice: str,
    tables: BacktestTables,
    periods_per_year: float,
) -> tuple[dict[str, str], list[str]]:
    """Write the selected pages. A page that fails is reported, and raises nothing.

    Parameters
    ----------
    output_directory : Path
        Where to write them.
    renderer, choice, tables, periods_per_year
        As for `submit_quantstats_pages`.

    Returns
    -------
    links : dict of str to str
        File name by row name.
    failures : list of str
        A message for each page that was not written.
    """
    is_renderable, links, failures = (
        submit_quantstats_pages(renderer, choice, tables, periods_per_year),
        {},
        [],
    )
    for name in progress.track_progress(list(is_renderable), "Drawing quantstats tearsheets"):
        if not is_renderable[name]:
            failures.append(
                f"There is no quantstats tearsheet for {name}: it needs trades, and {_MIN_DAY_COUNT} days."
            )
            continue
        try:
            page = renderer.wait_for_page(name)
        except RenderError as error:
            failures.append(f"quantstats could not draw a tearsheet for {name}: {error}")
        else:
            links[name] = f"quantstats-{make_slug(name)}.html"
            (output_directory / links[name]).write_text(page, encoding="utf-8")
    return links, failures
