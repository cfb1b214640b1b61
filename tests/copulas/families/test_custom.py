"""Custom Archimedean families defined only by a generator."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from copulatrade.copulas import Archimedean, Clayton, Frank, Gumbel, Joe, registry
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.copulas.numerics.derivatives import SUPPORTED_FUNCTIONS, Jet
from copulatrade.copulas.numerics.logarithms import LogNumber
from copulatrade.errors import InputError


def make_family(generator, low=1, high=np.inf):
    return type("Mine", (Archimedean,), {"generator": staticmethod(generator), "theta_range": (low, high)})


CUSTOM_FAMILIES = {
    Clayton: make_family(lambda t, theta: (t**-theta - 1) / theta, 0),
    Gumbel: make_family(lambda t, theta: (-np.log(t)) ** theta),
    Joe: make_family(lambda t, theta: -np.log1p(-((1 - t) ** theta))),
    Frank: make_family(lambda t, theta: -np.log(np.expm1(-theta * t) / np.expm1(-theta)), -np.inf),
}
U, V = (side.ravel() for side in np.meshgrid(*[[1e-6, 0.01, 0.3, 0.31, 0.9, 1 - 1e-6]] * 2))


@pytest.mark.parametrize(
    "builtin", [Clayton(2), Clayton(60), Gumbel(1.7), Gumbel(40), Joe(2.5), Joe(30), Frank(-4)], ids=repr
)
def test_custom_generator_reproduces_builtin_family(builtin):
    custom = CUSTOM_FAMILIES[type(builtin)](builtin.theta)
    for method_name in ("cdf", "pdf", "u_given_v", "v_given_u"):
        np.testing.assert_allclose(
            getattr(custom, method_name)(U, V), getattr(builtin, method_name)(U, V), 1e-6, 1e-12
        )
    np.testing.assert_allclose(custom.kendall_function(U), builtin.kendall_function(U), atol=1e-9)
    assert custom.tau == pytest.approx(builtin.tau, abs=1e-6)
    assert custom.tail_dependence == pytest.approx(builtin.tail_dependence, abs=1e-5)
    assert custom.from_tau(builtin.tau).theta == pytest.approx(builtin.theta, rel=1e-4)
    for method in custom.samplers:
        np.testing.assert_allclose(custom.sample(50, 0, method), builtin.sample(50, 0, method), atol=1e-7)


TEXTBOOK_FAMILIES = {
    Joe: make_family(lambda t, theta: -np.log(1 - (1 - t) ** theta)),
    Frank: make_family(lambda t, theta: -np.log((np.exp(-theta * t) - 1) / (np.exp(-theta) - 1)), -np.inf),
}


@pytest.mark.parametrize("builtin", [Joe(8), Joe(30), Frank(6), Frank(-6), Frank(60)], ids=repr)
def test_textbook_generator_has_no_cancellation_error(builtin):
    custom = TEXTBOOK_FAMILIES[type(builtin)](builtin.theta)
    for method_name in ("cdf", "pdf", "u_given_v"):
        np.testing.assert_allclose(
            getattr(custom, method_name)(U, V), getattr(builtin, method_name)(U, V), 1e-5, 1e-12
        )
    assert (custom.tau, *custom.tail_dependence) == pytest.approx(
        (builtin.tau, *builtin.tail_dependence), abs=1e-6
    )
    for method in custom.samplers:
        np.testing.assert_allclose(custom.sample(50, 0, method), builtin.sample(50, 0, method), atol=1e-7)
    u, v = builtin.sample(100, rng=0).T
    assert custom.fit(u, v, "mle").theta == pytest.approx(builtin.fit(u, v, "mle").theta, rel=1e-4)


def test_tail_dependence_of_a_generator_that_overflows():
    nelsen19 = make_family(lambda t, theta: np.exp(theta / t) - np.exp(theta), 0)
    assert nelsen19(1).tail_dependence == pytest.approx((1, 0), abs=1e-3)


def test_custom_family_batch_fit_equals_builtin(monkeypatch):
    load = registry._load_family
    monkeypatch.setattr(
        registry, "_load_family", lambda stem: CUSTOM_FAMILIES[Gumbel] if stem == "joe" else load(stem)
    )
    x, y = Gumbel(2).sample(300, rng=0).T.reshape(2, 3, 100)
    batch = TrainingBatch(x, y * [[1], [1], [-1]])
    for estimator in ("tau", "mle"):
        custom, builtin = (calibrate(name, batch, estimator=estimator) for name in ("joe180", "gumbel180"))
        np.testing.assert_allclose(
            custom.compute_mispricing(x, y), builtin.compute_mispricing(x, y), atol=1e-5
        )
        assert custom.clamped.tolist() == [False, False, True]


def test_non_strict_generator_matches_closed_form():
    copula = make_family(lambda t, theta: (1 - t) ** theta)(3)  # Nelsen's second family
    np.testing.assert_allclose(
        copula.cdf(U, V), np.maximum(1 - np.cbrt((1 - U) ** 3 + (1 - V) ** 3), 0), atol=1e-12
    )
    assert (copula.tau, copula.kendall_function(0)) == pytest.approx((1 - 2 / 3, 1 / 3))
    assert copula.u_given_v(0.1, 0.1) == 0 and copula.pdf(0.1, 0.1) < 1e-299
    for method in copula.samplers:
        u, v = copula.sample(2000, 0, method).T
        assert np.mean(copula.cdf(u, v) < 1e-9) == pytest.approx(1 / 3, abs=0.03)  # the mass on the edge
        assert stats.kstest(v, "uniform").pvalue > 0.01
    assert type(copula).fit(u, v).theta == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (lambda t, theta: 1 - t**theta, "not convex"),
        (lambda t, theta: t**theta - 1, "not decreasing"),
        (lambda t, theta: t**-theta, "not 0 at t = 1"),
        (lambda t, theta: np.log(t - theta), "not a number"),
        (lambda t, theta: special.erfc(t * theta), "cannot be differentiated"),
    ],
)
def test_invalid_generator_raises(generator, message):
    with pytest.raises(InputError, match=message):
        make_family(generator)


def test_out_of_range_theta_or_tau_raises():
    with pytest.raises(InputError, match="theta from 1"):
        CUSTOM_FAMILIES[Gumbel](0.5)
    with pytest.raises(InputError, match="has a tau from"):
        CUSTOM_FAMILIES[Gumbel].from_tau(-0.2)
    with pytest.raises(InputError, match="theta_range"):
        make_family(lambda t, theta: 1 - t, 2, 1)


@pytest.mark.parametrize("name", SUPPORTED_FUNCTIONS)
def test_derivatives_equal_mpmath(name):
    mpmath_equivalents = {
        "absolute": abs,
        "negative": lambda x: -x,
        "positive": lambda x: x,
        "square": lambda x: x * x,
    }
    mpmath_equivalents |= {"reciprocal": lambda x: 1 / x, "arcsin": mp.asin, "arctan": mp.atan}
    function = mpmath_equivalents.get(name) or getattr(mp, name)
    expected = [float(d) for d in mp.diffs(lambda x: function(x * x / (1 + x)) * 2**x, 0.4, 2)]
    for x in (Jet(0.4, 1), Jet(LogNumber.from_value(0.4), 1)):
        with np.errstate(all="ignore"):
            actual = getattr(np, name)(x * x / (1 + x)) * 2**x
        assert np.array(
            [LogNumber.from_value(d).linear_value for d in (actual.value, actual.first, actual.second)]
        ) == pytest.approx(expected)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, m: (x**-900 - 1) / 900,
        lambda x, m: -m.log1p(-(x**900)) + m.sin(x**901),
        lambda x, m: m.sinh(3000 * x) - m.cosh(2990 * x) * m.expm1(-x),
        lambda x, m: m.log(1 - x**50) * (x - 1) ** 3,
    ],
)
def test_log_numbers_equal_mpmath_beyond_double_range(formula):
    for x in (1e-5, 0.3, 1 - 1e-9):
        with np.errstate(all="ignore"), mp.workdps(400):
            actual, expected = formula(LogNumber.from_value(x), np), formula(mp.mpf(x), mp)
            assert actual.sign == mp.sign(expected)
            assert actual.log == pytest.approx(float(mp.log(abs(expected))), rel=1e-12)


def test_generator_may_apply_non_differentiable_functions_to_theta():
    custom = make_family(lambda t, theta: (-np.log(t)) ** np.where(theta > 1, np.maximum(theta, 1), 1))(2)
    assert custom.tau == pytest.approx(0.5)


def test_generator_singular_at_one_matches_closed_form():
    class Nelsen18(Archimedean):
        theta_range = (2, np.inf)
        generator = staticmethod(lambda t, theta: np.exp(theta / (t - 1)))

    copula = Nelsen18(4.0)
    assert copula.tau == pytest.approx(1 - 4 / (3 * 4.0), abs=1e-8)
    assert copula.cdf(0.7, 0.8) == pytest.approx(1 + 4 / np.log(np.exp(4 / -0.3) + np.exp(4 / -0.2)))
    assert copula.u_given_v(0.7, 1.0) == pytest.approx(0)
