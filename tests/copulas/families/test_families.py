"""Every closed-form family against pyvinecopulib, and against its own CDF differentiated by mpmath."""

import dataclasses
import itertools
import pickle

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from copulatrade.copulas import (
    FGM,
    N14,
    Clayton,
    Comonotone,
    Countermonotone,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Joe,
    Rotated,
    StudentT,
)
from copulatrade.copulas.base import Copula
from copulatrade.copulas.rotation import reflect_v
from copulatrade.errors import InputError

DEFAULT_FAMILY_COPULAS = [
    Gumbel(2.0),
    Frank(5.0),
    Clayton(2.0),
    Joe(2.5),
    N14(1.5),
    Gaussian(0.7),
    StudentT(0.7, 4.3),
]
OTHER_COPULAS = [
    Frank(-5.0),
    Gaussian(-0.6),
    StudentT(-0.4, 2.0),
    FGM(0.8),
    Independence(),
    Rotated(Clayton(2.0), 90),
]
EXTREME_PROBABILITIES = [1e-10, 1e-4, 0.3, 0.31, 0.9, 1 - 1e-10]
U, V = np.random.default_rng(0).uniform(0.001, 0.999, (2, 200))


def make_copula_with_tau(family, tau):
    parameter = family._from_tau(np.array([tau]))[0]
    return family(parameter, 3.0) if family is StudentT else family(parameter)


def compute_reference_cdf(family, t, u, v):
    if family is Clayton:
        return (u**-t + v**-t - 1) ** (-1 / t)
    if family is Gumbel:
        return mp.exp(-(((-mp.log(u)) ** t + (-mp.log(v)) ** t) ** (1 / t)))
    if family is Frank:
        return -mp.log(1 + mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t
    if family is Joe:
        return 1 - ((1 - u) ** t + (1 - v) ** t - ((1 - u) * (1 - v)) ** t) ** (1 / t)
    if family is FGM:
        return u * v * (1 + t * (1 - u) * (1 - v))
    return (1 + ((u ** (-1 / t) - 1) ** t + (v ** (-1 / t) - 1) ** t) ** (1 / t)) ** -t


@pytest.mark.parametrize(
    ("family", "tau"),
    [
        *itertools.product([Clayton, Gumbel, Frank, Joe], [1e-9, 0.5, 0.98]),
        *[(Frank, -0.5), (Frank, -0.98), (N14, 1 / 3), (N14, 0.98), (FGM, -2 / 9), (FGM, 0.1)],
    ],
)
def test_closed_forms_equal_mpmath_at_extreme_probabilities(family, tau):
    copula = make_copula_with_tau(family, tau)
    (theta,) = copula.parameters.values()
    for u, v in itertools.combinations_with_replacement(EXTREME_PROBABILITIES, 2):
        # Enough digits for a second finite difference to resolve a density of this magnitude.
        with mp.workdps(220 + int(abs(copula.logpdf(u, v)) / 2)):
            h = mp.mpf(10) ** -30
            (a, b), (c, d) = (
                [compute_reference_cdf(family, mp.mpf(theta), u + i, v + j) for j in (0 * h, h)]
                for i in (0 * h, h)
            )
            expected = [float(x) for x in (a, (b - a) / h, (c - a) / h, mp.log((d - c - b + a) / h**2))]
        actual = [copula.cdf(u, v), copula.u_given_v(u, v), copula.v_given_u(u, v)]
        np.testing.assert_allclose(actual, expected[:3], rtol=1e-9, atol=1e-280)
        assert copula.logpdf(u, v) == pytest.approx(expected[3], rel=1e-10, abs=1e-9)


@pytest.mark.parametrize("tau", [-0.98, 0.0, 0.5, 0.98])
@pytest.mark.parametrize("nu", [1.0, 4.3, None])
def test_elliptical_copulas_equal_mpmath_at_extreme_probabilities(tau, nu):
    rho = np.sin(np.pi * tau / 2)
    copula = StudentT(rho, nu) if nu else Gaussian(rho)
    score = (lambda p: special.stdtrit(nu, p)) if nu else special.ndtri
    for u, v in itertools.combinations_with_replacement(EXTREME_PROBABILITIES, 2):
        with mp.workdps(30):
            x, y, r = mp.mpf(score(u)), mp.mpf(score(v)), mp.mpf(rho)
            z = (x - r * y) / mp.sqrt(1 - r * r)
            if nu:  # the density is the conditional's density over the margin's
                scale = mp.sqrt((nu + y * y) / (nu + 1))
                tail = (
                    mp.betainc((nu + 1) / 2, 0.5, 0, 1 / (1 + (z / scale) ** 2 / (nu + 1)), regularized=True)
                    / 2
                )
                conditional = tail if z < 0 else 1 - tail
                ratio = compute_t_density(nu + 1, z / scale) / scale / compute_t_density(nu, x)
            else:
                conditional, ratio = mp.ncdf(z), mp.npdf(z) / mp.npdf(x)
            logpdf = float(mp.log(ratio / mp.sqrt(1 - r * r)))
        assert copula.u_given_v(u, v) == pytest.approx(float(conditional), rel=1e-8, abs=1e-280)
        assert copula.logpdf(u, v) == pytest.approx(logpdf, rel=1e-9, abs=1e-9)
        # The CDF is the integral of the conditional over (0, u); here in ln u, split where it is steep.
        panel_edges = np.unique(
            np.log([u * 1e-12, u, *(p for p in (v, 1 - v, 0.5, u / 2) if u * 1e-12 < p < u)])
        )
        cdf = integrate.tanhsinh(
            lambda s, v=v: np.exp(s) * copula._conditional(np.full_like(s, v), np.exp(s)),
            panel_edges[:-1],
            panel_edges[1:],
            rtol=1e-9,
        ).integral.sum()
        assert copula.cdf(u, v) == pytest.approx(cdf, rel=1e-6, abs=1e-30)


def compute_t_density(nu, x):
    return (1 + x * x / nu) ** (-(nu + 1) / 2) / mp.sqrt(nu) / mp.beta(nu / 2, 0.5)


@pytest.mark.parametrize(
    ("copula", "degrees"),
    [
        *itertools.product([Gumbel(2.0), Clayton(2.0), Joe(2.5)], [0, 90, 180, 270]),
        *((c, 0) for c in [Frank(5.0), Frank(-5.0), Gaussian(0.7), Gaussian(-0.6), StudentT(0.7, 4.0)]),
    ],
    ids=repr,
)
def test_closed_forms_equal_pyvinecopulib(pv, copula, degrees):
    name = type(copula).__name__.lower().replace("studentt", "student")
    parameters = np.array(list(copula.parameters.values()))[:, None]
    reference = pv.Bicop(family=getattr(pv.BicopFamily, name), rotation=degrees, parameters=parameters)
    copula, points = Rotated(copula, degrees) if degrees else copula, np.array([U, V]).T
    np.testing.assert_allclose(copula.cdf(U, V), reference.cdf(points), atol=1e-9)
    np.testing.assert_allclose(copula.pdf(U, V), reference.pdf(points), rtol=1e-8)
    np.testing.assert_allclose(copula.u_given_v(U, V), reference.hfunc2(points), atol=1e-10)
    np.testing.assert_allclose(copula.v_given_u(U, V), reference.hfunc1(points), atol=1e-10)
    np.testing.assert_allclose(copula.quantile_curve(V, U), reference.hinv1(points), atol=1e-6)
    assert copula.tau == pytest.approx(reference.tau, abs=1e-7)


@pytest.mark.parametrize("copula", DEFAULT_FAMILY_COPULAS + OTHER_COPULAS, ids=repr)
def test_closed_forms_equal_the_numerical_defaults(copula):
    assert copula.tau == pytest.approx(Copula.tau.fget(copula), abs=1e-5)
    assert copula.spearman == pytest.approx(Copula.spearman.fget(copula), abs=1e-4)
    assert copula.tail_dependence == pytest.approx(Copula.tail_dependence.fget(copula), abs=0.04)
    assert copula._opposite_tail_dependence == pytest.approx(
        Copula._opposite_tail_dependence.fget(copula), abs=0.04
    )
    np.testing.assert_allclose(copula.quantile_curve(V, U), Copula.quantile_curve(copula, V, U), atol=1e-9)
    levels = np.linspace(0, 1, 21)
    np.testing.assert_allclose(
        copula.kendall_function(levels), Copula.kendall_function(copula, levels), atol=1e-4
    )


@pytest.mark.parametrize("copula", DEFAULT_FAMILY_COPULAS + OTHER_COPULAS, ids=repr)
def test_boundary_values_shapes_and_immutability(copula):
    np.testing.assert_allclose([copula.cdf(U, 1), copula.cdf(1, U)], [U, U], atol=1e-15)
    np.testing.assert_allclose([copula.cdf(U, 0), copula.cdf(0, U)], 0, atol=1e-15)
    endpoints = np.array([0.0, 1.0])
    assert (copula.u_given_v(endpoints, endpoints[:, None]) == endpoints).all()
    assert np.isfinite(copula.logpdf(endpoints, endpoints[:, None])).all()
    assert isinstance(copula.pdf(0.3, 0.4), float)
    assert isinstance(copula.quantile_curve(0.3, 0.4), float)
    assert copula.cdf([], []).shape == copula.quantile_curve([], []).shape == (0,)
    assert np.isnan(copula.u_given_v([np.nan, 0.5], 0.5)).tolist() == [True, False]
    np.testing.assert_array_equal(copula.logpdf(U[:, None], V)[7], copula.logpdf(U[7], V))
    assert pickle.loads(pickle.dumps(copula)) == copula
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(copula, next(iter(vars(copula)), "theta"), 0.5)
    with pytest.raises(InputError, match=r"between 0 and 1, not 1\.5"):
        copula.cdf(0.5, 1.5)


open_unit_floats = st.floats(1e-10, 1 - 1e-10)


@pytest.mark.parametrize("family", [type(copula) for copula in DEFAULT_FAMILY_COPULAS])
@given(fraction=st.floats(0, 1), u=open_unit_floats, v=open_unit_floats, q=st.floats(0.001, 0.999))
def test_copula_properties_hold_at_any_parameter(family, fraction, u, v, q):
    copula = make_copula_with_tau(family, np.interp(fraction, [0, 1], family.tau_range))
    assert max(u + v - 1, 0) - 1e-12 <= copula.cdf(u, v) <= min(u, v) + 1e-12
    assert 0 <= copula.u_given_v(u, v) <= 1
    assert copula.u_given_v(u, v) == copula.v_given_u(v, u)
    assert np.isfinite(copula.logpdf(u, v))
    u = min(max(u, 1e-6), 1 - 1e-6)
    assert copula.v_given_u(u, copula.quantile_curve(q, u)) == pytest.approx(q, abs=1e-6)


@pytest.mark.parametrize("family", [Clayton, Gumbel, Frank, Joe, N14, Gaussian, FGM])
def test_tau_inverts_over_the_whole_range(family):
    taus = np.r_[np.linspace(*family.tau_range, 400), 1e-7, 0.3550659, 0.0664]  # the last two switch formulas
    taus = np.clip(taus, *family.tau_range)
    np.testing.assert_allclose([family(value).tau for value in family._from_tau(taus)], taus, atol=1e-10)


def test_tau_inversion_matches_published_values():
    # Di Clemente and Romano (2021), Table 2; their Frank value is not the inversion.
    actual = [make_copula_with_tau(family, 0.359868).theta for family in (Gumbel, Clayton, Frank)]
    assert actual == pytest.approx([1.56218, 1.12436, 3.6322], abs=5e-5)


def test_reflect_v_gives_copula_of_u_and_one_minus_v():
    copula = Rotated(Clayton(2.0), 180)
    np.testing.assert_allclose(reflect_v(copula).v_given_u(U, V), 1 - copula.v_given_u(U, 1 - V), atol=1e-12)
    np.testing.assert_allclose(reflect_v(copula).u_given_v(U, V), copula.u_given_v(U, 1 - V), atol=1e-12)
    assert reflect_v(reflect_v(copula)) == copula
    assert copula.tail_dependence == (0, 2**-0.5)
    assert reflect_v(StudentT(0.5, 3)).tail_dependence == StudentT(-0.5, 3).tail_dependence


def test_frechet_bounds_are_limits_of_frank():
    for bound, frank in [(Comonotone(), Frank(1e7)), (Countermonotone(), Frank(-1e7))]:
        for method in ("cdf", "u_given_v", "quantile_curve"):
            np.testing.assert_allclose(getattr(bound, method)(U, V), getattr(frank, method)(U, V), atol=1e-5)
        np.testing.assert_allclose(bound.kendall_function(U), frank.kendall_function(U), atol=1e-5)
        assert np.corrcoef(bound.sample(50, rng=0).T)[0, 1] == pytest.approx(bound.tau)


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (Clayton, [0]),
        (Gumbel, [0.9]),
        (Frank, [0]),
        (Joe, [np.nan]),
        (N14, ["x"]),
        (Gaussian, [1]),
        (StudentT, [0.5, 0]),
        (FGM, [1.55349]),
    ],
)
def test_out_of_range_parameter_raises(family, values):
    with pytest.raises(InputError, match=f"{family.__name__} needs"):
        family(*values)
