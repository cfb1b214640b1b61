"""The check that the tickers of one account are priced in one currency."""

from collections.abc import Iterable, Mapping

from copulatrade.errors import InputError, format_list

#: Stablecoins that are counted as one US dollar each.
_USD_STABLECOINS = frozenset({"USDT", "USDC", "BUSD", "FDUSD", "TUSD", "DAI"})


def require_one_currency(currencies: Mapping[str, str], tickers: Iterable[str]) -> None:
    """Raise `InputError` if two of `tickers` have known, different currencies.

    Parameters
    ----------
    currencies : mapping of str to str
        Currency code by ticker, after any conversion. Tickers with an unknown currency are absent.
    tickers : iterable of str
        The tickers that can be traded.
    """
    tickers_by_code: dict[str, list[str]] = {}
    for ticker in tickers:
        if code := currencies.get(ticker):
            tickers_by_code.setdefault(code, []).append(ticker)
    if len({"USD" if code in _USD_STABLECOINS else code for code in tickers_by_code}) > 1:
        groups = "; ".join(f"{format_list(names, 3)} in {code}" for code, names in tickers_by_code.items())
        raise InputError(
            f"The prices are in different currencies ({groups}), and there is no exchange rate to convert "
            "them. Choose tickers in one currency, or export the prices in one. Yahoo's prices are converted "
            "by --currency."
        )
