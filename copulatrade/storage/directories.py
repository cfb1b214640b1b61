"""Create, lock and publish to output directories, without ever replacing a user's file."""

import glob
import itertools
import json
import shutil
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from copulatrade.config.files import resolve_path
from copulatrade.errors import InputError
from copulatrade.storage.atomic import (
    STAGING_DIRECTORY,
    has_pending_journal,
    replace_files_atomically,
    roll_back,
)
from copulatrade.storage.locks import LockHeldError, hold_lock
from copulatrade.storage.manifest import MANIFEST_FILE, find_owned_files, require_replaceable, write_manifest
from copulatrade.storage.portable import make_portable, require_not_input
from copulatrade.storage.serialization import make_slug

_LOCK_FILE = ".copulatrade.lock"

#: Writes files into the given directory.
Writer = Callable[[Path], object]


class SaveOutcome(NamedTuple):
    """The outcome of a save in which the data files were written."""

    directory: Path
    #: None if no report was requested, or if it failed.
    report_path: Path | None = None
    report_error: Exception | None = None

    def require_success(self) -> Path:
        """Return the directory, or raise the exception with which the report failed."""
        if self.report_error:
            self.report_error.add_note(f"The report failed. The numbers are in {self.directory}")
            raise self.report_error
        return self.directory


def recover_directory(directory: Path) -> None:
    """Roll back a write that was interrupted. Call it before reading a directory.

    Parameters
    ----------
    directory : Path
        Output directory.
    """
    if (directory / STAGING_DIRECTORY).exists() or (directory / _LOCK_FILE).exists():
        try:
            with hold_lock(directory / _LOCK_FILE, directory):
                roll_back(directory)
        except LockHeldError, OSError:
            if has_pending_journal(directory):
                raise


def check_output_directory(out: Path | None, overwrite: bool) -> None:
    """Raise `InputError` before a computation if its output directory is occupied or locked.

    Parameters
    ----------
    out : Path or None
        Output directory.
    overwrite : bool
        Whether it may be non-empty.
    """
    if out is not None and out.exists():
        with open_output_directory(out, ""):
            require_empty_directory(out, overwrite)


def require_empty_directory(directory: Path, overwrite: bool) -> None:
    """Raise `InputError` if a directory contains anything but its lock file.

    Parameters
    ----------
    directory : Path
        An existing directory.
    overwrite : bool
        Whether to skip the check.
    """
    if not overwrite and any(path.name != _LOCK_FILE for path in directory.iterdir()):
        raise InputError(
            f"The directory {directory} is not empty. Choose another --out, or pass --overwrite."
        )


@contextmanager
def open_output_directory(out: Path | None, label: str) -> Iterator[Path]:
    """Lock and recover an output directory. Directories created for it are removed if they stay empty.

    Parameters
    ----------
    out : Path or None
        The directory. None creates one under reports/.
    label : str
        Start of a new directory's name, which ends with the time.
    """
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file, not a directory. Choose another --out.")
    with ExitStack() as stack:
        try:
            base = (out or Path("reports")).resolve()
            created_directories = [path for path in (base, *base.parents) if not path.exists()]
            stack.callback(_remove_empty_directories, created_directories)
            base.mkdir(parents=True, exist_ok=True)
            directory = out or _create_report_directory(f"{make_slug(label)}-{datetime.now():%Y%m%d-%H%M%S}")
            if out is None:
                created_directories.insert(0, directory.resolve())
            stack.enter_context(hold_lock(directory.resolve() / _LOCK_FILE, directory))
        except OSError as error:
            raise InputError(
                f"Cannot write to {out or 'reports'}: {error.strerror}. Choose another --out."
            ) from error
        roll_back(directory)
        yield directory


def publish_result(
    directory: Path,
    marker: str,
    write_data: Writer,
    write_report: Writer | None = None,
    checkpoint_patterns: Sequence[str] = (),
) -> SaveOutcome:
    """Atomically replace the result `marker` in an open output directory.

    Only files that the manifest attributes to an earlier result are replaced or deleted, and never an input
    of the new result. Any other collision raises InputError, and nothing changes.

    Parameters
    ----------
    directory : Path
        The output directory, locked by `open_output_directory`.
    marker : str
        The name of the result's JSON summary, such as "run.json".
    write_data : Writer
        Writes the summary and the tables.
    write_report : Writer, optional
        Writes the report. If it fails, its files are left out and the data is still saved.
    checkpoint_patterns : sequence of str
        Glob patterns of the checkpoints, in a subdirectory, that are deleted in the same change.
    """
    manifest, report_error = find_owned_files(directory), None
    owned_patterns = map(glob.escape, manifest.get(marker, ()))
    stale_patterns = [marker, *owned_patterns, MANIFEST_FILE, *checkpoint_patterns]
    with replace_files_atomically(directory, stale_patterns, keep_if_locked=True) as staging_directory:
        write_data(staging_directory)
        summary = _rewrite_as_portable(staging_directory, marker, directory)
        if write_report:
            data_paths = set(staging_directory.iterdir())
            try:
                write_report(staging_directory)
            except Exception as error:
                report_error = error
                for path in set(staging_directory.iterdir()) - data_paths:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
        names = sorted(path.name for path in staging_directory.iterdir() if path.is_file())
        stale_paths = [path for pattern in stale_patterns for path in directory.glob(pattern)]
        require_not_input([*(directory / name for name in names), *stale_paths], summary)
        require_replaceable(directory, manifest, marker, names)
        write_manifest(staging_directory, manifest, marker)
    return SaveOutcome(directory, directory / "report.html" if "report.html" in names else None, report_error)


def _rewrite_as_portable(staging_directory: Path, marker: str, directory: Path) -> dict[str, Any]:
    """Apply `make_portable` to the summary and config.toml in `draft`. Return the original summary."""
    summary: dict[str, Any] = json.loads((staging_directory / marker).read_bytes())
    if locations := summary.get("config", {}).get("data"):  # `fit` records them as they were typed.
        summary["config"]["data"] = [resolve_path(location, Path()) for location in locations]
    text = json.dumps(make_portable(summary, directory), indent=2)
    (staging_directory / marker).write_text(text + "\n", encoding="utf-8")
    if (config_path := staging_directory / "config.toml").exists():
        config = make_portable(tomllib.loads(config_path.read_text(encoding="utf-8")), directory)
        config_path.write_text(tomli_w.dumps(config), encoding="utf-8", errors="replace")
    return summary


def save_to_directory(
    out: Path | None,
    label: str,
    overwrite: bool,
    result_files: Sequence[str],
    write_data: Writer,
    write_report: Writer | None = None,
) -> SaveOutcome:
    """Open an output directory and publish a result to it.

    Parameters
    ----------
    out : Path or None
        The directory. None creates one under reports/.
    label : str
        Start of a new directory's name.
    overwrite : bool
        Whether to replace an earlier result.
    result_files : sequence of str
        The first is the result's marker, such as "run.json".
    write_data : Writer
        Writes the summary and the tables.
    write_report : Writer, optional
        Writes the report.
    """
    with open_output_directory(out, label) as directory:
        require_empty_directory(directory, overwrite)
        return publish_result(directory, result_files[0], write_data, write_report)


def _remove_empty_directories(directories: list[Path]) -> None:
    for directory in directories:
        with suppress(OSError):
            directory.rmdir()


def _create_report_directory(name: str) -> Path:
    suffixes = itertools.count(2)
    directory = Path("reports", name)
    while True:
        try:
            directory.mkdir()
        except FileExistsError:
            directory = Path("reports", f"{name}-{next(suffixes)}")
        else:
            return directory
