"""Construction of the ledger's input from a run's options and data."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.costs import COMMISSION_COLUMNS, COST_COLUMNS, RATE_COSTS, CostOptions
from copulatrade.data.funding import compute_settlement_cutoffs, sum_funding_by_bar
from copulatrade.data.liquidity import Liquidity, estimate_liquidity, require_volumes
from copulatrade.data.trading_hours import find_bars_outside_session
from copulatrade.engine.formation import Formation
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.price_matrix import PriceMatrix
from copulatrade.engine.window_table import WindowTable
from copulatrade.execution.costs.schedule import (
    build_cost_schedule,
    compute_cash_returns,
    find_schedule_rows,
)
from copulatrade.execution.costs.shares import CorporateActions, infer_corporate_actions
from copulatrade.execution.initial_state import InitialState
from copulatrade.execution.market import (
    Bar,
    Market,
    build_quotes,
    compute_year_fractions,
    create_default_asset_data,
    flag_delisting_bars,
)
from copulatrade.execution.records import AssetBarData, ExecutionParams, NettingParams
from copulatrade.execution.simulation import SimulationInput

#: Half-life of the EWMA volatility estimate of a netted account, and its warm-up before the first scaling.
_VOLATILITY_HALFLIFE_YEARS, _VOLATILITY_WARMUP_YEARS = 1.0, 1 / 12
_MIN_WARMUP_BARS = 20


class SimulationInputBuilder:
    """Builder of the ledger's input, which shares large arrays between the runs of one formation.

    Each array comes from a memoized function that receives only the options that it depends on.

    Parameters
    ----------
    inputs : BacktestData
        Loaded data.
    formation : Formation
        Selected pairs and fitted copulas.
    """

    def __init__(self, inputs: BacktestData, formation: Formation) -> None:
        self._inputs, self._formation, windows = inputs, formation, formation.windows
        # Memoized partials, unlike memoized bound methods, create no cycle that keeps the arrays alive.
        get_actions = cache(partial(infer_corporate_actions, inputs.panel))
        #: Return the `Liquidity` of the traded tickers. Raises `InputError` if one has no volumes.
        self.get_liquidity = cache(partial(_estimate_traded_liquidity, inputs, windows))
        self._get_cost_schedule = cache(partial(_build_cost_schedule, inputs))
        self._get_quotes = cache(partial(_build_quotes, windows.price_matrix, get_actions))
        self._get_bars = cache(partial(_build_bars, inputs, windows))
        self._get_asset_data = cache(partial(_build_asset_data, inputs, get_actions, self.get_liquidity))
        self._get_initial_state = cache(InitialState.from_hedge)

    def __reduce__(self) -> tuple[type, tuple[BacktestData, Formation]]:
        """Pickle without the memoized functions, which are not picklable."""
        return type(self), (self._inputs, self._formation)

    def build(self, config: BacktestConfig, periods_per_year: float, fixed_capital: bool) -> SimulationInput:
        """Build the input of one run.

        Parameters
        ----------
        config : BacktestConfig
            Options of the run.
        periods_per_year : float
            Annualization factor of `target_vol`.
        fixed_capital : bool
            Whether orders are sized on the starting capital instead of equity.
        """
        cost_schedule, has_per_share_costs = self._get_cost_schedule(**config.cost_values)
        uses_traded_shares = self._inputs.panel.get("traded") is not None and (
            config.size_on == "signal" or has_per_share_costs
        )
        cash_rate = config.cash_rate if isinstance(config.cash_rate, float) else None
        session = (config.lag, config.hours, config.calendar) if config.hours else None
        asset_data = self._get_asset_data(uses_traded_shares, config.impact > 0)
        quotes = self._get_quotes(config.fill, uses_traded_shares)
        market = Market(quotes, self._get_bars(cash_rate, session), cost_schedule, asset_data)
        is_netted, params = config.account == "netted", _build_execution_params(config, fixed_capital)
        hedge = self._formation.get_hedge(config)
        # The lag matters to the initial state only if a pair has an end date.
        lag = 0 if np.isnat(hedge.windows.date_limits).all() else config.lag
        initial_state = self._get_initial_state(hedge, config.leverage, lag, is_netted)
        if not is_netted:
            return SimulationInput(initial_state, market, params)
        groups = self._inputs.groups
        group_indices = np.full(quotes.shape[1], -1) if groups is None else pd.factorize(groups)[0]
        netting_params = _build_netting_params(config, periods_per_year)
        return SimulationInput(initial_state, market, params, netting_params, group_indices)


def apply_flat_fee(
    simulation_input: SimulationInput, fee: float, *, include_other_costs: bool = True
) -> SimulationInput:
    """Copy the input with one flat fee in place of all commissions and slippage.

    Parameters
    ----------
    simulation_input : SimulationInput
        The input to copy.
    fee : float
        Fraction of traded value.
    include_other_costs : bool
        Whether to keep funding, and the rates of all other costs.
    """
    schedule, params = simulation_input.market.cost_schedule.copy(), np.array([simulation_input.params])[0]
    removed_columns = COMMISSION_COLUMNS if include_other_costs else COST_COLUMNS
    for cost in RATE_COSTS:
        if cost.column in removed_columns:
            schedule[cost.rate] = 0
    schedule["fee"] = fee
    params.pays_funding &= include_other_costs
    return simulation_input._replace(
        market=simulation_input.market._replace(cost_schedule=schedule), params=params
    )


def _estimate_traded_liquidity(inputs: BacktestData, windows: WindowTable) -> Liquidity:
    columns = np.unique(windows.members)
    require_volumes(inputs.panel, windows.tickers[columns], inputs.metadata["source"])
    return estimate_liquidity(inputs.panel, columns)


def _build_cost_schedule(inputs: BacktestData, **cost_values: Any) -> tuple[np.ndarray, bool]:
    """Return the cost schedule, and whether a lot size or a fee makes it depend on share counts."""
    options = CostOptions(**cost_values)
    schedule = build_cost_schedule(options, inputs.costs, inputs.dated_costs, inputs.prices)
    return schedule, bool(schedule["lot"].any() or schedule["fee_per_share"].any())


def _build_execution_params(config: BacktestConfig, fixed_capital: bool) -> ExecutionParams:
    return ExecutionParams.create(
        capital=config.capital,
        fixed_capital=fixed_capital,
        lag=config.lag,
        fill_at_open=config.fill == "open",
        size_on_signal=config.size_on == "signal",
        on_margin=config.leverage > 1,
        stop_loss=config.stop_loss or math.inf,
        max_hold=config.max_hold or math.inf,
        delisting_return=config.delisting_return,
        pays_funding=True,
    )


def _build_netting_params(config: BacktestConfig, periods_per_year: float) -> NettingParams:
    return NettingParams.create(
        buffer=config.buffer,
        slots=config.slots or 0,
        target_vol=(config.target_vol or 0) / math.sqrt(periods_per_year),
        decay=0.5 ** (1 / (_VOLATILITY_HALFLIFE_YEARS * periods_per_year)),
        warmup_bar_count=max(_MIN_WARMUP_BARS, round(_VOLATILITY_WARMUP_YEARS * periods_per_year)),
        max_weight=config.max_weight or math.inf,
        max_group=config.max_group or math.inf,
        max_gross=config.max_gross,
    )


def _build_bars(
    inputs: BacktestData,
    windows: WindowTable,
    cash_rate: float | None,
    session: tuple[int, str, str | None] | None,
) -> np.ndarray:
    """Build the `Bar` records. `cash_rate` is None for a table; `session` is (lag, hours, calendar)."""
    dates, first_bar = windows.dates, windows.first_trading_bar
    rates = inputs.rates if cash_rate is None else cash_rate
    assert rates is not None
    bars = Bar.create_array(
        len(dates),
        years=compute_year_fractions(dates.to_numpy()),
        interest=compute_cash_returns(rates, dates, first_bar),
        schedule_row=find_schedule_rows(inputs.dated_costs, dates),
        has_delisting=flag_delisting_bars(windows.price_matrix),
    )
    if session:
        bars["is_outside_session"] = find_bars_outside_session(dates, first_bar, *session, inputs.timezone)
    return bars


def _build_quotes(
    price_matrix: PriceMatrix,
    get_actions: Callable[[], CorporateActions],
    fill: str,
    uses_traded_shares: bool,
) -> np.ndarray:
    quotes = build_quotes(price_matrix, fill)
    if uses_traded_shares:
        quotes["mark"] *= get_actions().scale
        quotes["price"] *= get_actions().scale
    return quotes


def _build_asset_data(
    inputs: BacktestData,
    get_actions: Callable[[], CorporateActions],
    get_liquidity: Callable[[], Liquidity],
    uses_traded_shares: bool,
    has_impact: bool,
) -> np.ndarray:
    fields: dict[str, ArrayLike] = {}
    if uses_traded_shares:
        fields |= {"split": get_actions().split, "dividend": get_actions().dividend}
    if has_impact:
        fields["illiquidity"] = np.nan_to_num(get_liquidity().illiquidity)
    if inputs.funding is not None:
        cutoffs = compute_settlement_cutoffs(pd.DatetimeIndex(inputs.prices.index), inputs.source)
        fields["funding"] = sum_funding_by_bar(inputs.funding, cutoffs, inputs.prices.columns)
    if not fields:
        return create_default_asset_data()
    fields.setdefault("split", 1.0)
    return AssetBarData.create_array(inputs.prices.shape, **fields)
