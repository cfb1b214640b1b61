"""Base class of the built-in strategies. They operate on the last axis, so one call covers all windows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeGuard

import numpy as np

from copulatrade.errors import InputError
from copulatrade.strategies.window import SignalResult as SignalResult
from copulatrade.strategies.window import Window

#: A spread that varies less than this in training, a hundredth of a basis point, is rounding error.
MIN_SPREAD_STD = 1e-6
#: A subclass that overrides any of these could look ahead, so it runs under the look-ahead guard.
_SIGNAL_MEMBERS = frozenset(
    {"required_series", "fit_window", "signals", "compute_signals", "compute_zscore", "compute_differences"}
)


class VectorizedStrategy(ABC):
    """A built-in strategy, which computes the signals of many windows in one call."""

    #: The arguments of `compute_signals`, in order. Without `mi_a`, no copula is fitted. `mi_a`, `mi_b`,
    #: `train_mi_a` and `train_mi_b` have shape (..., window, bar). `log_prices` and `train_log_prices` have
    #: shape (leg, window, bar), and the latter has one leading bar before the first return.
    required_series: ClassVar[tuple[str, ...]] = ("mi_a", "mi_b")
    #: The indicator value that means no mispricing.
    centre: ClassVar[float] = 0.0

    @property
    @abstractmethod
    def thresholds(self) -> dict[str, float]:
        """Distance of an indicator from `centre` that triggers each action."""

    @property
    def explanations(self) -> dict[str, str]:
        """Clauses to follow "because": why a trade opens "long" or "short", and by reason why it closes."""
        return {}

    @abstractmethod
    def compute_signals(self, *series: Any, **named: Any) -> SignalResult:
        """Compute the signals of many windows.

        Parameters
        ----------
        *series : ndarray
            The arrays that `required_series` names.
        """

    def signals(self, window: Window) -> np.ndarray:
        """Compute the signal on each trading bar of one window.

        Parameters
        ----------
        window : Window
            Trading and training bars.
        """
        return self.compute_signals(*(_extract_series(window, name) for name in self.required_series)).signal[
            0
        ]


def _extract_series(window: Window, name: str) -> np.ndarray:
    """Extract one of `required_series` as a batch of one window."""
    if name == "log_prices":
        return np.log(window.prices).T[:, None]
    if name == "train_log_prices":
        logs = np.log(window.train.prices)
        return np.vstack([logs[0] - window.train.returns[0], logs]).T[:, None]
    bars = window.train if name.startswith("train_") else window
    return np.array([getattr(bars, name.removeprefix("train_"))])


def is_builtin_strategy(strategy: object) -> TypeGuard[VectorizedStrategy]:
    """Return whether a strategy is built in, or is a subclass that overrides no signal logic.

    Parameters
    ----------
    strategy : object
        Instance to test.
    """
    if not isinstance(strategy, VectorizedStrategy):
        return False
    user_classes = [
        base for base in type(strategy).__mro__ if base.__module__.rpartition(".")[0] != __package__
    ]
    return all(_SIGNAL_MEMBERS.isdisjoint(vars(owner)) for owner in (strategy, *user_classes))


class IndicatorLevels(NamedTuple):
    """How to read a strategy's indicators. The fields are those of `VectorizedStrategy`."""

    centre: float
    thresholds: dict[str, float]
    explanations: dict[str, str]


def get_indicator_levels(strategy: object, result: SignalResult) -> IndicatorLevels:
    """Return a strategy's optional `centre`, `thresholds` and `explanations`.

    Parameters
    ----------
    strategy : object
        Any strategy.
    result : SignalResult
        Its output. Without indicators, the mispricing indices are shown, which are centred on 0.5.
    """
    explanations = getattr(strategy, "explanations", None)
    clauses = (
        {str(key): str(text) for key, text in explanations.items()}
        if isinstance(explanations, Mapping)
        else {}
    )
    if not result.indicators:
        return IndicatorLevels(0.5, {}, clauses)
    # A plug-in may use these attribute names for something else, so other types are not levels.
    centre, thresholds = getattr(strategy, "centre", None), getattr(strategy, "thresholds", None)
    levels = thresholds.items() if isinstance(thresholds, Mapping) else ()
    return IndicatorLevels(
        float(centre) if isinstance(centre, Real) else 0.0,
        {str(action): float(level) for action, level in levels if isinstance(level, Real)},
        clauses,
    )


def flatten_windows(*arrays: np.ndarray) -> list[np.ndarray]:
    """Reshape arrays to C-contiguous (window, bar), so that numba compiles one signature.

    Parameters
    ----------
    *arrays : ndarray of shape (..., bar_count)
        A contiguous array is returned as a view, so it can serve as an output.
    """
    return [np.ascontiguousarray(array).reshape(-1, array.shape[-1]) for array in arrays]


def compute_spread_std(spread: np.ndarray) -> np.ndarray:
    """Compute the sample standard deviation along the last axis, or NaN where it is below `MIN_SPREAD_STD`.

    Parameters
    ----------
    spread : ndarray of shape (..., bar_count)
        Training values.
    """
    std = spread.std(axis=-1, ddof=1, keepdims=True)
    return np.where(std < MIN_SPREAD_STD, np.nan, std)


def check_choice(name: str, value: str, first: str, second: str) -> None:
    """Raise InputError unless a parameter has one of two values.

    Parameters
    ----------
    name, value : str
        Name and value of the parameter.
    first, second : str
        The valid values.
    """
    if value not in (first, second):
        raise InputError(f"The parameter {name} must be {first!r} or {second!r}, not {value!r}.")
