import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import copulatrade as ct
from copulatrade.stats.bootstrap import estimate_sharpe_interval
from copulatrade.stats.deflation import Moments, compute_expected_max_sharpe, compute_probabilistic_sharpe
from copulatrade.stats.regression import estimate_alpha_beta
from copulatrade.stats.walk_forward import compute_block_totals, run_walk_forward
from tests.simulated import simulate_pair, simulate_universe


def test_deflated_sharpe_matches_published_example():
    """The worked example of Bailey and Lopez de Prado (2014)."""
    moments = Moments(*np.array([[1250], [2.5 / 250**0.5], [-3], [10]]))
    assert compute_probabilistic_sharpe(
        moments, compute_expected_max_sharpe(0.5 / 250, 100)
    ).item() == pytest.approx(0.9004, abs=5e-5)


def test_a_runs_deflated_sharpe_counts_every_row():
    result = ct.backtest(simulate_pair(700, memory=0.97), "A,B", baselines=True)
    returns = result.equity / result.equity.shift(fill_value=100_000) - 1
    sharpe = returns.mean() / returns.std()
    spread = np.sqrt(1 - stats.skew(returns) * sharpe + (stats.kurtosis(returns) + 2) / 4 * sharpe**2)
    for key, hurdle in (
        ("probabilistic_sharpe", 0),
        ("deflated_sharpe", compute_expected_max_sharpe(sharpe.var(), 9)),
    ):
        expected = stats.norm.cdf((sharpe - hurdle) * np.sqrt(len(returns) - 1) / spread)
        np.testing.assert_allclose([row[key] for row in result.significance.values()], expected)


def test_sharpe_interval_has_asymptotic_width_and_is_seeded():
    returns = np.random.default_rng(0).normal(0.0005, 0.01, (1, 5000))
    ((low, high),) = estimate_sharpe_interval(returns, 252, seed=0)
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(252 / 5000), rel=0.12)
    assert (low + high) / 2 == pytest.approx(returns.mean() / returns.std() * 252**0.5, abs=0.05)
    assert (
        estimate_sharpe_interval(returns, 252, 0)[0, 0]
        == low
        != estimate_sharpe_interval(returns, 252, 1)[0, 0]
    )


def test_sharpe_interval_coverage_under_autocorrelation():
    returns = lfilter([1], [1, -0.4], np.random.default_rng(0).normal(0, 0.01, (200, 1000)))
    low, high = estimate_sharpe_interval(returns, 252, seed=0).T
    assert 0.88 <= ((low < 0) & (high > 0)).mean() <= 0.99  # resampling single bars would cover 0.80


def test_newey_west_errors_equal_the_sandwich_formula():
    rng = np.random.default_rng(0)
    market = rng.normal(0, 0.01, 500)
    returns = 2e-4 + 0.3 * market + lfilter([1, 0.5], 1, rng.normal(0, 0.004, 500))
    x = np.column_stack([np.ones(500), market])
    bread = np.linalg.inv(x.T @ x)
    fit = bread @ x.T @ returns
    scores = x * (returns - x @ fit)[:, None]
    kernel = np.maximum(1 - np.abs(np.subtract.outer(range(500), range(500))) / 6, 0)  # five lags
    errors = np.sqrt(np.diag(bread @ scores.T @ kernel @ scores @ bread))
    actual = estimate_alpha_beta(returns, market, 252)
    assert [actual[key] for key in ("alpha", "beta", "alpha_se", "beta_se")] == pytest.approx(
        [*fit * [252, 1], *errors * [252, 1]]
    )


def test_the_benchmark_is_aligned_with_the_returns():
    prices = simulate_universe()
    result = ct.backtest(prices, "A,B", copulas="frank", train=100, benchmark="C")
    returns = result.equity["frank"] / result.equity["frank"].shift(fill_value=100_000) - 1
    slope = stats.linregress(prices["C"].pct_change()[returns.index], returns).slope
    assert result.significance["frank"]["beta"] == pytest.approx(slope)


def test_lags_and_the_break_even_cost_equal_runs_with_those_settings():
    def run(**options):
        return ct.backtest(simulate_pair(900, memory=0.8), "A,B", copulas="frank", stop_loss=0.01, **options)

    actual = run().significance["frank"]
    for lag, sharpes in actual["sharpe_by_lag"].items():
        assert sharpes["net"] == pytest.approx(run(lag=lag).metrics["sharpe"].item())
        free = run(lag=lag, fee_bps=0, slippage_bps=0, borrow_bps=0)
        assert sharpes["gross"] == pytest.approx(free.metrics["sharpe"].item())
    at_break_even = run(fee_bps=actual["breakeven_cost_bps"], slippage_bps=0)
    assert actual["breakeven_cost_bps"] > 5
    assert at_break_even.metrics["total_return"].item() == pytest.approx(0, abs=1e-5)


def test_walk_forward_matches_blockwise_loop():
    returns, edges = np.random.default_rng(0).normal(0, 0.01, (6, 230)), np.arange(0, 230, 50)
    best = [
        (returns[:, :start].mean(axis=1) / returns[:, :start].std(axis=1)).argmax()
        for start in [*edges[1:], 230]
    ]
    selected_returns = np.concatenate(
        [returns[row, start : start + 50] for row, start in zip(best, edges[1:], strict=False)]
    )
    walk = run_walk_forward(compute_block_totals(returns, edges), np.diff(edges, append=230), 252)
    assert len(set(best)) > 1
    assert walk.sharpe == pytest.approx(selected_returns.mean() / selected_returns.std(ddof=1) * 252**0.5)
    assert (walk.total_return, walk.next_choice) == pytest.approx(
        ((1 + selected_returns).prod() - 1, best[-1])
    )
