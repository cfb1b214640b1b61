import numpy as np
import pytest
from scipy import stats

from copulatrade.copulas import Empirical, MultivariateClayton, MultivariateEmpirical

SAMPLE = MultivariateClayton(2, 3).sample(2100, rng=0)
POINTS = np.random.default_rng(0).random((20, 3))


def test_empirical_copula_is_mean_of_beta_kernel_products():
    copula, ranks = MultivariateEmpirical.fit(SAMPLE[:40]), stats.rankdata(SAMPLE[:40], axis=0)
    kernels = stats.beta(ranks, 41 - ranks)
    np.testing.assert_allclose(copula.cdf(POINTS), kernels.cdf(POINTS[:, None]).prod(2).mean(1))
    np.testing.assert_allclose(copula.pdf(POINTS), kernels.pdf(POINTS[:, None]).prod(2).mean(1))
    at_observations = kernels.pdf(ranks[:, None] / 41).prod(2)
    assert copula.n_parameters == round((at_observations.diagonal() / at_observations.sum(1)).sum())


@pytest.mark.parametrize("u", [SAMPLE[:60].round(1), SAMPLE], ids=["ties", "pooled"])
def test_two_variables_equal_the_bivariate_copula(u):
    joint, pair, points = MultivariateEmpirical.fit(u[:, :2]), Empirical.fit(*u.T[:2]), POINTS[:, :2]
    np.testing.assert_allclose(joint.cdf(points), pair.cdf(*points.T))
    np.testing.assert_allclose(joint.logpdf(points), pair.logpdf(*points.T))
    np.testing.assert_allclose(joint.conditional(points, 1), pair.v_given_u(*points.T), atol=1e-12)


@pytest.mark.parametrize("u", [SAMPLE[:12].round(1), SAMPLE], ids=["ties", "pooled"])
def test_samples_have_uniform_margins_and_follow_the_cdf(u):
    copula = MultivariateEmpirical.fit(u)
    sample = copula.sample(20_000, 1)
    assert stats.kstest(sample, "uniform").pvalue.min() > 0.003
    np.testing.assert_allclose((sample[:, None] <= POINTS).all(2).mean(0), copula.cdf(POINTS), atol=0.012)


def test_the_density_of_fifty_variables_does_not_underflow():
    train, test_points = np.random.default_rng(0).random((2, 100, 50))
    assert np.isfinite(MultivariateEmpirical.fit(train).logpdf(test_points)).all()
