import pickle

import numpy as np
import pytest
from scipy import stats

from copulatrade.copulas import pseudo_observations, registry
from copulatrade.copulas.margins import fit_margin
from copulatrade.copulas.multivariate.calibration import (
    MultivariateBatch,
    calibrate_multivariate,
    validate_multivariate_model,
)
from copulatrade.errors import InputError

NAMES = ["vine", "gaussian", "student", "student5"]


def simulate_returns(window_count, bar_count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_t(4, (window_count, 1, bar_count)) + rng.standard_t(6, (window_count, 4, bar_count))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("margins", "estimator"), [("empirical", None), ("laplace", "tau")])
def test_a_batch_equals_the_public_class_on_each_window(name, margins, estimator):
    train, trade = np.split(simulate_returns(3, 110), [90], axis=2)
    fits = calibrate_multivariate(name, MultivariateBatch(train, margins=margins), estimator=estimator)
    fits = pickle.loads(pickle.dumps(fits))
    u, mispricing = fits.compute_mispricing(trade)
    for window in (0, 2):
        legs = fit_margin(train[window], margins)
        points = pseudo_observations(train[window].T) if margins == "empirical" else legs.cdf(train[window]).T
        single_fit, trade_points = (
            registry.get_multivariate_family(name).fit(points, estimator),
            legs.cdf(trade[window]).T,
        )
        np.testing.assert_allclose(fits.get_training_points(window).T, points)
        np.testing.assert_allclose(mispricing[window], single_fit.conditional(trade_points), atol=1e-6)
        np.testing.assert_allclose(
            mispricing[window], fits.get_copula(window).conditional(trade_points), atol=1e-12
        )
        np.testing.assert_allclose(
            fits.compute_log_density(u)[window], single_fit.logpdf(trade_points), atol=1e-5
        )
        assert fits.loglik[window] == pytest.approx(single_fit.logpdf(points).sum())
        assert fits.get_copula(window).n_parameters == single_fit.n_parameters


@pytest.mark.parametrize("name", NAMES)
def test_mispricing_is_independent_of_other_windows_and_later_bars(name):
    train, trade = np.split(simulate_returns(12, 80), [60], axis=2)
    train[1, 2], train[4, 0, 7] = 0.0, np.nan
    fits = calibrate_multivariate(name, MultivariateBatch(train))
    mispricing = fits.compute_mispricing(trade)[1]
    assert list(fits.failures) == np.flatnonzero(np.isnan(mispricing).any(1)).tolist() == [1, 4]
    single_fits = calibrate_multivariate(name, MultivariateBatch(train[5:6]))
    np.testing.assert_allclose(
        single_fits.compute_mispricing(trade[5:6, :, :9])[1], mispricing[5:6, :9], rtol=1e-13
    )
    np.testing.assert_allclose(
        single_fits.compute_mispricing(trade[5:6])[1][0],
        fits.get_copula(5).conditional(fits.compute_mispricing(trade)[0][5].T),
        atol=1e-12,
    )
    with pytest.raises(InputError, match="an asset is constant"):
        fits.get_copula(1)
    assert np.isnan(
        calibrate_multivariate(name, MultivariateBatch(train[4:5])).compute_mispricing(trade[4:5])[1]
    ).all()


@pytest.mark.parametrize("name", NAMES)
def test_duplicate_asset_gives_mispricing_or_failure_reason(name):
    train, trade = np.split(simulate_returns(3, 80), [60], axis=2)
    train[0, 1], train[1, 2] = train[0, 0], train[1, 3]
    fits = calibrate_multivariate(name, MultivariateBatch(train))
    missing = np.isnan(fits.compute_mispricing(trade)[1])
    assert missing.any(1).tolist() == missing.all(1).tolist() == [row in fits.failures for row in range(3)]
    assert 2 not in fits.failures


@pytest.mark.parametrize(("name", "margins"), [("vine", "empirical"), ("student", "garch")])
def test_out_of_sample_mispricing_is_uniform_and_uncorrelated_with_partners(name, margins):
    train, trade = np.split(simulate_returns(4, 1000), [500], axis=2)
    u, mispricing = calibrate_multivariate(
        name, MultivariateBatch(train, margins=margins)
    ).compute_mispricing(trade)
    assert stats.kstest(mispricing.ravel(), "uniform").statistic < 0.04
    partners = u[:, 1:].mean(1).ravel()
    assert abs(np.corrcoef(mispricing.ravel(), partners)[0, 1]) < 0.08
    assert np.corrcoef(u[:, 0].ravel(), partners)[0, 1] > 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("clayton", "empirical", None), "cannot condition on partners"),
        (("student90", "empirical", None), "cannot condition on partners"),
        (("gaussian", "empirical", "mle"), "use one of scores, tau"),
        (("vine", "normal", "full-ml"), "The vine copula has no 'full-ml'"),
        (("vine", "empirical", "ifm"), "needs parametric margins"),
        (("vine", "empirical", None, ["dcc"]), "cannot be an edge"),
    ],
)
def test_incompatible_multivariate_options_raise(arguments, message):
    with pytest.raises(InputError, match=message):
        validate_multivariate_model(*arguments)
