"""Console output on standard error: messages, warnings and progress."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout, suppress

from copulatrade.progress import ProgressDisplay, listener

#: Only this many warnings of a result are printed, so that the important ones stay visible.
MAX_PRINTED_WARNINGS = 8


@contextmanager
def escape_unencodable_output() -> Iterator[None]:
    """Print characters that the encoding of stdout or stderr lacks as backslash escapes."""
    streams = [
        (stream, stream.errors) for stream in (sys.stdout, sys.stderr) if isinstance(stream, io.TextIOWrapper)
    ]
    for stream, _ in streams:
        stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        for stream, errors in streams:
            with suppress(OSError):  # a closed pipe
                stream.reconfigure(errors=errors)


@contextmanager
def redirect_stdout_to_stderr() -> Iterator[None]:
    """Redirect plug-ins' prints to stderr, keeping stdout for results, and show the elapsed time."""
    with redirect_stdout(sys.stderr), show_elapsed_time():
        yield


def show_elapsed_time() -> AbstractContextManager[None]:
    """Return a context in which a terminal shows the elapsed time whenever no task reports steps."""
    display = listener.get()
    return display.show_elapsed_time() if isinstance(display, ProgressDisplay) else nullcontext()


def print_message(text: str) -> None:
    """Print a line on standard error.

    Parameters
    ----------
    text : str
        The message.
    """
    if isinstance(display := listener.get(), ProgressDisplay):
        display.clear()
    print(text, file=sys.stderr, flush=True)


def print_warnings(warnings: Sequence[str], *, max_count: int | None = None) -> None:
    """Print warnings on standard error, and the number omitted.

    Parameters
    ----------
    warnings : sequence of str
        Warnings, most important first.
    max_count : int, optional
        Maximum number printed.
    """
    for warning in warnings[:max_count]:
        print_message(f"Warning: {warning}")
    if omitted_count := len(warnings) - len(warnings[:max_count]):
        print_message(f"The report and the JSON list {omitted_count:,} more.")


def print_notes(notes: Sequence[str]) -> None:
    """Print the first notes on standard output, and the number omitted.

    Parameters
    ----------
    notes : sequence of str
        Facts that need no action, and further cases of the warnings.
    """
    for note in notes[:MAX_PRINTED_WARNINGS]:
        print(f"Note: {note}")
    if omitted_count := len(notes[MAX_PRINTED_WARNINGS:]):
        print(f"--json lists {omitted_count:,} more.")
