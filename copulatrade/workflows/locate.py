"""Find a saved result, and tell its kind, without importing the workflow that reads it."""

import os
from pathlib import Path

from copulatrade.errors import InputError, format_list
from copulatrade.storage.directories import recover_directory

#: The JSON summaries, each of which identifies one kind of result.
SUMMARY_FILES = (
    *("run.json", "sweep.json", "screen.json", "compare.json"),
    *("track.json", "fit.json", "reproduce.json"),
)


def has_saved_result(directory: Path) -> bool:
    """Return whether a directory has the summary file of any result.

    Parameters
    ----------
    directory : Path
        Directory to check.
    """
    return any((directory / name).is_file() for name in SUMMARY_FILES)


def locate_result(location: str | os.PathLike[str]) -> tuple[Path, str]:
    """Return the directory of one saved result and the name of its summary file.

    Parameters
    ----------
    location : str or path-like
        An output directory, or a summary file in it.
    """
    if not isinstance(location, str | os.PathLike):
        raise InputError(
            f"load takes the path of a directory, and was given the type {type(location).__name__}."
        )
    path, summary_names = Path(location).expanduser(), list(SUMMARY_FILES)
    if path.name in summary_names and not path.is_dir():
        path, summary_names = path.parent, [path.name]
    if not path.is_dir():
        problem = "is a file. Give the directory that holds the result" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}.")
    recover_directory(path)
    existing_names = [name for name in summary_names if (path / name).is_file()]
    if not existing_names:
        message = f"{path} holds no saved result: it has none of {format_list(summary_names)}."
        if (path / "chunks").is_dir():
            message += " Its work was cut short: run the same command again to finish it."
        raise InputError(message)
    if len(existing_names) > 1:
        choices = format_list(path / name for name in existing_names)
        raise InputError(f"{path} holds several results. Name one of {choices}.")
    return path, existing_names[0]
