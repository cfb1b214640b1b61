"""Resolves a broker's symbols to a run's tickers, by currency: one symbol may name two companies."""

import re
from collections.abc import Mapping

import pandas as pd

from copulatrade.data.tables import match_tickers
from copulatrade.data.tables.statements import DEFAULT_CURRENCY, Listing
from copulatrade.errors import InputError
from copulatrade.execution.run import Run
from copulatrade.workflows.live.shares import is_stock_market

#: Yahoo's suffix for an exchange outside the US, as in T.TO or BP.L.
_EXCHANGE_SUFFIX = re.compile(r"\.(?:[A-Z]{2,3}|[FLTV])$")


def resolve_listings(run: Run, listings: Mapping[str, Listing], option: str) -> dict[str, str]:
    """Map each label of a table to the run's ticker, or else to a name that matches no ticker.

    Parameters
    ----------
    run : Run
        Gives the tickers and the currencies of their prices.
    listings : mapping of str to Listing
        `attrs["listings"]` of `read_holdings` or `read_fills`.
    option : str
        The table's flag, for error messages.

    Raises
    ------
    InputError
        If the currencies do not determine whether a row is a ticker of the run.
    """
    if not is_stock_market(run):  # a coin has one listing, and the column may be the currency of the fee
        return {label: listing.symbol for label, listing in listings.items()}
    tickers = list(run.tickers)
    matches = {label: match_tickers([listing.symbol], tickers)[0] for label, listing in listings.items()}
    price_currencies = _get_price_currencies(run)
    has_us_listing = any(matches[label] and listings[label].currency == DEFAULT_CURRENCY for label in matches)
    roots = {
        _EXCHANGE_SUFFIX.sub("", ticker): ticker for ticker in tickers if _EXCHANGE_SUFFIX.search(ticker)
    }

    def resolve_listing(label: str, symbol: str, currency: str) -> str:
        ticker, other_listing = matches[label], f"{symbol} ({currency})"
        if not currency or (ticker and _EXCHANGE_SUFFIX.search(ticker)):
            return symbol
        if ticker and not re.fullmatch("[A-Z]{3}", currency):
            raise InputError(f"{option} has {symbol} in the currency {currency!r}. Write a code such as USD.")
        if currency == DEFAULT_CURRENCY:
            return other_listing if price_currencies.get(ticker or "", currency) != currency else symbol
        if ticker and price_currencies.get(ticker) == currency:
            return symbol
        if root := match_tickers([symbol], roots)[0]:
            if price_currencies.get(roots[root]) == currency:
                return roots[root]
            raise InputError(
                f"{option} has {symbol} in {currency}, which may be the run's {roots[root]}. If it is, write "
                f"its symbol as {roots[root]}. Otherwise remove its rows."
            )
        if ticker and ticker not in price_currencies and not has_us_listing:
            raise InputError(
                f"{option} has {symbol} in {currency}, and the currency of the {ticker} prices is unknown. "
                f"If they are in {currency}, pass --currency {currency}. If it is another listing, pass "
                "--currency with the prices' own, or remove its rows."
            )
        return other_listing

    return {label: resolve_listing(label, *listing) for label, listing in listings.items()}


def resolve_holdings(run: Run, holdings: pd.Series) -> pd.Series:
    """Index holdings by the names from `resolve_listings`.

    Parameters
    ----------
    run : Run
        Gives the tickers and the currencies of their prices.
    holdings : Series
        Result of `read_holdings`.
    """
    resolved = holdings.rename(resolve_listings(run, holdings.attrs["listings"], "--holdings"))
    for ticker in resolved.index[resolved.index.duplicated()]:
        raise InputError(f"--holdings has more than one row for {ticker}. Give each ticker one row.")
    resolved.attrs = {}
    return resolved


def _get_price_currencies(run: Run) -> dict[str, str]:
    """The currency of each ticker's prices, where the source or --currency states it."""
    source = run.inputs.source
    currency = source and (source.currency or (DEFAULT_CURRENCY if source.data == ("sample",) else None))
    defaults = dict.fromkeys(run.tickers, currency) if currency else {}
    return defaults | run.inputs.metadata.get("currencies", {})
