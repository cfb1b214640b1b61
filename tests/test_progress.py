import io
import sys

import pytest

from copulatrade import progress


@pytest.fixture
def terminal(monkeypatch):
    """Return a function that redirects stderr to a terminal-like buffer."""

    def redirect_stderr(is_terminal=True):
        stream = io.StringIO()
        stream.isatty = lambda: is_terminal
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    monkeypatch.setenv("TERM", "xterm")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    return redirect_stderr


def report_steps(display):
    for completed in range(4):
        display("Fitting [b]", completed, 3)


def test_terminal_shows_elapsed_time_around_task_progress(terminal, monkeypatch):
    monkeypatch.setattr(progress, "_DISPLAY_DELAY_SECONDS", 0)
    stream, display = terminal(), progress.ProgressDisplay()
    with display.show_elapsed_time():
        report_steps(display)
    text = stream.getvalue()
    assert text.index("Working") < text.index("Fitting [b]") < text.index("1 of 3") < text.rindex("Working")
    assert text.endswith("\x1b[2K")  # The last line is erased.


def test_short_task_is_not_displayed(terminal):
    stream = terminal()
    report_steps(progress.ProgressDisplay())
    assert stream.getvalue() == ""


def test_redirected_stderr_receives_no_progress(terminal, monkeypatch):
    monkeypatch.setattr(progress, "_DISPLAY_DELAY_SECONDS", 0)
    stream, display = terminal(is_terminal=False), progress.ProgressDisplay()
    with display.show_elapsed_time():
        report_steps(display)
    assert stream.getvalue() == ""


def test_notebook_shows_progress_in_one_widget_and_closes_it(monkeypatch):
    widgets = []
    monkeypatch.setattr("IPython.display.display", lambda value, **_: widgets.append(value))
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(progress, "_DISPLAY_DELAY_SECONDS", 0)
    report_steps(progress.ProgressDisplay())
    widget, *frames = widgets
    assert any("1 of 3" in frame.text for frame in frames)
    assert widget.comm is None
