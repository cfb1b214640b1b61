"""The entry and exit rule that the strategies on a z-score share."""

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.strategies.base import flatten_windows


def compute_threshold_positions(
    zscore: np.ndarray, entry: float, long_exit: float = 0.0, short_exit: float = 0.0
) -> np.ndarray:
    """Compute positions of -1, 0 or 1, with the shape of `zscore`.

    Parameters
    ----------
    zscore : ndarray of shape (..., bar_count)
        Positive if leg A is overpriced. NaN closes the position.
    entry : float
        Go long below -`entry`, and short above `entry`.
    long_exit, short_exit : float
        Close a long at or above -`long_exit`, and a short at or below `short_exit`.
    """
    signal = np.empty(zscore.shape)
    _fill_positions(*flatten_windows(zscore, signal), float(entry), float(long_exit), float(short_exit))
    return signal


@compile_loop()
def _fill_positions(
    zscore: np.ndarray, signal: np.ndarray, entry: float, long_exit: float, short_exit: float
) -> None:
    for window in range(signal.shape[0]):
        position = 0.0
        for bar in range(signal.shape[1]):
            z = zscore[window, bar]
            if z < -entry:
                position = 1.0
            elif z > entry:
                position = -1.0
            elif not (z < -long_exit if position > 0 else z > short_exit):
                position = 0.0
            signal[window, bar] = position
