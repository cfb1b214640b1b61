"""Loading one period of prices for `fit` and `simulate`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.fitting import MIN_BAR_COUNT, PeriodOptions
from copulatrade.config.options import get_option_names
from copulatrade.config.source import SourceOptions
from copulatrade.data.loader import PriceLoader, Prices, create_price_loader
from copulatrade.diagnostics import split_diagnostics
from copulatrade.engine.inputs import BacktestData, load_aligned_data
from copulatrade.errors import InputError, format_list, make_unknown_name_error
from copulatrade.version import __version__


@dataclass(frozen=True, eq=False)
class DatedObservations:
    """The observations to fit, and their provenance."""

    #: Shape (bar_count, asset_count): returns, or log price levels.
    observations: np.ndarray
    dates: pd.Index
    metadata: Mapping[str, Any]
    warnings: Sequence[str]
    #: The serialized options that load the same prices again.
    source_options: Mapping[str, Any]

    @property
    def tickers(self) -> list[str]:
        return self.metadata["tickers"]

    def build_summary_header(self, settings: Mapping[str, Any], warnings: list[str]) -> dict[str, Any]:
        """Build the leading keys of the JSON summary.

        Parameters
        ----------
        settings : mapping
            The command's serialized options.
        warnings : list of str
            Warnings and notes to add to those about the data.
        """
        main_warnings, notes = split_diagnostics([*self.warnings, *warnings])
        return {
            "version": __version__,
            "config": {**settings, **self.source_options},
            "data": self.metadata,
            "warnings": main_warnings,
            "notes": notes,
        }


@dataclass(frozen=True, eq=False)
class Period(DatedObservations):
    """Observations that were computed from the aligned prices of one period."""

    inputs: BacktestData


def parse_period_keywords[Options: PeriodOptions](
    prices: Prices, keywords: dict[str, Any], options_class: type[Options]
) -> tuple[PriceLoader, Options]:
    """Split keyword arguments into the price loader and the command's options.

    Parameters
    ----------
    prices : DataFrame, path, list of paths or None
        First argument of the public function.
    keywords : dict
        Its keyword arguments.
    options_class : type
        The command's option group.
    """
    if prices is not None and keywords.get("data"):
        raise InputError(f"Both prices and data={keywords['data']!r} were passed. Pass only one.")
    valid_names = get_option_names(options_class, SourceOptions)
    for name in keywords:
        if name not in valid_names:
            raise make_unknown_name_error("option", name, valid_names)
    return create_price_loader(prices, keywords), options_class.from_mapping(keywords)


def load_period(loader: PriceLoader, options: PeriodOptions, input: str = "returns") -> Period:
    """Load aligned prices and compute the observations to fit.

    Parameters
    ----------
    loader : PriceLoader
        Source of the prices.
    options : PeriodOptions
        Selects the assets.
    input : {"returns", "levels"}
        Log returns, or log prices relative to the first bar.
    """
    inputs = load_aligned_data(loader, None if options.uses_all_tickers else options.assets)
    tickers, bar_count = inputs.metadata["tickers"], len(inputs.prices)
    options.check_ticker_count(len(tickers))
    if bar_count < (min_bar_count := compute_min_observations(len(tickers)) + 1):
        description = " and ".join(tickers) if len(tickers) == 2 else f"the {len(tickers)} tickers"
        alignment_warnings = [text for text in inputs.warnings if text.startswith("Aligning")]
        raise InputError(
            f"Too few bars: {description} share {bar_count} in this period, and {min_bar_count} are needed. "
            + " ".join([*alignment_warnings, "Check --start, --end and the data."])
        )
    log_prices = np.log(inputs.prices.to_numpy(dtype=float))
    observations = log_prices[1:] - log_prices[0] if input == "levels" else np.diff(log_prices, axis=0)
    if constant_tickers := [
        name for name, span in zip(tickers, np.ptp(observations, axis=0), strict=True) if not span
    ]:
        raise InputError(
            f"The {input} of {format_list(constant_tickers, 5)} never vary in this period, so there is no "
            "dependence to fit. Check the data, or choose another ticker."
        )
    source_options = asdict(inputs.source) if inputs.source else {}
    return Period(
        observations, inputs.prices.index[1:], inputs.metadata, inputs.warnings, source_options, inputs
    )


def compute_min_observations(ticker_count: int) -> int:
    """Compute the minimum sample size. A correlation matrix needs more observations than assets.

    Parameters
    ----------
    ticker_count : int
        Number of assets.
    """
    return max(MIN_BAR_COUNT - 1, ticker_count + 1)


def format_error_cause(error: Exception) -> str:
    """Format an exception as a clause, with its type unless it is an InputError.

    Parameters
    ----------
    error : Exception
        Any exception, since a third-party copula may raise any.
    """
    text = str(error).rstrip(".")
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"


def find_ticker_index(name: str, tickers: Sequence[str]) -> int:
    """Find a ticker's index, preferring an exact match to a case-insensitive one.

    Parameters
    ----------
    name : str
        Ticker to find.
    tickers : sequence of str
        Available tickers.
    """
    if name in tickers:
        return tickers.index(name)
    if name.casefold() in (folded := [ticker.casefold() for ticker in tickers]):
        return folded.index(name.casefold())
    raise make_unknown_name_error("ticker", name, tickers)
