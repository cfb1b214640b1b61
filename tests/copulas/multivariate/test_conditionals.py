import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from copulatrade.copulas import (
    MultivariateClayton,
    MultivariateEmpirical,
    MultivariateFrank,
    MultivariateGaussian,
    MultivariateGumbel,
    MultivariateStudentT,
    registry,
)
from copulatrade.copulas.estimation.diagnostics import estimate_tail_dependence
from copulatrade.copulas.multivariate.base import compute_tau_matrix, estimate_tail_matrices
from copulatrade.errors import InputError

CORRELATION = np.array([[1, 0.6, 0.5, -0.3], [0.6, 1, 0.7, 0.1], [0.5, 0.7, 1, 0.2], [-0.3, 0.1, 0.2, 1]])
PARAMETRIC_COPULAS = [
    MultivariateGaussian(CORRELATION),
    MultivariateStudentT(CORRELATION, 3),
    MultivariateClayton(2, 4),
    MultivariateGumbel(2, 4),
    MultivariateFrank(5, 4),
]
ALL_COPULAS = [
    *PARAMETRIC_COPULAS,
    MultivariateEmpirical.fit(PARAMETRIC_COPULAS[0].sample(30, rng=0).round(1)),
]


def get_class_name(copula):
    return type(copula).__name__


@pytest.mark.parametrize("copula", ALL_COPULAS, ids=get_class_name)
@pytest.mark.parametrize("variable", [0, 2])
def test_the_conditional_is_the_integral_of_the_density(copula, variable):
    point, scores = np.array([0.3, 0.15, 0.6, 0.8]), np.linspace(-8, 8, 3201)
    line = np.tile(point, (len(scores), 1))
    line[:, variable] = stats.norm.cdf(scores)
    area = integrate.cumulative_simpson(copula.pdf(line) * stats.norm.pdf(scores), x=scores, initial=0)
    np.testing.assert_allclose(copula.conditional(line, variable), area / area[-1], atol=1e-7)


@pytest.mark.parametrize(
    ("copula", "cdf"),
    [
        (MultivariateClayton(20, 3), lambda *u: (sum(x**-20 for x in u) - 2) ** (-1 / mp.mpf(20))),
        (MultivariateGumbel(12, 3), lambda *u: mp.exp(-mp.root(sum(mp.log(x) ** 12 for x in u), 12))),
        (
            MultivariateFrank(40, 3),
            lambda *u: -mp.log(1 + mp.fprod(mp.expm1(-40 * x) for x in u) / mp.expm1(-40) ** 2) / 40,
        ),
    ],
)
@pytest.mark.parametrize("point", [(1e-9, 2e-9, 1e-9), (0.9999, 0.99991, 0.99989), (0.1, 0.5, 0.4)])
def test_strong_dependence_in_the_corners_equals_mpmath(copula, cdf, point):
    with mp.workdps(60):
        expected = mp.diff(cdf, point, (0, 1, 1)) / mp.diff(cdf, (1, *point[1:]), (0, 1, 1))
    assert copula.conditional(point) == pytest.approx(float(expected), rel=1e-8, abs=0)


@pytest.mark.parametrize("copula", PARAMETRIC_COPULAS, ids=get_class_name)
def test_conditional_sampler_inverts_rosenblatt_transform(copula):
    points, levels = copula.sample(200, 3, "conditional"), np.random.default_rng(3).random((200, 4))
    np.testing.assert_allclose(points[:, 0], levels[:, 0], atol=1e-10)
    for dimension in (2, 3, 4):
        if hasattr(copula, "theta"):
            leading = type(copula)(copula.theta, dimension)
        else:
            leading = type(copula)(CORRELATION[:dimension, :dimension], **copula.parameters)
        np.testing.assert_allclose(
            leading.conditional(points[:, :dimension], dimension - 1), levels[:, dimension - 1], atol=1e-8
        )


@pytest.mark.parametrize("copula", ALL_COPULAS, ids=get_class_name)
def test_the_default_sampler_gives_uniform_conditionals(copula):
    points = copula.sample(4000, 1)
    assert stats.kstest(copula.conditional(points, 1), "uniform").pvalue > 0.01


@given(st.sampled_from(ALL_COPULAS), st.lists(st.floats(0, 1), min_size=4, max_size=4))
def test_conditional_is_probability_with_exact_boundary_values(copula, point):
    low, middle, high = copula.conditional([[0, *point[1:]], point, [1, *point[1:]]])
    assert 0 == low <= middle <= high == 1


def test_dependence_matrices_equal_pairwise_values():
    u = PARAMETRIC_COPULAS[1].sample(500, rng=0).round(2)
    assert compute_tau_matrix(np.stack([u[::-1] ** 2, u]))[1, 3, 1] == pytest.approx(
        stats.kendalltau(u[:, 1], u[:, 3])[0]
    )
    assert np.array(estimate_tail_matrices(u, 0.1))[:, 2, 1] == pytest.approx(
        estimate_tail_dependence(*u.T[1:3], 0.1)
    )
    assert np.array(PARAMETRIC_COPULAS[2].tail_dependence)[:, 3, 0] == pytest.approx([2**-0.5, 0])


def test_n_parameters_counts_free_parameters():
    fixed = registry.get_multivariate_family("t5").fit(PARAMETRIC_COPULAS[1].sample(100, rng=0))
    assert [copula.n_parameters for copula in (*PARAMETRIC_COPULAS, fixed)] == [6, 7, 1, 1, 1, 6]
    assert fixed.parameters == {"nu": 5}


def test_invalid_variable_sampler_and_family_raise():
    with pytest.raises(InputError, match="from 0 to 3"):
        ALL_COPULAS[0].conditional([0.5] * 4, 4)
    with pytest.raises(InputError, match="sampler 'frailty'"):
        ALL_COPULAS[0].sample(3, rng=0, method="frailty")
    with pytest.raises(InputError, match="joins two assets only"):
        registry.get_multivariate_family("clayton180")
