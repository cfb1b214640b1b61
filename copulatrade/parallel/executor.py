"""Select the executor, which runs the same tasks on threads or on a Dask cluster."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from copulatrade import progress
from copulatrade.config.runtime import ClusterOptions
from copulatrade.errors import InputError
from copulatrade.parallel.base import TASKS_PER_THREAD, Executor
from copulatrade.parallel.monitor import RESUME_HINT, WorkerMonitor
from copulatrade.parallel.threads import open_thread_executor

_CONNECT_TIMEOUT_SECONDS = 10
#: Timeouts for the first worker to connect, and for a replacement after the last one disconnects.
_WORKER_TIMEOUT_SECONDS, _REPLACEMENT_TIMEOUT_SECONDS = 60, 20
#: Run by local workers at startup. They inherit stdout, which is reserved for results. Importing here is
#: concurrent, whereas imports in the first tasks would be serial.
_WORKER_PRELOAD = "import sys\nsys.stdout = sys.stderr\nimport copulatrade.execution.run\n"
#: Dask makes glibc return every freed array to the system, which slows a screen by a quarter.
_MALLOC_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}
_WORKER_ENVIRONMENT_KEY = "distributed.nanny.pre-spawn-environ"


def _make_blas_limited_caller() -> Callable[..., Any]:
    """Return a closure. Dask pickles it by value, so a worker with another release can still unpickle it."""

    def call_with_blas_limit(function: Callable[..., Any], *arguments: Any) -> Any:
        from copulatrade.copulas.numerics.blas import limit_blas_threads

        with limit_blas_threads():
            return function(*arguments)

    return call_with_blas_limit


class _DaskExecutor(Executor):
    """Executor on Dask. Every value is a recomputable task, so losing a worker loses no data."""

    def __init__(self, client: Any) -> None:
        self._client, self._monitor = client, WorkerMonitor(client)
        self._monitor.wait_for_threads(_WORKER_TIMEOUT_SECONDS)
        self._has_result = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            with warnings.catch_warnings():
                # Dask recommends scattering large data, but scattered data is lost with its worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._client.submit(_make_blas_limited_caller(), function, *arguments, pure=False)
        except TypeError as error:
            raise InputError(
                f"The strategy cannot be sent to Dask's workers: {error.__cause__ or error}. Keep locks and "
                "open files in a module that the workers can import, or drop --workers and --scheduler."
            ) from error

    def get_local_result(self, handle: Any) -> None:
        return None

    def starmap(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        pending: deque[Any] = deque()
        max_pending = TASKS_PER_THREAD * self._monitor.wait_for_threads(_REPLACEMENT_TIMEOUT_SECONDS)
        for task in tasks:
            pending.append(self.submit(function, *task))
            while len(pending) > max_pending:
                result, thread_count = self._wait_for_result(pending.popleft())
                max_pending = TASKS_PER_THREAD * thread_count
                yield result
        while pending:
            yield self._wait_for_result(pending.popleft())[0]

    def _wait_for_result(self, future: Any) -> tuple[Any, int]:
        """Return a task's result and the cluster's thread count. Dask alone hangs without workers."""
        while True:
            try:
                result = future.result(timeout=1)
            except Exception as error:
                # A worker that has just joined may be the cause.
                self._monitor.wait_for_threads(_REPLACEMENT_TIMEOUT_SECONDS)
                if not isinstance(error, TimeoutError) or future.status == "error":
                    raise
                if not self._has_result:
                    progress.report_progress("Waiting for the workers' first result", 0, 1)
            else:
                self._has_result = True
                return result, self._monitor.wait_for_threads(_REPLACEMENT_TIMEOUT_SECONDS)


@contextmanager
def open_executor(cluster: ClusterOptions) -> Iterator[Executor]:
    """Yield the executor that the cluster options select.

    Parameters
    ----------
    cluster : ClusterOptions
        Without `workers` or `scheduler`, tasks run on `threads` threads of this process.
    """
    if not (cluster.workers or cluster.scheduler):
        with open_thread_executor(cluster.threads) as executor:
            yield executor
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError as error:
        raise InputError(
            '--workers and --scheduler need Dask. In the clone: pip install ".[cluster]"'
        ) from error

    with ExitStack() as stack:
        address = cluster.scheduler or stack.enter_context(_start_local_cluster(cluster.workers))
        try:
            client = stack.enter_context(
                Client(address, timeout=_CONNECT_TIMEOUT_SECONDS, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answered at {address}: {error}. "
                "Check the address (tcp://HOST:PORT), or use --workers."
            ) from error
        try:
            yield _DaskExecutor(client)
        except KilledWorker as error:
            raise InputError(
                f"Several of Dask's workers died on one task, perhaps for want of memory. {RESUME_HINT}"
            ) from error
        except (CancelledError, CommClosedError) as error:
            raise InputError(f"The Dask scheduler at {address} was lost. {RESUME_HINT}") from error


@contextmanager
def _start_local_cluster(workers: int | None) -> Iterator[Any]:
    """Yield a local cluster, then restore the environment variables that Dask sets in this process."""
    import dask
    from distributed import LocalCluster

    worker_environment = dask.config.get(_WORKER_ENVIRONMENT_KEY) | _MALLOC_ENVIRONMENT
    original_environment = {
        name: os.environ.get(name) for name in (*worker_environment, "PYTHONHASHSEED", "__DASK_PARENT_PID")
    }
    try:
        with (
            dask.config.set(
                {_WORKER_ENVIRONMENT_KEY: worker_environment, "distributed.worker.profile.enabled": False}
            ),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
                preload=[_WORKER_PRELOAD],
            ) as cluster,
        ):
            yield cluster
    finally:
        for name, value in original_environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
