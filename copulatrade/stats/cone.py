"""A simultaneous prediction band for future growth, given a history of returns."""

import numpy as np

#: Probability that a path from the same distribution leaves the band on any bar.
SIGNIFICANCE_LEVEL = 0.05
MIN_BAR_COUNT = 120
_RESAMPLE_COUNT = 2000
_MAX_BATCH_VALUES = 2**20


def compute_prediction_band(
    history: np.ndarray, bar_count: int, periods_per_year: float, seed: int = 0
) -> np.ndarray:
    """Compute a bootstrap-t band that holds for the whole path of growth.

    After t bars, the centre is t times the mean log return. The bounds are multiples of sd sqrt(t + t^2 / n),
    whose second term is the error of a mean of n bars. Each resample draws a history and a path, and records
    the path's extreme deviations. Circular blocks of up to a month preserve serial dependence.

    Parameters
    ----------
    history : ndarray of shape (n,)
        Earlier simple returns.
    bar_count : int
        Length of the band.
    periods_per_year : float
        Sets the block length.
    seed : int
        Seed of the bootstrap.

    Returns
    -------
    ndarray of shape (3, bar_count)
        Lower bound, centre and upper bound of the growth of 1.
    """
    log_returns, history_length = np.log1p(history), len(history)
    block_length = int(np.clip(periods_per_year / 12, 1, history_length // 50))
    time = np.arange(1, bar_count + 1)
    scale = np.sqrt(time + time**2 / history_length)

    wrapped = np.append(log_returns, log_returns[:block_length]) - log_returns.mean()
    totals = np.pad(np.cumsum([wrapped, wrapped**2], axis=1), ((0, 0), (1, 0)))
    means = (
        totals[:, block_length : block_length + history_length] - totals[:, :history_length]
    ) / block_length
    rng, minima, maxima = np.random.default_rng(seed), [], []
    batch_count = min(
        -(-_RESAMPLE_COUNT * max(bar_count, history_length // block_length) // _MAX_BATCH_VALUES),
        _RESAMPLE_COUNT,
    )
    for batch_size in map(len, np.array_split(np.arange(_RESAMPLE_COUNT), batch_count)):
        mean, mean_square = means[
            :, rng.integers(history_length, size=(batch_size, history_length // block_length))
        ].mean(axis=2)
        # A resample of flat bars alone would divide by zero.
        sd = np.sqrt(np.maximum(mean_square - mean**2, log_returns.var() / 100))
        starts = rng.integers(history_length, size=(batch_size, -(-bar_count // block_length), 1))
        paths = wrapped[(starts + np.arange(block_length)).reshape(batch_size, -1)[:, :bar_count]].cumsum(
            axis=1
        )
        t_values = (paths - mean[:, None] * time) / (sd[:, None] * scale)
        minima.append(t_values.min(axis=1))
        maxima.append(t_values.max(axis=1))
    lower = min(np.quantile(np.concatenate(minima), SIGNIFICANCE_LEVEL / 2), 0)
    upper = max(np.quantile(np.concatenate(maxima), 1 - SIGNIFICANCE_LEVEL / 2), 0)
    return np.exp(log_returns.mean() * time + np.outer([lower, 0, upper], log_returns.std() * scale))
