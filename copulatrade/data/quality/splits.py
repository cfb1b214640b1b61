"""Stock splits that the user states, and lasting jumps that may be unadjusted splits."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from copulatrade.config.source import StockSplit
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.quality.jumps import get_previous_prices, is_jump
from copulatrade.data.series import Quotes
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list

#: From this factor on, every lasting jump is close to some split ratio.
_MIN_LARGE_FACTOR = 3.7
#: The tolerance for the stock's own return on the day, in log units. Real falls of a third are common.
_TOLERANCE, _THREE_FOR_TWO_TOLERANCE = 0.08, 0.03
#: The factors of a change of unit, such as pence for pounds. Yahoo's adjusted prices have those too.
_UNIT_FACTORS = (70, 140)
#: A smaller stated ratio cannot be told from an ordinary return, so it is applied without verification.
_MIN_VERIFIED_FACTOR = 1.25


@dataclass(frozen=True)
class SuspectedSplit:
    """A lasting jump of `ticker` on `date`, from the close `before` to the close `after`."""

    ticker: str
    date: pd.Timestamp
    before: float
    after: float

    @property
    def label(self) -> str:
        """The ticker and the date, as in "AAPL:2000-09-29"."""
        return f"{self.ticker}:{self.date:%Y-%m-%d}"

    def describe_jump(self) -> str:
        """Describe the jump, as a clause of a message."""
        return (
            f"{self.ticker} goes from {self.before:.6g} to {self.after:.6g} on {format_timestamp(self.date)}"
        )

    def describe_remedy(self) -> str:
        """Describe the options that state whether the jump is a split."""
        factor = max(self.before / self.after, self.after / self.before)
        rounded = "100" if _is_unit_change(factor) else "1.5" if factor < 1.7 else f"{factor:.0f}"
        ratio = rounded if self.before > self.after else f"1/{rounded}"
        return (
            f"If it is a split or a change of unit, state it with its ratio of new shares to old, as in "
            f"--stock-splits {self.label}:{ratio}. If the prices are adjusted and the "
            "move is real, pass --adjusted."
        )


def find_suspected_splits(closes: pd.DataFrame, adjusted: Collection[str]) -> list[SuspectedSplit]:
    """Find the jumps by a split's ratio that the next close does not undo.

    Parameters
    ----------
    closes : pandas.DataFrame
        Positive closes by (bar, ticker), the unconfirmed ones included.
    adjusted : collection of str
        The tickers that are known to be adjusted for splits. Only a change of unit is suspected in them.
    """
    values, suspects = closes.to_numpy(), []
    previous = get_previous_prices(values)
    with np.errstate(over="ignore", divide="ignore"):
        candidates = _is_split_ratio(previous / values)
    for row, column in zip(*np.nonzero(candidates), strict=True):
        ticker, prices = closes.columns[column], values[:, column]
        earlier, later = (np.log(part[~np.isnan(part)]) for part in (prices[:row], prices[row:]))
        jump = later[0] - earlier[-1]
        if ticker in adjusted and not _is_unit_change(np.exp(abs(jump))):
            continue
        before = float(previous[row, column])
        if len(later) > 1:
            # The closes one bar further out differ by most of the jump, unless either end is a bad close.
            is_suspected = (later[1] - earlier[-2:][0]) / jump > 0.5
        else:
            # A last close is traded unless it is unconfirmed, and a 3-for-2 split can be too small for that.
            is_suspected = not is_jump(prices[row], before)
        if is_suspected:
            suspects.append(SuspectedSplit(ticker, closes.index[row], before, float(prices[row])))
    return suspects


def list_real_moves(closes: pd.DataFrame, unresolved: Collection[SuspectedSplit] = ()) -> list[str]:
    """List the labels of the split-sized jumps that are known to be real, for `attrs["real_moves"]`.

    A frame carries these instead of a flag that it is adjusted, which would survive any edit of its prices.

    Parameters
    ----------
    closes : pandas.DataFrame
        Positive closes by (bar, ticker), the unconfirmed ones included.
    unresolved : collection of SuspectedSplit
        The jumps that neither the source nor the user has explained.
    """
    labels = {suspect.label for suspect in unresolved}
    return [jump.label for jump in find_suspected_splits(closes, ()) if jump.label not in labels]


def _is_split_ratio(ratios: np.ndarray) -> np.ndarray:
    """`ratios` are the previous close over the close."""
    matches = (ratios > 1.4) | (ratios < 1 / 1.4)
    logs = np.log(ratios[matches])
    sizes = np.abs(logs)
    matches[matches] = (
        (sizes >= np.log(_MIN_LARGE_FACTOR))
        | (np.abs(sizes[:, None] - np.log([2, 3])) < _TOLERANCE).any(axis=1)
        | (np.abs(logs - np.log(1.5)) < _THREE_FOR_TWO_TOLERANCE)
    )
    return matches


def _is_unit_change(factor: float) -> bool:
    return _UNIT_FACTORS[0] < factor < _UNIT_FACTORS[1]


def summarize_suspected_splits(suspects: Sequence[SuspectedSplit]) -> list[Diagnostic]:
    """Return a list with one warning that names the jumps, or an empty list.

    Parameters
    ----------
    suspects : sequence of SuspectedSplit
        Jumps to name. The remedy is for the first.
    """
    if not suspects:
        return []
    first, *rest = suspects
    others = format_list((f"{suspect.ticker} on {format_timestamp(suspect.date)}" for suspect in rest), 6)
    text = f"{first.describe_jump()}, which is the size of a split{f' (also {others})' if rest else ''}. "
    tickers = dict.fromkeys(suspect.ticker for suspect in suspects)
    return [Diagnostic(text + first.describe_remedy(), "split-sized jumps", tickers)]


def require_no_suspected_splits(
    suspects: Sequence[SuspectedSplit], tickers: Collection[str], dates: pd.Index
) -> None:
    """Raise `InputError` if a suspected split lies within the prices of a run.

    No position need be open on its date: the jump also enters signals, fits, hedge ratios and selection.

    Parameters
    ----------
    suspects : sequence of SuspectedSplit
        The result of `find_suspected_splits`.
    tickers : collection of str
        The tickers that the run reads.
    dates : DatetimeIndex
        Its bars, in ascending order.
    """
    relevant = [
        suspect for suspect in suspects if suspect.ticker in tickers and dates[0] < suspect.date <= dates[-1]
    ]
    if relevant:
        raise InputError(str(summarize_suspected_splits(relevant)[0]))


def apply_split(ticker: str, quotes: Quotes, split: StockSplit, *, keep_traded: bool) -> Quotes:
    """Restate the prices and volumes before a split in new shares.

    Parameters
    ----------
    ticker : str
        Name used in error messages.
    quotes : Quotes
        Quotes in ascending order.
    split : StockSplit
        Date and ratio. `InputError` is raised unless the closes jump by about that ratio.
    keep_traded : bool
        Whether the unadjusted closes become the traded prices, if there are none yet.
    """
    is_earlier, has_price = quotes.dates < np.datetime64(split.date), quotes.prices > 0
    earlier, later = quotes.prices[has_price & is_earlier], quotes.prices[has_price & ~is_earlier]
    if not len(earlier) or not len(later):
        return quotes
    expected, actual = np.log(split.ratio), np.log(earlier[-1] / later[0])
    if abs(expected) >= np.log(_MIN_VERIFIED_FACTOR) and abs(actual - expected) > abs(expected) / 2:
        raise InputError(
            f"--stock-splits gives {ticker} the ratio {split.ratio:g} on {split.date}, but its close goes "
            f"from {earlier[-1]:.6g} to {later[0]:.6g} there. Give the first date of the new shares and the "
            "new shares for one old share; or drop the entry if the prices are already adjusted."
        )
    divisor, fields = np.where(is_earlier, split.ratio, 1.0), quotes.fields
    restated: dict[str, np.ndarray] = {
        name: fields[name] / divisor for name in ("close", "open") if name in fields
    }
    if "volume" in fields:
        restated["volume"] = fields["volume"] * divisor
    if keep_traded:
        restated["traded"] = fields.get("traded", quotes.prices)
        if "split_factor" in fields:
            restated["split_factor"] = fields["split_factor"] * divisor
    return quotes.replace_fields(restated)
