"""`ct.load_prices`: read prices without running a backtest."""

from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd

from copulatrade.config.keywords import LoadPricesKeywords
from copulatrade.config.options import get_option_names
from copulatrade.config.source import SourceOptions
from copulatrade.config.values import split_names
from copulatrade.data.load import list_price_warnings
from copulatrade.data.loader import Prices, create_price_loader
from copulatrade.data.quality.splits import list_real_moves
from copulatrade.data.quality.stage import get_quoted_closes
from copulatrade.diagnostics import split_diagnostics
from copulatrade.errors import make_unknown_name_error
from copulatrade.workflows.public import document_options, emit_warnings


@emit_warnings
@document_options
def load_prices(
    prices: Prices = None,
    tickers: Sequence[str] | None = None,
    *,
    opens: bool = False,
    volumes: bool = False,
    **options: Unpack[LoadPricesKeywords],
) -> pd.DataFrame:
    """Read prices as a backtest would.

    Stale, filled and invalid closes are NaN. Unconfirmed closes are kept, since a run needs them to validate
    the next close, and excludes them itself.

    Parameters
    ----------
    prices : DataFrame, path, list of paths or None
        A frame, or anything that `data` takes. None downloads from Yahoo Finance.
    tickers : sequence of str, optional
        Tickers to read. The default is all.
    opens : bool
        Return the columns ("Open", ticker) and ("Close", ticker), for `fill="open"`.
    volumes : bool
        Also return ("Volume", ticker), ("Traded", ticker) and ("Split", ticker), where the source has them.

    Returns
    -------
    DataFrame
        One row for each bar, with NaN for missing prices. Its `attrs` has `warnings`, `notes` and `source`,
        and `real_moves`: the split-sized jumps that are known to be real, which a run then accepts.

    Notes
    -----
    **Frames.** Pandas, polars and Arrow tables are read like files. Several fields go in two levels of
    columns, such as ("Close", ticker) beside ("Open", ticker). Pivot a table of `date, ticker, field, value`
    first.

    **Columns.** An adjusted close is known only by its name. Where the names are unknown, an open, high, low
    and close are recognised by how they bound each other. A file of returns alone is refused. Splits are read
    from columns such as `split`, `Stock Splits` and `splitFactor`, and dividends from `divCash`,
    `ex-dividend` and `dividend amount`. Yahoo's `Dividends` are not applied, since its close may include
    them, nor is a factor such as `adj_factor`, which vendors define differently. `price_column` turns off
    returns, dividends and split factors. Volumes in lots or thousands, such as Datastream's, are not read.

    **Vendors.** CRSP's prices follow `RET` but not `DLRET`; use `delisting_return` for that. Its negative
    prices are midpoints, and lose their sign. A ticker names its PERMNO's whole history, so with `members`,
    use PERMNOs in both tables and pass `ticker_column="PERMNO"`. Without `RET`, CRSP's and Compustat's prices
    are divided by their split factors, which leaves dividends out. Lean's daily and hourly equity prices are
    divided by 10,000. Dollar stablecoins count as dollars.

    **Dates.** They may be epoch times in UTC, spreadsheet serials, or in Taiwan's or Thailand's years. Dates
    with dots are day first, and a month is dated by its first day. Rows that are only numbered are taken as
    weekdays from 2000-01-03.

    **Several files.** An option such as `date_format` applies to all of them. A ticker that is found in
    several is joined. Subdirectories are read only if the directory has no price files other than JSON. Only
    the tickers and dates in use can fail a run: when all tickers are read, unusable columns, sheets and files
    are left out with a warning.

    **Limits.** A file is read whole into memory. Unpacked, it may have 4 GB (500 MB of JSON), and above 100
    MB at most 200 times its packed size. The other limits are 100 million rows, 50,000 columns, 500 million
    cells, 200 rows of titles and 50,000 files in a directory.
    """
    remaining_options: dict[str, Any] = dict(options)
    loader = create_price_loader(prices, remaining_options)
    for name in remaining_options:
        raise make_unknown_name_error("option", name, get_option_names(SourceOptions))
    data = loader.load(None if tickers is None else split_names(tickers), opens=opens, volumes=volumes)
    panel = data.panel.add_fields({"close": get_quoted_closes(data.panel)})
    fields = {name.title(): panel.get(name) for name in ("open", "close", "volume", "traded")}
    if (factors := panel.get("split_factor")) is not None:
        fields["Split"] = (factors.ffill().shift() / factors).fillna(1.0).where(factors.notna())
    frame = pd.concat(fields, axis=1) if opens or volumes else panel.close
    # pandas deep-copies attrs in every operation, which is faster for plain strings.
    warnings, notes = (list(map(str, texts)) for texts in split_diagnostics(list_price_warnings(data)))
    frame.attrs |= {"source": data.source, "warnings": warnings, "notes": notes}
    frame.attrs["real_moves"] = list_real_moves(panel.close, data.suspected_splits)
    return frame
