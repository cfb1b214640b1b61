"""Call a component on one window, validate its output, and name the window and the line in errors."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from copulatrade.data.calendar import format_timestamp
from copulatrade.errors import InputError, format_list
from copulatrade.plugins.copying import copy_instance, find_uncopyable_attributes
from copulatrade.plugins.kinds import STRATEGY, ComponentKind
from copulatrade.plugins.loading import format_exception
from copulatrade.strategies.base import SignalResult
from copulatrade.strategies.window import Window

#: Indicator names and exit reasons are written to pages and spreadsheets, so they hold no markup or formula.
_LABEL_PATTERN = re.compile(r"\w[\w .%-]{0,39}")
_LABEL_REQUIREMENT = "Use up to 40 letters, digits, spaces and _.%-, starting with a letter or a digit."

type Hook = Callable[[], None]


class ComponentTask(NamedTuple):
    """One call of a component.

    Parameters
    ----------
    argument : Window or FormationData
        Passed to the component's method.
    series : Hashable
        Tasks with the same value are consecutive in time, and are passed to one instance.
    description : str
        Identifies the window in error messages.
    """

    argument: Any
    series: Hashable
    description: str


@dataclass
class ComponentCaller[Output](ABC):
    """Call one component in two phases: `train` reads training bars only, and `evaluate` reads the rest.

    Parameters
    ----------
    kind : ComponentKind
        Kind of the component.
    name : str
        Its name in error messages.
    before : callable
        Runs before every call of the component.
    after : callable
        Runs after each call on a full window.
    """

    kind: ComponentKind
    name: str
    before: Hook = lambda: None
    after: Hook = lambda: None

    @abstractmethod
    def train(self, instance: Any, task: ComponentTask) -> Any:
        """Run the phase that reads only the training bars of `task`, and return its output."""

    @abstractmethod
    def evaluate(self, instance: Any, task: ComponentTask, training_output: Any) -> Output:
        """Return the validated output of `task`, given that of `train`."""

    @abstractmethod
    def warm_up(self, instance: Any, task: ComponentTask) -> None:
        """Trigger any lazy initialization of shared state that `train` did not, leaving `instance` as is."""

    @abstractmethod
    def identify_task(self, task: ComponentTask) -> Hashable:
        """Return a key of the data that `train` and `warm_up` receive."""

    def are_equal(self, first: Output, second: Output) -> bool:
        """Return whether two outputs lead to the same trades."""
        return first == second

    def copy_component[T](self, component: T) -> T:
        """Return an independent copy of `component`, or raise InputError naming its uncopyable attributes."""
        try:
            return copy_instance(component)
        except Exception as error:
            attribute_names = format_list(find_uncopyable_attributes(component) or ["its state"])
            raise InputError(
                f"{self.subject} cannot be isolated, because {attribute_names} cannot be copied "
                f"({format_exception(error)}). Each copula, pair and cohort needs a copy of its own. Keep "
                f"the {self.kind.label}'s state in lists, dicts or arrays on self, and open other resources "
                "at module level."
            ) from error

    @property
    def subject(self) -> str:
        """The component, as the subject of an error message."""
        return f"The {self.kind.label} {self.name!r}"

    def _call_method(self, method: Callable[[Any], Any], argument: Any, description: str) -> Any:
        self.before()
        try:
            returned = method(argument)
            # A generator's body runs, and may raise, only when it is consumed.
            return list(returned) if isinstance(returned, Iterator) else returned
        except (Exception, SystemExit) as error:
            code = getattr(method, "__code__", None)
            reason = format_exception(error, code and code.co_filename).removesuffix(".")
            raise InputError(f"{self.subject} failed in {description}: {reason}.") from error

    def _describe_source(self, instance: Any) -> str:
        """Return `subject` with the line on which the component's method is defined."""
        code = getattr(getattr(instance, self.kind.method), "__code__", None)
        return self.subject + (f" (line {code.co_firstlineno} of {code.co_filename})" if code else "")


@dataclass
class SelectorCaller[Output](ComponentCaller[Output]):
    """Call a selector, which reads training bars only.

    Parameters
    ----------
    convert : callable
        Validates what the selector returned for a task. Its InputError describes the invalid value.
    """

    convert: Callable[[Any, ComponentTask], Any] = lambda returned, _task: returned

    def train(self, instance: Any, task: ComponentTask) -> Any:
        returned = self._call_method(instance.select_pairs, task.argument, task.description)
        self.after()
        try:
            return self.convert(returned, task)
        except InputError as error:
            raise InputError(
                f"{self._describe_source(instance)}, in {task.description}, returned {error}"
            ) from error

    def evaluate(self, instance: Any, task: ComponentTask, training_output: Output) -> Output:
        return training_output

    def warm_up(self, instance: Any, task: ComponentTask) -> None:
        """Do nothing, since `train` is the whole call."""

    def identify_task(self, task: ComponentTask) -> Hashable:
        prices = task.argument.prices
        return prices.index[-1], hash(prices.to_numpy().tobytes())


@dataclass
class WindowCaller(ComponentCaller[SignalResult]):
    """Call a strategy or a hedge model, which return a number for each trading bar in `signal`."""

    def train(self, instance: Any, task: ComponentTask) -> None:
        if fit_window := getattr(instance, "fit_window", None):
            self._call_method(fit_window, task.argument.train, task.description)

    def evaluate(self, instance: Any, task: ComponentTask, training_output: None) -> SignalResult:
        return self._compute_output(instance, task.argument, task.description)

    def warm_up(self, instance: Any, task: ComponentTask) -> None:
        with suppress(InputError):  # One bar may be too few. Any other error recurs on the full window.
            self._call_and_check_shape(self.copy_component(instance), task.argument.head(1), task.description)

    def identify_task(self, task: ComponentTask) -> Hashable:
        window = task.argument
        return window.dates[0], window.mi_a[:1].tobytes(), window.train.prices.tobytes()

    def are_equal(self, first: SignalResult, second: SignalResult) -> bool:
        return np.array_equal(first.signal, second.signal)

    def _compute_output(self, instance: Any, window: Window, description: str) -> SignalResult:
        """Call the component once, and validate everything that it returns."""
        values, returned = self._call_and_check_shape(instance, window, description)
        if problem := self._describe_invalid_value(values, window):
            raise self._make_invalid_output_error(instance, problem, description)
        if not isinstance(returned, SignalResult):
            return SignalResult(values, {})
        try:
            return _validate_annotations(returned, values)
        except InputError as error:
            raise InputError(
                f"{self._describe_source(instance)}, in {description}, returned {error}"
            ) from error

    def _call_and_check_shape(
        self, instance: Any, window: Window, description: str
    ) -> tuple[np.ndarray, Any]:
        """Return the component's output as an array of shape (bar_count,), and as it was returned."""
        bar_count = len(window)
        returned = self._call_method(getattr(instance, self.kind.method), window, description)
        numbers = returned.signal if isinstance(returned, SignalResult) else returned
        try:
            values = np.array(numbers, dtype=float)
        except TypeError, ValueError:
            problem = f"a {type(numbers).__name__} that does not hold numbers"
        else:
            if values.shape == (bar_count,):
                return values, returned
            if self.kind is not STRATEGY and values.ndim == 0 and numbers is not None:
                return np.full(bar_count, values), returned
            actual_shape = f"length {len(values)}" if values.ndim == 1 else f"shape {values.shape}"
            problem = f"{'None' if numbers is None else actual_shape} for {bar_count} bars"
        raise self._make_invalid_output_error(instance, problem, description)

    def _describe_invalid_value(self, values: np.ndarray, window: Window) -> str | None:
        is_valid = np.abs(values) <= 1 if self.kind is STRATEGY else np.isfinite(values)
        (invalid_bars,) = (~is_valid).nonzero()
        if not invalid_bars.size:
            return None
        return f"the value {values[invalid_bars[0]]} on {format_timestamp(window.dates[invalid_bars[0]])}"

    def _make_invalid_output_error(self, instance: Any, problem: str, description: str) -> InputError:
        expected = "a number from -1 to 1" if self.kind is STRATEGY else "one finite number, or one"
        return InputError(
            f"{self._describe_source(instance)} returned {problem} in {description}. "
            f"It must return {expected} for each bar."
        )


def _validate_annotations(returned: SignalResult, signal: np.ndarray) -> SignalResult:
    """Copy the indicators and exit reasons of a strategy, and require one value of each per bar."""

    def convert_series(label: str, values: Any, dtype: type) -> np.ndarray:
        with suppress(TypeError, ValueError):
            array: np.ndarray = np.array(values, dtype=dtype)
            if array.shape == signal.shape:
                return array
        element = {"float": "number", "bool": "boolean", "object": "string"}[dtype.__name__]
        raise InputError(f"{label} without one {element} for each of the {len(signal)} bars.")

    if not isinstance(returned.indicators, Mapping):
        raise InputError(
            f"indicators as a {type(returned.indicators).__name__}. Use a dict of arrays by name."
        )
    for name in returned.indicators:
        if not (isinstance(name, str) and _LABEL_PATTERN.fullmatch(name)):
            raise InputError(f"the indicator name {name!r}. {_LABEL_REQUIREMENT}")
    indicators = {
        name: convert_series(f"the indicator {name!r}", values, float)
        for name, values in returned.indicators.items()
    }
    stopped = None if returned.stopped is None else convert_series("stopped", returned.stopped, bool)
    if returned.exit_reasons is None:
        return SignalResult(signal, indicators, stopped)
    reasons = convert_series("exit_reasons", returned.exit_reasons, object)
    for reason in reasons:
        if not isinstance(reason, str) or (reason and not _LABEL_PATTERN.fullmatch(reason)):
            raise InputError(f"the exit reason {reason!r}. {_LABEL_REQUIREMENT} Use '' for no reason.")
        if reason == "open":
            raise InputError("the exit reason 'open', which marks a trade that has not closed. Rename it.")
    return SignalResult(signal, indicators, stopped, reasons)
