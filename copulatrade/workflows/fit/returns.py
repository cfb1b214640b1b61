"""Validation of a table of returns that `fit` receives in place of prices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.fitting import FitOptions
from copulatrade.config.options import get_option_names
from copulatrade.config.source import SourceOptions
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.checks import compute_checksum
from copulatrade.data.loader import Prices
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_count, format_list, make_unknown_name_error
from copulatrade.workflows.period import DatedObservations, compute_min_observations, find_ticker_index

#: The `source` in the metadata of a fit to returns.
RETURNS_SOURCE = "a DataFrame of returns"


def parse_returns_keywords(prices: Prices, returns: object, keywords: Mapping[str, Any]) -> FitOptions:
    """Validate the arguments of a call with `returns`, and return its options.

    Parameters
    ----------
    prices, returns
        Those arguments of `fit`.
    keywords : mapping
        Its other arguments.
    """
    if prices is not None:
        raise InputError("Both prices and returns were passed. Pass only one.")
    if not (isinstance(returns, pd.DataFrame) and isinstance(returns.index, pd.DatetimeIndex)):
        raise InputError("returns must be a DataFrame with a DatetimeIndex and a column for each asset.")
    explicit = {name: value for name, value in keywords.items() if value is not None}
    for name in explicit:
        if name in get_option_names(SourceOptions):
            raise InputError(
                f"{name} applies only to prices. Drop it, and select the rows of returns with pandas."
            )
        if name not in get_option_names(FitOptions):
            raise make_unknown_name_error("option", name, get_option_names(FitOptions))
    options = FitOptions.from_mapping(
        explicit if {"pair", "tickers"} & {*explicit} else explicit | {"tickers": "all"}
    )
    if options.input != "returns":
        raise InputError(
            f"input={options.input!r} needs prices. Drop it, or pass prices in place of returns."
        )
    return options


def read_returns(returns: pd.DataFrame, options: FitOptions) -> DatedObservations:
    """Select the assets of `options`, and drop the rows on which one has no return.

    Parameters
    ----------
    returns : DataFrame of shape (bar_count, column_count)
        Returns by date.
    options : FitOptions
        Selects the assets.
    """
    table = returns.rename(columns=str).sort_index()
    if not options.uses_all_tickers:
        table = table.iloc[:, [find_ticker_index(name, list(table)) for name in options.assets]]
    options.check_ticker_count(table.shape[1])
    if table.columns.has_duplicates or table.index.has_duplicates or table.index.hasnans:
        raise InputError("returns has a repeated asset, or a repeated or missing date. Drop those.")
    if invalid := [name for name in table if not pd.api.types.is_any_real_numeric_dtype(table[name])]:
        raise InputError(f"These columns of returns are not numeric: {format_list(invalid, 5)}. Drop them.")
    complete = table.astype(float).dropna().tz_localize(None)
    if len(complete) < (min_count := compute_min_observations(table.shape[1])):
        raise InputError(f"returns has {len(complete)} rows without NaN, and {min_count} are needed.")
    if invalid := [name for name in complete if np.isinf(complete[name]).any() or not np.ptp(complete[name])]:
        raise InputError(
            f"The returns of {format_list(invalid, 5)} are infinite or constant. Check the data."
        )
    # The first row of `pct_change()` is NaN in every column, and needs no warning.
    dropped_count = len(table.dropna(how="all")) - len(complete)
    text = f"Dropped {format_count(dropped_count, 'row')} of returns with a missing value."
    metadata = {
        "source": RETURNS_SOURCE,
        "tickers": list(complete),
        "first": format_timestamp(complete.index[0]),
        "last": format_timestamp(complete.index[-1]),
        "bars": len(complete),
        "checksum": compute_checksum(complete),
    }
    warnings = [Diagnostic(text, "dropped_bars")] if dropped_count else []
    return DatedObservations(complete.to_numpy(), complete.index, metadata, warnings, {})
