"""Properties of every model's forecasts after a batch fit."""

import pickle
from functools import cache

import numpy as np
import pytest

from copulatrade.copulas import BB7, Tawn
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate, validate_model
from copulatrade.copulas.rotation import rotate
from copulatrade.data.sample import sample_prices
from copulatrade.errors import InputError

RETURNS = (
    np.diff(np.log(sample_prices()[["KO", "PEP"]].to_numpy()), axis=0)[-720:].T.reshape(2, 4, 180).copy()
)
RETURNS[1, 2] *= -1
RETURNS[0, 3] = 0
TRAIN, TRADE = RETURNS[..., :140], RETURNS[..., 140:]
NAMES = ["bb1", "bb6180", "bb7", "bb8", "tawn90", "n13", "student5", "dcc", "clayton+student+gumbel", "auto"]
CANDIDATES = ["bb7", "dcc", "frank+gumbel", "student4"]


@cache
def make_batch(margins, start=0, stop=4):
    return TrainingBatch(*TRAIN[:, start:stop], margins=margins)


def compute_forecasts(fits, bars):
    u, v, *indices = fits.compute_mispricing(*bars)
    return np.array([u, v, *indices, fits.compute_log_density(u, v), fits.compute_correlations(u, v)])


@pytest.mark.parametrize("margins", ["garch", "logistic,cauchy"])
@pytest.mark.parametrize("name", NAMES)
def test_neither_later_bars_nor_other_windows_change_a_forecast(name, margins):
    fits = calibrate(name, make_batch(margins), candidates=CANDIDATES)
    full_forecasts = compute_forecasts(fits, TRADE)
    assert (
        list(fits.failures) == [3]
        and np.isfinite(full_forecasts[:5, :3]).all()
        and np.isnan(full_forecasts[2:, 3]).all()
    )
    np.testing.assert_array_equal(
        compute_forecasts(pickle.loads(pickle.dumps(fits)), TRADE[..., :17]), full_forecasts[..., :17]
    )
    single_fits = calibrate(name, make_batch(margins, 1, 2), candidates=CANDIDATES)
    np.testing.assert_array_equal(compute_forecasts(single_fits, TRADE[:, 1:2]), full_forecasts[:, 1:2])
    np.testing.assert_array_equal(
        fits.get_training_points(1), [make_batch(margins).u[1], make_batch(margins).v[1]]
    )
    copula = fits.get_copula(2)
    assert {key: row[2] for key, row in fits.parameters.items() if row[2] == row[2]} == copula.parameters
    if fits.family[2] != "dcc":
        expected = [
            formula(*full_forecasts[:2, 2]) for formula in (copula.u_given_v, copula.v_given_u, copula.logpdf)
        ]
        np.testing.assert_allclose(full_forecasts[2:5, 2], expected, atol=1e-10)


def test_missing_bar_does_not_propagate_nan():
    bars = TRADE.copy()
    bars[0, :, 5] = np.nan
    forecasts = compute_forecasts(calibrate("dcc", make_batch("garch")), bars)[:, :3]
    assert np.isnan(forecasts[2, :, 5]).all() and np.isfinite(np.delete(forecasts, 5, axis=2)).all()


def test_auto_selects_true_family_and_rotates_it_for_negative_tau():
    true_copulas = [BB7(2.5, 2), Tawn(0.4, 1, 4), rotate(Tawn(0.4, 1, 4), 270)]
    training_batch = TrainingBatch(
        *np.array([true_copula.sample(600, rng=0) for true_copula in true_copulas]).transpose(2, 0, 1)
    )
    fits = calibrate("auto", training_batch, candidates=["gaussian", "bb7", "tawn"])
    assert fits.family.tolist() == ["bb7", "tawn", "tawn270"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("auto", "empirical", "tau", ["gumbel", "bb1"]), "all its candidates share: use one of mle"),
        (("dcc", "student", "full-ml"), "no 'full-ml'"),
        (("student5", "student", "full-ml"), "no 'full-ml'"),
        (("gumbel", "garch", "ifm"), "needs parametric margins"),
    ],
)
def test_incompatible_estimator_raises(arguments, message):
    with pytest.raises(InputError, match=message):
        validate_model(*arguments)
