"""Adjust raw closes for the splits, dividends and total returns that their source states.

This runs after a ticker's files are merged, because an event in one file restates the prices of earlier ones.
A split ratio is the number of new shares per old share, and is 1 on a bar without a split.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from copulatrade.data.calendar import format_timestamp
from copulatrade.data.exceptions import InvalidSeriesError
from copulatrade.data.series import Quotes

#: Absolute log ratio above which a split is distinguishable from an ordinary return on its own bar.
_LARGE_SPLIT = 0.2
#: Relative difference between a stated return and the price ratio that rounding can explain.
_RETURN_TOLERANCE = 2e-3
#: Bounds on the residual of a step after a round split ratio, for rounding and a dividend on the same bar.
_MIN_RESIDUAL, _MAX_RESIDUAL = 0.995, 1.03


def apply_corporate_actions(ticker: str, quotes: Quotes) -> Quotes:
    """Back-adjust one ticker's quotes for its stated events, so that the last price is unchanged.

    Parameters
    ----------
    ticker : str
        Name used in error messages.
    quotes : Quotes
        Merged quotes in ascending order.

    Returns
    -------
    Quotes
        Adjusted quotes without the event arrays. `split_factors` is set if `traded` and the splits are known.
    """
    if quotes.total_returns is not None:
        quotes = _apply_total_returns(ticker, quotes)
    elif quotes.splits is not None or quotes.dividends is not None:
        quotes = _apply_splits_and_dividends(ticker, quotes)
    return replace(quotes, splits=None, dividends=None, total_returns=None, price_returns=None)


def compute_split_factors(ratios: np.ndarray) -> np.ndarray:
    """Compute for each bar the product of all later split ratios.

    Parameters
    ----------
    ratios : ndarray of shape (bar_count, ...)
        New shares per old share, and 1 on bars without a split.
    """
    factors = np.ones(ratios.shape)
    factors[:-1] = np.cumprod(ratios[:0:-1], axis=0)[::-1]
    return factors


def infer_split_ratio(step: float) -> float:
    """Round an adjustment step to a ratio such as 4, 3/2 or 1/10 if one fits, or else return it.

    Parameters
    ----------
    step : float
        Change of the adjustment factor between two bars.
    """
    for denominator in range(1, 6):
        if step > 1:
            ratio = round(step * denominator) / denominator
        else:
            ratio = denominator / round(denominator / step)
        if _MIN_RESIDUAL <= step / ratio <= _MAX_RESIDUAL:
            return ratio
    return step


def classify_splits(
    closes: np.ndarray, stated_ratios: np.ndarray, assume_raw: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Determine which stated splits the closes jump by. No later bar affects the result for a split.

    Parameters
    ----------
    closes : ndarray of shape (bar_count,)
        Closes that may or may not be adjusted for splits.
    stated_ratios : ndarray of shape (bar_count,)
        The source's split column: 0, 1 or NaN on bars without a split, or else a cumulative factor.
    assume_raw : bool
        Whether the source is known to quote raw closes, which decides splits too small to detect.

    Returns
    -------
    ratios : ndarray of shape (bar_count,)
        Split ratios. One on a bar without a close is moved to the next bar with a close.
    is_unadjusted : ndarray of shape (bar_count,)
        True where the closes jump by the ratio.
    """
    stated = np.where((stated_ratios > 0) & (stated_ratios < np.inf), stated_ratios, 1.0)
    if ((stated[1:] == stated[:-1]) & (stated[1:] != 1)).any():  # a cumulative factor
        known_rows = np.flatnonzero(stated_ratios > 0)
        levels, stated = stated[known_rows], np.ones(len(stated))
        stated[known_rows[1:]] = levels[:-1] / levels[1:]
    rows = np.flatnonzero((closes > 0) & (closes < np.inf))
    next_rows = np.append(rows, -1)[np.searchsorted(rows, np.arange(len(closes)))]
    ratios, declines = np.ones(len(closes)), np.zeros(len(closes))
    np.multiply.at(ratios, np.where(next_rows < 0, np.arange(len(closes)), next_rows), stated)
    declines[rows[1:]] = -np.diff(np.log(closes[rows]))
    steps = np.log(ratios)
    is_large = np.abs(steps) > _LARGE_SPLIT
    # Some vendors state old shares per new share.
    is_inverted = is_large & (np.abs(declines + steps) < np.abs(steps) / 4)
    ratios, steps = np.where(is_inverted, 1 / ratios, ratios), np.where(is_inverted, -steps, steps)
    # Log-likelihood ratio of raw against adjusted closes, up to a positive constant.
    scores = np.zeros(len(closes))
    scores[rows[1:]] = (steps * (declines - steps / 2))[rows[1:]]
    is_unadjusted = np.where(is_large, scores > 0, assume_raw | (np.cumsum(scores) > 0))
    return ratios, is_unadjusted & (ratios != 1)


def _apply_splits_and_dividends(ticker: str, quotes: Quotes) -> Quotes:
    prices, traded = quotes.prices, quotes.traded
    steps = ratios = np.ones(len(prices))
    split_factors = quotes.split_factors
    if quotes.splits is not None:
        # The ratio of traded to adjusted closes shows a split without the noise of that bar's return.
        closes = traded / prices if quotes.adjusted and traded is not None else prices
        ratios, is_unadjusted = classify_splits(closes, quotes.splits, quotes.dividends is not None)
        split_factors = compute_split_factors(ratios)
        if not quotes.adjusted:
            steps = np.where(is_unadjusted, ratios, 1.0)
            if traded is not None and len(rows := np.flatnonzero((traded > 0) & (prices > 0))):
                # The last ratio of traded to quoted closes holds the splits after --end.
                scale = traded[rows[-1]] / prices[rows[-1]]
                traded = prices * compute_split_factors(ratios / steps) * scale
    if quotes.dividends is not None:
        dividend_steps = _compute_dividend_steps(ticker, quotes, ratios)
        if not quotes.adjusted:
            steps = steps * dividend_steps
        elif quotes.splits is None and traded is not None:
            residuals = np.nan_to_num(_compute_growth(prices) / _compute_growth(traded), nan=1.0)
            # Solve step = ratio / (1 - ratio * D / C) for the split ratio.
            residuals /= 1 + residuals * (1 - 1 / dividend_steps)
            is_split = np.abs(residuals - 1) > 0.01
            ratios = np.ones(len(prices))
            ratios[is_split] = [infer_split_ratio(step) for step in residuals[is_split].tolist()]
            # The dividend is stated, so only rounding may separate a residual from its round ratio.
            ratios = np.where(is_split & (np.abs(residuals / ratios - 1) > 0.005), residuals, ratios)
            split_factors = compute_split_factors(ratios)
    return replace(
        _divide_prices(quotes, compute_split_factors(steps)),
        traded=traded,
        split_factors=None if traded is None else split_factors,
        adjusted=quotes.adjusted or quotes.splits is not None,
    )


def _compute_dividend_steps(ticker: str, quotes: Quotes, split_ratios: np.ndarray) -> np.ndarray:
    """Compute 1 / (1 - D / C) per bar, for dividend D and the previous raw close C, both per new share."""
    assert quotes.dividends is not None
    closes = quotes.traded if quotes.adjusted else quotes.prices
    steps = np.ones(len(quotes.prices))
    if closes is None:
        return steps
    rows = np.flatnonzero((closes > 0) & (closes < np.inf))
    amounts = np.diff(np.cumsum(np.where(quotes.dividends > 0, quotes.dividends, 0.0))[rows])
    yields = amounts * split_ratios[rows[1:]] / closes[rows[:-1]]
    if len(invalid := np.flatnonzero(yields >= 1)) and not quotes.adjusted:
        index = invalid[0]
        raise InvalidSeriesError(
            f"In {quotes.origin}, the dividend of {ticker} on "
            f"{format_timestamp(quotes.dates[rows[index + 1]])} is "
            f"{amounts[index]:.10g}, which is not below the previous close of {closes[rows[index]]:.10g}.",
            f'Correct it, or pass --price-column "{quotes.column}" to ignore dividends.',
        )
    steps[rows[1:]] = 1 / (1 - np.where(yields < 1, yields, 0.0))
    return steps


def _apply_total_returns(ticker: str, quotes: Quotes) -> Quotes:
    """Compound CRSP's returns. A bar without one, such as a security's first, uses the price ratio."""
    assert quotes.total_returns is not None
    growth = _compute_growth(quotes.prices)
    is_stated = (quotes.total_returns > -1) & ~np.isnan(growth)  # -66 to -99 are codes for missing
    steps = np.where(is_stated, (1 + quotes.total_returns) / growth, 1.0)
    mismatch_count = np.count_nonzero(steps < 1 - _RETURN_TOLERANCE)
    if mismatch_count > max(3, 0.2 * np.count_nonzero(is_stated)):
        raise InvalidSeriesError(
            f"In {quotes.origin}, the total return of {ticker} is below its price return on "
            f"{mismatch_count:,} of {np.count_nonzero(is_stated):,} bars.",
            "Export returns as fractions with every row, or pass --price-column to use the prices alone.",
        )
    split_factors = quotes.split_factors
    if split_factors is None and quotes.price_returns is not None and quotes.traded is not None:
        ratios = np.where(quotes.price_returns > -1, (1 + quotes.price_returns) / growth, np.nan)
        is_split = np.abs(ratios - 1) > _RETURN_TOLERANCE
        ratios[is_split] = [Fraction(ratio).limit_denominator(1000) or ratio for ratio in ratios[is_split]]
        split_factors = compute_split_factors(np.where(is_split, ratios, 1.0))
    return replace(
        _divide_prices(quotes, compute_split_factors(steps)),
        split_factors=split_factors,
        adjusted=quotes.adjusted or bool(is_stated.any()),
    )


def _compute_growth(prices: np.ndarray) -> np.ndarray:
    """Compute each positive price over the previous positive price; NaN on other bars."""
    rows = np.flatnonzero((prices > 0) & (prices < np.inf))
    growth = np.full(len(prices), np.nan)
    growth[rows[1:]] = prices[rows[1:]] / prices[rows[:-1]]
    return growth


def _divide_prices(quotes: Quotes, factors: np.ndarray) -> Quotes:
    """Divide closes and opens by `factors`, preserving the value traded."""
    return replace(
        quotes,
        prices=quotes.prices / factors,
        opens=None if quotes.opens is None else quotes.opens / factors,
        volumes=None if quotes.volumes is None else quotes.volumes * factors,
    )
