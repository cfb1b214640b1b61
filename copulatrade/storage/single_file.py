"""Validate and atomically write a result that is a single file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from copulatrade.errors import InputError
from copulatrade.storage.atomic import replace_file_atomically
from copulatrade.storage.locks import hold_lock


def check_output_file(
    path: Path, overwrite: bool, description: str, flag: str = "--out", suffixes: tuple[str, ...] = (".csv",)
) -> None:
    """Raise `InputError` before a computation if its output file cannot be written.

    Parameters
    ----------
    path : Path
        Output file.
    overwrite : bool
        Whether it may exist.
    description : str
        What the file contains, for the error message.
    flag : str
        The flag that names the file.
    suffixes : tuple of str
        Allowed lower-case suffixes.
    """
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{flag} names {description}, not {path}.")
    _require_absent(path, overwrite, flag)


def _require_absent(path: Path, overwrite: bool, flag: str) -> None:
    if not overwrite and (path.exists() or path.is_symlink()):
        raise InputError(f"{path} already exists. Choose another {flag}, or pass --overwrite.")


@contextmanager
def open_output_file(path: Path, overwrite: bool, flag: str = "--out") -> Iterator[Path]:
    """Lock an output file, and yield a temporary path that replaces it if the block raises no exception.

    Parameters
    ----------
    path : Path
        Output file.
    overwrite : bool
        Whether it may exist.
    flag : str
        The flag that names the file, for error messages.
    """
    try:
        target = path.resolve()  # Replace a symlink's target, not the symlink.
        target.parent.mkdir(parents=True, exist_ok=True)
        with (
            hold_lock(target.with_name(f".{target.name}.lock"), path),
            replace_file_atomically(target, keep_if_locked=True) as temp_path,
        ):
            _require_absent(path, overwrite, flag)
            yield temp_path
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another {flag}.") from error
