import numpy as np
import pytest
from scipy import stats

from copulatrade.copulas import Clayton, Empirical, Rotated

U, V = np.random.default_rng(0).random((2, 30))


def test_empirical_copula_equals_beta_kernel_definition():
    points = Rotated(Clayton(2.0), 90).sample(60, rng=0)
    copula = Empirical.fit(*points.T)
    a, b = (stats.beta(r[:, None], 61 - r[:, None]) for r in stats.rankdata(points.T, axis=1))
    np.testing.assert_allclose(copula.cdf(U, V), (a.cdf(U) * b.cdf(V)).mean(0), rtol=1e-10)
    np.testing.assert_allclose(copula.pdf(U, V), (a.pdf(U) * b.pdf(V)).mean(0), rtol=1e-10)
    np.testing.assert_allclose(copula.u_given_v(U, V), (a.cdf(U) * b.pdf(V)).mean(0), rtol=1e-10)
    np.testing.assert_allclose(copula.v_given_u(U, V), (a.pdf(U) * b.cdf(V)).mean(0), rtol=1e-10)
    assert 5 < copula.n_parameters < 60


@pytest.mark.parametrize("n", [50, 5001])
def test_margins_stay_uniform_with_ties_and_pooling(n):
    copula = Empirical.fit(*Clayton(2.0).sample(n, rng=0).round(1).T)
    np.testing.assert_allclose([copula.cdf(U, 1 - 1e-13), copula.cdf(1 - 1e-13, U)], [U, U], atol=1e-10)


def test_large_sample_converges_to_true_copula():
    true_copula = Clayton(2.0)
    np.testing.assert_allclose(
        Empirical.fit(*true_copula.sample(20_000, rng=0).T).cdf(U, V), true_copula.cdf(U, V), atol=0.008
    )
