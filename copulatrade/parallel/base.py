"""The executor interface, and its serial implementation."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from copulatrade.parallel.mapper import Mapper, map_in_process

#: Tasks in flight per thread, so that no thread is idle while a slow task is awaited.
TASKS_PER_THREAD = 4


class Executor:
    """Executor that runs tasks serially in the calling thread."""

    @property
    def subtask_mapper(self) -> Mapper:
        """The mapper with which a running task can share its own work with idle threads."""
        return map_in_process

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Compute a value once, and return a handle that many tasks can take as an argument.

        Parameters
        ----------
        function : callable
            Computes the value.
        *arguments
            Its arguments.
        """
        return function(*arguments)

    def broadcast(self, value: Any) -> Any:
        """Return a handle to a large value that many tasks can take as an argument.

        Parameters
        ----------
        value : object
            A picklable value.
        """
        return self.submit(_identity, value)

    def get_local_result(self, handle: Any) -> Any:
        """Return the value of a handle, or None if it is held by another process.

        Parameters
        ----------
        handle : object
            Result of `submit`.
        """
        return handle

    def starmap(self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        """Yield the result of each task, in order.

        Parameters
        ----------
        function : callable
            Called once per task.
        tasks : iterable of tuple
            Positional arguments of each call.
        """
        return itertools.starmap(function, tasks)


def _identity(value: Any) -> Any:
    return value
