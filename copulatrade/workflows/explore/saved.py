"""The saved results in the explorer's directory. A request selects one by its name in the listing."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from copulatrade.errors import InputError, format_list
from copulatrade.reporting.result import BaseResult
from copulatrade.storage.portable import read_summary
from copulatrade.workflows.load import load
from copulatrade.workflows.locate import SUMMARY_FILES

_SEARCH_PATTERNS = ("*.json", "*/*.json", "*/*/*.json")


@dataclass(frozen=True)
class SavedEntry:
    """One line of the listing. It holds no performance figure, so listing a result does not show a trial."""

    #: Path of the summary file, relative to the explorer's directory.
    name: str
    kind: str
    saved_at: str
    subject: str = ""
    #: The first and last bars of its prices, or "" if the summary does not have them.
    first: str = ""
    last: str = ""


def list_saved_results(directory: Path) -> list[SavedEntry]:
    """List the results in a directory and two levels below it, newest first.

    Parameters
    ----------
    directory : Path
        The explorer's directory.
    """
    entries = [
        _read_entry(path, name, path.stat().st_mtime) for name, path in _find_summary_files(directory).items()
    ]
    return sorted(entries, key=lambda entry: (entry.saved_at, entry.name), reverse=True)


def load_saved_result(directory: Path, name: str) -> BaseResult:
    """Load a listed result.

    Parameters
    ----------
    directory : Path
        The explorer's directory.
    name : str
        A `SavedEntry.name`. It is only looked up, and never joined to a path.
    """
    if (path := _find_summary_files(directory).get(name)) is None:
        raise InputError(f"{directory} has no saved result {name!r}. Choose one from the list.")
    return _load_cached(path, path.stat().st_mtime)


def _find_summary_files(directory: Path) -> dict[str, Path]:
    paths = (path for pattern in _SEARCH_PATTERNS for path in directory.glob(pattern))
    names = {path.relative_to(directory).as_posix(): path for path in paths if path.name in SUMMARY_FILES}
    # A hidden directory is the staging directory of a save in progress.
    return {name: path for name, path in names.items() if "/." not in f"/{name}" and path.is_file()}


@lru_cache(maxsize=2)
def _load_cached(path: Path, _modified_time: float) -> BaseResult:
    return load(path)


@lru_cache(maxsize=4096)
def _read_entry(path: Path, name: str, modified_time: float) -> SavedEntry:
    saved_at = f"{datetime.fromtimestamp(modified_time):%Y-%m-%d %H:%M}"
    try:
        summary = read_summary(path)
        data = summary["data"]
        subject = summary.get("subject") or format_list(data["tickers"], 4)
        first, last = (
            str(datetime.fromisoformat(data[key])).removesuffix(" 00:00:00") for key in ("first", "last")
        )
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
    ):  # If the file is damaged, opening it reports the cause.
        return SavedEntry(name, path.stem, saved_at)
    return SavedEntry(name, path.stem, saved_at, str(subject), first, last)
