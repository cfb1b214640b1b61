"""Bollinger bands on the cumulative mispricing index."""

from dataclasses import dataclass

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.errors import InputError
from copulatrade.strategies.base import SignalResult, VectorizedStrategy, flatten_windows


@dataclass(frozen=True)
class Bollinger(VectorizedStrategy):
    """Trade when leg A's running mispricing leaves its Bollinger bands (Stübinger, Mangold and Krauss 2018).

    M is the cumulative sum of mi_a - 0.5. M below the lower band buys the spread, and above the upper band
    sells it. Crossing the moving average closes the trade and opens none. An opposite entry only closes.

    Parameters
    ----------
    bars : int
        Length of the moving window, which excludes the current bar.
    open : float
        Half-width of the bands, in sample standard deviations.
    """

    bars: int = 20
    open: float = 1.0

    def __post_init__(self) -> None:
        if not (self.bars >= 2 and self.open > 0):
            raise InputError(
                f"The bollinger rule needs 2 or more bars and a positive open, not {self.bars} and "
                f"{self.open}."
            )

    @property
    def thresholds(self) -> dict[str, float]:
        return {"open": self.open}

    @property
    def explanations(self) -> dict[str, str]:
        return {
            "long": f"the band score was below -{self.open:g}",
            "short": f"the band score was above {self.open:g}",
            "signal": "the running mispricing crossed its recent mean, or left the band on the other side",
        }

    def compute_signals(self, mi_a: np.ndarray, mi_b: np.ndarray) -> SignalResult:
        index = np.cumsum(mi_a - 0.5, axis=-1)
        signal, score = np.zeros(index.shape), np.full(index.shape, np.nan)
        _compute_positions(
            *flatten_windows(index, signal, score), min(self.bars, index.shape[-1]), float(self.open)
        )
        return SignalResult(signal, {"deviations": score})


@compile_loop()
def _compute_positions(
    index: np.ndarray, signal: np.ndarray, score: np.ndarray, lookback: int, width: float
) -> None:
    for window in range(signal.shape[0]):
        position = 0.0
        for bar in range(lookback, signal.shape[1]):
            total = squares = 0.0
            for earlier_bar in range(bar - lookback, bar):
                total += index[window, earlier_bar]
            mean = total / lookback
            for earlier_bar in range(bar - lookback, bar):
                squares += (index[window, earlier_bar] - mean) * (index[window, earlier_bar] - mean)
            deviation = index[window, bar] - mean
            z = deviation / np.sqrt(squares / (lookback - 1)) if squares > 0 else np.nan

            if (index[window, bar - 1] - mean) * deviation < 0:
                position = 0.0
            elif z < -width:
                position = 0.0 if position < 0 else 1.0
            elif z > width:
                position = 0.0 if position > 0 else -1.0
            signal[window, bar], score[window, bar] = position, z
