import numpy as np
import pytest
from scipy import stats

from copulatrade.stats.portfolio_risk import estimate_portfolio_risk


@pytest.mark.parametrize("assets", [2, 200])
def test_hedged_student_t_portfolio_matches_analytic_risk(assets):
    """A portfolio of multivariate t returns is itself t. The mean of four samples has an error of 5%."""
    rng, nu, estimates = np.random.default_rng(0), 5, []
    shape = 1e-4 * (0.6 + 0.4 * np.eye(assets))
    weights = np.resize([1.0, -1.0], assets) * np.linspace(1, 0.8, assets) / assets
    for _ in range(4):
        risk = estimate_portfolio_risk(
            weights, stats.multivariate_t(shape=shape, df=nu).rvs(500, rng), seed=0
        )
        estimates.append([list(risk[method]["95"].values()) for method in ("copula", "historical")])
    exact = stats.t(nu, scale=np.sqrt(weights @ shape @ weights))
    var = exact.ppf(0.05)
    shortfall = exact.expect(lambda x: x, lb=100 * var, ub=var) / 0.05
    np.testing.assert_allclose(np.mean(estimates, axis=0), [[var, shortfall]] * 2, rtol=0.15)


def test_insufficient_data_gives_no_estimate():
    returns = np.random.default_rng(0).normal(0, 0.01, (150, 2))
    assert estimate_portfolio_risk(np.empty(0), returns[:, :0], 0) is None
    assert "copula" not in estimate_portfolio_risk(np.ones(2), returns * [1, 0], 0)
    returns[:60, 0] = np.nan
    assert estimate_portfolio_risk(np.ones(2), returns, 0) is None
