"""The formation stage: windows, pair selection and copula fits, shared by all thresholds, lags and costs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.names import normalize_copula_name
from copulatrade.config.strategy_names import name_strategies
from copulatrade.copulas.estimation.calibration import validate_model
from copulatrade.copulas.model import ModelSpec
from copulatrade.copulas.multivariate.calibration import validate_multivariate_model
from copulatrade.data.tables import Membership, match_tickers
from copulatrade.data.trading_hours import compute_session_dates
from copulatrade.engine.hedge_ratios import Hedge, build_hedge_model, compute_hedge
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.mispricing import Calibration, calibrate_windows
from copulatrade.engine.planning import WindowPlanner
from copulatrade.engine.price_matrix import PriceMatrix, remove_overnight_returns
from copulatrade.engine.strategy_set import StrategySet, uses_copula
from copulatrade.engine.window_table import WindowTable
from copulatrade.engine.windows import Schedule, build_schedule
from copulatrade.errors import InputError
from copulatrade.parallel.mapper import Mapper, map_in_process
from copulatrade.selection import BaseSelector, create_selector
from copulatrade.selection.base import resolve_ticker

#: Fits and signals take about 60 bytes per signal, so this limit is 24 GB. Frequent trading needs more.
MAX_SIGNAL_COUNT = 400_000_000


@dataclass(frozen=True, eq=False)
class Formation:
    """The selected pairs and fitted copulas of every window.

    Parameters
    ----------
    windows : WindowTable
        One row per (window, pair).
    calibration : Calibration
        Copula fits and mispricing indices of those rows.
    """

    windows: WindowTable
    calibration: Calibration

    @property
    def selector(self) -> BaseSelector:
        return self.windows.selector

    def get_hedge(self, config: BacktestConfig) -> Hedge:
        """Return the hedge ratios of every window. Each hedge model runs once, on first use.

        Parameters
        ----------
        config : BacktestConfig
            Supplies `hedge` and `hedge_params`.
        """
        # A user's instance or parameter need not be hashable or comparable, so it is matched by identity.
        options = [config.hedge, *chain.from_iterable(config.hedge_params.items())]
        key = tuple(repr(value) if isinstance(value, str | float | int) else id(value) for value in options)
        if key not in self._hedges:
            self._hedges[key] = options, compute_hedge(config, self.windows, self.calibration)
        return self._hedges[key][1]

    @cached_property
    def _hedges(self) -> dict[tuple[str | int, ...], tuple[list[object], Hedge]]:
        """Memo of `get_hedge`. It retains the options, so that their ids are not reused."""
        return {}


def build_model(config: BacktestConfig, strategy: StrategySet) -> ModelSpec:
    """Build the copula model with canonical, unique names, and reject unsupported combinations.

    Parameters
    ----------
    config : BacktestConfig
        Backtest options.
    strategy : StrategySet
        The model has no copulas if no strategy uses one.
    """
    build_hedge_model(config)  # Reject an invalid model before the slow stages.
    names = list(dict.fromkeys(map(normalize_copula_name, config.copulas)))
    fitted_to = create_selector(config).fitted_to
    if "vine" in names and fitted_to != "partners":
        raise InputError(
            "The vine copula joins a target to three partners. Add --partners, with --target and --donors or "
            "with --universe; or name another copula."
        )
    check_options = validate_multivariate_model if fitted_to == "partners" else validate_model
    for name in [*names, *filter(None, [config.targets_by])]:
        check_options(name, config.margins, config.estimator, config.candidates)
    model = ModelSpec.from_config(config, names if uses_copula(strategy) else [])
    return model._replace(input="levels") if fitted_to == "spreads" else model


def build_run_schedule(config: BacktestConfig, inputs: BacktestData) -> Schedule:
    """Build the walk-forward schedule of a backtest.

    Parameters
    ----------
    config : BacktestConfig
        Window and selection options.
    inputs : BacktestData
        Supplies the calendar.
    """
    return build_schedule(pd.DatetimeIndex(inputs.prices.index), config, create_selector(config).lead_windows)


def count_signals(config: BacktestConfig, inputs: BacktestData) -> int:
    """Count pairs x cohorts x bars x result rows. Run time and memory are proportional to it.

    Parameters
    ----------
    config : BacktestConfig
        Backtest options.
    inputs : BacktestData
        Supplies the bar and ticker counts.
    """
    bar_count, ticker_count = inputs.prices.shape
    pair_count = create_selector(config).count_max_picks(ticker_count)
    baseline_count = 2 if config.baselines else 0
    row_count = len(config.copulas) * len(name_strategies(config.strategy)) + baseline_count + config.blend
    return pair_count * config.cohorts * bar_count * row_count


def run_formation(
    inputs: BacktestData,
    config: BacktestConfig,
    model: ModelSpec,
    mapper: Mapper = map_in_process,
    schedule: Schedule | None = None,
) -> Formation:
    """Select the pairs of every window and fit their copulas.

    Parameters
    ----------
    inputs : BacktestData
        Prices and side tables.
    config : BacktestConfig
        Backtest options.
    model : ModelSpec
        Copulas and estimation options.
    mapper : Mapper
        Executor of the selection and fitting tasks.
    schedule : Schedule, optional
        Overrides the schedule that `config` describes.
    """
    if (total_signals := count_signals(config, inputs)) > MAX_SIGNAL_COUNT:
        raise InputError(
            f"This backtest has {total_signals:,} signals (pairs times cohorts times bars times copulas), "
            f"and the limit is {MAX_SIGNAL_COUNT:,}. Lower --top, --per-ticker or --cohorts, name fewer "
            "copulas, or shorten the period."
        )
    windows = build_planner(inputs, config, mapper, schedule).select_windows(create_selector(config))
    return Formation(windows, calibrate_windows(windows, model, mapper))


def build_planner(
    inputs: BacktestData, config: BacktestConfig, mapper: Mapper, schedule: Schedule | None = None
) -> WindowPlanner:
    """Assemble the price matrix, eligibility mask and groups that selection needs.

    Parameters
    ----------
    inputs : BacktestData
        Prices and side tables.
    config : BacktestConfig
        Backtest options.
    mapper : Mapper
        Executor of the selection tasks.
    schedule : Schedule, optional
        Overrides the schedule that `config` describes.
    """
    prices, schedule = inputs.prices, schedule or build_run_schedule(config, inputs)
    opens = None if inputs.opens is None else inputs.opens.to_numpy()
    selector, tickers = create_selector(config), list(prices.columns)
    is_member = np.ones((len(schedule.spans), len(tickers)), dtype=bool)
    if inputs.members is not None:
        selection_dates = prices.index[[bounds.trade_start - 1 for bounds in schedule.spans]]
        is_member &= Membership(inputs.members).compute_mask(selection_dates, tickers)
        if selector.membership_exempt_ticker:
            target = resolve_ticker(selector.membership_exempt_ticker, tickers)
            is_member[:, tickers.index(target)] |= not any(match_tickers(inputs.members["ticker"], [target]))
    allowed = selector.compute_allowed_mask(tickers, is_member, inputs.groups)
    fields = inputs.panel.fields
    data = {
        name: fields[name].to_numpy()
        for name in fields
        if name not in ("close", "open", "traded", "split_factor", "mark", "unconfirmed", "unfillable")
    }
    last_prices = fields["mark"].to_numpy() if "mark" in fields else None
    unconfirmed = fields["unconfirmed"].to_numpy() if "unconfirmed" in fields else None
    is_unfillable = fields["unfillable"].to_numpy() == 1 if "unfillable" in fields else None
    price_matrix = PriceMatrix(
        prices.to_numpy(), opens, config.max_gap, last_prices, unconfirmed, is_unfillable
    )
    intraday_matrix = (
        remove_overnight_returns(price_matrix, compute_session_dates(prices.index, config.hours))
        if config.hours
        else None
    )
    return WindowPlanner(
        prices, price_matrix, schedule, allowed, inputs.groups, data, mapper, intraday_matrix
    )
