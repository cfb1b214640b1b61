"""The error for a failed download, and retries with exponential back-off."""

from collections.abc import Callable

import tenacity

from copulatrade.errors import InputError

MAX_ATTEMPTS = 4


class DownloadError(InputError):
    """A request to a data provider failed.

    Parameters
    ----------
    cause : str
        The message, without a final period, so that the caller can append context.
    remedy : str
        The user's next step, without a final period.
    is_transient : bool
        Whether the request is retried.
    is_ticker_specific : bool
        Whether requests for other tickers may succeed.
    """

    def __init__(
        self,
        cause: str,
        remedy: str = "Try again later",
        *,
        is_transient: bool = False,
        is_ticker_specific: bool = False,
    ) -> None:
        super().__init__(cause)
        self.remedy = remedy
        self.is_transient = is_transient
        self.is_ticker_specific = is_ticker_specific


def retry_request[T](request: Callable[[], T], sleep: Callable[[float], None]) -> T:
    """Call `request`, and retry a transient `DownloadError` after 1, 3 and 9 seconds.

    Parameters
    ----------
    request : callable
        Function that performs the request.
    sleep : callable
        Function that waits for a number of seconds.
    """
    retry = tenacity.Retrying(
        retry=tenacity.retry_if_exception(_is_transient),
        wait=tenacity.wait_exponential(exp_base=3),
        stop=tenacity.stop_after_attempt(MAX_ATTEMPTS),
        sleep=sleep,
        reraise=True,
    )
    try:
        return retry(request)
    except DownloadError as error:
        if not error.is_transient:
            raise
        cause = f"{error} on each of {MAX_ATTEMPTS} tries"
        raise DownloadError(cause, error.remedy, is_ticker_specific=error.is_ticker_specific) from error


def _is_transient(error: BaseException) -> bool:
    return isinstance(error, DownloadError) and error.is_transient
