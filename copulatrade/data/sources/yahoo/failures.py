"""Classify failed requests to Yahoo by cause, remedy and whether they are transient."""

from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from copulatrade.data.sources.retry import DownloadError
from copulatrade.errors import InputError

if TYPE_CHECKING:
    from curl_cffi.requests import Response

_PROXY_REMEDY = "Check HTTPS_PROXY and the proxy's login, or unset it"
#: libcurl's codes for a connection that broke after it was made.
_DROPPED_CONNECTION_CODES = {16, 18, 52, 55, 56, 92}


def classify_connection_error(error: OSError, *, was_reachable: bool) -> DownloadError:
    """Classify a request that got no response.

    Parameters
    ----------
    error : OSError
        The HTTP client's exception.
    was_reachable : bool
        Whether Yahoo responded earlier in the run, which makes a timeout transient.
    """
    class_names = " ".join(error_class.__name__ for error_class in type(error).__mro__)
    text = str(error).lower()
    if "Proxy" in class_names or "proxy" in text or "connect tunnel" in text:
        return DownloadError("Yahoo cannot be reached (the proxy failed)", _PROXY_REMEDY)
    if "Certificate" in class_names or ("SSL" in class_names and "certificate" in text):
        return DownloadError(
            "Yahoo cannot be reached (the certificate that it shows is not trusted)",
            "Check the computer's date; if your network inspects HTTPS, set CURL_CA_BUNDLE to the file of "
            "its certificate",
        )
    if "DNSError" in class_names:
        cause, is_transient = "its name does not resolve", was_reachable
    elif "Timeout" in class_names:
        cause, is_transient = "it does not answer", was_reachable
    elif "SSL" in class_names:
        cause, is_transient = "the secure connection failed, perhaps over a certificate", was_reachable
    else:
        cause, is_transient = (
            "the connection failed",
            was_reachable or getattr(error, "code", 0) in _DROPPED_CONNECTION_CODES,
        )
    return DownloadError(f"Yahoo cannot be reached ({cause})", "Check the network", is_transient=is_transient)


def make_rate_limit_error() -> DownloadError:
    """Create the transient error for HTTP 429."""
    return DownloadError("Yahoo's rate limit turned away the request", "Wait some minutes", is_transient=True)


def classify_response(response: Response, ticker: str, interval: str) -> InputError | None:
    """Return the error in a chart response, or None if it holds bars.

    Parameters
    ----------
    response : curl_cffi.requests.Response
        HTTP response.
    ticker, interval : str
        The requested symbol and bar size.
    """
    status = response.status_code
    try:
        body = response.json()
    except ValueError:
        body = None
    if status == 407:
        return DownloadError("Yahoo cannot be reached (the proxy asks for a login)", _PROXY_REMEDY)
    if status == 429:
        return make_rate_limit_error()
    if status >= 500 or (body is None and "Will be right back" in response.text):
        code = f" (HTTP {status})" if status >= 500 else ""
        return DownloadError(
            f"Yahoo has a server error{code} for {ticker}", is_transient=True, is_ticker_specific=True
        )
    if body is None and _is_consent_page(response):
        return DownloadError(
            "Yahoo sent its cookie consent page in place of prices",
            "Upgrade yfinance, which answers that page (pip install -U yfinance), or use another network",
        )
    chart = body.get("chart") if isinstance(body, dict) else None
    if not isinstance(chart, dict):
        if status in (401, 403):
            return DownloadError(
                f"Yahoo or a firewall refused the request (HTTP {status})",
                "Upgrade yfinance (pip install -U yfinance), or use another network",
            )
        return DownloadError(
            f"Yahoo sent a page in place of prices (HTTP {status}) for {ticker}",
            "Check that the network needs no login",
            is_transient=True,
        )
    if error := chart.get("error"):
        return _make_no_data_error(ticker, interval, str(error.get("description")))
    if not chart.get("result") or not chart["result"][0].get("timestamp"):
        return _make_no_data_error(
            ticker, interval, "it may be delisted" if interval == "1d" else "its reply is empty"
        )
    return None


def _is_consent_page(response: Response) -> bool:
    host = urlsplit(str(response.url)).hostname or ""
    return host.startswith(("consent.", "guce.")) or "consent" in response.text.lower()


def _make_no_data_error(ticker: str, interval: str, reason: str) -> InputError:
    if "must be within the last" in reason:
        return DownloadError(
            f"Yahoo refused the dates asked for {ticker} as too old",
            "Check the computer's clock",
            is_transient=True,
        )
    if "delisted" in reason:
        return InputError(
            f"Unknown ticker {ticker!r}: Yahoo has no prices for it. It may be misspelt or delisted, or need "
            "its exchange's suffix, as in SHEL.L; share classes take a hyphen, as in BRK-B."
        )
    return InputError(f"Yahoo has no {interval} bars of {ticker} ({reason}). Try another --interval.")
