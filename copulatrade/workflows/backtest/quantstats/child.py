"""The child process that renders quantstats pages. It owns matplotlib's global settings.

It is run by path, with a temporary directory as its argument. Each input line is a JSON request, and each
reply is a line that starts with REPLY_PREFIX. It exits when its input closes, which also covers a killed
parent.
"""

import gc
import json
import logging
import os
import queue
import shutil
import sys
import threading
import types
import warnings
from pathlib import Path
from typing import Any, BinaryIO, cast

REPLY_PREFIX = "quantstats page: "


def _read_requests(stream: BinaryIO, requests: queue.SimpleQueue[bytes], temp_directory: Path) -> None:
    try:
        for line in stream:
            requests.put(line)
    finally:
        shutil.rmtree(temp_directory, ignore_errors=True)
        os._exit(0)  # exit immediately, even during rendering


def _create_canvas_class() -> type:
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    class Canvas(FigureCanvasSVG):
        """Draws a figure only to save it. pyplot would draw each three times, most of a page's cost."""

        def draw(self) -> None:
            """There is no screen to update."""

        def print_figure(self, *args: Any, **kwargs: Any) -> Any:
            # The layout is already computed; with a layout engine, the figure would be drawn once more.
            self.figure.set_layout_engine(None)
            return super().print_figure(*args, **kwargs)

    return Canvas


def _compound_returns(returns: Any) -> Any:
    """Compute `quantstats.stats.comp` in NumPy. It runs for every week: this saves a sixth of a page."""
    import numpy as np
    import pandas as pd

    total = np.nanprod(1 + returns.to_numpy(dtype=float), axis=0) - 1
    return total if returns.ndim == 1 else pd.Series(total, returns.columns)


def _render_page(path: Path, dates: list[str], returns: list[float], periods: int, title: str) -> str:
    import pandas as pd
    import quantstats

    series = pd.Series(returns, pd.DatetimeIndex(dates), dtype=float, name="Strategy")
    # Without x_compat, pandas 3.1 spaces bars by date, and quantstats puts the wrong years under them.
    with pd.plotting.plot_params.use("x_compat", True):
        quantstats.reports.html(series, title=title, output=str(path), periods_per_year=periods)
    return path.read_text(encoding="utf-8")


if __name__ == "__main__":
    scratch = Path(sys.argv[1])
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    # On Windows, loading a compiled library can hang while a thread waits on the standard input itself.
    stream = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_read_requests, args=(stream, requests, scratch), daemon=True).start()

    gc.disable()  # garbage is collected between pages
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # matplotlib complains of a missing Arial for every label

    # A page needs no download and no notebook, whose libraries are a quarter of the imports.
    sys.modules["yfinance"] = types.ModuleType("yfinance")
    sys.modules.update(dict.fromkeys(["ipywidgets", "IPython"], cast(Any, None)))  # optional imports fail

    import matplotlib

    FigureCanvas = _create_canvas_class()  # the name by which matplotlib finds a backend's canvas
    matplotlib.rcdefaults()  # whatever the user's matplotlibrc says
    matplotlib.use("module://__main__")

    import quantstats.plots  # slow, so it is imported before the first request

    quantstats.stats.comp = _compound_returns
    matplotlib.rcParams["svg.fonttype"] = "none"  # text, not traced glyphs
    gc.freeze()
    while True:
        request = json.loads(requests.get())
        try:
            reply = {"page": _render_page(scratch / "page.html", **request)}
        except Exception as error:
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(f"\n{REPLY_PREFIX}{json.dumps(reply)}", flush=True)
        gc.collect()
