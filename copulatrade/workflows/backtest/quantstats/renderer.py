"""Renders quantstats' tearsheet in a child process, and removes its network references.

This module has no heavy import, so that a command can start the child before its own imports.
"""

import contextlib
import html
import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Self

from copulatrade.workflows.backtest.quantstats import child as quantstats_child

if TYPE_CHECKING:
    import pandas as pd

#: A page takes a few seconds. A child that does not reply within this time is killed.
_TIMEOUT_SECONDS = 600


class RenderError(RuntimeError):
    """A page could not be rendered."""


class QuantstatsRenderer:
    """Renders pages in a child process, concurrently with the caller.

    The child starts at `start` or at the first `submit`, and is killed when the `with` block ends.
    """

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._failure = ""  # the reason why the child is unavailable
        self._pages: dict[str, Future[str]] = {}
        self._cleanup = contextlib.ExitStack()
        self._executor = ThreadPoolExecutor(1)  # a full pipe must not block the caller

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._failure = "the rendering process was stopped"
        if self._child:
            self._child.kill()
            self._child.wait()
        self._executor.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError):  # a partly written request cannot be flushed
            self._cleanup.close()

    def start(self) -> None:
        """Start the child, which imports quantstats. A failure is raised later, by `wait_for_page`."""
        if self._child or self._failure:
            return
        if not sys.executable or getattr(sys, "frozen", False):
            self._failure = "this program has no Python interpreter for the rendering process"
            return
        try:
            temp_directory = tempfile.TemporaryDirectory(prefix="copulatrade-", ignore_cleanup_errors=True)
            self._child = self._cleanup.enter_context(
                _spawn_child(self._cleanup.enter_context(temp_directory))
            )
        except OSError as error:
            self._failure = f"the rendering process could not start ({error})"

    def submit(
        self, name: str, equity: pd.Series, capital: float, periods_per_year: float, title: str
    ) -> None:
        """Queue a page, unless one of that name is already queued.

        Parameters
        ----------
        name : str
            Key for `wait_for_page`.
        equity : Series
            Equity after each bar.
        capital : float
            Equity before the first bar.
        periods_per_year : float
            Annualization factor.
        title : str
            Page title, as plain text.
        """
        if name not in self._pages:
            self.start()
            self._pages[name] = self._executor.submit(
                self._send_request, _build_request(equity, capital, periods_per_year, title)
            )

    def wait_for_page(self, name: str) -> str:
        """Wait for the page submitted as `name`, and return its HTML. Raise RenderError if it failed."""
        try:
            page = self._pages[name].result(_TIMEOUT_SECONDS)
        except TimeoutError:
            self._failure = f"the rendering process timed out after {_TIMEOUT_SECONDS} seconds"
            if self._child:
                self._child.kill()
            raise RenderError(self._failure) from None
        page = re.sub(r"<link[^>]*https?://[^>]*>", '<link rel="icon" href="data:,">', page)
        return page.replace(' onload="save()"', "")

    def _send_request(self, request: dict[str, Any]) -> str:
        child = self._child
        if self._failure or not (child and child.stdin and child.stdout):
            raise RenderError(self._failure)
        with contextlib.suppress(OSError):  # if the child has exited, its last output gives the cause
            child.stdin.write(json.dumps(request).encode() + b"\n")
            child.stdin.flush()
        last_output = "no message"
        for raw_line in child.stdout:
            line = raw_line.decode(errors="replace")
            if not line.startswith(quantstats_child.REPLY_PREFIX):
                last_output = line.strip() or last_output
            elif line.endswith("\n"):
                reply = json.loads(line.removeprefix(quantstats_child.REPLY_PREFIX))
                if "error" in reply:
                    raise RenderError(reply["error"])
                return str(reply["page"])
        self._failure = (
            self._failure or f"the rendering process exited with code {child.wait()} ({last_output})"
        )
        raise RenderError(self._failure)


def _spawn_child(temp_directory: str) -> subprocess.Popen[bytes]:
    """Start a new interpreter. multiprocessing would rerun the user's script, or fork their threads."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(str(entry) for entry in sys.path if entry),
        "MPLBACKEND": "svg",  # a notebook's backend may not load outside it
        "TMPDIR": temp_directory,  # matplotlib's cache location if the home directory is read-only
    }
    return subprocess.Popen(
        [sys.executable, "-P", quantstats_child.__file__, temp_directory],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=environment,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _build_request(equity: pd.Series, capital: float, periods_per_year: float, title: str) -> dict[str, Any]:
    """quantstats expects daily returns, so intraday equity is sampled at each day's last bar."""
    import pandas as pd

    daily_equity = equity.groupby(pd.DatetimeIndex(equity.index).tz_localize(None).normalize()).last()
    if len(daily_equity) < len(equity):
        periods_per_year = 365 if periods_per_year % 365 == 0 else 252
    returns = (daily_equity / daily_equity.shift(fill_value=capital) - 1).fillna(0).tolist()
    dates = pd.DatetimeIndex(daily_equity.index).strftime("%Y-%m-%d").tolist()
    if (daily_equity < capital).all():
        # quantstats finds a drawdown only after a peak, so prepend the starting capital. It goes on the
        # first day, because the previous day may be in another month or year.
        dates, returns = [f"{dates[0]} 00:00", *(f"{date} 00:01" for date in dates)], [0.0, *returns]
    # quantstats does not escape the title, and uses it as a replacement string in re.sub.
    escaped_title = html.escape(title).replace("\\", "&#92;").replace("{", "&#123;")
    return {"dates": dates, "returns": returns, "periods": round(periods_per_year), "title": escaped_title}
