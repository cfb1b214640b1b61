"""The executor that runs tasks on threads of this process.

`concurrent.futures.ThreadPoolExecutor` joins its threads at exit, so Ctrl-C would wait for the running tasks.
These threads are daemons, and a cancelled task stops at its next progress report.
"""

import contextvars
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from queue import Empty, PriorityQueue, SimpleQueue
from typing import Any

from copulatrade import progress
from copulatrade.copulas.numerics.blas import limit_blas_threads
from copulatrade.parallel.base import TASKS_PER_THREAD, Executor
from copulatrade.parallel.mapper import Mapper, run_tasks

#: On Windows, a wait without a timeout cannot be interrupted.
_POLL_INTERVAL_SECONDS = 0.1


#: In a task, the executor that runs it.
_enclosing_executor: contextvars.ContextVar[Executor | None] = contextvars.ContextVar(
    "enclosing_executor", default=None
)


class _TaskCancelled(BaseException):
    """Unwinds a cancelled task. It is not an `Exception`, which a task may catch."""


class _Task:
    """One call. An argument that is itself a task stands for that task's result."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...], index: int) -> None:
        self._function, self._arguments = function, arguments
        #: Submission order, which is also the priority.
        self.index = index
        self.dependencies = [argument for argument in arguments if isinstance(argument, _Task)]
        #: Tasks that are queued when this one has finished.
        self.dependents: list[_Task] = []
        self.finished, self._started = threading.Event(), threading.Lock()
        self._context = contextvars.copy_context()
        #: The task's progress reports, followed by None when it has finished.
        self._reports: SimpleQueue[tuple[str, int, int] | None] = SimpleQueue()
        self._is_reported = False
        self._result: Any = None
        self._error: BaseException | None = None

    def run(self, executor: Executor, cancelled: threading.Event) -> None:
        """Call the function with the submitter's context variables, unless a thread has started it."""

        def queue_report(label: str, completed: int, total: int) -> None:
            if cancelled.is_set():
                raise _TaskCancelled
            self._reports.put((label, completed, total))

        if not self._started.acquire(blocking=False):
            return
        try:
            arguments = [item._get_result() if isinstance(item, _Task) else item for item in self._arguments]
            if cancelled.is_set():
                raise _TaskCancelled
            self._context.run(progress.listener.set, queue_report)
            self._context.run(_enclosing_executor.set, executor)
            self._result = self._context.run(self._function, *arguments)
        except BaseException as error:
            self._error = error
        # The context refers to this task through its listener. That cycle would retain the result.
        self._arguments, self._context = (), contextvars.Context()
        self.finished.set()
        self._reports.put(None)

    def wait_for_result(self) -> Any:
        """Return the result in the submitting thread, and relay the progress reports in serial order."""
        for dependency in self.dependencies:
            dependency.wait_for_result()
        while not self._is_reported:
            try:
                report = self._reports.get(timeout=_POLL_INTERVAL_SECONDS)
            except Empty:
                continue
            if report is None:
                self._is_reported = True
            else:
                progress.report_progress(*report)
        self.dependencies = []
        return self._get_result()

    def _get_result(self) -> Any:
        if self._error is not None:
            raise self._error
        return self._result


class _ThreadExecutor(Executor):
    """Executor on at most `thread_count` threads, which start on demand.

    A task is queued only when its dependencies have finished, so no thread is idle while another task could
    run. A task may call `starmap` on this executor, with arguments that are not tasks.
    """

    def __init__(self, thread_count: int) -> None:
        self._thread_count = thread_count
        self._threads: list[threading.Thread] = []
        self._queue: PriorityQueue[tuple[int, _Task | None]] = PriorityQueue()
        self._task_indices = itertools.count()
        #: Guards `_threads`, `_task_indices` and each task's `dependents`.
        self._lock = threading.Lock()
        self._cancelled = threading.Event()

    @property
    def subtask_mapper(self) -> Mapper:
        return self.starmap

    def submit(self, function: Callable[..., Any], *arguments: Any) -> _Task:
        with self._lock:
            task = _Task(function, arguments, next(self._task_indices))
            self._schedule_task(task)
            if len(self._threads) < self._thread_count and not self._cancelled.is_set():
                thread = threading.Thread(target=self._run_worker, name="copulatrade-worker", daemon=True)
                thread.start()
                self._threads.append(thread)
        return task

    def get_local_result(self, handle: _Task) -> Any:
        return handle.wait_for_result()

    def starmap(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        remaining = iter(tasks)
        first_tasks = list(itertools.islice(remaining, 2))
        if len(first_tasks) == 1 and not self._threads:  # A thread would add only latency.
            yield function(*first_tasks.pop())
        pending = deque(self.submit(function, *task) for task in first_tasks)
        del first_tasks
        for task in remaining:
            pending.append(self.submit(function, *task))
            if len(pending) >= TASKS_PER_THREAD * self._thread_count:
                yield self._pop_result(pending)
        while pending:
            yield self._pop_result(pending)

    def shut_down(self, *, wait: bool) -> None:
        """Cancel the unfinished tasks, and with `wait`, join the threads."""
        self._cancelled.set()
        with self._lock:
            for index in range(len(self._threads)):
                self._queue.put((-1 - index, None))
        for thread in self._threads if wait else ():
            while thread.is_alive():
                thread.join(_POLL_INTERVAL_SECONDS)

    def _pop_result(self, pending: deque[_Task]) -> Any:
        """Wait for the first task. A worker runs its own subtasks meanwhile, so that it cannot deadlock."""
        with self._lock:
            is_worker = threading.current_thread() in self._threads
        for task in pending if is_worker else ():
            if pending[0].finished.is_set():
                break
            task.run(self, self._cancelled)
        return pending.popleft().wait_for_result()

    def _schedule_task(self, task: _Task) -> None:
        """Queue `task`, or defer it until a dependency has finished. The caller holds `_lock`."""
        for dependency in task.dependencies:
            if not dependency.finished.is_set():
                dependency.dependents.append(task)
                return
        self._queue.put((task.index, task))

    def _run_worker(self) -> None:
        while task := self._queue.get()[1]:
            task.run(self, self._cancelled)
            with self._lock:
                while task.dependents:
                    self._schedule_task(task.dependents.pop())
            del task  # An idle thread must not retain a result.


class _SubtaskExecutor(Executor):
    """Executor inside a task. It maps on the threads of the enclosing executor, and starts none."""

    def __init__(self, enclosing: Executor) -> None:
        self._enclosing = enclosing

    def starmap(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        return self._enclosing.starmap(function, tasks)


@contextmanager
def open_thread_executor(thread_count: int | None) -> Iterator[Executor]:
    """Yield an executor on threads. BLAS has one thread meanwhile, whatever `thread_count` is.

    Parameters
    ----------
    thread_count : int or None
        None uses every core that the process may run on. With 1, tasks run in the calling thread.
        Otherwise, a call from inside a task shares the threads of that task's executor.
    """
    thread_count = thread_count or os.process_cpu_count() or 1
    with limit_blas_threads():
        if thread_count == 1:
            yield Executor()
            return
        if enclosing := _enclosing_executor.get():
            yield _SubtaskExecutor(enclosing)
            return
        executor, is_interrupted = _ThreadExecutor(thread_count), False
        try:
            yield executor
        except KeyboardInterrupt:
            is_interrupted = True
            raise
        finally:
            executor.shut_down(wait=not is_interrupted)


def map_in_threads[T, R](
    function: Callable[[T], R], items: Sequence[T], label: str, thread_count: int | None
) -> list[R]:
    """Apply a function to each item on threads, and report progress.

    Parameters
    ----------
    function : callable
        Must be thread-safe, and should release the GIL.
    items : sequence
        Its arguments.
    label : str
        Progress label.
    thread_count : int or None
        As in `open_thread_executor`.
    """
    with open_thread_executor(thread_count) as executor:
        return list(run_tasks(executor.starmap, function, zip(items, strict=True), len(items), label))
