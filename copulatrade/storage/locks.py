"""File locks that allow one writer at a time."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from copulatrade.errors import InputError

#: Errors from file systems that do not support flock, such as some network drives.
_FLOCK_UNSUPPORTED_ERRNOS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


class LockHeldError(InputError):
    """Another writer holds the lock."""


@contextmanager
def hold_lock(lock_file: Path, target: Path) -> Iterator[None]:
    """Hold a lock, or raise `LockHeldError` at once. The lock is released if its process dies.

    Parameters
    ----------
    lock_file : Path
        The lock's file.
    target : Path
        The file or directory that it protects, for the error message.
    """
    from filelock import Timeout

    try:
        lock = _acquire_lock(lock_file)
    except Timeout:
        raise LockHeldError(
            f"{target} is locked: another copulatrade is writing to it. Wait for that, or choose another "
            f"--out. If none is running, remove {lock_file}."
        ) from None
    try:
        yield
    finally:
        try:
            with suppress(OSError):  # Windows cannot remove an open file; there, releasing removes it
                lock_file.unlink()
        finally:
            lock.release()


def _acquire_lock(lock_file: Path) -> Any:
    """Acquire an OS lock or, without flock, a soft lock whose file identifies its holder."""
    from filelock import FileLock, SoftFileLock

    try:
        (lock := FileLock(lock_file, timeout=0, fallback_to_soft=False)).acquire()
        return lock
    except OSError as error:
        if error.errno not in _FLOCK_UNSUPPORTED_ERRNOS:
            raise
    with suppress(FileNotFoundError):
        if not lock_file.stat().st_size:  # An empty file has no holder: a failed attempt left it.
            lock_file.unlink()
    (soft_lock := SoftFileLock(lock_file, timeout=0)).acquire()
    return soft_lock
