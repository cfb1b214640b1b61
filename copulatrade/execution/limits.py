"""Sizing of a netted account: slots, volatility targeting and risk limits.

Each scales whole pairs, so that a leg is never reduced without its hedge.
"""

import math

import numpy as np

from copulatrade.compiling import jitable
from copulatrade.execution.market import Market, get_asset_data
from copulatrade.execution.records import Account, BarSummary, LedgerState, NettingParams, NettingState, Pair

#: Reducing a pair can raise the net weight of its other ticker, so the limits are applied iteratively.
_MAX_ITERATIONS = 20
#: Factor by which a weight may exceed a limit or the buffer through rounding error.
LIMIT_TOLERANCE = 1 + 1e-9


@jitable
def assign_slots(state: LedgerState, netting_params: NettingParams, account: Account) -> None:
    """Assign free slots to new signals in rank order, and zero the rest. Open pairs keep their slots.

    Parameters
    ----------
    state, account
        See `ledger`.
    netting_params : NettingParams
        Gives the number of slots per cohort.
    """
    for cohort in state.cohorts:
        cohort.used_slot_count = 0
    for row in range(account.active_start, account.active_end):
        pair = state.pairs[row]
        if pair.signal != 0 and pair.ordered_signal != 0:
            state.cohorts[state.windows[row].cohort].used_slot_count += 1
    for row in range(account.active_start, account.active_end):
        pair, cohort = state.pairs[row], state.cohorts[state.windows[row].cohort]
        if pair.signal != 0 and pair.ordered_signal == 0:
            if cohort.used_slot_count < netting_params.slots:
                cohort.used_slot_count += 1
            else:
                pair.signal = 0.0


@jitable
def compute_target_weights(
    state: LedgerState, netting: NettingState, market: Market, account: Account, summary: BarSummary, bar: int
) -> None:
    """Set each ticker's target weight and each pair's scale, within the risk limits.

    Parameters
    ----------
    state, netting, market, account, summary, bar
        See `ledger`.
    """
    netting_params, holdings = netting.params, netting.holdings
    _aggregate_weights(state, netting_params, holdings, account, bar)
    summary.scale = 1.0
    if netting_params.target_vol > 0:
        summary.scale = _update_volatility_scale(netting_params, holdings, market, account, bar)
        _scale_weights(state.pairs, holdings, account, summary.scale)

    # Reduce the pairs in each ticker or group over its limit, then scale all for any remaining excess.
    for iteration in range(_MAX_ITERATIONS + 1):
        largest, largest_group, gross = _compute_exposures(holdings, netting.group_gross)
        over_weight, over_group = (
            largest > netting_params.max_weight * LIMIT_TOLERANCE,
            largest_group > netting_params.max_group * LIMIT_TOLERANCE,
        )
        summary.max_weight = 1.0 if over_weight else summary.max_weight
        summary.max_group = 1.0 if over_group else summary.max_group
        if iteration == _MAX_ITERATIONS or not (over_weight or over_group):
            break
        for row in range(account.active_start, account.active_end):
            _reduce_pair(state.pairs[row], state.legs[row], netting_params, holdings, netting.group_gross)
        _aggregate_weights(state, netting_params, holdings, account, bar)
    if gross > netting_params.max_gross * LIMIT_TOLERANCE:
        summary.max_gross = 1.0
    excess = max(
        largest / netting_params.max_weight,
        largest_group / netting_params.max_group,
        gross / netting_params.max_gross,
    )
    if excess > LIMIT_TOLERANCE:
        _scale_weights(state.pairs, holdings, account, 1 / excess)


@jitable
def _aggregate_weights(
    state: LedgerState, netting_params: NettingParams, holdings: np.ndarray, account: Account, bar: int
) -> None:
    for holding in holdings:
        holding.long = holding.short = holding.full_weight = holding.weight = 0.0
    for row in range(account.active_start, account.active_end):
        pair, window = state.pairs[row], state.windows[row]
        is_active = window.allowed_start <= bar < min(window.end, window.allowed_end)
        if pair.finished or not is_active or (netting_params.slots > 0 and pair.signal == 0):
            continue
        for leg in state.legs[row]:
            holding, weight = holdings[leg.ticker], pair.signal * leg.unit_weight * pair.scale
            holding.long += max(weight, 0.0)
            holding.short += max(-weight, 0.0)
            holding.weight += weight
            holding.full_weight += abs(leg.unit_weight) * pair.scale


@jitable
def _update_volatility_scale(
    netting_params: NettingParams, holdings: np.ndarray, market: Market, account: Account, bar: int
) -> float:
    """Update the EWMA volatility of the unscaled targets, and return the target volatility over it."""
    unscaled_return = 0.0
    for ticker in range(len(holdings)):
        holding = holdings[ticker]
        if holding.unscaled_weight != 0:
            previous_mark = market.quotes[bar - 1, ticker].mark * (
                1 - get_asset_data(market, bar, ticker).dividend
            )
            unscaled_return += holding.unscaled_weight * (market.quotes[bar, ticker].mark / previous_mark - 1)
        holding.unscaled_weight = holding.weight
    if account.observation_count > 0 or unscaled_return != 0:
        account.observation_count += 1
        account.ewma_square_sum = (
            netting_params.decay * account.ewma_square_sum + unscaled_return * unscaled_return
        )
        account.ewma_weight_sum = netting_params.decay * account.ewma_weight_sum + 1
    if account.observation_count < netting_params.warmup_bar_count:
        return 1.0
    return netting_params.target_vol / math.sqrt(account.ewma_square_sum / account.ewma_weight_sum)


@jitable
def _scale_weights(pairs: np.ndarray, holdings: np.ndarray, account: Account, factor: float) -> None:
    for row in range(account.active_start, account.active_end):
        pairs[row].scale *= factor
    for holding in holdings:
        holding.long *= factor
        holding.short *= factor
        holding.weight *= factor
        holding.full_weight *= factor


@jitable
def _compute_exposures(holdings: np.ndarray, group_gross: np.ndarray) -> tuple[float, float, float]:
    """Return the largest absolute weight, the largest gross weight of a group, and the total gross."""
    largest = largest_group = gross = 0.0
    for group in range(len(group_gross)):
        group_gross[group] = 0.0
    for holding in holdings:
        largest = max(largest, abs(holding.weight))
        gross += abs(holding.weight)
        if holding.group >= 0:
            group_gross[holding.group] += abs(holding.weight)
            largest_group = max(largest_group, group_gross[holding.group])
    return largest, largest_group, gross


@jitable
def _reduce_pair(
    pair: Pair, legs: np.ndarray, netting_params: NettingParams, holdings: np.ndarray, group_gross: np.ndarray
) -> None:
    """Scale a pair by the smallest factor that its legs require. A leg that offsets an excess requires none.

    A flat pair is scaled too, or it would keep the buffer wide enough to suppress other pairs' hedges.
    """
    factor = 1.0
    for leg in legs:
        holding, weight = holdings[leg.ticker], pair.signal * leg.unit_weight
        if leg.unit_weight == 0:
            continue
        if weight >= 0 and holding.weight > netting_params.max_weight:
            factor = min(factor, (netting_params.max_weight + holding.short) / holding.long)
        if weight <= 0 and holding.weight < -netting_params.max_weight:
            factor = min(factor, (netting_params.max_weight + holding.long) / holding.short)
        if holding.group >= 0 and group_gross[holding.group] > netting_params.max_group:
            factor = min(factor, netting_params.max_group / group_gross[holding.group])
    pair.scale *= factor


@jitable
def override_buffer(
    netting_params: NettingParams, holdings: np.ndarray, group_gross: np.ndarray, summary: BarSummary
) -> None:
    """Flag above-target tickers for rebalancing wherever the buffer would leave a risk limit breached.

    Parameters
    ----------
    netting_params : NettingParams
        Risk limits.
    holdings : ndarray of Holding, shape (ticker_count,)
        Modified in place.
    group_gross : ndarray of shape (group_count,)
        Work array.
    summary : BarSummary
        Records which limits were binding.
    """
    _, _, gross = _compute_exposures(holdings, group_gross)
    for holding in holdings:
        if abs(holding.weight) > abs(holding.long - holding.short):
            if abs(holding.weight) > netting_params.max_weight * LIMIT_TOLERANCE:
                holding.needs_rebalance, summary.max_weight = True, 1.0
            if holding.group >= 0 and group_gross[holding.group] > netting_params.max_group * LIMIT_TOLERANCE:
                holding.needs_rebalance, summary.max_group = True, 1.0
            if gross > netting_params.max_gross * LIMIT_TOLERANCE:
                holding.needs_rebalance, summary.max_gross = True, 1.0
