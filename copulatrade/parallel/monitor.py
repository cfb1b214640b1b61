"""Check that a Dask cluster has workers, and that all its processes run this code version."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from copulatrade import progress
from copulatrade.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

RESUME_HINT = (
    "A sweep or a screen keeps its finished chunks, and the same command with the same --out resumes it."
)


def _make_version_reader() -> Callable[[], str]:
    """Return a closure. Dask pickles it by value, so it also runs where copulatrade is old or missing."""

    def read_version() -> str:
        import hashlib
        from importlib import import_module
        from pathlib import Path

        try:
            copulatrade = import_module("copulatrade")
        except ImportError:
            return "no copulatrade"
        # Two checkouts between releases have one version number, so the code itself is compared.
        files = Path(str(copulatrade.__file__)).parent.rglob("*.py")
        code = sorted(file.read_bytes().replace(b"\r\n", b"\n") for file in files)
        return (
            f"copulatrade {copulatrade.__version__} (code {hashlib.sha256(b''.join(code)).hexdigest()[:8]})"
        )

    return read_version


class WorkerMonitor:
    """Health and version check of a Dask cluster.

    The scheduler, which unpickles tasks, is checked at once. Each worker is checked when first seen.

    Parameters
    ----------
    client : distributed.Client
        Connection to the scheduler.
    """

    def __init__(self, client: Client) -> None:
        self._client, self._read_version = client, _make_version_reader()
        self._local_version = self._read_version()
        self._checked_addresses: set[str] = set()
        self._require_same_version("scheduler", client.run_on_scheduler(self._read_version))

    def wait_for_threads(self, timeout_seconds: float) -> int:
        """Return the cluster's thread count, waiting for a worker if there is none.

        Parameters
        ----------
        timeout_seconds : float
            Time to wait before raising `InputError`.
        """
        start_time = time.monotonic()
        while not (workers := self._get_thread_counts()):
            if (elapsed_seconds := time.monotonic() - start_time) > timeout_seconds:
                problem = "has lost its last worker" if self._checked_addresses else "has no worker"
                raise InputError(
                    f"The Dask scheduler {problem}, and none joined in {timeout_seconds:g} seconds. "
                    "Start one with "
                    f"`dask worker ADDRESS`. {RESUME_HINT}"
                )
            progress.report_progress(
                "Waiting for a Dask worker, seconds", int(elapsed_seconds), int(timeout_seconds) + 1
            )
            time.sleep(0.1)
        if new_addresses := [address for address in workers if address not in self._checked_addresses]:
            for address, version in self._client.run(
                self._read_version, workers=new_addresses, on_error="ignore"
            ).items():
                self._require_same_version(f"worker at {address}", version)
                self._checked_addresses.add(address)
        return sum(workers.values())

    def _get_thread_counts(self) -> dict[str, int]:
        """Return each worker's thread count, by address."""
        try:
            if self._client.status == "running":
                return self._client.nthreads()
        except OSError:
            pass
        raise InputError(f"The Dask scheduler was lost. {RESUME_HINT}")

    def _require_same_version(self, process_name: str, version: str) -> None:
        if version != self._local_version:
            raise InputError(
                f"The Dask {process_name} has {version}, and this process has {self._local_version}. "
                "Install the same release "
                f"there, and start it again. {RESUME_HINT}"
            )
