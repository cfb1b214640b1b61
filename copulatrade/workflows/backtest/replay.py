"""Recomputes the windows that a large saved run omits from plots.npz."""

import re
from pathlib import Path

import numpy as np

from copulatrade.errors import InputError
from copulatrade.reporting.plot_data import PlotData
from copulatrade.workflows.backtest.plot_data import build_plot_data
from copulatrade.workflows.option_files import merge_option_files
from copulatrade.workflows.request import parse_request, start_run

_COMPONENT_OPTIONS = ("copulas", "candidates", "strategy", "select", "hedge")


def replay_plot_data(directory: Path, stored: PlotData) -> PlotData:
    """Repeat a saved run, and return plot data that covers every window.

    Parameters
    ----------
    directory : Path
        Output directory of the run.
    stored : PlotData
        Content of its plots.npz, which the repeated run must reproduce.

    Raises
    ------
    InputError
        If the run needs the user's code, its prices are unavailable, or its trades differ.
    """
    prefix = (
        f"{directory} stores the bars of windows {stored.window_range.start:,} to "
        f"{stored.window_range.stop - 1:,} only, and another is drawn by repeating the run."
    )
    options = merge_option_files({"config": directory})
    components = [options.get(name) for name in _COMPONENT_OPTIONS]
    # Opening a result must never execute a file that the result names.
    if re.search(r"\.py\b", repr(components), re.IGNORECASE):
        raise InputError(
            f"{prefix} That would execute its Python files. If you trust them, plot the result of "
            f"ct.backtest(config={str(directory)!r})."
        )
    try:
        plot_data = build_plot_data(start_run(parse_request(None, {"config": directory})))
    except InputError as error:
        raise InputError(f"{prefix} That failed. {error}") from error
    if not (
        np.array_equal(plot_data.dates, stored.dates)
        and np.array_equal(plot_data.trades.astype(int), stored.trades[plot_data.trades.columns])
    ):
        raise InputError(
            f"{prefix} It now gives other trades, so its prices or the release have changed. Restore them, "
            f"or plot the result of ct.backtest(config={str(directory)!r})."
        )
    return plot_data
