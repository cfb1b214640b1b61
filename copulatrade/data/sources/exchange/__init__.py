"""Candles and funding rates from a cryptocurrency exchange, through ccxt and the cache.

The entry points are `quotes.Exchange` and `funding.funding_rates`. All clock access goes through the
functions in this module, so that tests can patch them.
"""

import time

import pandas as pd


def get_current_time() -> pd.Timestamp:
    """Return the current time in UTC."""
    return pd.Timestamp.now("UTC")


def sleep(seconds: float) -> None:
    """Block the calling thread.

    Parameters
    ----------
    seconds : float
        Duration.
    """
    time.sleep(seconds)
