"""Share counts as traded: lot rounding, and the splits and dividends behind adjusted closes.

Holding adjusted shares implicitly reinvests dividends, so their count differs from a broker's. Actual shares
change only in a split, and receive dividends in cash.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.compiling import jitable
from copulatrade.data.corporate_actions import compute_split_factors, infer_split_ratio
from copulatrade.data.panel import Panel
from copulatrade.execution.records import AssetBarData, CostRates

#: Thresholds for a step in adjusted / traded close. Within the tolerance of 1 it is float32 rounding.
#: Between the minimum and the maximum it is a dividend; prices rounded to cents also step slightly down.
_RATIO_TOLERANCE, _MIN_DIVIDEND_STEP, _MAX_DIVIDEND_STEP = 1e-5, 0.99, 1.15


class CorporateActions(NamedTuple):
    """Split and dividend adjustments, each with shape (bar_count, ticker_count)."""

    #: Factor from a fully adjusted price to one adjusted for splits only.
    scale: np.ndarray
    #: The fields of `AssetBarData` with these names.
    split: np.ndarray
    dividend: np.ndarray


def infer_corporate_actions(panel: Panel) -> CorporateActions:
    """Decompose each step of adjusted / traded close into a split and a dividend.

    Splits come from the panel's "split_factor", and are inferred from the step only where that is missing.
    Before a ticker's first traded price, its adjusted prices are used.

    Parameters
    ----------
    panel : Panel
        Must have the field "traded".
    """
    traded = panel.fields["traded"].to_numpy()
    ratio = panel.close.to_numpy() / np.where((traded > 0) & (traded < np.inf), traded, np.nan)
    has_ratio = ~np.isnan(ratio)
    if not has_ratio.all():
        ratio = pd.DataFrame(ratio).ffill().fillna(1.0).to_numpy()
    steps, splits = np.ones(ratio.shape), np.ones(ratio.shape)
    steps[1:] = ratio[1:] / ratio[:-1]
    is_split = (steps < _MIN_DIVIDEND_STEP) | (steps > _MAX_DIVIDEND_STEP)
    if (stated := panel.get("split_factor")) is not None:
        # Sampled on the same bars as `ratio`, so that a split and its step fall on one bar.
        factors = stated.where(has_ratio).ffill().to_numpy()
        is_stated = np.zeros(ratio.shape, bool)
        is_stated[1:] = ~np.isnan(factors[:-1])
        splits[1:] = np.where(is_stated[1:], factors[:-1] / factors[1:], 1.0)
        # A negative dividend can only be a reverse split that the source omits.
        is_split = np.where(is_stated, steps / splits < _MIN_DIVIDEND_STEP, is_split)
    splits[is_split] *= [infer_split_ratio(step) for step in (steps / splits)[is_split].tolist()]
    steps /= splits
    dividend = np.where(np.abs(steps - 1) > _RATIO_TOLERANCE, 1 - 1 / steps, 0.0)
    split_factors = compute_split_factors(splits)
    return CorporateActions(1 / (ratio * split_factors), split_factors, dividend)


@jitable
def round_to_lots(rates: CostRates, asset_data: AssetBarData, shares: float) -> float:
    """Round shares toward zero to a multiple of the ticker's lot size.

    Parameters
    ----------
    rates : CostRates
        Gives the lot size, in shares as traded on that bar.
    asset_data : AssetBarData
        Gives the split factor.
    shares : float
        Split-adjusted shares.
    """
    lot = rates.lot * asset_data.split
    if lot == 0:
        return shares
    return np.trunc(shares / lot * (1 + 1e-12)) * lot  # a quotient of 2.9999999999999996 is three lots


def round_share_residuals(shares: np.ndarray) -> np.ndarray:
    """Round to ten significant digits, so that 0.3 - 0.289 gives 0.011.

    Parameters
    ----------
    shares : ndarray
        Sums of lots.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 10.0 ** np.clip(9 - np.floor(np.log10(np.abs(shares))), 0, 22)
    return np.round(shares * scale) / scale + 0.0
