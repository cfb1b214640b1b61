import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter
from scipy.special import erfi
from statsmodels.tsa.ar_model import AutoReg

import copulatrade as ct
from copulatrade.errors import InputError
from copulatrade.stats.ornstein_uhlenbeck import compute_bertram_level, fit_ornstein_uhlenbeck
from copulatrade.strategies import OrnsteinUhlenbeck
from copulatrade.strategies.thresholds import compute_threshold_positions
from tests.simulated import simulate_pair

OPTIONS = {"pair": "A,B", "strategy": "ou", "train": 250, "trade": 250}


def simulate_process(bar_count, half_life, std, mean=0.0, seed=0):
    slope = 0.5 ** (1 / half_life)
    shocks = np.random.default_rng(seed).normal(0, std * np.sqrt(1 - slope**2), bar_count)
    return mean + lfilter([1], [1, -slope], shocks)


def compute_expected_score(sample, level):
    fit = AutoReg(sample, 1).fit()
    intercept, slope = fit.params
    std = np.sqrt(fit.resid @ fit.resid / (fit.nobs - 2) / (1 - slope**2))
    return (level - intercept / (1 - slope)) / std


def test_fit_recovers_the_parameters_of_a_simulated_process():
    fit = fit_ornstein_uhlenbeck(simulate_process(200_000, 8, 0.03, mean=1.5), 200_000, detrend=False)
    assert fit.mean.item() == pytest.approx(1.5, abs=1e-3)
    assert [fit.std.item(), fit.half_life.item()] == pytest.approx([0.03, 8], rel=0.03)


@pytest.mark.parametrize("cost", [1e-4, 0.01, 0.3, 1.0, 4.0, 12.0])
def test_bertram_level_maximizes_profit_per_cycle_time(cost):
    best = minimize_scalar(
        lambda z: np.log(erfi(z / np.sqrt(2))) - np.log(2 * z - cost),
        bounds=(cost / 2, cost / 2 + 3),
        options={"xatol": 1e-9},
    )
    assert compute_bertram_level(np.array(cost)) == pytest.approx(best.x, rel=1e-4)


def test_bertram_level_earns_more_than_other_levels_on_a_simulated_process():
    score, cost = simulate_process(2_000_000, 150, 1.0), 1.0
    profits = []
    for level in compute_bertram_level(np.array(cost)) * np.array([1, 0.6, 1.6]):
        position = compute_threshold_positions(score / level, 1, -1, -1)
        profits.append(position[:-1] @ np.diff(score) - cost * np.abs(np.diff(position)).sum() / 2)
    assert profits[0] > 1.1 * max(profits[1:])


def test_exit_thresholds_differ_by_side_and_nan_closes_the_position():
    score = np.array([-1.0, -1.3, -0.6, -0.4, 1.3, 0.8, 0.7, -1.3, 1.3, np.nan, 1.0])
    expected = [0, 1, 1, 0, -1, -1, 0, 1, -1, 0, 0]
    assert compute_threshold_positions(score, 1.25, 0.5, 0.75).tolist() == expected


@pytest.mark.parametrize("params", [{}, {"lookback": 60}, {"lookback": 60, "detrend": True}])
def test_backtest_trades_the_s_score_of_a_statsmodels_autoregression(params):
    prices = simulate_pair(330, memory=0.7)
    spread = np.log(prices["A"] / prices["B"]).to_numpy()
    scores = []
    for bar in range(251, 330):
        sample = spread[bar - 60 : bar + 1] if params else spread[1:251]
        if params.get("detrend"):
            sample = np.append(0, (np.diff(sample) - np.diff(sample).mean()).cumsum())
        scores.append(compute_expected_score(sample, sample[-1] if params else spread[bar]))
    expected = compute_threshold_positions(np.array(scores), 1.25, 0.5, 0.75)
    result = ct.backtest(prices, params=params, **OPTIONS)
    assert list(result.metrics.index) == ["ou"] and set(expected) == {-1, 0, 1}
    assert result.daily["signal"].tolist() == expected.tolist()


def test_spread_that_reverts_too_slowly_is_not_traded():
    prices = simulate_pair(500, memory=0.8)  # The half-life is 3.1 bars.
    assert len(ct.backtest(prices, params={"max_half_life": 6}, **OPTIONS).trades) > 10
    assert ct.backtest(prices, params={"max_half_life": 1.5}, **OPTIONS).trades.empty


def test_bertram_levels_follow_the_costs_of_the_run():
    prices = simulate_pair(500, memory=0.8)
    spread = np.log(prices["A"] / prices["B"]).to_numpy()
    score = compute_expected_score(spread[1:251], spread[251:])
    std = np.ptp(spread[251:]) / np.ptp(score)
    for fee_bps in (2, 40):
        level = compute_bertram_level(np.array(4 * (fee_bps + 3) / 1e4 / std))
        result = ct.backtest(prices, params={"levels": "bertram"}, fee_bps=fee_bps, slippage_bps=3, **OPTIONS)
        last_crossing = np.maximum.accumulate(np.where(np.abs(score) > level, np.arange(len(score)), 0))
        expected = -np.sign(score[last_crossing]) * (np.abs(score[last_crossing]) > level)
        assert result.daily["signal"].tolist() == expected.tolist()


@pytest.mark.parametrize(
    "params", [{"levels": "best"}, {"open": 0}, {"close_long": -2}, {"lookback": -5}, {"detrend": True}]
)
def test_invalid_parameter_is_named_in_the_error(params):
    with pytest.raises(InputError, match=f"parameter {next(iter(params))}"):
        OrnsteinUhlenbeck(**params)
