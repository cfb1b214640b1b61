import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from copulatrade.copulas import (
    MultivariateClayton,
    MultivariateFrank,
    MultivariateGaussian,
    MultivariateGumbel,
    MultivariateStudentT,
    pseudo_observations,
    repair_correlation,
)
from copulatrade.errors import InputError

CORRELATION = np.array([[1, 0.7, -0.3], [0.7, 1, 0.1], [-0.3, 0.1, 1]])
WEAKER_CORRELATION = 0.8 * CORRELATION + 0.2 * np.eye(3)
TRUE_AND_WRONG_COPULAS = [
    (MultivariateGaussian(CORRELATION), MultivariateGaussian(WEAKER_CORRELATION)),
    (MultivariateStudentT(CORRELATION, 3), MultivariateStudentT(WEAKER_CORRELATION, 3)),
    (MultivariateClayton(2, 3), MultivariateClayton(2.6, 3)),
    (MultivariateGumbel(2, 3), MultivariateGumbel(2.3, 3)),
    (MultivariateFrank(5, 3), MultivariateFrank(6, 3)),
]
NAMES = [type(copula).__name__ for copula, _ in TRUE_AND_WRONG_COPULAS]


@pytest.mark.parametrize(("copula", "wrong_copula"), TRUE_AND_WRONG_COPULAS, ids=NAMES)
def test_samples_follow_the_cdf_and_tau(copula, wrong_copula):
    points, grid = copula.sample(30_000, 1), np.array(list(itertools.product([0.4, 0.9], repeat=3)))
    actual = (points[:, None] <= grid).all(2).mean(0)
    tolerance = 4 * np.sqrt(actual * (1 - actual) / len(points))
    assert (np.abs(actual - copula.cdf(grid)) < tolerance).all()
    assert not (np.abs(actual - wrong_copula.cdf(grid)) < tolerance).all()
    tau = stats.kendalltau(points[:, 0], points[:, 1]).statistic
    assert abs(tau - copula.tau[0, 1]) < 0.012 < abs(tau - wrong_copula.tau[0, 1])
    np.testing.assert_array_equal(copula.sample(4, 7), copula.sample(4, 7))


@pytest.mark.parametrize("copula", [copula for copula, _ in TRUE_AND_WRONG_COPULAS], ids=NAMES)
def test_every_estimator_recovers_the_parameters(copula):
    u = pseudo_observations(copula.sample(2000, 0))
    for method in copula.methods:
        fitted = type(copula).fit(u, method)
        np.testing.assert_allclose(fitted.tau, copula.tau, atol=0.04)
        assert getattr(fitted, "nu", 3) == pytest.approx(3, abs=0.6)


def test_elliptical_densities_equal_scipy():
    u = np.random.default_rng(0).random((20, 3))
    z, t = stats.norm.ppf(u), stats.t.ppf(u, 3)
    normal = stats.multivariate_normal.logpdf(z, cov=CORRELATION) - stats.norm.logpdf(z).sum(1)
    student = stats.multivariate_t.logpdf(t, shape=CORRELATION, df=3) - stats.t.logpdf(t, 3).sum(1)
    np.testing.assert_allclose(MultivariateGaussian(CORRELATION).logpdf(u), normal, atol=1e-10)
    np.testing.assert_allclose(MultivariateStudentT(CORRELATION, 3).logpdf(u), student, atol=1e-10)


@pytest.mark.parametrize(
    ("family", "cdf"),
    [
        (MultivariateClayton, lambda *u: 1 / mp.cbrt(sum(x**-3 - 1 for x in u) + 1)),
        (MultivariateGumbel, lambda *u: mp.exp(-mp.cbrt(sum(-(mp.log(x) ** 3) for x in u)))),
        (
            MultivariateFrank,
            lambda *u: -mp.log(1 + mp.fprod(mp.expm1(-3 * x) for x in u) / mp.expm1(-3) ** 3) / 3,
        ),
    ],
)
def test_archimedean_densities_are_derivatives_of_the_cdf(family, cdf):
    point = [0.05, 0.4, 0.6, 0.99]
    assert family(3, 4).cdf(point) == pytest.approx(float(cdf(*point)))
    assert family(3, 4).pdf(point) == pytest.approx(float(mp.diff(cdf, point, (1, 1, 1, 1))))


def test_repair_correlation_restores_positive_definiteness():
    indefinite = np.array([[1, 0.9, -0.5], [0.9, 1, 0.9], [-0.5, 0.9, 1]])
    with pytest.raises(InputError, match="repair_correlation"):
        MultivariateGaussian(indefinite)
    repaired = MultivariateGaussian(repair_correlation(indefinite)).correlation
    assert (np.diag(repaired) == 1).all()
    assert 0 < np.linalg.eigvalsh(repaired)[0] < 1e-5
    assert np.abs(repaired - indefinite).max() < 0.35
    np.testing.assert_array_equal(repair_correlation(CORRELATION), CORRELATION)


def test_a_fit_with_few_rows_is_repaired():
    u = np.random.default_rng(0).random((8, 12))
    assert np.isfinite(MultivariateGaussian.fit(u, "tau").logpdf(u)).all()


def test_invalid_theta_shape_and_constant_data_raise():
    with pytest.raises(InputError, match="positive theta"):
        MultivariateFrank(-1, 3)
    with pytest.raises(InputError, match="needs 3 values"):
        MultivariateFrank(1, 3).cdf([0.5, 0.5])
    with pytest.raises(InputError, match="constant"):
        MultivariateGaussian.fit(np.full((5, 2), 0.5))


def estimate_small_sample_nus(rho, nu, row_count=40):
    matrix = rho + (1 - rho) * np.eye(20)
    true_copula = MultivariateStudentT(matrix, nu) if nu else MultivariateGaussian(matrix)
    samples = (pseudo_observations(true_copula.sample(row_count, seed)) for seed in range(7))
    return [MultivariateStudentT.fit(sample).nu for sample in samples]


@pytest.mark.parametrize(("rho", "row_count"), [(0, 40), (0.5, 40), (0.9, 40), (0.5, 15)])
def test_small_gaussian_sample_gives_large_nu(rho, row_count):
    assert min(estimate_small_sample_nus(rho, None, row_count)) > 5


def test_small_student_sample_recovers_small_nu():
    assert np.median(estimate_small_sample_nus(0.5, 3)) == pytest.approx(3, abs=1)
