"""Unit-root test statistics, vectorized over series."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def compute_adf_statistic(series: np.ndarray, *, constant: bool) -> np.ndarray:
    """Compute the augmented Dickey-Fuller t-statistic, with floor((n - 1)^(1/3)) lagged differences.

    Parameters
    ----------
    series : ndarray of shape (series_count, n)
        Levels.
    constant : bool
        Include an intercept.
    """
    lags = int(np.cbrt(series.shape[1] - 1) + 1e-9)
    return _compute_unit_root_tstat(series, series, lags, constant)


def compute_kss_statistic(series: np.ndarray) -> np.ndarray:
    """Compute the Kapetanios-Shin-Snell t-statistic of the cubed level, with one lagged difference.

    Parameters
    ----------
    series : ndarray of shape (series_count, n)
        Demeaned levels.
    """
    return _compute_unit_root_tstat(series, series**3, 1, constant=False)


def _compute_unit_root_tstat(series: np.ndarray, level: np.ndarray, lags: int, constant: bool) -> np.ndarray:
    """Regress each row's difference on the lagged `level` and `lags` lagged differences; return the level's
    t.

    It is NaN for a constant row or one with a missing value.
    """
    changes = sliding_window_view(np.diff(series), lags + 1, axis=1)
    ones = np.ones((*changes.shape[:2], int(constant)))
    design = np.concatenate([ones, changes[..., :-1], level[:, lags:-1, None], changes[..., -1:]], axis=-1)
    _, bar_count, column_count = design.shape
    is_finite = np.isfinite(design).all(axis=(1, 2))
    # With the level and the change as the last columns of QR, the slope is R[-2, -1] / R[-2, -2], its
    # standard error is s / |R[-2, -2]|, and R[-1, -1] is the root of the residual sum of squares.
    r = np.asarray(np.linalg.qr(np.where(is_finite[:, None, None], design, 0.0), mode="r"))
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            np.sign(r[:, -2, -2])
            * r[:, -2, -1]
            * np.sqrt(bar_count - column_count + 1)
            / np.abs(r[:, -1, -1])
        )
