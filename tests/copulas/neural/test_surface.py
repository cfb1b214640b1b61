import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.interpolate import RegularGridInterpolator

pytest.importorskip("jax")
pytest.importorskip("optax")

from copulatrade.copulas.neural.surface import (
    KNOTS,
    balance_density,
    compute_knot_weights,
    evaluate_table,
    get_integration_terms,
    get_interpolation_terms,
    tabulate_density,
)


def make_random_density(seed, log_scale):
    return balance_density(np.exp(np.random.default_rng(seed).normal(0, log_scale, (len(KNOTS), len(KNOTS)))))


@given(st.integers(0, 1000), st.floats(0, 4), st.floats(0, 1))
def test_balancing_any_positive_density_gives_copula(seed, log_scale, x):
    table, x, one = tabulate_density(make_random_density(seed, log_scale)), np.array([x]), np.ones(1)
    assert evaluate_table(table, get_integration_terms(x), get_integration_terms(one)) == pytest.approx(
        x, abs=1e-11
    )
    assert evaluate_table(table, get_integration_terms(one), get_integration_terms(x)) == pytest.approx(
        x, abs=1e-11
    )
    assert (
        np.diff(
            evaluate_table(table, get_interpolation_terms(x), get_integration_terms(np.linspace(0, 1, 300)))
        )
        > 0
    ).all()


@given(st.floats(0.01, 1), st.floats(0.01, 1))
def test_values_and_integrals_match_scipy(u, v):
    density = make_random_density(0, 1)
    xs, ys = np.r_[KNOTS[np.less(KNOTS, u)], u], np.r_[KNOTS[np.less(KNOTS, v)], v]
    interpolated = RegularGridInterpolator((KNOTS, KNOTS), density)((xs[:, None], ys))
    table, u, v = tabulate_density(density), np.array(u), np.array(v)
    assert evaluate_table(table, get_interpolation_terms(u), get_interpolation_terms(v)) == pytest.approx(
        interpolated[-1, -1]
    )
    assert evaluate_table(table, get_interpolation_terms(u), get_integration_terms(v)) == pytest.approx(
        trapezoid(interpolated[-1], ys)
    )
    assert evaluate_table(table, get_integration_terms(u), get_interpolation_terms(v)) == pytest.approx(
        trapezoid(interpolated[:, -1], xs)
    )
    assert evaluate_table(table, get_integration_terms(u), get_integration_terms(v)) == pytest.approx(
        trapezoid(trapezoid(interpolated, ys), xs)
    )


def test_knot_weights_preserve_mean_of_product():
    u, v = np.random.default_rng(0).random((2, 500))
    assert compute_knot_weights(u, v).sum() == pytest.approx(1)
    assert KNOTS @ compute_knot_weights(u, v * v) @ KNOTS == pytest.approx(np.mean(u * v * v))
