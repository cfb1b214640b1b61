import pickle

import numpy as np
import pytest
from scipy import stats

jax = pytest.importorskip("jax")
pytest.importorskip("optax")

from copulatrade.config.names import DEFAULT_COPULAS  # noqa: E402
from copulatrade.copulas import Clayton, Gaussian, Gumbel, Mixture, Rotated, StudentT, registry  # noqa: E402
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate  # noqa: E402
from copulatrade.copulas.neural import Neural, network  # noqa: E402
from copulatrade.errors import InputError  # noqa: E402

COPULAS_WITH_TAU_HALF = [Gaussian(rho=0.5**0.5), StudentT(rho=0.5**0.5, nu=4), Clayton(theta=2)]
# Not exchangeable, so a test fails if u and v are swapped.
ASYMMETRIC_MIXTURE = Mixture((Clayton(theta=4), Rotated(Gumbel(theta=2), 90)), (0.7, 0.3))


def draw_pseudo_observations(true_copula, n, seed=0):
    return stats.rankdata(true_copula.sample(n, rng=seed).T, axis=1) / (n + 1)


def compute_holdout_loglik(copula, true_copula):
    return copula.logpdf(*true_copula.sample(10_000, rng=99).T).mean()


@pytest.fixture(scope="module")
def fitted_copula():
    return Neural.fit(*draw_pseudo_observations(ASYMMETRIC_MIXTURE, 2000), seeds=1)


@pytest.mark.parametrize("true_copula", COPULAS_WITH_TAU_HALF, ids=repr)
@pytest.mark.parametrize(("n", "tolerance"), [(2000, 0.02), (252, 0.06)])
def test_held_out_likelihood_is_near_the_true_copulas(true_copula, n, tolerance):
    assert (
        compute_holdout_loglik(Neural.fit(*draw_pseudo_observations(true_copula, n), seeds=1), true_copula)
        > compute_holdout_loglik(true_copula, true_copula) - tolerance
    )


def test_neural_outperforms_default_families_on_asymmetric_mixture(fitted_copula):
    baselines = [
        registry.get_family(name).fit(*draw_pseudo_observations(ASYMMETRIC_MIXTURE, 2000), method="mle")
        for name in DEFAULT_COPULAS
    ]
    assert (
        compute_holdout_loglik(fitted_copula, ASYMMETRIC_MIXTURE)
        > max(compute_holdout_loglik(baseline, ASYMMETRIC_MIXTURE) for baseline in baselines) + 0.05
    )
    assert fitted_copula.tau == pytest.approx(ASYMMETRIC_MIXTURE.tau, abs=0.04)


def test_fit_preserves_leg_order():
    u = np.arange(1, 501) / 501
    copula = Neural.fit(u, np.abs(2 * u - 1), seeds=1)
    assert copula.pdf(0.1, 0.8) > 3 > 0.1 > copula.pdf(0.8, 0.1)


def test_conditionals_and_density_are_derivatives_of_the_cdf(fitted_copula):
    (u, v), h = np.random.default_rng(0).uniform(0.01, 0.99, (2, 200)), 1e-7
    assert fitted_copula.v_given_u(u, v) == pytest.approx(
        (fitted_copula.cdf(u + h, v) - fitted_copula.cdf(u, v)) / h, abs=1e-5
    )
    assert fitted_copula.u_given_v(u, v) == pytest.approx(
        (fitted_copula.cdf(u, v + h) - fitted_copula.cdf(u, v)) / h, abs=1e-5
    )
    increment = fitted_copula.u_given_v(u + h, v) - fitted_copula.u_given_v(u, v)
    assert fitted_copula.pdf(u, v) == pytest.approx(increment / h, rel=1e-3)
    assert fitted_copula.v_given_u(u, fitted_copula.quantile_curve(v, u)) == pytest.approx(v, abs=1e-9)


def assert_is_a_copula(copula):
    x = np.linspace(0, 1, 201)
    assert (copula.cdf(x, 1) == x).all() and (copula.cdf(0, x) == 0).all()
    assert copula.cdf(1 - 1e-12, x) == pytest.approx(x, abs=1e-9)
    assert copula.cdf(x, 1 - 1e-12) == pytest.approx(x, abs=1e-9)
    for levels in (copula.v_given_u(x[:, None], x), copula.u_given_v(x, x[:, None])):
        assert (np.diff(levels) > 0).all() and (levels[:, 0] == 0).all() and (levels[:, -1] == 1).all()


def test_a_fit_is_a_copula(fitted_copula):
    assert_is_a_copula(fitted_copula)
    assert fitted_copula.boundary_error < 1e-9 and fitted_copula.negative_mass == 0


@pytest.mark.parametrize("direction", [1, -1])
def test_perfect_dependence_still_gives_a_copula(direction):
    u = np.arange(1, 253) / 253
    copula = Neural.fit(u, u[::direction], seeds=1)
    assert_is_a_copula(copula)
    assert copula.tau * direction > 0.9


@pytest.mark.parametrize("sampler", Neural.samplers)
def test_sample_matches_own_cdf_and_not_gaussian(fitted_copula, sampler):
    u, v = fitted_copula.sample(20_000, rng=1, method=sampler).T
    a, b = np.random.default_rng(0).random((2, 50, 1))
    empirical_cdf = ((u <= a) & (v <= b)).mean(1, keepdims=True)
    assert (
        np.abs(empirical_cdf - fitted_copula.cdf(a, b)).max()
        < 0.01
        < np.abs(empirical_cdf - Gaussian.fit(u, v).cdf(a, b)).max()
    )
    assert stats.kstest(fitted_copula.v_given_u(u, v), "uniform").pvalue > 0.01


def test_vectorized_evaluation_equals_scalar_evaluation(fitted_copula):
    u, v = np.random.default_rng(0).random((2, 40))
    u[3] = np.nan
    for formula in (
        fitted_copula.cdf,
        fitted_copula.logpdf,
        fitted_copula.u_given_v,
        fitted_copula.v_given_u,
    ):
        np.testing.assert_array_equal(formula(u, v), [formula(a, b) for a, b in zip(u, v, strict=True)])
        assert np.isnan(formula(u, v)).sum() == 1


def test_fit_is_reproducible_by_seed_and_pickle(fitted_copula):
    u, v = draw_pseudo_observations(ASYMMETRIC_MIXTURE, 2000)
    assert (Neural.fit(u, v, seeds=1).logpdf(u, v) == fitted_copula.logpdf(u, v)).all()
    assert (Neural.fit(u, v, seeds=1, seed=1).logpdf(u, v) != fitted_copula.logpdf(u, v)).any()
    assert (pickle.loads(pickle.dumps(fitted_copula)).logpdf(u, v) == fitted_copula.logpdf(u, v)).all()


def test_warm_start_outperforms_cold_start(fitted_copula):
    u, v = draw_pseudo_observations(ASYMMETRIC_MIXTURE, 2000, seed=1)
    warm, cold = (Neural.fit(u, v, start=start, steps=5, seeds=1) for start in (fitted_copula, None))
    assert (
        compute_holdout_loglik(warm, ASYMMETRIC_MIXTURE)
        > compute_holdout_loglik(cold, ASYMMETRIC_MIXTURE) + 0.02
    )


def test_new_sample_size_neither_recompiles_nor_changes_jax_config(fitted_copula):
    cache_size, settings = network._run_adam._cache_size(), dict(jax.config.values)
    Neural.fit(*draw_pseudo_observations(ASYMMETRIC_MIXTURE, 377), start=fitted_copula)
    assert network._run_adam._cache_size() == cache_size
    assert jax.config.values == settings and not jax.config.jax_enable_x64


def test_the_penalised_network_meets_the_tolerance_and_the_likelihood_target():
    true_copula = Clayton(theta=2)
    copula = Neural.fit(*draw_pseudo_observations(true_copula, 2000), "penalised", seeds=1)
    assert 0 < copula.boundary_error < 0.01 and copula.negative_mass < 0.001
    assert (
        compute_holdout_loglik(copula, true_copula) > compute_holdout_loglik(true_copula, true_copula) - 0.05
    )
    assert_is_a_copula(copula)


def test_pretraining_schemes_differ_and_undertraining_raises():
    messages = set()
    for scheme in ("cold", "full", "constraints", "squares"):
        with pytest.raises(InputError, match="No network met the tolerance") as error_info:
            Neural.fit(
                *draw_pseudo_observations(ASYMMETRIC_MIXTURE, 100),
                "penalised",
                seeds=1,
                steps=20,
                pretrain=scheme,
            )
        messages.add(str(error_info.value))
    assert len(messages) == 4


def test_fit_outside_tolerance_is_failed_window(monkeypatch):
    monkeypatch.setattr("copulatrade.copulas.neural.penalised.STEP_COUNT", 4)
    fits = calibrate(
        "neural",
        TrainingBatch(*draw_pseudo_observations(ASYMMETRIC_MIXTURE, 100)[:, None]),
        estimator="penalised",
    )
    assert "boundary error" in fits.failures[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "Unknown Neural estimator"),
        ({"pretrain": "full"}, "penalised"),
        ({"method": "penalised", "pretrain": "warm"}, "Unknown pre-training scheme"),
        ({"seeds": 0}, "seeds must be"),
        ({"steps": 1.5}, "steps must be"),
        ({"seed": -1}, "seed must be"),
        ({"start": Clayton(theta=2)}, "start must be"),
        ({"u": [1, 2, 3]}, "between 0 and 1"),
    ],
)
def test_invalid_fit_option_raises(options, message):
    with pytest.raises(InputError, match=message):
        Neural.fit(**{"u": [0.2, 0.5, 0.7], "v": [0.3, 0.9, 0.1], **options})
