import numpy as np
import pytest
from scipy import optimize, stats

from copulatrade.config.names import MULTIPARAMETER_COPULAS
from copulatrade.copulas import (
    FGM,
    N14,
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    Joe,
    Rotated,
    StudentT,
    pseudo_observations,
)
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.copulas.estimation.student_grid import (
    _KNOT_INDICES,
    NU_GRID,
    _approximate_knot_logliks,
    compute_profile_loglik,
)
from copulatrade.data.sample import sample_prices
from copulatrade.errors import InputError

TRUE_COPULAS = [
    Gumbel(2.0),
    Frank(-5.0),
    Clayton(2.0),
    Joe(2.5),
    N14(1.5),
    Gaussian(0.7),
    StudentT(0.6, 4.0),
    FGM(0.5),
]


@pytest.fixture(scope="module")
def returns():
    """Real windows of several pairs; the early ones have many zero returns."""
    prices = sample_prices()[["KO", "PEP", "XOM", "CVX", "AAPL", "JNJ"]].to_numpy()
    windows = np.diff(np.log(prices), axis=0)[: 252 * 32].T.reshape(3, 2, 32, 252)
    return windows[:, 0].reshape(-1, 252), windows[:, 1].reshape(-1, 252)


def draw_pseudo_observations(copula, n, seed=0):
    return pseudo_observations(copula.sample(n, seed)).T


@pytest.mark.parametrize(
    ("true_copula", "method"), [(c, m) for c in TRUE_COPULAS for m in c.methods], ids=repr
)
def test_every_estimator_recovers_true_parameters(true_copula, method):
    fitted = type(true_copula).fit(*draw_pseudo_observations(true_copula, 3000), method=method)
    assert fitted.tau == pytest.approx(true_copula.tau, abs=0.035)  # three standard errors near tau = 0
    if isinstance(true_copula, StudentT):
        assert 1 / fitted.nu == pytest.approx(0.25, abs=0.15 if method == "distance" else 0.06)


@pytest.mark.parametrize("true_copula", TRUE_COPULAS, ids=repr)
def test_inversion_estimators_match_sample_rank_correlations(true_copula):
    u, v = draw_pseudo_observations(true_copula, 300)
    assert type(true_copula).fit(u, v, "tau").tau == pytest.approx(
        stats.kendalltau(u, v).statistic, abs=1e-10
    )
    assert type(true_copula).fit(u, v, "spearman").spearman == pytest.approx(
        stats.spearmanr(u, v).statistic, abs=1e-8
    )


@pytest.mark.parametrize(
    "name", ["gumbel", "frank", "clayton", "joe", "gaussian", "student", *MULTIPARAMETER_COPULAS]
)
def test_mle_loglik_is_at_least_pyvinecopulibs(pv, name, returns):
    batch = TrainingBatch(*(leg[::4] for leg in returns))
    for u, v, loglik in zip(batch.u, batch.v, calibrate(name, batch, estimator="mle").loglik, strict=True):
        reference = pv.Bicop(family=getattr(pv.BicopFamily, name))
        reference.fit(np.array([u, v]).T, pv.FitControlsBicop(parametric_method="mle"))
        assert loglik >= reference.loglik() - 1e-4


@pytest.mark.parametrize("true_copula", [Clayton(2.0), StudentT(0.6, 4.0)], ids=repr)
def test_distance_estimator_finds_local_minimum(true_copula):
    u, v = pseudo_observations(true_copula.sample(150, 1).round(2)).T
    empirical = ((u <= u[:, None]) & (v <= v[:, None])).mean(1)
    corners = stats.rankdata([u, v], "max", axis=1) / 151

    def compute_distance(values):
        return ((type(true_copula)(*values).cdf(*corners) - empirical) ** 2).sum()

    fitted = np.array(list(type(true_copula).fit(u, v, "distance").parameters.values()))
    for step in np.vstack([np.eye(len(fitted)), -np.eye(len(fitted))]):
        assert compute_distance(fitted) < compute_distance(fitted * (1 + 0.005 * step))


def test_default_elliptical_fits_follow_their_definitions(returns):
    batch = TrainingBatch(*(leg[::16] for leg in returns))
    gaussian, student = calibrate("gaussian", batch), calibrate("student", batch)
    for row, points in enumerate(np.stack([batch.u, batch.v], axis=-1)):
        assert gaussian.rho[row] == pytest.approx(np.corrcoef(stats.norm.ppf(points).T)[0, 1], abs=1e-13)
        assert gaussian.loglik[row] == pytest.approx(gaussian.get_copula(row).logpdf(*points.T).sum())
        candidates = []
        for nu in NU_GRID:
            scores = stats.t.ppf(points, nu)
            matrix = np.corrcoef(scores.T)
            loglik = (
                stats.multivariate_t.logpdf(scores, shape=matrix, df=nu).sum()
                - stats.t.logpdf(scores, nu).sum()
            )
            candidates.append((loglik, matrix[0, 1], nu))
        assert (student.loglik[row], student.rho[row], student.nu[row]) == pytest.approx(
            max(candidates), rel=1e-9
        )


@pytest.mark.parametrize("margins", ["empirical", "normal"])
def test_the_search_for_nu_equals_the_exhaustive_grid(returns, margins):
    x, y = returns
    near_copies = x + y * np.logspace(-3, 0, len(x))[:, None]  # these likelihoods can have two peaks
    batch = TrainingBatch(
        np.vstack([x, x, x.cumsum(1)]), np.vstack([y, near_copies, y.cumsum(1)]), margins=margins
    )
    rows = np.arange(len(batch.tau))
    curves = np.array(
        [
            compute_profile_loglik(batch.data, rows, np.full_like(rows, step))[0]
            for step in range(len(NU_GRID))
        ]
    )
    assert ((np.diff(np.sign(np.diff(curves, axis=0)), axis=0) > 0).any(0)).any(), "no curve has a dip"
    np.testing.assert_array_equal(calibrate("student", batch).nu, NU_GRID[curves.argmax(0)])


def test_single_precision_knots_match_exact_logliks(returns):
    x, y = returns
    data = TrainingBatch(np.vstack([x, x, x.cumsum(1)]), np.vstack([y, x + y / 3, y.cumsum(1)])).data
    rows = np.flatnonzero(np.abs(data.tau) <= 0.95)
    expected = [compute_profile_loglik(data, rows, np.full_like(rows, knot))[0] for knot in _KNOT_INDICES]
    np.testing.assert_allclose(_approximate_knot_logliks(data)[rows].T, expected, rtol=0, atol=5e-4 * data.n)


def test_fixed_point_estimate_satisfies_its_equation():
    u, v = draw_pseudo_observations(StudentT(0.6, 4.0), 500)
    fitted = StudentT.fit(u, v, "fixed-point")
    x, y = stats.t.ppf([u, v], fitted.nu)
    weights = 1 / (fitted.nu + (x * x - 2 * fitted.rho * x * y + y * y) / (1 - fitted.rho**2))
    assert fitted.rho == pytest.approx(
        weights @ (x * y) / np.sqrt((weights @ x**2) * (weights @ y**2)), abs=1e-9
    )


def test_full_likelihood_reaches_the_joint_maximum(returns):
    x, y = returns[0][20] * 100, returns[1][20] * 100

    def compute_loglik(theta, loc_x, scale_x, loc_y, scale_y):
        marginal_loglik = (
            stats.norm.logpdf(x, loc_x, scale_x).sum() + stats.norm.logpdf(y, loc_y, scale_y).sum()
        )
        return (
            marginal_loglik
            + Frank(theta).logpdf(stats.norm.cdf(x, loc_x, scale_x), stats.norm.cdf(y, loc_y, scale_y)).sum()
        )

    def fit_parameters(estimator):
        fits = calibrate("frank", TrainingBatch(x[None], y[None], margins="normal"), estimator=estimator)
        assert fits.compute_mispricing(x[None], y[None])[0][0] == pytest.approx(
            stats.norm.cdf(x, **fits.margins[0].parameters), abs=1e-9
        )
        return [fits.theta[0], *fits.margins[0].parameters.values(), *fits.margins[1].parameters.values()]

    optimum = optimize.minimize(
        lambda values: -compute_loglik(*values), fit_parameters("ifm"), method="Nelder-Mead"
    )
    assert (
        compute_loglik(*fit_parameters("full-ml"))
        >= -optimum.fun - 1e-5
        > compute_loglik(*fit_parameters("ifm")) + 0.1
    )


@pytest.mark.parametrize("method", ["tau", "spearman", "mle", "distance"])
def test_an_estimate_out_of_range_is_clamped_with_a_warning(method):
    u, v = draw_pseudo_observations(Gaussian(0.55), 500)
    for family, points, bound in [
        (FGM, (u, v), 1),
        (Gumbel, (u, 1 - v), 1),
        (Clayton, (u, 1 - v), 0),
        (N14, (u, 1 - v), 1),
    ]:
        with pytest.warns(UserWarning, match="clamped"):
            assert list(family.fit(*points, method).parameters.values()) == pytest.approx([bound], abs=1e-9)


def test_a_rotation_fits_the_reflected_data():
    u, v = draw_pseudo_observations(Rotated(Clayton(2.0), 90), 300)
    assert Rotated.fit(u, v, "mle", family=Clayton, degrees=90) == Rotated(Clayton.fit(1 - u, v, "mle"), 90)


@pytest.mark.parametrize(
    ("u", "v", "method", "message"),
    [
        ([0.1, 0.2, 0.3], [0.1, 0.2], None, "equally long"),
        ([0.1], [0.1], None, "at least 3"),
        ([0.1, 0.2, 0.3], [0.5, 0.5, 0.5], None, "constant"),
        ([0.1, 0.2, np.nan], [0.1, 0.2, 0.3], None, "missing"),
        ([0.1, 0.2, -0.01], [0.1, 0.2, 0.3], None, "margins"),
        ([0.1, 0.2, 0.3], [0.1, 0.3, 0.2], "mel", "Did you mean 'mle'"),
    ],
)
def test_fit_rejects_invalid_observations_and_method(u, v, method, message):
    with pytest.raises(InputError, match=message):
        Clayton.fit(u, v, method)
