"""Prices that jump and are not yet confirmed. No later bar is read."""

import numpy as np
import pandas as pd

#: The factor between two prices, in either direction, from which the later one needs confirmation.
JUMP_FACTOR = 1.5


def is_jump(prices: np.ndarray, references: np.ndarray | float) -> np.ndarray:
    """Test elementwise whether two prices differ by `JUMP_FACTOR` or more.

    Parameters
    ----------
    prices, references : ndarray
        Positive prices. NaN in either gives False.
    """
    return (prices / JUMP_FACTOR >= references) | (prices <= references / JUMP_FACTOR)


def get_previous_prices(prices: np.ndarray) -> np.ndarray:
    """Return the latest price before each bar, or NaN if there is none.

    Parameters
    ----------
    prices : ndarray of shape (bar_count, ticker_count)
        Prices, with NaN where missing.
    """
    previous = pd.DataFrame(prices, copy=False).shift()
    previous.ffill(inplace=True)  # A panel can be large, so the shift makes the only copy.
    return previous.to_numpy()


def find_unconfirmed_closes(closes: np.ndarray) -> np.ndarray:
    """Find the closes that jump both from the previous close and from the last accepted one.

    After a bad close, the next is near the last accepted close. After a real crash, it is near the previous
    close. It is accepted in both cases.

    Parameters
    ----------
    closes : numpy.ndarray
        Positive closes by (bar, ticker), with NaN where missing.

    Returns
    -------
    numpy.ndarray
        A mask of the same shape.
    """
    previous = get_previous_prices(closes)
    unconfirmed = is_jump(closes, previous)
    for column in np.flatnonzero(unconfirmed.any(axis=0)):
        rows = np.flatnonzero(~np.isnan(closes[:, column]))
        prices, mask, accepted = closes[rows, column], unconfirmed[rows, column], np.nan
        for index in np.flatnonzero(mask):
            if not mask[index - 1]:
                accepted = prices[index - 1]
            mask[index] = is_jump(prices[index], accepted)
        unconfirmed[rows, column] = mask
    return unconfirmed


def find_unconfirmed_opens(opens: np.ndarray, closes: np.ndarray, unconfirmed: np.ndarray) -> np.ndarray:
    """Find the opens that jump both from the previous close and from the last accepted one.

    Parameters
    ----------
    opens, closes : ndarray of shape (bar_count, ticker_count)
        Prices, with NaN where missing.
    unconfirmed : ndarray of shape (bar_count, ticker_count)
        The result of `find_unconfirmed_closes`.
    """
    accepted = get_previous_prices(np.where(unconfirmed, np.nan, closes))
    return (opens > 0) & is_jump(opens, accepted) & is_jump(opens, get_previous_prices(closes))
