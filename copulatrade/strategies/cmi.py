"""The cumulative mispricing index rule."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.errors import InputError
from copulatrade.strategies.base import SignalResult, VectorizedStrategy, check_choice, flatten_windows


@dataclass(frozen=True)
class Cmi(VectorizedStrategy):
    """Trade when the running sums of the mispricing indices drift apart (Xie et al. 2016).

    Each bar adds mi_a - 0.5 to flag A and mi_b - 0.5 to flag B. A flag that returns to zero, or reaches
    `stop`, closes the trade and resets both flags.

    Parameters
    ----------
    open : float
        A <= -open and B >= open buys the spread, and the reverse sells it.
    stop : float
        Absolute flag value that stops the trade.
    open_rule, exit_rule : str
        "and" or "or": whether both flags or either must meet the condition. See docs/strategies.md.
    flip : bool
        Allow an opposite entry to reverse an open trade.
    stop_on : str
        "either", or "opener" if only a flag that opened the trade can stop it.
    """

    open: float = 0.6
    stop: float = 2.0
    open_rule: Literal["and", "or"] = "and"
    exit_rule: Literal["and", "or"] = "or"
    flip: bool = True
    stop_on: Literal["either", "opener"] = "either"

    def __post_init__(self) -> None:
        if not (self.open > 0 and self.stop > 0):
            raise InputError(f"The cmi rule needs a positive open and stop, not {self.open} and {self.stop}.")
        check_choice("open_rule", self.open_rule, "and", "or")
        check_choice("exit_rule", self.exit_rule, "and", "or")
        check_choice("stop_on", self.stop_on, "either", "opener")

    @property
    def thresholds(self) -> dict[str, float]:
        return {"open": self.open} | ({"stop": self.stop} if self.stop < np.inf else {})

    @property
    def explanations(self) -> dict[str, str]:
        low, high = f"at or below -{self.open:g}", f"at or above {self.open:g}"
        opener = "a flag that opened the trade"
        closer = "a flag" if self.open_rule == "and" else opener
        stopper = "a flag" if self.stop_on == "either" else opener
        return {
            "long": f"flag A was {low} {self.open_rule} flag B was {high}",
            "short": f"flag A was {high} {self.open_rule} flag B was {low}",
            "signal": f"{'both flags' if self.exit_rule == 'and' else closer} had come back to zero",
            "flip": "the flags called for the other side",
            "flag_stop": f"{stopper} was {self.stop:g} or more from zero",
        }

    def compute_signals(self, mi_a: np.ndarray, mi_b: np.ndarray) -> SignalResult:
        flag_a, flag_b = np.subtract(mi_a, 0.5, order="C"), np.subtract(mi_b, 0.5, order="C")
        signal, stopped = np.empty(flag_a.shape), np.empty(flag_a.shape, dtype=bool)
        _compute_positions(
            *flatten_windows(flag_a, flag_b, signal, stopped),
            float(self.open),
            float(self.stop),
            self.open_rule == "and",
            self.exit_rule == "and",
            bool(self.flip),
            self.stop_on == "either",
        )
        return SignalResult(signal, {"flag_a": flag_a, "flag_b": flag_b}, stopped)


@compile_loop()
def _compute_positions(
    flag_a: np.ndarray,
    flag_b: np.ndarray,
    signal: np.ndarray,
    stopped: np.ndarray,
    level: float,
    stop: float,
    both_open: bool,
    both_close: bool,
    flip: bool,
    either_stops: bool,
) -> None:
    """Fill `signal` and `stopped`, and overwrite the flag increments with their running sums."""
    for window in range(signal.shape[0]):
        a = b = position = 0.0
        a_opened = b_opened = False
        for bar in range(signal.shape[1]):
            last_a, last_b = a, b
            a, b = a + flag_a[window, bar], b + flag_b[window, bar]
            flag_a[window, bar], flag_b[window, bar] = a, b

            stops = (abs(a) >= stop) & (either_stops | a_opened) | (abs(b) >= stop) & (
                either_stops | b_opened
            )
            if both_close:
                closes = (position != 0) & (position * a >= 0) & (position * b <= 0)
            else:
                a_reverted, b_reverted = (last_a != 0) & (last_a * a <= 0), (last_b != 0) & (last_b * b <= 0)
                closes = a_reverted & (both_open | a_opened) | b_reverted & (both_open | b_opened)
            if both_open:
                buy, sell = (a <= -level) & (b >= level), (a >= level) & (b <= -level)
            else:
                buy, sell = (a <= -level) | (b >= level), (a >= level) | (b <= -level)
            side = 1.0 if buy else -1.0

            if stops | closes:
                a = b = position = 0.0
                a_opened = b_opened = False
            elif (buy != sell) & (side != position) & (flip | (position == 0)):
                position, a_opened, b_opened = side, abs(a) >= level, abs(b) >= level
            signal[window, bar], stopped[window, bar] = position, stops
