"""Choosing a target's partners, and fitting its copula in many windows."""

from functools import partial

import numpy as np

from benchmarks.harness import Row, measure_speedup, measure_time_ratio
from copulatrade.copulas import pseudo_observations
from copulatrade.copulas.multivariate.calibration import MultivariateBatch, calibrate_multivariate
from copulatrade.selection.partners import MEASURES, choose_partners

BAR_COUNT = 252
EDGE_FAMILIES = ("gaussian", "student", "clayton", "gumbel", "frank")


def _simulate_returns(*shape: int) -> np.ndarray:
    """Returns with one heavy-tailed factor, shared along the last axis of `shape`."""
    rng = np.random.default_rng(0)
    factor = rng.standard_t(4, (*shape[:-1], 1, BAR_COUNT))
    return rng.uniform(0.5, 1.5, (*shape, 1)) * factor + rng.standard_t(6, (*shape, BAR_COUNT))


def _time_partner_measures(stock_count: int, repeat: int) -> list[Row]:
    """Each time includes ranking every stock, which a window with many targets does once."""
    returns = _simulate_returns(stock_count)
    return [
        measure_time_ratio(
            f"{measure} partners of one target among {stock_count} stocks, against one numpy.corrcoef",
            partial(choose_partners, returns, np.arange(1), measure),
            partial(np.corrcoef, returns),
            20,
            repeat,
        )
        for measure in MEASURES
    ]


def _time_vine_fits(window_count: int, repeat: int) -> Row:
    """Our default fit, which tries all six orders, against pyvinecopulib's quickest, told the best order.

    That inverts tau, so the results are first checked with our `tau` estimator.
    """
    import pyvinecopulib as pv

    train = _simulate_returns(window_count, 4)

    def fit_copulatrade(estimator=None):
        return calibrate_multivariate(
            "vine", MultivariateBatch(train), estimator=estimator, candidates=EDGE_FAMILIES
        )

    fits = fit_copulatrade("tau")
    orders = [
        [variable + 1 for variable in fits.get_copula(window).order[::-1]] for window in range(window_count)
    ]
    controls = pv.FitControlsVinecop(
        family_set=[getattr(pv.BicopFamily, name) for name in EDGE_FAMILIES],
        parametric_method="itau",
        selection_criterion="aic",
        allow_rotations=False,
        preselect_families=False,
        num_threads=1,
    )

    def fit_pyvinecopulib():
        return [
            pv.Vinecop.from_data(
                pseudo_observations(x.T), structure=pv.CVineStructure(order), controls=controls
            )
            for x, order in zip(train, orders, strict=True)
        ]

    np.testing.assert_allclose(fits.loglik, [vine.loglik() for vine in fit_pyvinecopulib()], rtol=0.01)
    description = (
        f"vines of four assets in {window_count} windows, in six orders, against pyvinecopulib in one"
    )
    return measure_speedup(description, fit_copulatrade, fit_pyvinecopulib, 3, repeat)


def run(quick: bool) -> list[Row]:
    return [
        *_time_partner_measures(*(20, 1) if quick else (500, 15)),
        _time_vine_fits(*(2, 1) if quick else (30, 2)),
    ]
