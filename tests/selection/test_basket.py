import cvxpy as cp
import numpy as np
import pytest

import copulatrade as ct
from copulatrade.selection.basket import fit_synthetic_weights
from copulatrade.selection.lasso import SumToOneLasso
from tests.simulated import simulate_universe


def simulate_regression(bar_count, donor_count, seed=0):
    levels = np.log(
        simulate_universe(
            bar_count, donor_count + 1, seed, names=list(map(str, range(donor_count + 1)))
        ).to_numpy()
    )
    return levels[:, 1:], levels[:, 0]


@pytest.mark.parametrize(("bar_count", "donor_count"), [(200, 12), (30, 80), (50, 1)])
@pytest.mark.parametrize("penalty_fraction", [3, 0.3, 0.01, 0.0003])
def test_solver_matches_cvxpy(bar_count, donor_count, penalty_fraction):
    x, y = simulate_regression(bar_count, donor_count)
    solver = SumToOneLasso(x, y)
    penalty = penalty_fraction * solver.compute_max_penalty()
    weights = solver.solve(penalty)

    w, c = cp.Variable(donor_count), cp.Variable()
    loss = 1e4 * (cp.sum_squares(y - c - x @ w) / (2 * bar_count) + penalty * cp.norm1(w))
    best = cp.Problem(cp.Minimize(loss), [cp.sum(w) == 1]).solve(cp.CLARABEL)
    assert weights.sum() == pytest.approx(1)
    assert 1e4 * (np.var(y - x @ weights) / 2 + penalty * np.abs(weights).sum()) <= best + 1e-7
    np.testing.assert_allclose(weights, w.value, atol=2e-3)
    assert (weights >= 0).all() == (penalty_fraction > 1 or donor_count == 1)


@pytest.mark.parametrize(("bar_count", "donor_count"), [(250, 120), (40, 90)])
def test_penalty_path_satisfies_optimality_conditions(bar_count, donor_count):
    x, y = simulate_regression(bar_count, donor_count)
    gram, solver = np.cov((x - y[:, None]).T, bias=True), SumToOneLasso(x, y)
    for penalty in solver.compute_max_penalty() * np.geomspace(1, 1e-4, 25):
        weights = solver.solve(penalty)
        is_active, gradient = weights != 0, gram @ weights
        levels = gradient[is_active] + penalty * np.sign(weights[is_active])
        assert np.ptp(levels) < 1e-10 * gram.max()
        assert np.abs(gradient - levels.mean()).max() < penalty + 1e-10 * gram.max()


def test_cross_validation_recovers_planted_basket():
    x, _ = simulate_regression(500, 30)
    y = x[:, :3] @ [0.8, 0.6, -0.4] + np.random.default_rng(1).normal(0, 0.002, 500)
    np.testing.assert_allclose(fit_synthetic_weights(x, y), [0.8, 0.6, -0.4, *[0] * 27], atol=0.03)


@pytest.mark.parametrize("max_donors", [1, 2, 5, 20])
def test_max_donors_limits_basket_size(max_donors):
    weights = fit_synthetic_weights(*simulate_regression(40, 90), max_donors)
    assert 0 < np.count_nonzero(weights) <= max_donors
    assert weights.sum() == pytest.approx(1)


def test_duplicated_donor_does_not_change_fit():
    x, y = simulate_regression(100, 5)
    weights = fit_synthetic_weights(np.column_stack([x, x[:, 0]]), y)
    assert np.var(y - np.column_stack([x, x[:, 0]]) @ weights) == pytest.approx(
        np.var(y - x @ fit_synthetic_weights(x, y)), rel=0.02
    )


def test_basket_handles_late_listing_and_delisting():
    prices = simulate_universe(400, 4)
    prices.iloc[:90, 1], prices.iloc[320:, 2] = np.nan, np.nan
    result = ct.backtest(
        prices, target="A", donors="all", copulas="frank", train=100, trade=100, max_donors=3
    )
    donors_by_window = result.weights.groupby("trade_start")["ticker"].agg("".join).map(sorted).tolist()
    assert donors_by_window == [["C", "D"], ["B", "C", "D"], ["B", "C", "D"]]
    assert np.isfinite(result.equity).all(axis=None)
    assert result.equity.iloc[340 - 101 :, 0].nunique() == 1
    assert any("count as delisted: C on" in warning for warning in result.warnings)


def test_equity_is_invariant_to_donor_scale():
    """A later split rescales all of a ticker's adjusted history."""
    runs = [
        ct.backtest(simulate_universe(300) * scale, target="A", donors="all", copulas="frank", train=100)
        for scale in (1, [1, 0.01, 7, 1, 1, 1])
    ]
    np.testing.assert_allclose(runs[0].equity, runs[1].equity, 1e-7)
