"""Printing and saving of results, shared by the commands that write an output directory."""

import webbrowser
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import typer

from copulatrade.cli.console import print_message, redirect_stdout_to_stderr
from copulatrade.config.runtime import DirectoryOutput
from copulatrade.errors import format_count

if TYPE_CHECKING:
    from copulatrade.reporting.result import SavableResult
    from copulatrade.storage.checkpoints import ChunkStore
    from copulatrade.storage.directories import SaveOutcome
    from copulatrade.workflows.jobs import Job


def print_and_save(
    output: DirectoryOutput,
    json_payload: Mapping[str, object],
    print_summary: Callable[[], None],
    save: Callable[[], SaveOutcome],
) -> None:
    """Print a result, save it and report its location. Exit with status 1 if its report failed.

    The result is printed even if the disk is full, and saved even if standard output is closed.

    Parameters
    ----------
    output : DirectoryOutput
        The command's output options.
    json_payload : mapping
        The object that `--json` prints.
    print_summary : callable
        Prints the terminal output.
    save : callable
        Writes the output directory.
    """
    from copulatrade.storage.serialization import format_json

    try:
        if output.json:
            print(format_json(json_payload))
        else:
            print_summary()
    finally:
        with redirect_stdout_to_stderr():
            outcome = save()
    _announce_save(outcome, output.open)


def print_and_save_result(result: SavableResult, output: DirectoryOutput) -> None:
    """Apply `print_and_save` to a result that prints and saves itself.

    Parameters
    ----------
    result : SavableResult
        The command's result.
    output : DirectoryOutput
        The command's output options.
    """
    save = partial(result._save, output.out, not output.no_report, output.overwrite)
    print_and_save(output, result._build_json_payload(), result._print_summary, save)


def _announce_save(saved: SaveOutcome, open_browser: bool) -> None:
    if error := saved.report_error:
        cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
        print_message(f"Error: the report failed ({cause}). The numbers are in {saved.directory}")
        raise typer.Exit(1) from error
    print_message(f"Report: {saved.report_path}" if saved.report_path else f"Saved in {saved.directory}")
    if saved.report_path and open_browser:
        webbrowser.open(saved.report_path.resolve().as_uri())


def announce_job(job: Job[Any], store: ChunkStore) -> None:
    """Print the size of a resumable job and how to resume it.

    Parameters
    ----------
    job : Job
        The sweep or screen.
    store : ChunkStore
        Its checkpoints.
    """
    size = format_count(job.unit_count, job.unit_name)
    print_message(f"{job.progress_label} {size}. If interrupted, resume with --out {store.directory}")
    if store.archive_directory:
        print_message(
            f"An earlier release began this directory, and its numbers may differ, so every "
            f"{job.unit_name} is run again. Any results of that release will be kept in "
            f"{store.archive_directory}"
        )
    if job.uses_stored_prices:
        last_date = job.inputs.metadata["last"]
        print_message(
            f"Using the prices kept in the directory, which end on {last_date}. --overwrite takes new ones."
        )
