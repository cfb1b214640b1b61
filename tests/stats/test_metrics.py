import math
import statistics

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.stats.metrics import compute_return_metrics
from tests.simulated import ScriptedStrategy, simulate_pair


def compute_reference_metrics(returns, periods):
    def divide(numerator, denominator):
        return numerator / denominator if denominator else math.nan

    equity, peak, max_drawdown = 1.0, 1.0, 0.0
    for value in returns:
        equity *= 1 + value
        peak = max(peak, equity)
        max_drawdown = max(max_drawdown, 1 - equity / peak)
    gains, losses = [r for r in returns if r > 0], [r for r in returns if r < 0]
    mean, deviation, var = statistics.mean(returns), statistics.stdev(returns), np.percentile(returns, 5)
    annual = equity ** (periods / len(returns)) - 1
    tail = sorted(returns * 20)[: len(returns)]  # with 20 copies of each bar, 5% is a whole number of bars
    return {
        "total_return": equity - 1,
        "annual_return": annual,
        "annual_volatility": deviation * periods**0.5,
        "sharpe": divide(mean, deviation) * periods**0.5,
        "sortino": divide(mean, math.sqrt(sum(r * r for r in losses) / len(returns))) * periods**0.5,
        "max_drawdown": max_drawdown,
        "calmar": divide(annual, max_drawdown),
        "win_rate": divide(len(gains), len(gains) + len(losses)),
        "profit_factor": divide(sum(gains), -sum(losses)),
        "var_95": var,
        "cvar_95": divide(sum(tail), len(tail)),
    }


@given(
    seed=st.integers(0, 999),
    bars=st.integers(5, 300),
    periods=st.sampled_from([12, 252, 365]),
    shape=st.sampled_from([np.positive, np.positive, np.abs, np.zeros_like, lambda r: -np.abs(r)]),
)
def test_every_metric_equals_its_definition(seed, bars, periods, shape):
    rng = np.random.default_rng(seed)
    returns = shape(rng.normal(0, 0.02, bars) * (rng.random(bars) < 0.7))
    actual = {key: values.item() for key, values in compute_return_metrics(returns[None], periods).items()}
    assert actual == pytest.approx(compute_reference_metrics(returns.tolist(), periods), nan_ok=True)


def test_metrics_equal_those_of_quantstats_where_it_defines_them_alike():
    from quantstats import stats

    rng = np.random.default_rng(0)
    returns = pd.Series(
        rng.normal(0, 0.02, 500) * (rng.random(500) < 0.7), pd.date_range("2020", periods=500)
    )
    expected = {
        "total_return": stats.comp(returns),
        "annual_return": stats.cagr(returns),
        "annual_volatility": stats.volatility(returns),
        "sharpe": stats.sharpe(returns),
        "sortino": stats.sortino(returns),
        "win_rate": stats.win_rate(returns),
        "profit_factor": stats.profit_factor(returns),
    }
    actual = compute_return_metrics(returns.to_numpy()[None], 252)
    assert {key: actual[key].item() for key in expected} == pytest.approx(expected)


def test_return_above_100_percent_is_not_treated_as_price():
    returns = [0.01, 1.5, -0.2, 0.03, -0.01]
    actual = {key: values.item() for key, values in compute_return_metrics(np.array([returns]), 12).items()}
    assert actual == pytest.approx(compute_reference_metrics(returns, 12))


def test_result_metrics_match_its_tables():
    result = ct.backtest(simulate_pair(700), "A,B", copulas="joe")
    equity, position = result.equity["joe"], result.daily["position"]
    expected = compute_reference_metrics((equity / equity.shift(fill_value=100_000) - 1).tolist(), 252) | {
        "trades": ((position != 0) & (position != position.shift())).sum(),
        "trade_win_rate": (result.trades["profit"] > 0).mean(),
        "exposure": (position != 0).mean(),
    }
    assert result.metrics.loc["joe"].drop("turnover").to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("leverage", [1, 2])
def test_turnover_is_the_value_traded_in_a_year_over_the_equity_before_it(leverage):
    prices, free = simulate_pair(200), {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}
    rule = ScriptedStrategy((1, 1, -1, 0, 0, -1, -1))
    result = ct.backtest(
        prices, "A,B", copulas="frank", train=40, trade=25, strategy=rule, leverage=leverage, **free
    )
    cash, equity, shares, held, total = 1.0, 1.0, np.zeros(2), 0, 0.0
    for date, position in zip(result.daily["date"], result.daily["position"], strict=True):
        price = prices.loc[date].to_numpy()
        marked_equity = cash + shares @ price
        if position != held:
            order = position * leverage * marked_equity * np.array([0.5, -0.5]) / price - shares
            total += np.abs(order) @ price / equity
            cash, shares, held = cash - order @ price, shares + order, position
        equity = marked_equity
    assert total > 40
    assert result.metrics["turnover"].item() == pytest.approx(total * 252 / len(result.daily), rel=1e-10)


def test_rounding_does_not_move_the_expected_shortfall():
    entries = -5e-4 + np.arange(-10, 10) * 1e-16
    returns = np.r_[-0.03, -0.01, entries, np.zeros(178)]
    assert compute_return_metrics(returns[None], 252)["cvar_95"] == pytest.approx((-0.04 - 8 * 5e-4) / 10)


def test_expected_shortfall_includes_flat_bars_if_few_bars_lose():
    returns = np.r_[-0.03, -0.01, np.zeros(198)]
    assert compute_return_metrics(returns[None], 252)["cvar_95"] == pytest.approx(-0.04 / 10)
