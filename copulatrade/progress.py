"""Progress reporting. Long computations report it, and the command line or a notebook displays it."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

#: Called with a label, the completed step count and the total step count.
listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)
#: A task that finishes within this time is not displayed.
_DISPLAY_DELAY_SECONDS = 1.0
_REFRESH_INTERVAL_SECONDS = 0.2


def report_progress(label: str, completed: int, total: int) -> None:
    """Send a task's progress to the listener, if there is one.

    Parameters
    ----------
    label : str
        Name of the task.
    completed, total : int
        Completed and total step counts.
    """
    if notify := listener.get() or _get_notebook_display():
        notify(label, completed, total)


@contextmanager
def suppress_progress() -> Iterator[None]:
    """Discard the progress of a subtask, which would hide that of its parent task."""
    token = listener.set(lambda *_: None)
    try:
        yield
    finally:
        listener.reset(token)


def track_progress[T](items: Sequence[T], label: str) -> Iterator[T]:
    """Iterate over a sequence, reporting each step.

    Parameters
    ----------
    items : sequence
        One item per step.
    label : str
        Name of the task.
    """
    for completed, item in enumerate(items):
        report_progress(label, completed, len(items))
        yield item
    report_progress(label, len(items), len(items))


class ProgressDisplay:
    """A listener that shows the latest task as a transient progress bar, on a terminal or in a notebook."""

    def __init__(self) -> None:
        self._progress: Progress | None = None
        self._label = ""
        self._next_refresh_time = 0.0
        self._shown_label = ""
        self._idle_label = ""

    def __call__(self, label: str, completed: int, total: int) -> None:
        now = time.monotonic()
        if completed == total:
            self._label = ""
            if self._shown_label != self._idle_label:
                self._show_idle()
        elif label != self._label:
            self._label, self._next_refresh_time = label, now + _DISPLAY_DELAY_SECONDS
        elif now >= self._next_refresh_time:
            self._next_refresh_time = now + _REFRESH_INTERVAL_SECONDS
            self._show(label, completed, total)

    @contextmanager
    def show_elapsed_time(self) -> Iterator[None]:
        """Show the elapsed time whenever no task reports steps, as during imports and compilation."""
        self._idle_label = "Working"
        self._show_idle()
        try:
            yield
        finally:
            self._idle_label = ""
            self.clear()

    def clear(self) -> None:
        """Erase the progress bar."""
        if self._progress and not self._progress.disable:
            self._progress.stop()
        self._progress, self._shown_label = None, ""

    def _show_idle(self) -> None:
        if self._idle_label:
            self._show(self._idle_label, 0, None)
        else:
            self.clear()

    def _show(self, label: str, completed: int, total: int | None) -> None:
        if self._progress is None or label != self._shown_label:
            self.clear()
            self._progress, self._shown_label = _create_progress(), label
            self._progress.add_task(label, total=total, completed=completed)
            self._progress.start()
        self._progress.update(self._progress.task_ids[0], completed=completed, refresh=True)


def _create_progress() -> Progress:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed:,.0f} of {task.total:,.0f}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        auto_refresh=not console.is_jupyter,  # A refresh thread would outlive an interrupted cell.
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not (console.is_interactive or console.is_jupyter),
    )


@cache
def _get_notebook_display() -> ProgressDisplay | None:
    """Return a display if this process is a notebook's kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return ProgressDisplay() if hasattr(shell, "kernel") else None
