"""BB1, BB6, BB7, BB8, Tawn, N13 and Student-t at a fixed nu."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from copulatrade.copulas import BB1, BB6, BB7, BB8, N13, Gumbel, StudentT, Tawn, pseudo_observations, registry
from copulatrade.copulas.rotation import rotate
from copulatrade.errors import InputError

TYPICAL_COPULAS = [BB1(0.8, 1.6), BB6(1.8, 1.5), BB7(1.9, 1.3), BB8(3.5, 0.8), Tawn(0.4, 0.9, 3.0)]
EXTREME_COPULAS = [
    *(BB1(7, 7), BB1(1e-8, 1), BB6(6, 8), BB6(1, 1), BB7(6, 25), BB7(1, 0.01), BB8(8, 1), BB8(8, 1e-4)),
    *(Tawn(1, 0.05, 60), Tawn(0, 0.5, 2), N13(0.02), N13(3), N13(150)),
]
U, V = np.random.default_rng(0).uniform(0.01, 0.99, (2, 100))


def compute_reference_cdf(copula, u, v):
    t, *rest = map(mp.mpf, copula.parameters.values())
    if isinstance(copula, N13):
        return mp.exp(1 - ((1 - mp.log(u)) ** t + (1 - mp.log(v)) ** t - 1) ** (1 / t))
    d = rest[0]
    if isinstance(copula, Tawn):
        x, y, r = -mp.log(u), -mp.log(v), rest[1]
        return mp.exp(-(1 - t) * x - (1 - d) * y - ((t * x) ** r + (d * y) ** r) ** (1 / r))
    if isinstance(copula, BB1):
        return (1 + ((u**-t - 1) ** d + (v**-t - 1) ** d) ** (1 / d)) ** (-1 / t)
    if isinstance(copula, BB8):
        product = (1 - (1 - d * u) ** t) * (1 - (1 - d * v) ** t) / (1 - (1 - d) ** t)
        return (1 - (1 - product) ** (1 / t)) / d
    a, b = 1 - (1 - u) ** t, 1 - (1 - v) ** t
    if isinstance(copula, BB6):
        return 1 - (1 - mp.exp(-(((-mp.log(a)) ** d + (-mp.log(b)) ** d) ** (1 / d)))) ** (1 / t)
    return 1 - (1 - (a**-d + b**-d - 1) ** (-1 / d)) ** (1 / t)


@pytest.mark.parametrize("copula", TYPICAL_COPULAS + EXTREME_COPULAS, ids=repr)
def test_extended_families_equal_mpmath_at_extreme_probabilities(copula):
    for u, v in itertools.product([1e-10, 0.3, 0.9, 1 - 1e-10], repeat=2):
        with mp.workdps(200 + int(abs(copula.logpdf(u, v)) / 2)):
            h = mp.mpf(10) ** -30
            (a, b), (c, d) = (
                [compute_reference_cdf(copula, u + i, v + j) for j in (0 * h, h)] for i in (0 * h, h)
            )
            expected = [float(x) for x in (a, (b - a) / h, (c - a) / h, mp.log((d - c - b + a) / h**2))]
        actual = [copula.cdf(u, v), copula.u_given_v(u, v), copula.v_given_u(u, v)]
        np.testing.assert_allclose(actual, expected[:3], rtol=1e-8, atol=1e-100)
        assert copula.logpdf(u, v) == pytest.approx(expected[3], rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize("base", TYPICAL_COPULAS, ids=repr)
def test_every_rotation_equals_pyvinecopulib(pv, base, degrees):
    name, values = type(base).__name__.lower(), list(base.parameters.values())
    copula = registry.get_family(f"{name}{degrees or ''}")(*values)
    # pyvinecopulib rotates the square instead of reflecting a leg, so 90 and 270 also swap Tawn's weights.
    values = [values[1], values[0], values[2]] if name == "tawn" and degrees % 180 else values
    reference = pv.Bicop(family=getattr(pv.BicopFamily, name), rotation=degrees, parameters=np.c_[values])
    for method_name, reference_method_name in {
        "cdf": "cdf",
        "pdf": "pdf",
        "u_given_v": "hfunc2",
        "v_given_u": "hfunc1",
    }.items():
        np.testing.assert_allclose(
            getattr(copula, method_name)(U, V),
            getattr(reference, reference_method_name)(np.c_[U, V]),
            atol=1e-8,
        )
    assert copula.tau == pytest.approx(reference.tau, abs=1e-5)


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_tawn_distinguishes_leg_order(degrees):
    true_copula = rotate(TYPICAL_COPULAS[-1], degrees)
    u, v = true_copula.sample(1500, degrees).T
    assert (
        min(stats.kstest(h(u, v), "uniform").pvalue for h in (true_copula.u_given_v, true_copula.v_given_u))
        > 0.005
    )
    assert stats.kstest(true_copula.u_given_v(v, u), "uniform").pvalue < 0.005
    fitted = registry.get_family(f"tawn{degrees or ''}").fit(u, v)
    assert fitted.parameters == pytest.approx(true_copula.parameters, rel=0.15)
    if not degrees:
        assert Tawn.fit(v, u) == Tawn(fitted.psi2, fitted.psi1, fitted.theta)


@pytest.mark.parametrize("true_copula", [Tawn(0.9, 0.1, 4), Tawn(1, 1, 1.15), Tawn(1, 1, 15)], ids=repr)
def test_tawn_fit_at_search_bound_warns(pv, true_copula):
    with pytest.warns(UserWarning, match="clamped"):
        Tawn.fit(*true_copula.sample(1000, rng=0).T)


@pytest.mark.parametrize("true_copula", [*TYPICAL_COPULAS, N13(0.4), N13(4)], ids=repr)
def test_samples_match_dependence_measures_and_refit(true_copula):
    for method in true_copula.samplers:
        u, v = true_copula.sample(4000, 1, method).T
        assert stats.kendalltau(u, v).statistic == pytest.approx(true_copula.tau, abs=0.03)
        assert stats.spearmanr(u, v).statistic == pytest.approx(true_copula.spearman, abs=0.04)
        assert stats.kstest(true_copula.cdf(u, v), true_copula.kendall_function).pvalue > 0.001
    fitted = type(true_copula).fit(u, v, "mle")
    assert fitted.parameters == pytest.approx(true_copula.parameters, rel=0.2)
    assert fitted.logpdf(u, v).sum() >= true_copula.logpdf(u, v).sum()
    with mp.workdps(200):
        tail = mp.mpf(10) ** -60
        upper = 2 - (1 - compute_reference_cdf(true_copula, 1 - tail, 1 - tail)) / tail
        assert true_copula.tail_dependence == pytest.approx(
            (compute_reference_cdf(true_copula, tail, tail) / tail, upper), abs=1e-6
        )


@pytest.mark.parametrize("copula", EXTREME_COPULAS, ids=repr)
def test_samples_are_uniform_at_extreme_parameters(copula):
    levels, given = np.c_[[1e-6, 0.01, 0.3, 0.9, 1 - 1e-6]], np.array([1e-8, 0.2, 0.7, 1 - 1e-6])
    assert np.abs(copula.v_given_u(given, copula.quantile_curve(levels, given)) - levels).max() < 1e-8
    u, v = copula.sample(1000, rng=0).T
    assert stats.kstest([u, v, copula.u_given_v(u, v)], "uniform", axis=1).pvalue.min() > 0.001


@pytest.mark.parametrize("tau", [-0.35, 0, 0.5, 0.999])
def test_n13_inverts_its_tau(tau):
    theta = N13._from_tau(np.array([tau]))[0]
    integral = mp.quad(lambda t: t * ((1 - mp.log(t)) ** (1 - theta) - 1 + mp.log(t)) / theta, [0, 0.99, 1])
    assert 1 + 4 * integral == pytest.approx(tau, abs=1e-8)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from(TYPICAL_COPULAS + EXTREME_COPULAS), st.floats(0, 1), st.floats(0, 1), st.floats(0, 1))
def test_conditionals_are_distributions(copula, low, high, given_value):
    points = np.array([0, *sorted([low, high]), 1])
    for values in (copula.u_given_v(points, given_value), copula.v_given_u(given_value, points)):
        assert values[0] == 0 and values[-1] == 1 and (np.diff(values) > -1e-9).all()


def test_out_of_range_dependence_clamps_and_invalid_parameters_raise(pv):
    with pytest.warns(UserWarning, match="clamped"):
        assert BB7.fit(*rotate(Gumbel(2), 90).sample(200, rng=0).T).tau < 0.02
    for family, values in [
        (BB1, (0, 2)),
        (BB6, (1, 0.5)),
        (BB7, (0.5, 1)),
        (BB8, (2, 1.1)),
        (Tawn, (2, 1, 1)),
    ]:
        with pytest.raises(InputError, match="needs"):
            family(*values)


@pytest.mark.parametrize("seed", [176, 242])
def test_fit_does_not_stop_at_a_corner_below_the_maximum(seed):
    u, v = 1 - pseudo_observations(BB1(3, 3).sample(60, seed)).T
    fitted = BB6.fit(u, v)
    optimum = optimize.minimize(lambda x: -BB6(*x).logpdf(u, v).sum(), [2, 4], bounds=[(1, 6), (1, 8)])
    assert fitted.logpdf(u, v).sum() >= -optimum.fun - 1e-5


def test_a_fixed_nu_has_one_free_parameter():
    u, v = StudentT(0.6, 5).sample(1000, rng=0).T
    family = registry.get_family("student5")
    optimum = optimize.minimize_scalar(lambda rho: -StudentT(rho, 5).logpdf(u, v).sum(), bounds=(0, 0.9))
    assert family.fit(u, v, "mle").parameters == pytest.approx({"rho": optimum.x, "nu": 5}, abs=1e-4)
    assert family.fit(u, v).rho == pytest.approx(np.corrcoef(stats.t.ppf([u, v], 5))[0, 1])
    assert family.fit(u, v, "tau").tau == pytest.approx(stats.kendalltau(u, v).statistic)
    assert family(0.6).n_parameters == 1
