"""The part of a backtest's output directory that follows its tables: plots.npz and the HTML pages."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade.reporting.plot_data import collect_plot_arrays, write_plot_data
from copulatrade.workflows.backtest.quantstats.renderer import QuantstatsRenderer
from copulatrade.workflows.backtest.tearsheet.content import TearsheetContent


@dataclass(frozen=True, eq=False)
class ReportWriter:
    """Writes plots.npz and the pages. Their content can be computed while the tables are written.

    Parameters
    ----------
    build_content : callable
        Returns the tables and plot data.
    select_windows : callable
        Returns the indices of the windows to store in plots.npz.
    tearsheet : str or None
        The rows that get a quantstats page, or None for no HTML.
    renderer : QuantstatsRenderer
        Owns the child process.
    """

    build_content: Callable[[], TearsheetContent]
    select_windows: Callable[[], range]
    tearsheet: str | None
    renderer: QuantstatsRenderer

    def compute_content(self) -> None:
        """Do the work that needs no file. An error recurs in `write`, after the tables have been saved."""
        with suppress(Exception):
            _ = self._plot_arrays, self.tearsheet and self._page_context

    def write(self, directory: Path) -> None:
        """Write the files to `directory`, which holds run.json."""
        # plots.npz is tied to run.json as it is stored, with relative paths.
        summary, metadata = (
            json.loads((directory / "run.json").read_bytes()),
            self._content.plot_data.metadata,
        )
        write_plot_data(directory, self._plot_arrays, metadata, self.select_windows(), summary)
        if self.tearsheet:
            from copulatrade.workflows.backtest.tearsheet.page import write_tearsheet

            write_tearsheet(directory, self._content, self._page_context, self.tearsheet, self.renderer)

    @cached_property
    def _content(self) -> TearsheetContent:
        return self.build_content()

    @cached_property
    def _plot_arrays(self) -> dict[str, np.ndarray]:
        return collect_plot_arrays(self._content.plot_data, self.select_windows())

    @cached_property
    def _page_context(self) -> dict[str, Any]:
        from copulatrade.workflows.backtest.tearsheet.page import build_tearsheet_context

        return build_tearsheet_context(self._content)
