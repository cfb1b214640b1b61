"""Adapter for vectorbt, which takes seconds to import and is therefore imported only here, lazily."""

import importlib.util
import tempfile
import types
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

#: vectorbt takes omitted arguments from its global settings, which the user may have changed.
_PINNED_OPTIONS: dict[str, Any] = {
    "size_type": "amount",
    "direction": "both",
    "min_size": 0.0,
    "max_size": np.inf,
    "size_granularity": np.nan,
    "reject_prob": 0.0,
    "lock_cash": False,
    "allow_partial": False,
    "raise_reject": False,
    "log": False,
    "val_price": np.inf,
    "call_seq": "default",
    "ffill_val_price": True,
    "update_value": False,
    "init_temp_records": False,
    "attach_call_seq": False,
    "fillna_close": True,
    "trades_type": "exittrades",
    "engine": "auto",
    "wrapper_kwargs": {"column_only_select": False, "group_select": True},
    # Orders are already sized to the available cash. Callers substitute the real capital afterwards.
    "init_cash": np.inf,
}


def from_orders(close: Any, shares: np.ndarray, price: Any, fee: Any, slippage: Any, **options: Any) -> Any:
    """Create a `vectorbt.Portfolio` that is independent of vectorbt's global settings.

    Parameters
    ----------
    close : DataFrame of shape (bar_count, column_count)
        Valuation prices.
    shares : ndarray of shape (bar_count, column_count)
        Signed order sizes, NaN where there is no order.
    price, fee, slippage : float or ndarray
        Order prices, and cost rates as fractions of value.
    **options
        Further arguments of `Portfolio.from_orders`.
    """
    options = _PINNED_OPTIONS | {"fixed_fees": 0.0, "cash_sharing": False, "freq": "1D"} | options
    order_count = max(1, int(np.count_nonzero(shares == shares)))
    return import_vectorbt().Portfolio.from_orders(
        close, size=shares, price=price, fees=fee, slippage=slippage, max_orders=order_count, **options
    )


def compute_bar_frequency(periods_per_year: float) -> pd.Timedelta:
    """Compute the `freq` at which vectorbt's annualization factor equals `periods_per_year`.

    Parameters
    ----------
    periods_per_year : float
        Annualization factor.
    """
    return pd.Timedelta(import_vectorbt().settings.returns["year_freq"]) / periods_per_year


@cache
def import_vectorbt() -> Any:
    """Import vectorbt.

    The import fails unless numba has a writable cache directory. A read-only install without a home directory
    has none, so a temporary one is set for the duration of the import.
    """
    import numba

    config: Any = numba.config
    original_cache_directory = config.CACHE_DIR
    if not _can_cache(numba):
        config.CACHE_DIR = _get_temp_directory().name
    try:
        import vectorbt
    finally:
        config.CACHE_DIR = original_cache_directory
    return vectorbt


def _can_cache(numba: Any) -> bool:
    """Return whether numba can cache a function whose source file is in vectorbt's directory."""
    spec = importlib.util.find_spec("vectorbt")
    code = (lambda: None).__code__.replace(co_filename=str(spec and spec.origin))
    try:
        numba.njit(cache=True)(types.FunctionType(code, {"__name__": __name__}))
    except RuntimeError:
        return False
    return True


@cache
def _get_temp_directory() -> tempfile.TemporaryDirectory[str]:
    """Get a temporary directory that lasts until the process exits."""
    return tempfile.TemporaryDirectory(prefix="copulatrade-")
