"""The strategy protocol, and the data that a strategy receives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from copulatrade.copulas import Copula

_ARRAY_FIELDS = ("dates", "prices", "returns", "u", "v", "mi_a", "mi_b")


@dataclass(frozen=True, eq=False)
class Bars:
    """Consecutive bars of a pair, as read-only arrays.

    Parameters
    ----------
    dates : ndarray of shape (bar_count,)
        Timestamps.
    prices, returns : ndarray of shape (bar_count, 2)
        Prices and log returns of leg A and leg B.
    u, v : ndarray of shape (bar_count,)
        Uniform margins of leg A and leg B.
    mi_a, mi_b : ndarray of shape (bar_count,)
        P(U <= u | V = v) and P(V <= v | U = u). Near 0, that leg underperformed given the other.
    """

    dates: np.ndarray
    prices: np.ndarray
    returns: np.ndarray
    u: np.ndarray
    v: np.ndarray
    mi_a: np.ndarray = field(default_factory=lambda: np.empty(0))
    mi_b: np.ndarray = field(default_factory=lambda: np.empty(0))
    #: Volume and the user's series, by name: (bars, tickers) arrays, or (bars,) for a series by date alone.
    data: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    #: The run's fee plus slippage for one fill, as a fraction of its value.
    cost_rate: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        for name in _ARRAY_FIELDS:
            object.__setattr__(self, name, _copy_read_only(getattr(self, name)))
        object.__setattr__(self, "data", {name: _copy_read_only(self.data[name]) for name in self.data})

    def __len__(self) -> int:
        return len(self.dates)

    def head(self, bars: int) -> Self:
        """Return a copy truncated to the first bars.

        Parameters
        ----------
        bars : int
            Number of bars to keep.
        """
        truncated: dict[str, Any] = {name: getattr(self, name)[:bars] for name in _ARRAY_FIELDS}
        return replace(self, **truncated, data={name: values[:bars] for name, values in self.data.items()})


def _copy_read_only(array: np.ndarray) -> np.ndarray:
    """Copy into immutable bytes: the array cannot be made writable, and its base holds no later bar."""
    array = np.asarray(array)
    return np.ndarray(array.shape, array.dtype, array.tobytes())


@dataclass(frozen=True, eq=False)
class Window(Bars):
    """The trading bars of one window, with the fields of `Bars`.

    Parameters
    ----------
    copula : Copula or None
        Fitted on `train`. With `uses_copula = False` it is None, and `u`, `v`, `mi_a` and `mi_b` are empty.
    train : Bars
        The training bars that precede the window.

    Attributes
    ----------
    data : mapping of str to ndarray of shape (bar_count, ticker_count)
        `volume` and each of `series`, with NaN where there is no value. A series by date alone has one axis.
    cost_rate : float
        `fee_bps` plus `slippage_bps`, as a fraction of one fill's value.
    """

    mi_a: np.ndarray
    mi_b: np.ndarray
    copula: Copula | None
    train: Bars
    #: Leg A's ticker, and then that of leg B or those of its members. They name the columns of `data`.
    tickers: tuple[str, ...] = ()


@dataclass(frozen=True)
class SignalResult:
    """The output of a strategy. `signals` may return one, with arrays of shape (bar_count,).

    Parameters
    ----------
    signal : ndarray of shape (..., window_count, bar_count)
        Target positions in [-1, 1].
    indicators : dict of ndarray
        The series behind the signals, by name. The tearsheet draws the first two.
    stopped : ndarray of bool, optional
        Mask of the bars on which the strategy's own stop closed the trade.
    exit_reasons : ndarray of str, optional
        The reason to record if the signal of that bar closes a trade, or "" for none.
    """

    signal: np.ndarray
    indicators: Mapping[str, np.ndarray] = field(default_factory=dict)
    stopped: np.ndarray | None = None
    exit_reasons: np.ndarray | None = None


@runtime_checkable
class Strategy(Protocol):
    """Any class with a `signals` method. Its dataclass fields are its parameters.

    These members are optional:

    - `uses_copula = False` gives one result row, under the strategy's name, and fits no copula.
    - `fit_window(self, train: Bars)` is called once for each window and row, before `signals`.
    - `centre`, `thresholds` and `explanations` describe the indicators of a `SignalResult`.

    The tearsheet draws each value of the dict `thresholds` at that distance from `centre`, which is 0 by
    default. `explanations` is a dict of clauses to follow "because", by "long", "short" or exit reason.

    An exception, a wrong length, NaN or a signal outside [-1, 1] stops the run with an `InputError`.
    """

    def signals(self, window: Window) -> np.ndarray | SignalResult:
        """Return a target position in [-1, 1] for each trading bar. +1 is long A and short B.

        Parameters
        ----------
        window : Window
            Each signal may use only its own bar and earlier ones.
        """
        ...
