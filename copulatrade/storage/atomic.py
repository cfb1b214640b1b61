"""Atomically replace one file, or a set of files in a directory. The caller holds the lock.

A set is first written to a hidden staging directory, so that a full disk fails before anything has changed.
Then a journal is written, the old files are renamed out and the new ones in, and the journal is removed. A
journal that still exists marks an interrupted change, which `roll_back` reverts.

Files are renamed, not the directory, because the directory is the user's: it may contain other files, or be a
working directory or a mount point.
"""

import itertools
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from copulatrade.errors import InputError

STAGING_DIRECTORY = ".copulatrade-draft"
_JOURNAL_FILE = "journal.json"


@contextmanager
def replace_file_atomically(path: Path, *, keep_if_locked: bool = False) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` if the block raises no exception.

    Parameters
    ----------
    path : Path
        File to replace.
    keep_if_locked : bool
        Whether to save the new file under another name if `path` cannot be replaced.
    """
    temp_path = path.with_name(f".{path.name}.partial")
    try:
        yield temp_path
        _sync_file(temp_path)
        try:
            temp_path.replace(path)
        except PermissionError as error:
            if not keep_if_locked:
                raise
            fallback_path = temp_path.replace(_find_unused_path(path.parent, path.stem, path.suffix))
            raise _make_locked_file_error(path, fallback_path) from error
    finally:
        with suppress(OSError):
            temp_path.unlink()


@contextmanager
def replace_files_atomically(
    directory: Path, stale_patterns: Sequence[str], *, keep_if_locked: bool = False
) -> Iterator[Path]:
    """Yield an empty staging directory whose files move into `directory` if the block raises no exception.

    Old and new files are never present together.

    Parameters
    ----------
    directory : Path
        Destination.
    stale_patterns : sequence of str
        Glob patterns of files to delete. The first names the marker of a complete set, which is removed first
        and added last.
    keep_if_locked : bool
        Whether to save the new set in another directory if an old file cannot be moved.
    """
    staging_directory = directory / STAGING_DIRECTORY
    roll_back(directory)
    try:
        (staging_directory / "new").mkdir(parents=True)
        yield staging_directory / "new"
        try:
            _swap_files(directory, staging_directory, stale_patterns)
        except PermissionError as error:
            if not keep_if_locked:
                raise
            _revert_renames(directory)
            raise _make_locked_file_error(
                error.filename or directory, _move_to_fallback_directory(staging_directory / "new", directory)
            ) from error
    except BaseException:
        with suppress(OSError):  # The journal then remains, and the next process rolls back.
            roll_back(directory)
        raise
    try:
        shutil.rmtree(staging_directory)
    except OSError:  # The change is committed. The next process removes the staging directory.
        pass
    except BaseException:
        shutil.rmtree(staging_directory, ignore_errors=True)
        raise


def has_pending_journal(directory: Path) -> bool:
    """Return whether a replacement of files was interrupted or is in progress.

    Parameters
    ----------
    directory : Path
        Output directory.
    """
    return (directory / STAGING_DIRECTORY / _JOURNAL_FILE).exists()


def roll_back(directory: Path) -> None:
    """Revert an interrupted replacement and remove its staging directory. This is idempotent.

    Parameters
    ----------
    directory : Path
        Output directory, locked by the caller.
    """
    _revert_renames(directory)
    if (directory / STAGING_DIRECTORY).exists():
        shutil.rmtree(directory / STAGING_DIRECTORY)


def _revert_renames(directory: Path) -> None:
    """Move the old files back to `directory`, and the new ones back to the staging directory."""
    staging_directory = directory / STAGING_DIRECTORY
    if has_pending_journal(directory):
        outgoing, incoming = _read_journal(staging_directory / _JOURNAL_FILE)
        # A new file that is absent from the staging directory has already been moved in.
        for name in reversed(incoming):
            if not (staging_directory / "new" / name).exists() and (directory / name).exists():
                (directory / name).replace(staging_directory / "new" / name)
        for name in reversed(outgoing):
            if os.path.lexists(staging_directory / "old" / name):
                (staging_directory / "old" / name).replace(directory / name)
        (staging_directory / _JOURNAL_FILE).unlink()
        for parent in sorted(
            {ancestor for name in incoming for ancestor in Path(name).parents[:-1]}, reverse=True
        ):
            with suppress(OSError):  # Removed only if empty.
                (directory / parent).rmdir()


def _move_to_fallback_directory(staged_directory: Path, directory: Path) -> Path:
    """Move staged files next to `directory`, or into it if its parent is read-only or on another device."""
    directory = directory.resolve()
    try:
        return staged_directory.rename(_find_unused_path(directory.parent, directory.name))
    except OSError:
        return staged_directory.rename(_find_unused_path(directory, directory.name))


def _find_unused_path(parent: Path, stem: str, suffix: str = "") -> Path:
    paths = (parent / f"{stem}-{number}{suffix}" for number in itertools.count(2))
    return next(path for path in paths if not os.path.lexists(path))


def _make_locked_file_error(path: object, fallback_path: Path) -> InputError:
    """Windows does not let a file be moved while a program such as Excel has it open."""
    return InputError(
        f"Cannot replace {path}, which is open in another program or protected. Nothing was overwritten, and "
        f"the new results are in {fallback_path}."
    )


def _swap_files(directory: Path, staging_directory: Path, stale_patterns: Sequence[str]) -> None:
    new_directory, old_directory = staging_directory / "new", staging_directory / "old"
    incoming = [
        path.relative_to(new_directory).as_posix()
        for path in sorted(new_directory.rglob("*"))
        if path.is_file()
    ]
    incoming.sort(key=lambda name: name in stale_patterns[:1])
    for name in incoming:
        if (directory / name).is_dir():
            raise InputError(
                f"{directory / name} is a directory, where a file must go. Choose another --out."
            )
        _sync_file(new_directory / name)
    matched = [
        path for pattern in stale_patterns for path in sorted(directory.glob(pattern)) if not path.is_dir()
    ]
    outgoing = [path.relative_to(directory).as_posix() for path in matched]
    outgoing = [
        *dict.fromkeys([*outgoing, *(name for name in incoming if os.path.lexists(directory / name))])
    ]
    with replace_file_atomically(staging_directory / _JOURNAL_FILE) as journal:
        journal.write_text(json.dumps([outgoing, incoming]), encoding="utf-8")
    for parent in {(old_directory / name).parent for name in outgoing} | {
        (directory / name).parent for name in incoming
    }:
        parent.mkdir(parents=True, exist_ok=True)

    for name in outgoing:
        (directory / name).replace(old_directory / name)
    for name in incoming:
        (new_directory / name).replace(directory / name)
    (staging_directory / _JOURNAL_FILE).unlink()


def _read_journal(path: Path) -> tuple[list[str], list[str]]:
    try:
        outgoing, incoming = json.loads(path.read_bytes())
        if not any(Path(name).anchor or ".." in Path(name).parts for name in outgoing + incoming):
            return outgoing, incoming
    except ValueError, TypeError:
        pass
    raise InputError(f"{path} is damaged. Take what you need from {path.parent}, and remove that directory.")


def _sync_file(path: Path) -> None:
    # Some file systems report a full disk only now.
    with path.open("rb+") as file:
        os.fsync(file.fileno())
