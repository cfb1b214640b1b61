"""Ticker lookup and volume units, from ccxt's market metadata."""

import difflib
import re
from collections.abc import Collection
from typing import Any

from copulatrade.errors import InputError, format_list

#: ccxt's market structure.
type Market = dict[str, Any]

_MAX_SUGGESTIONS = 5


def resolve_ticker(ticker: str, markets: Collection[Market], exchange_name: str) -> str:
    """Return the exchange id or unified symbol that equals a ticker, ignoring case.

    Parameters
    ----------
    ticker : str
        Upper-case ticker.
    markets : collection of Market
        All markets of the exchange.
    exchange_name : str
        Name used in error messages.
    """
    names = {name.upper(): name for market in markets for name in (market["id"], market["symbol"])}
    if ticker in names:
        return names[ticker]
    candidates = [market for market in markets if not market.get("option")] or list(markets)
    candidates.sort(key=lambda market: _score_similarity(ticker, market), reverse=True)
    suggestions = [
        market["symbol"] if market["id"].isdigit() else f"{market['symbol']} ({market['id']})"
        for market in candidates[:_MAX_SUGGESTIONS]
    ]
    raise InputError(
        f"Unknown ticker {ticker!r}: {exchange_name} does not list it. It may be misspelt or delisted. "
        f"The closest symbols are {format_list(suggestions)}."
    )


def _score_similarity(ticker: str, market: Market) -> tuple[bool, float]:
    """Rank a matching base currency first, then by string similarity without separators."""
    query, *names = (
        re.sub(r"\W|_", "", name.upper()) for name in (ticker, market["id"], market["symbol"].split(":")[0])
    )
    base = (market.get("base") or "").upper()
    ratio = max(difflib.SequenceMatcher(None, query, name).ratio() for name in names)
    return query == base or query.startswith(f"{base}USD"), ratio


def get_candle_features(client: Any, market: Market) -> dict[str, Any]:
    """Return ccxt's description of `fetch_ohlcv` for a market's type.

    Parameters
    ----------
    client : ccxt.Exchange
        The exchange's client.
    market : Market
        One of its markets.
    """
    features = (client.features or {}).get(market["type"]) or {}
    if market.get("contract"):
        features = features.get("inverse" if market.get("inverse") else "linear") or {}
    return features.get("fetchOHLCV") or {}


def get_volume_unit(client: Any, market: Market) -> str | None:
    """Return "base", "quote" or "contracts" for a market's candle volumes, or None if unknown.

    Parameters
    ----------
    client : ccxt.Exchange
        The exchange's client.
    market : Market
        One of its markets.
    """
    if unit := get_candle_features(client, market).get("volume"):
        return unit
    if market.get("inverse"):
        # ccxt declares no unit for Bybit's inverse contracts, but its parser selects the base volume.
        return "base" if client.id == "bybit" else None
    return "base" if not market.get("contract") or market.get("contractSize") == 1 else None


def convert_volume(volume: float | None, close: float, unit: str | None, market: Market) -> float | None:
    """Convert a candle's volume to the base currency. Return None if that is not possible.

    Parameters
    ----------
    volume : float or None
        Volume in `unit`.
    close : float
        The candle's close, in the quote currency.
    unit : str or None
        The result of `get_volume_unit`.
    market : Market
        Provides the contract size.
    """
    if volume is None:
        return None
    if unit == "contracts" and market.get("contractSize"):
        volume *= market["contractSize"]
        unit = "quote" if market.get("inverse") else "base"
    if unit == "quote" and close > 0:
        return volume / close
    return volume if unit == "base" else None
