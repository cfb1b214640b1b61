"""The paper's prices, from the cache, a directory of its figures, or a download."""

import contextlib
import json
import uuid
from pathlib import Path

import numpy as np
import pandas as pd

from copulatrade.data.cache import get_cache_directory
from copulatrade.data.checks import compute_checksum
from copulatrade.data.load import PriceData
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError
from copulatrade.workflows.reproduce import pdf_figures as figures
from copulatrade.workflows.reproduce.recovery import get_exchange_days, recover_prices

CACHE_FORMAT = 1
#: Of the recovered series, by leg: the mean log price, and the standard deviation of log returns.
_FINGERPRINT = ((1.02139, 0.87494), (0.028594, 0.026271))


def load_paper_prices(
    figure_directory: Path | None = None, *, refresh: bool = False, offline: bool = False
) -> PriceData:
    """Load the prices of the paper's target and synthetic asset.

    Parameters
    ----------
    figure_directory : Path, optional
        Directory with the two PDF figures. It takes precedence over the cache.
    refresh : bool
        Whether to ignore the cache.
    offline : bool
        Whether to forbid a download.
    """
    warnings: list[str] = []
    prices = None if figure_directory or refresh else read_cache()
    if prices is None:
        if offline and not figure_directory:
            raise InputError(
                f"The paper's prices are not cached, and --offline forbids a download. "
                f"{figures.DOWNLOAD_ALTERNATIVES}"
            )
        figures.import_pdf_reader()  # Fail before the download if pypdf is missing.
        plot, scatter = (
            figures.read_figures(figure_directory) if figure_directory else figures.download_figures()
        )
        prices = recover_prices(figures.extract_stroked_paths(plot), figures.extract_scatter_markers(scatter))
        try:
            _write_cache(prices)
        except OSError as error:
            warnings.append(
                Diagnostic(
                    f"The prices could not be cached in {get_cache_directory()}: {error.strerror}. "
                    "Set COPULATRADE_CACHE to a directory that can be written.",
                    "cache",
                )
            )
    return PriceData(prices, "the paper's figures", {}, warnings)


def is_paper_prices(prices: pd.DataFrame) -> bool:
    """Return whether two series are the paper's, regardless of their names. This affects only labels.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, 2)
        The target and its hedge.
    """
    days = get_exchange_days()
    if len(prices) != len(days) or (prices.index != days).any():
        return False
    log_prices = np.log(prices)
    return bool(np.allclose([log_prices.mean(), log_prices.diff().std()], _FINGERPRINT, rtol=1e-3, atol=0))


def get_cache_path() -> Path:
    """Return the path of the cached prices."""
    return get_cache_directory() / f"table1-v{CACHE_FORMAT}.json"


def read_cache() -> pd.DataFrame | None:
    """Read the cached prices, or return None if they are absent, corrupt or in another format."""
    try:
        stored = json.loads(get_cache_path().read_bytes())
        prices = pd.DataFrame(stored["prices"], pd.DatetimeIndex(stored["dates"], name="date"), dtype=float)
        return (
            prices
            if (stored["format"], stored["checksum"]) == (CACHE_FORMAT, compute_checksum(prices))
            else None
        )
    except OSError, ValueError, LookupError, TypeError:
        return None


def _write_cache(prices: pd.DataFrame) -> None:
    """Write the prices to the cache atomically.

    Parameters
    ----------
    prices : DataFrame of shape (day_count, 2)
        The recovered prices.
    """
    stored = {
        "format": CACHE_FORMAT,
        "checksum": compute_checksum(prices),
        "dates": prices.index.strftime("%Y-%m-%d").tolist(),
        "prices": prices.to_dict("list"),
    }
    get_cache_directory().mkdir(parents=True, exist_ok=True)
    temp_path = get_cache_directory() / f".{uuid.uuid4().hex}.tmp"
    try:
        temp_path.write_text(json.dumps(stored), encoding="utf-8")
        temp_path.replace(get_cache_path())
    finally:
        with contextlib.suppress(OSError):
            temp_path.unlink()
