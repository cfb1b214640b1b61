"""Permutation and bootstrap tests, and the sensitivity of a backtest to its lag and costs."""

import operator
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from copulatrade.execution.holdings import compute_nominal_weights
from copulatrade.execution.run import Run
from copulatrade.execution.simulation import SimulationResult
from copulatrade.parallel.threads import map_in_threads
from copulatrade.stats.bootstrap import estimate_sharpe_interval
from copulatrade.stats.deflation import Moments, compute_deflated_sharpe, compute_probabilistic_sharpe
from copulatrade.stats.discoveries import compute_pvalues
from copulatrade.stats.metrics import compute_sharpe, divide_or_nan
from copulatrade.stats.permutation import (
    center_null_scores,
    compute_adjusted_permutation_pvalue,
    compute_permutation_pvalue,
    compute_shifted_scores,
    replace_in_sample_shifts,
)
from copulatrade.stats.regression import estimate_alpha_beta
from copulatrade.validation.results import CoreTests, CostCurve
from copulatrade.validation.trading_costs import compute_paid_cost_bps

type BarSelection = slice | np.ndarray

_ALL_BARS = slice(None)
_LAGS, _COST_KINDS = (0, 1, 2), ("gross", "net")
#: Upper limit of the break-even search, as a fraction of traded value.
_MAX_COST_RATE = 0.2
_AXIS_LIMITS_BPS = (10.0, 20.0, 40.0, 100.0, 200.0, 400.0, 1000.0, 2000.0)


class CostSensitivity(NamedTuple):
    """Costs of commission and slippage by variant, in basis points of traded value."""

    paid_bps: np.ndarray
    breakeven_bps: np.ndarray
    curves: list[CostCurve]


class _BreakevenSearch(NamedTuple):
    """Each field has shape (variant_count,)."""

    zero_fee_growth: np.ndarray
    zero_fee_sharpes: np.ndarray
    #: Fractions of traded value. They are meaningless where `zero_fee_growth` is not positive.
    rates: np.ndarray


class Alternatives(NamedTuple):
    """Results of the backtest at other lags and fees."""

    breakeven: _BreakevenSearch
    #: Sharpe ratios by lag and "gross" or "net", except the net ratios at the run's own lag.
    sharpes: dict[tuple[int, str], np.ndarray]


def simulate_alternatives(run: Run) -> Alternatives:
    """Repeat the ledger at other lags and fees. This does not read `run.simulation`, so it can run beside it.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    cases = [case for case in product(_LAGS, _COST_KINDS) if case != (run.config.lag, "net")]

    def simulate_case(lag: int, kind: str) -> np.ndarray:
        is_net = kind == "net"
        return _simulate_sharpes(run.replace_lag(lag), None if is_net else 0.0, include_other_costs=is_net)

    tasks: list[Callable[[], Any]] = [partial(_search_breakeven_rate, run)]
    tasks += [partial(simulate_case, *case) for case in cases]
    breakeven, *sharpes = map_in_threads(
        operator.call, tasks, "Testing other lags and costs", run.thread_count
    )
    return Alternatives(breakeven, dict(zip(cases, sharpes, strict=True)))


def collect_sharpes_by_lag(run: Run, alternatives: Alternatives) -> list[dict[str, dict[str, float]]]:
    """Collect each variant's "gross" and "net" Sharpe ratios at lags "0", "1" and "2".

    Parameters
    ----------
    run : Run
        The backtest.
    alternatives : Alternatives
        Result of `simulate_alternatives`.
    """
    sharpes = alternatives.sharpes | {
        (run.config.lag, "net"): compute_sharpe(run.simulation.excess_returns, run.periods_per_year)
    }
    return [
        {str(lag): {kind: float(sharpes[lag, kind][index]) for kind in _COST_KINDS} for lag in _LAGS}
        for index in range(len(run.names))
    ]


def regress_on_benchmark(run: Run, variant_index: int) -> dict[str, float] | None:
    """Estimate a variant's annualized alpha and its beta, or return None without `benchmark`.

    Parameters
    ----------
    run : Run
        The backtest.
    variant_index : int
        Index into `run.names`.
    """
    if (benchmark := run.inputs.benchmark) is None:
        return None
    simulation = run.simulation
    market = benchmark.pct_change().to_numpy()[run.first_trading_bar :] - simulation.interest[0]
    return estimate_alpha_beta(simulation.excess_returns[variant_index], market, run.periods_per_year)


def compute_return_over_cash(run: Run, bars: BarSelection = _ALL_BARS) -> list[float | None]:
    """Compute each variant's compounded return in excess of cash interest, or None if cash earns none.

    Parameters
    ----------
    run : Run
        The backtest.
    bars : slice or ndarray of bool
        The trading bars to include.
    """
    returns, excess = run.simulation.returns[:, bars], run.simulation.excess_returns[:, bars]
    if np.array_equal(returns, excess):
        return [None] * len(returns)
    return [float(growth - 1) for growth in np.prod(1 + excess, axis=1)]


def compute_core_tests(run: Run, scores: np.ndarray, bars: BarSelection = _ALL_BARS) -> list[CoreTests]:
    """Compute the tests that decide the verdict for each variant, counting only the variants as trials.

    Parameters
    ----------
    run : Run
        The backtest.
    scores : ndarray of shape (variant_count, shift_count)
        Output of `compute_timing_scores` for `bars`.
    bars : slice or ndarray of bool
        The trading bars to test.
    """
    excess = run.simulation.excess_returns[:, bars]
    moments = Moments.from_returns(excess)
    columns = {
        "sharpe_interval": estimate_sharpe_interval(excess, run.periods_per_year, run.config.seed),
        "placebo_p": compute_permutation_pvalue(scores),
        "placebo_p_adjusted": compute_adjusted_permutation_pvalue(scores),
        "profit_p": compute_pvalues(excess),
        "probabilistic_sharpe": compute_probabilistic_sharpe(moments),
        "deflated_sharpe": compute_deflated_sharpe(moments),
    }
    return [
        CoreTests(
            **{name: values[index].tolist() for name, values in columns.items()},
            trials=len(excess),
            return_over_cash=return_over_cash,
        )
        for index, return_over_cash in enumerate(compute_return_over_cash(run, bars))
    ]


def analyze_costs(run: Run, alternatives: Alternatives) -> CostSensitivity:
    """Compute each variant's paid cost, break-even cost and cost curve.

    The break-even cost is 0 for a variant whose trades make no profit at any rate.

    Parameters
    ----------
    run : Run
        The backtest.
    alternatives : Alternatives
        Result of `simulate_alternatives`.
    """
    search, paid_bps = alternatives.breakeven, compute_paid_cost_bps(run)
    has_trades = np.bincount(run.simulation.trades.variant, minlength=len(run.names)) > 0
    breakeven_bps = 1e4 * np.where(has_trades & (search.zero_fee_growth <= 0), 0.0, search.rates)
    curves = _compute_cost_curves(run, paid_bps, breakeven_bps, search.zero_fee_sharpes)
    return CostSensitivity(paid_bps, breakeven_bps, curves)


def _compute_cost_curves(
    run: Run, paid_bps: np.ndarray, breakeven_bps: np.ndarray, zero_fee_sharpes: np.ndarray
) -> list[CostCurve]:
    """Compute the Sharpe ratios at flat rates of commission and slippage. Impact is still charged."""
    max_bps = np.nan_to_num([2 * paid_bps, breakeven_bps]).max()
    axis_limit = next((bps for bps in _AXIS_LIMITS_BPS if bps >= max_bps), _AXIS_LIMITS_BPS[-1])
    rates_bps = [0.0, axis_limit / 4, axis_limit / 2, axis_limit]
    sharpes = map_in_threads(
        partial(_simulate_sharpes, run),
        [bps / 1e4 for bps in rates_bps[1:]],
        "Testing other costs",
        run.thread_count,
    )
    curves = np.column_stack([zero_fee_sharpes, *sharpes])
    return [
        CostCurve(bps=rates_bps, sharpe=curve.tolist(), paid_bps=None if np.isnan(paid) else float(paid))
        for curve, paid in zip(curves, paid_bps, strict=True)
    ]


def _simulate_sharpes(run: Run, fee: float | None = None, *, include_other_costs: bool = True) -> np.ndarray:
    return run.simulate_statistic(
        lambda simulation: compute_sharpe(simulation.excess_returns, run.periods_per_year),
        fee,
        include_other_costs=include_other_costs,
    )


def _compute_log_growth(simulation: SimulationResult) -> np.ndarray:
    return np.log(np.maximum(simulation.equity[:, -1], 1e-300)) - np.log1p(simulation.interest).sum(axis=1)


def _search_breakeven_rate(run: Run) -> _BreakevenSearch:
    """Find the flat rate of commission and slippage at which the profit is zero.

    Market impact and holding costs are still charged. Log final equity is almost linear in the rate, so two
    secant steps suffice.
    """

    def measure_simulation(simulation: SimulationResult) -> np.ndarray:
        sharpes = compute_sharpe(simulation.excess_returns, run.periods_per_year)
        return np.column_stack([_compute_log_growth(simulation), sharpes])

    zero_fee_growth, zero_fee_sharpes = run.simulate_statistic(measure_simulation, 0.0).T
    rates = np.full(len(run.names), 5e-4)
    for _ in range(2):
        growth = run.simulate_statistic(_compute_log_growth, np.clip(np.nan_to_num(rates), 0, _MAX_COST_RATE))
        rates = np.minimum(divide_or_nan(rates * zero_fee_growth, zero_fee_growth - growth), _MAX_COST_RATE)
    return _BreakevenSearch(zero_fee_growth, zero_fee_sharpes, rates)


def compute_timing_scores(run: Run, bars: BarSelection = _ALL_BARS) -> np.ndarray:
    """Compute the scores of the circular-shift permutation test.

    Parameters
    ----------
    run : Run
        The backtest.
    bars : slice or ndarray of bool
        The trading bars to test.

    Returns
    -------
    ndarray of shape (variant_count, shift_count)
        Column 0 is the score of the actual timing.
    """
    windows = run.windows
    tickers = np.unique(windows.members)
    # The bar that ends a gap earns the whole move across it.
    returns = (
        windows.prices[run.first_trading_bar :, tickers]
        / run.mark_prices[run.first_trading_bar - 1 : -1, tickers]
    )
    returns -= 1
    returns[run.is_outside_session[windows.first_trading_bar :]] = 0
    returns = returns[bars]

    def compute_exposure(variant_index: int) -> np.ndarray:
        weights = compute_nominal_weights(run.simulation_input, run.simulation, variant_index)
        return np.pad(weights[:-1].take(tickers, axis=1), ((1, 0), (0, 0)))[bars]

    scores = compute_shifted_scores(map(compute_exposure, range(len(run.names))), returns)
    is_portfolio = (
        run.config.account == "netted" or (run.simulation_input.initial_state.windows["pair_count"] > 1).any()
    )
    if is_portfolio or not run.has_integer_signals:
        # The in-sample bias grows with the pair count, and with a position that is held on every bar.
        lookback_bars = int((windows.trade_end - windows.train_start).max()) + run.config.lag
        scores = replace_in_sample_shifts(scores, len(returns), lookback_bars)
    return center_null_scores(scores)
