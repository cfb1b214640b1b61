import numpy as np
import pytest
from scipy import optimize, stats

from copulatrade.copulas import StudentT
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.copulas.estimation.diagnostics import compute_criteria
from copulatrade.copulas.estimation.goodness_of_fit import run_goodness_of_fit_test
from copulatrade.copulas.families.elliptical.dcc import DCC
from copulatrade.errors import InputError

TRUE_COPULA = DCC(0.5, 6, 0.06, 0.92, 0.5, 0.5, 1, 1, 0.5)  # scores over sqrt(6) have the deviation 0.5


def compute_reference_correlations(u, v, training_bar_count, nu, a, b):
    z = stats.t.ppf(np.c_[u, v], nu)
    q = long_run = np.cov(z[:training_bar_count].T, ddof=0)
    path = []
    for bar in z:
        path.append(q[0, 1] / np.sqrt(q[0, 0] * q[1, 1]))
        q = (1 - a - b) * long_run + a * np.outer(bar, bar) + b * q
    return np.array(path)


def compute_reference_logpdf(u, v, path, nu):
    x, y = stats.t.ppf([u, v], nu)
    scale = np.sqrt((nu + y * y) * (1 - path**2) / (nu + 1))
    return stats.t.logpdf(x, nu + 1, path * y, scale) - stats.t.logpdf(x, nu)


def test_trading_bars_continue_reference_recursion():
    x, y = TRUE_COPULA.paths(2, 450, 3).transpose(2, 0, 1)
    fits = calibrate("dcc", TrainingBatch(x[:, :400], y[:, :400]))
    u, v, mi_a, mi_b = fits.compute_mispricing(x[:, 400:], y[:, 400:])
    copula, training = fits.get_copula(1), fits.get_training_points(1)
    all_points = np.r_[training[0], u[1]], np.r_[training[1], v[1]]
    path = compute_reference_correlations(*all_points, 400, copula.nu, copula.a, copula.b)
    density = compute_reference_logpdf(*all_points, path, copula.nu)
    assert np.ptp(path[400:]) > 0.05
    np.testing.assert_allclose(
        [fits.compute_correlations(u, v)[1], copula.correlations(u[1], v[1])], [path[400:]] * 2
    )
    np.testing.assert_allclose(fits.compute_log_density(u, v)[1], density[400:], atol=1e-9)
    last_copula, point = StudentT(path[-1], copula.nu), (u[1, -1], v[1, -1])
    assert (mi_a[1, -1], mi_b[1, -1]) == pytest.approx(
        (last_copula.u_given_v(*point), last_copula.v_given_u(*point))
    )
    assert fits.loglik[1] == pytest.approx(density[:400].sum())
    assert compute_criteria(copula, *training)["aic"] == pytest.approx(8 - 2 * fits.loglik[1])

    def compute_loss(p):
        return -compute_reference_logpdf(
            *training, compute_reference_correlations(*training, 400, *p), p[0]
        ).sum()

    start, bounds = [copula.nu, copula.a, copula.b], [(2, 50), (0, 0.2), (0, 0.998 - copula.a)]
    assert fits.loglik[1] > -optimize.minimize(compute_loss, start, bounds=bounds).fun - 0.01


def test_dcc_recovers_parameters_and_constant_correlation():
    fitted = DCC.fit(*TRUE_COPULA.paths(1, 5000, 0)[0].T)
    assert (fitted.a, fitted.b) == pytest.approx((0.06, 0.92), abs=0.02)
    assert fitted.nu == pytest.approx(6, rel=0.25)
    u, v = StudentT(0.5, 6).sample(5000, rng=0).T
    assert DCC.fit(u, v).correlations(u, v).std() < 0.03


def test_dcc_rejects_nonstationary_parameters_and_bootstrap_test():
    with pytest.raises(InputError, match="a \\+ b below 1"):
        DCC(0.5, 6, 0.1, 0.9, 1, 1, 1, 1, 0.5)
    with pytest.raises(InputError, match="independent bars"):
        run_goodness_of_fit_test("dcc", *TRUE_COPULA.sample(100, rng=0).T)
