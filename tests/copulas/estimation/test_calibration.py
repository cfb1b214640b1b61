import gc
import pickle
import weakref

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from copulatrade.config.names import DEFAULT_COPULAS
from copulatrade.copulas import StudentT, registry
from copulatrade.copulas.estimation.calibration import (
    TrainingBatch,
    calibrate,
    list_estimators,
    validate_model,
)
from copulatrade.errors import InputError

NAMES = [*DEFAULT_COPULAS, "fgm", "independence", "empirical", "mixture", "auto", "clayton180", "student180"]
CASES = [
    *((name, "empirical", None) for name in NAMES),
    *((name, "empirical", e) for name in ("frank", "gaussian") for e in ("spearman", "mle", "distance")),
    *(("student", "empirical", e) for e in ("tau", "spearman", "cml", "distance", "fixed-point")),
    *((name, "empirical", None) for name in ("bb7", "bb8", "tawn")),
    ("student", "auto", None),
    ("joe", "student", "ifm"),
    ("gumbel", "laplace", "full-ml"),
]


def make_windows(window_count, n=60, trade_bar_count=7):
    """Overlapping views of two series with ties, whose dependence turns negative near the end."""
    x, y = (
        (np.tan(2.6 * (StudentT(0.6, 4).sample(20 * window_count + n + trade_bar_count, 5) - 0.5))).round(1).T
    )
    y[-n:] *= -1
    x, y = (sliding_window_view(leg, n + trade_bar_count)[::20][-window_count:] for leg in (x, y))
    return x[:, :n], y[:, :n], x[:, n:], y[:, n:]


def fit_and_forecast(name, margins, estimator, x, y, trade_x, trade_y):
    fits = calibrate(name, TrainingBatch(x, y, margins=margins), estimator=estimator)
    return np.array([fits.theta, fits.rho, fits.nu, fits.loglik, fits.clamped]).T, np.array(
        fits.compute_mispricing(trade_x, trade_y)
    )


@pytest.mark.parametrize(("name", "margins", "estimator"), CASES)
def test_results_are_independent_of_other_windows_and_bars(name, margins, estimator):
    data = make_windows(230 if name in DEFAULT_COPULAS and estimator is None else 9)
    fits, forecasts = fit_and_forecast(name, margins, estimator, *data)
    assert np.isfinite(forecasts).all()
    for rows, columns in [(slice(0, 1), slice(0, 1)), (slice(-4, None), slice(2, 7))]:
        subset_fits, subset_forecasts = fit_and_forecast(
            name, margins, estimator, *(a[rows] for a in data[:2]), *(a[rows, columns] for a in data[2:])
        )
        np.testing.assert_array_equal(subset_fits, fits[rows])
        np.testing.assert_array_equal(subset_forecasts, forecasts[:, rows, columns])


@pytest.mark.parametrize(("name", "margins", "estimator"), CASES)
def test_swapping_the_legs_swaps_the_indices(name, margins, estimator):
    x, y, trade_x, trade_y = make_windows(4)
    forecasts = fit_and_forecast(name, margins, estimator, x, y, trade_x, trade_y)[1]
    swapped = fit_and_forecast(name, margins, estimator, y, x, trade_y, trade_x)[1]
    np.testing.assert_allclose(
        swapped[[1, 0, 3, 2]], forecasts, rtol=0, atol=1e-7 if estimator == "fixed-point" else 1e-15
    )


@pytest.mark.parametrize(("name", "margins", "estimator"), CASES)
def test_degenerate_windows_fail_or_clamp_without_affecting_others(name, margins, estimator):
    x, y, *trade = (np.array(a) for a in make_windows(6, n=20))
    x[0], y[1], y[2], x[3, 5] = 0, x[1], -x[2], np.nan
    x[4], y[4] = np.eye(20)[[3, 8]]  # stale prices that move once
    fits = calibrate(name, TrainingBatch(x, y, margins=margins), estimator=estimator)
    assert list(fits.failures) == [0, 3]
    assert "constant" in fits.failures[0]
    assert "missing" in fits.failures[3]
    assert fits.clamped[1] or name in ("independence", "empirical")
    indices = np.array(fits.compute_mispricing(*trade)[2:])
    assert np.isnan(indices[:, [0, 3]]).all()
    assert ((indices >= 0) & (indices <= 1))[:, [1, 2, 4, 5]].all()
    with pytest.raises(InputError, match="constant"):
        fits.get_copula(0)
    assert calibrate(name, TrainingBatch(x[:1], y[:1], margins=margins), estimator=estimator).failures


@pytest.mark.filterwarnings("ignore:.*clamped")
@pytest.mark.parametrize("name", [*NAMES, "gumbel90", "joe270", "empirical90"])
def test_batch_fit_equals_public_single_window_fit(name):
    x, y, *trade = make_windows(5)
    batch = TrainingBatch(x, y)
    fits = calibrate(name, batch)
    u, v, mi_a, mi_b = fits.compute_mispricing(*trade)
    for row in (0, 4):
        single_fit = registry.get_family(name).fit(batch.u[row], batch.v[row])
        assert fits.get_copula(row).parameters == pytest.approx(single_fit.parameters, rel=1e-5)
        assert fits.loglik[row] == pytest.approx(
            single_fit.logpdf(batch.u[row], batch.v[row]).sum(), abs=1e-6
        )
        np.testing.assert_allclose(mi_a[row], single_fit.u_given_v(u[row], v[row]), atol=1e-6)
        np.testing.assert_allclose(mi_b[row], single_fit.v_given_u(u[row], v[row]), atol=1e-6)


def test_student_fit_of_window_longer_than_score_table():
    x, y = StudentT(0.5, 4).sample(2 * 15_000, rng=0).T.reshape(2, 2, -1)
    batch_fits, single_fits = (
        calibrate("student", TrainingBatch(x, y)),
        calibrate("student", TrainingBatch(x[1:], y[1:])),
    )
    assert batch_fits.nu == pytest.approx([4, 4], abs=0.5)
    assert (batch_fits.rho[1], batch_fits.loglik[1]) == (single_fits.rho[0], single_fits.loglik[0])


def test_clamped_marks_a_tau_outside_the_range():
    batch = TrainingBatch(*make_windows(30)[:2])
    for name, min_tau in [("clayton", 0), ("gumbel", 0), ("joe", 0), ("n14", 1 / 3), ("frank", -1)]:
        np.testing.assert_array_equal(calibrate(name, batch).clamped, batch.tau < min_tau)
    assert batch.tau.min() < 0 < 1 / 3 < batch.tau.max()


@pytest.mark.parametrize("margins", ["empirical", "normal"])
def test_fits_share_the_transform_and_outlive_their_batch(margins):
    x, y, *trade = make_windows(5)
    batch = TrainingBatch(x, y, margins=margins)
    fits = [calibrate(name, batch) for name in ("auto", "empirical")]
    forecasts = [family_fits.compute_mispricing(*trade) for family_fits in fits]
    assert forecasts[0][0] is forecasts[1][0]
    batch_reference = weakref.ref(batch)
    del batch
    gc.collect(0)
    assert batch_reference() is None
    for family_fits, expected in zip(pickle.loads(pickle.dumps(fits)), forecasts, strict=True):
        np.testing.assert_array_equal(family_fits.compute_mispricing(*trade), expected)


@pytest.mark.parametrize(
    ("name", "margins", "estimator", "message"),
    [
        ("clayton", "empirical", "fixed-point", "no 'fixed-point' estimator: use one of tau"),
        ("empirical", "empirical", "tau", "leave the estimator unset"),
        ("auto", "normal", "full-ml", "no 'full-ml'"),
        ("clayton", "empirical", "ifm", "needs parametric margins"),
        ("clayton", "normal", "cml", "works on ranks"),
        ("clayton", "normall", None, "Did you mean 'normal'"),
        ("clayton", "normal", "spearmen", "Did you mean 'spearman'"),
    ],
)
def test_unsupported_model_combination_raises(name, margins, estimator, message):
    with pytest.raises(InputError, match=message):
        validate_model(name, margins, estimator)


def test_the_default_families_share_the_general_estimators():
    shared = set.intersection(*(set(list_estimators(name)) for name in DEFAULT_COPULAS))
    assert shared == {"tau", "spearman", "mle", "cml", "ifm", "full-ml", "distance"}


@pytest.mark.parametrize("name", ["gumbel", "frank", "clayton", "joe"])
@pytest.mark.parametrize("bar_count", [5, 252, 5000])
def test_rank_loglik_equals_sum_of_logpdf(name, bar_count):
    rhos = np.sin(np.pi / 2 * np.array([-0.3, 0.03, 0.3, 0.79, 0.95]))
    x, y = np.array([StudentT(rho, 3).sample(bar_count, rng=0).round(3) for rho in rhos]).transpose(2, 0, 1)
    batch = TrainingBatch(x, y)
    fits = calibrate(name, batch)
    expected = [fits.get_copula(row).logpdf(batch.u[row], batch.v[row]).sum() for row in range(len(rhos))]
    np.testing.assert_allclose(fits.loglik, expected, rtol=1e-11, atol=1e-9)
