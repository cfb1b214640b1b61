"""Map a function over independent tasks, with progress reporting."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from typing import Any

from copulatrade import progress

#: Like `itertools.starmap`: results come in the order of the argument tuples. A cluster supplies another.
Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]

map_in_process: Mapper = itertools.starmap
_MIN_TASKS_TO_HIDE_SUBTASKS = 4


def run_tasks(
    mapper: Mapper,
    function: Callable[..., Any],
    tasks: Iterable[tuple[Any, ...]],
    task_count: int,
    label: str,
) -> Iterator[Any]:
    """Yield the result of each task in order, and report progress.

    With several tasks, each task's own progress is suppressed, because it would hide the overall progress.

    Parameters
    ----------
    mapper : Mapper
        Runs the tasks, like `itertools.starmap`.
    function : callable
        Called once per task.
    tasks : iterable of tuple
        Positional arguments of each call.
    task_count : int
        Length of `tasks`.
    label : str
        Progress label.
    """
    progress.report_progress(label, 0, task_count)
    results = mapper(function, tasks)
    for completed in range(1, task_count + 1):
        with progress.suppress_progress() if task_count >= _MIN_TASKS_TO_HIDE_SUBTASKS else nullcontext():
            result = next(results)
        progress.report_progress(label, completed, task_count)
        yield result
