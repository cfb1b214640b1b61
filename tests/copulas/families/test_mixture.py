import numpy as np
import pytest
from scipy import optimize

from copulatrade.copulas import (
    FGM,
    Clayton,
    Frank,
    Gumbel,
    Mixture,
    Rotated,
    StudentT,
    pseudo_observations,
    registry,
)
from copulatrade.errors import InputError

TRUE_COPULA = Mixture((Clayton(4.0), Gumbel(1.5)), (0.4, 0.6))


def test_density_and_conditionals_are_derivatives_of_the_cdf():
    u, v, h = 0.3, 0.6, 1e-5
    assert TRUE_COPULA.u_given_v(u, v) == pytest.approx(
        (TRUE_COPULA.cdf(u, v + h) - TRUE_COPULA.cdf(u, v - h)) / (2 * h)
    )
    assert TRUE_COPULA.pdf(u, v) == pytest.approx(
        (TRUE_COPULA.v_given_u(u, v + h) - TRUE_COPULA.v_given_u(u, v - h)) / (2 * h)
    )
    assert TRUE_COPULA.tail_dependence == pytest.approx((0.4 * 2**-0.25, 0.6 * (2 - 2 ** (2 / 3))))
    assert TRUE_COPULA.n_parameters == 3


def test_fit_reaches_the_maximum_that_direct_search_finds():
    u, v = TRUE_COPULA.sample(2000, 0).T
    fitted = Mixture.fit(u, v, families=(Clayton, Gumbel))

    def compute_loss(x):
        return -Mixture((Clayton(x[0]), Gumbel(x[1])), (x[2], 1 - x[2])).logpdf(u, v).sum()

    optimum = optimize.minimize(compute_loss, [4, 1.5, 0.4], bounds=[(0.1, 20), (1, 20), (0, 1)])
    assert fitted.logpdf(u, v).sum() >= -optimum.fun - 0.01
    assert fitted.parameters == pytest.approx(TRUE_COPULA.parameters, rel=0.2)


@pytest.mark.parametrize("true_copula", [Clayton(2.0), Frank(-5.0)], ids=repr)
def test_mixture_loglik_is_at_least_each_components(true_copula):
    u, v = true_copula.sample(300, 0).T
    assert (
        Mixture.fit(u, v).logpdf(u, v).sum() >= type(true_copula).fit(u, v, "mle").logpdf(u, v).sum() - 1e-9
    )


def test_mixture_rejects_invalid_weights_and_families():
    with pytest.raises(InputError, match="sum to 1"):
        Mixture(TRUE_COPULA.components, (0.5, 0.6))
    with pytest.raises(InputError, match="two to four"):
        Mixture.fit(*np.random.default_rng(0).random((2, 9)), families=(Clayton, FGM))


def test_a_named_mixture_reaches_the_maximum_that_direct_search_finds():
    def make_mixture(x):
        components = Clayton(x[0]), StudentT(x[1], x[2]), Rotated(Gumbel(x[3]), 90)
        return Mixture(components, (x[4], x[5], 1 - x[4] - x[5]))

    true_parameters = [5, 0.4, 4, 2.5, 0.3, 0.4]
    u, v = make_mixture(true_parameters).sample(3000, 0).T
    fitted = registry.get_family("Clayton + t + gumbel90").fit(u, v)
    bounds = [(1, 20), (-0.9, 0.9), (1, 50), (1, 20), (0, 0.45), (0, 0.55)]
    optimum = optimize.minimize(lambda x: -make_mixture(x).logpdf(u, v).sum(), true_parameters, bounds=bounds)
    assert fitted.logpdf(u, v).sum() == pytest.approx(-optimum.fun, abs=0.01)
    assert fitted.weights == pytest.approx((0.3, 0.4, 0.3), abs=0.12)
    assert fitted.parameters == pytest.approx(make_mixture(optimum.x).parameters, rel=0.03)
    assert fitted.n_parameters == 6 and {"student_nu", "gumbel90_theta"} < set(fitted.parameters)


@pytest.mark.parametrize("seed", range(3))
def test_default_mixture_is_at_least_as_likely_as_scipys_search_over_pyvinecopulibs_densities(pv, seed):
    points = np.asfortranarray(pseudo_observations(StudentT(0.3 + 0.2 * seed, 4).sample(250, seed)))
    families = pv.BicopFamily.clayton, pv.BicopFamily.frank, pv.BicopFamily.gumbel

    def compute_loss(x):
        densities = [
            pv.Bicop(family=family, parameters=np.array([[theta]])).pdf(points)
            for family, theta in zip(families, x[:3], strict=True)
        ]
        return -np.log(np.dot([x[3], (1 - x[3]) * x[4], (1 - x[3]) * (1 - x[4])], densities)).sum()

    bounds = [(1e-3, 28), (-35, 35), (1, 20), (0, 1), (0, 1)]
    optimum = optimize.minimize(compute_loss, [1, 3, 1.5, 1 / 3, 1 / 2], bounds=bounds)
    assert Mixture.fit(*points.T).logpdf(*points.T).sum() >= -optimum.fun - 1e-3


def test_mixture_with_a_free_nu_is_at_least_as_likely_as_its_student_component():
    u, v = StudentT(-0.6, 4).sample(300, 0).T
    single_family_loglik = StudentT.fit(u, v, "mle").logpdf(u, v).sum()
    assert (
        Mixture.fit(u, v, families=(Clayton, StudentT, Gumbel)).logpdf(u, v).sum()
        >= single_family_loglik - 1e-9
    )
