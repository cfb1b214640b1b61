"""Run a component over many windows, so that each instance sees only its own chronological sequence."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from copulatrade.errors import InputError, format_list
from copulatrade.plugins.calling import ComponentCaller, ComponentTask, SelectorCaller, WindowCaller
from copulatrade.plugins.components import is_builtin_component
from copulatrade.plugins.guard import LookAheadGuard
from copulatrade.plugins.kinds import HEDGE, SELECTOR, STRATEGY, ComponentKind
from copulatrade.plugins.shared_state import RollbackActions, StateSnapshot, restore_locations
from copulatrade.strategies.base import SignalResult
from copulatrade.strategies.window import Strategy

__all__ = [
    "PLUGIN_LOCK",
    "ComponentTask",
    "run_hedge_model",
    "run_selector",
    "run_strategy",
    "stack_signal_results",
]

#: Threads that ran one plug-in concurrently would see each other's changes to its shared state.
PLUGIN_LOCK = threading.RLock()

#: Returns new tasks in chronological order. It may be called twice.
type TaskFactory = Callable[[], Iterable[ComponentTask]]


class _TrainedInstance(NamedTuple):
    """An instance that has been trained on the first task, and the output of that phase."""

    instance: Any
    training_output: Any


class _Initialization(NamedTuple):
    """The shared state that a plug-in's first call created, such as a loaded or fitted model."""

    component_class: type
    #: Identifies the window that the call received.
    window_key: Hashable
    rollback_actions: RollbackActions
    #: The shared state just after the call.
    after: StateSnapshot

    def get_valid_rollback_actions(self) -> RollbackActions:
        """Return the rollback actions, except for state modified since, by logging or by the user."""
        later_changes = self.after.build_rollback_actions()
        return {
            address: undo for address, undo in self.rollback_actions.items() if address not in later_changes
        }


_INITIALIZATIONS: deque[_Initialization] = deque(maxlen=16)


def run_strategy(strategy: Strategy, name: str, tasks: TaskFactory) -> list[SignalResult]:
    """Compute the checked signals of each task, with any indicators and exit reasons.

    Parameters
    ----------
    strategy : Strategy
        Template instance. Only copies of it are called.
    name : str
        Strategy name for error messages.
    tasks : callable
        Returns the tasks, each with a `Window`, in chronological order. It may be called twice.
    """
    return _run_window_tasks(STRATEGY, strategy, name, tasks)


def run_hedge_model(model: Any, name: str, tasks: TaskFactory) -> list[np.ndarray]:
    """Compute the checked hedge ratios of each task, as an array of shape (bar_count,).

    Parameters
    ----------
    model : HedgeModel
        Template instance. Only copies of it are called.
    name, tasks
        As in `run_strategy`.
    """
    return [output.signal for output in _run_window_tasks(HEDGE, model, name, tasks)]


def run_selector[T](
    selector: Any, name: str, tasks: TaskFactory, convert: Callable[[Any, ComponentTask], T]
) -> list[T]:
    """Select the pairs of each task.

    Parameters
    ----------
    selector : PairSelector
        Template instance. Only copies of it are called.
    name : str
        Selector name for error messages.
    tasks : callable
        Returns the tasks, each with a new `FormationData`, in chronological order. It may be called twice.
    convert : callable
        Validates the selector's output for a task, and returns it in a form that supports `==`. The message
        of its InputError follows the word "returned".
    """
    return _run_component(selector, SelectorCaller[T](SELECTOR, name, convert=convert), tasks)


def stack_signal_results(
    results: Sequence[SignalResult], indices: Iterable[Sequence[int]], shape: tuple[int, ...]
) -> SignalResult:
    """Combine the results of single windows. A bar with no result has a zero signal and NaN indicators.

    Parameters
    ----------
    results : sequence of SignalResult
        Output of `run_strategy`.
    indices : iterable of (int, int)
        The copula index and the window index of each result.
    shape : tuple of int
        (copula_count, window_count, observation_count).
    """
    indicator_names = dict.fromkeys(name for result in results for name in result.indicators)
    signal, indicators = np.zeros(shape), {name: np.full(shape, np.nan) for name in indicator_names}
    has_stops = any(result.stopped is not None for result in results)
    has_reasons = any(result.exit_reasons is not None for result in results)
    stopped = np.zeros(shape, dtype=bool) if has_stops else None
    exit_reasons = np.full(shape, "", dtype=object) if has_reasons else None
    for (copula_index, row), result in zip(indices, results, strict=True):
        bars = copula_index, row, slice(len(result.signal))
        signal[bars] = result.signal
        for name, values in result.indicators.items():
            indicators[name][bars] = values
        if stopped is not None and result.stopped is not None:
            stopped[bars] = result.stopped
        if exit_reasons is not None and result.exit_reasons is not None:
            exit_reasons[bars] = result.exit_reasons
    return SignalResult(signal, indicators, stopped, exit_reasons)


def _run_window_tasks(
    kind: ComponentKind, component: Any, name: str, tasks: TaskFactory
) -> list[SignalResult]:
    caller_class = WindowCaller if is_builtin_component(kind, component) else LookAheadGuard
    return _run_component(component, caller_class(kind, name), tasks)


def _run_component[T](component: Any, caller: ComponentCaller[T], tasks: TaskFactory) -> list[T]:
    if is_builtin_component(caller.kind, component):  # These share no state.
        return _run_tasks(component, caller, tasks())
    remaining = iter(tasks())
    if (first_task := next(remaining, None)) is None:
        return []
    window_key = caller.identify_task(first_task)
    with PLUGIN_LOCK:
        _roll_back_initializations(type(component), window_key)
        initial_state = StateSnapshot(component)
        try:
            # Call it before the next snapshot, so that lazy initialization does not count as a state change.
            instance = caller.copy_component(component)
            first = _TrainedInstance(instance, caller.train(instance, first_task))
            caller.warm_up(instance, first_task)
            initialization = _Initialization(
                type(component), window_key, initial_state.build_rollback_actions(), StateSnapshot(component)
            )
            outputs = _run_monitored(
                component,
                caller,
                initialization.after,
                itertools.chain([first_task], remaining),
                first,
                tasks,
            )
        except BaseException:
            initial_state.restore()  # Otherwise the next run would inherit this run's state.
            raise
        if initialization.rollback_actions and initialization.get_valid_rollback_actions():
            _INITIALIZATIONS.append(initialization)
        return outputs


def _roll_back_initializations(component_class: type, window_key: Hashable) -> None:
    """Roll back state initialized on another window, which may contain this run's future."""
    for _ in range(len(_INITIALIZATIONS)):
        initialization = _INITIALIZATIONS.popleft()
        if initialization.component_class is component_class and initialization.window_key != window_key:
            for undo in initialization.get_valid_rollback_actions().values():
                undo()
        else:
            _INITIALIZATIONS.append(initialization)


def _run_monitored[T](
    component: Any,
    caller: ComponentCaller[T],
    shared: StateSnapshot,
    tasks: Iterable[ComponentTask],
    first: _TrainedInstance,
    task_factory: TaskFactory,
) -> list[T]:
    """Shared state may change, as a log or a cache does, if the outputs are the same without the changes."""
    outputs = None
    try:
        outputs = _run_tasks(component, replace(caller, after=shared.check_shallow), tasks, first)
    except InputError:
        if not shared.find_changes():
            raise
    changes = shared.find_changes()
    if outputs is not None and not changes:
        return outputs

    final_state = StateSnapshot(component)
    stateless_caller = replace(caller, before=lambda: restore_locations(changes))
    stateless_outputs = _run_tasks(component, stateless_caller, task_factory())
    if outputs is None or not all(map(caller.are_equal, outputs, stateless_outputs, strict=False)):
        location_names = format_list(list(dict.fromkeys(location.name for location in changes))[:3])
        raise InputError(
            f"{caller.subject} keeps state in {location_names}. All its instances share that, so one "
            "copula, pair or cohort would be shown another's future. Keep the state on self, and create it "
            "in __init__ or with dataclasses.field(default_factory=...)."
        )
    final_state.restore()
    return stateless_outputs


def _run_tasks[T](
    component: Any,
    caller: ComponentCaller[T],
    tasks: Iterable[ComponentTask],
    first: _TrainedInstance | None = None,
) -> list[T]:
    instances: dict[Hashable, Any] = {}
    outputs = []
    for index, task in enumerate(tasks):
        if first and index == 0:
            instances[task.series], training_output = first
        else:
            if task.series not in instances:
                instances[task.series] = caller.copy_component(component)
            training_output = caller.train(instances[task.series], task)
        outputs.append(caller.evaluate(instances[task.series], task, training_output))
    return outputs
