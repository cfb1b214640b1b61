"""The source of a public function's prices: a frame, or the locations that its options name."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import pandas as pd

from copulatrade.config.options import pop_option_group
from copulatrade.config.source import SourceOptions, UnrecordedData, is_remote_source
from copulatrade.data.load import PriceData, load_frame, load_prices


class _OtherFrame(Protocol):
    """A polars frame, an Arrow table or the like."""

    @property
    def columns(self) -> Any: ...


type _PathLike = str | os.PathLike[str]
#: A frame, or anything that `--data` takes. None stands for Yahoo.
type Prices = pd.DataFrame | _OtherFrame | _PathLike | Sequence[_PathLike] | None


@dataclass(frozen=True, eq=False)
class PriceLoader:
    """Load prices from a DataFrame, or else from the locations that `source` names.

    Parameters
    ----------
    source : SourceOptions
        Locations, period and parsing options.
    frame : DataFrame, optional
        Prices passed in Python.
    """

    source: SourceOptions
    frame: Any = None
    #: True if a saved run is repeated without the DataFrame that it was given.
    is_unrecorded: bool = False

    def load(
        self,
        tickers: Sequence[str] | None,
        *,
        opens: bool = False,
        volumes: bool = False,
        spare: Collection[str] = (),
        cleaned: bool = True,
        causal: bool = False,
    ) -> PriceData:
        """Load the prices of `tickers`.

        Parameters
        ----------
        tickers : sequence of str or None
            None loads every ticker.
        opens : bool
            Also load opening prices.
        volumes : bool
            Also load volumes and unadjusted prices.
        spare : collection of str
            Optional tickers, skipped if they have no prices in the period.
        cleaned : bool
            Apply the data-quality rules.
        causal : bool
            Keep the prices that only later bars show to be stale, and flag them as unfillable.
        """
        source = replace(self.source, opens=opens, volumes=volumes, cleaned=cleaned, causal=causal)
        if self.frame is not None:
            return load_frame(self.frame, tickers, source=source, optional_tickers=spare)
        data = load_prices(source, tickers, spare)
        if not self.is_unrecorded:
            return data
        warning = (
            "The saved run does not record its prices, which were a DataFrame. These come from "
            f"{data.source}, so the numbers may differ. To repeat the run, give its prices with --data."
        )
        return replace(data, warnings=[warning, *data.warnings])

    def pin_source(self, metadata: dict[str, Any]) -> SourceOptions:
        """Return a source that yields the same prices on a later date.

        Parameters
        ----------
        metadata : dict
            Supplies the resolved "source" and the "last" date.
        """
        source = self.source
        if self.frame is not None:
            return source
        if is_remote_source(metadata["source"]):
            last = metadata["last"]
            if period := {"1wk": "W", "1mo": "M", "3mo": "Q"}.get(source.interval):  # dated by its start
                last = f"{pd.Period(last, period).end_time:%Y-%m-%d}"
            source = replace(source, end=source.end or last, refresh=False)
        return source if source.data else replace(source, data=(metadata["source"],))


def create_price_loader(prices: Prices, options: dict[str, Any]) -> PriceLoader:
    """Create the price loader.

    Parameters
    ----------
    prices : DataFrame, path, list of paths or None
        First argument of the public function.
    options : dict
        Keyword arguments. The data source options are removed in place.
    """
    paths = prices if isinstance(prices, list | tuple) else [prices]
    is_paths = bool(paths) and all(isinstance(path, str | os.PathLike) for path in paths)
    if prices is not None:
        options["data"] = paths if is_paths else None
    unrecorded = isinstance(options.get("data"), UnrecordedData)
    return PriceLoader(pop_option_group(options, SourceOptions), None if is_paths else prices, unrecorded)
