"""The order of the rules. One half runs on each ticker's finest bars, and the other on the run's bars."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions, parse_stock_split
from copulatrade.data.panel import Panel
from copulatrade.data.quality.exclusions import Exclusion, ExclusionReason, list_exclusions
from copulatrade.data.quality.jumps import find_unconfirmed_closes, find_unconfirmed_opens
from copulatrade.data.quality.repeats import exclude_filled_days, exclude_stale_runs, find_filled_days
from copulatrade.data.quality.splits import SuspectedSplit, apply_split, find_suspected_splits
from copulatrade.data.series import Quotes, align_time_zones, join_quotes


class CheckedPanel(NamedTuple):
    """A panel of tradeable prices, what was excluded from it, and the jumps that may be splits."""

    panel: Panel
    exclusions: list[Exclusion]
    suspected_splits: list[SuspectedSplit]


def clean_quotes(
    series: dict[str, Quotes], source: SourceOptions
) -> tuple[dict[str, Quotes], list[Exclusion]]:
    """Drop filled days and stale runs, and apply `source.stock_splits`, before any resampling.

    Parameters
    ----------
    series : dict of str to Quotes
        Quotes by ticker.
    source : SourceOptions
        Data options. With `causal`, a price that only later bars expose is kept, and flagged as unfillable.

    Returns
    -------
    dict of str to Quotes
        The remaining quotes by ticker.
    list of Exclusion
        The dropped and the unfillable prices.
    """
    series, exclusions = dict(series), []
    closes = join_quotes(series)[0].close
    filled_days = known_days = find_filled_days(closes, force=source.drop_filled)
    if source.causal:
        known_days = find_filled_days(closes, force=source.drop_filled, causal=True)
    for ticker, timestamps, days, known in zip(
        list(series), align_time_zones(series)[0], filled_days, known_days, strict=True
    ):
        series[ticker], records = exclude_filled_days(ticker, series[ticker], timestamps, days, known)
        exclusions += records
    for ticker, timestamps in zip(list(series), align_time_zones(series)[0], strict=True):
        series[ticker], records = exclude_stale_runs(ticker, series[ticker], timestamps, causal=source.causal)
        exclusions += records
    for split in map(parse_stock_split, source.stock_splits):
        for ticker in [name for name in series if name.casefold() == split.ticker.casefold()]:
            series[ticker] = apply_split(ticker, series[ticker], split, keep_traded=source.volumes)
    return series, exclusions


def check_panel(panel: Panel, source: SourceOptions, adjusted: Collection[str]) -> CheckedPanel:
    """Make invalid and unconfirmed prices missing, and find suspected splits.

    Parameters
    ----------
    panel : Panel
        Prices at the run's bar size.
    source : SourceOptions
        Its `adjusted` and `stock_splits` options settle suspected splits.
    adjusted : collection of str
        The tickers that the source is known to adjust for splits.

    Returns
    -------
    CheckedPanel
        If any close is unconfirmed, the panel holds it in the field "unconfirmed".
    """
    fields, closes = dict(panel.fields), panel.close
    invalid = (closes.to_numpy() <= 0) | np.isinf(closes.to_numpy())
    exclusions = list_exclusions(closes, invalid, ExclusionReason.INVALID)
    fields["close"] = closes = closes.mask(invalid) if exclusions else closes

    unconfirmed = find_unconfirmed_closes(closes.to_numpy())
    if unconfirmed.any():
        exclusions += list_exclusions(closes, unconfirmed, ExclusionReason.UNCONFIRMED)
        fields |= {"close": closes.mask(unconfirmed), "unconfirmed": closes.where(unconfirmed)}
    if "open" in fields:
        opens = panel.fields["open"].reindex_like(closes)
        mask = find_unconfirmed_opens(opens.to_numpy(), closes.to_numpy(), unconfirmed)
        exclusions += list_exclusions(opens, mask, ExclusionReason.UNCONFIRMED_OPEN)
        fields["open"] = opens.mask(mask)

    stated = {(split.ticker.casefold(), split.date) for split in map(parse_stock_split, source.stock_splits)}
    suspects = [
        suspect
        for suspect in ([] if source.adjusted else find_suspected_splits(closes, adjusted))
        if (suspect.ticker.casefold(), suspect.date.date()) not in stated
    ]
    return CheckedPanel(Panel(fields), exclusions, suspects)


def get_quoted_closes(panel: Panel) -> pd.DataFrame:
    """Return the closes including the unconfirmed ones. They determine calendars and delistings, but no fill.

    Parameters
    ----------
    panel : Panel
        Prices from `check_panel`.
    """
    unconfirmed = panel.get("unconfirmed")
    if unconfirmed is None:
        return panel.close
    closes = panel.close.to_numpy()
    values = np.where(np.isnan(closes), unconfirmed.to_numpy(), closes)
    return pd.DataFrame(values, panel.close.index, panel.close.columns)
