"""Adjusted prices from Yahoo, through yfinance and the cache. The entry point is `quotes.YahooProvider`.

All network and clock access goes through the functions in this module, so that tests can patch them.
"""

import time
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from curl_cffi.requests import Session


def create_session() -> Session:
    """Create the HTTP session for Yahoo, which rejects clients that are not browsers."""
    from curl_cffi import requests

    return requests.Session(impersonate="chrome")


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
