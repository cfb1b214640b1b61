"""Choosing a basket's donors, and choosing among the slow families."""

import warnings
from functools import partial

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.model_selection import TimeSeriesSplit

from benchmarks.harness import Row, measure_speedup, measure_time_ratio
from benchmarks.screen import load_stocks
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.selection.basket import fit_synthetic_weights

_BAR_COUNT = 253
_SLOW_FAMILIES = ["bb1", "bb6", "bb7", "bb8", "tawn", "bb1-180", "bb6-180", "bb7-180", "bb8-180", "tawn180"]


def _solve_dense(x: np.ndarray, y: np.ndarray, solution: np.ndarray) -> np.ndarray:
    """Solve for the donors and signs of `solution` with one dense solve, and assert optimality."""
    gram, is_active = np.cov((x - y[:, None]).T, bias=True), solution != 0
    signs, ones = np.sign(solution[is_active]), np.ones(is_active.sum())
    penalty = -np.polyfit(signs, (gram @ solution)[is_active], 1)[0] if np.ptp(signs) else 1.0
    system = np.block([[gram[np.ix_(is_active, is_active)], -ones[:, None]], [ones, 0]])
    weights = np.zeros(len(solution))
    *weights[is_active], multiplier = np.linalg.solve(system, np.r_[-penalty * signs, 1])
    assert np.abs(gram @ weights - multiplier).max() <= penalty * (1 + 1e-4)
    return weights


def _time_lasso(levels: np.ndarray, kind: str, repeat: int) -> Row:
    """scikit-learn has the same 25 penalties and four folds, but no constraint on the sum of the weights."""
    x, y = levels[-_BAR_COUNT:, 1:], levels[-_BAR_COUNT:, 0]
    weights = fit_synthetic_weights(x, y)
    np.testing.assert_allclose(weights, _solve_dense(x, y, weights), atol=1e-6)
    lasso_cv = LassoCV(alphas=25, eps=1e-4, cv=TimeSeriesSplit(4, test_size=_BAR_COUNT // 8))
    with warnings.catch_warnings(action="ignore"):  # it does not converge at the small penalties
        label = f"A basket's weights among {x.shape[1]} {kind} donors, against LassoCV"
        return measure_time_ratio(
            label, partial(fit_synthetic_weights, x, y), partial(lasso_cv.fit, x, y), 1.5, repeat
        )


def _time_auto_selection(levels: np.ndarray, window_count: int) -> Row:
    returns = np.diff(levels[-_BAR_COUNT:], axis=0).T
    batch, names = (
        TrainingBatch(returns[:window_count], returns[1 : window_count + 1]),
        ["gaussian", "student", *_SLOW_FAMILIES],
    )

    def fit_all_families() -> np.ndarray:
        fits = [calibrate(name, batch) for name in names]
        best = np.argmax([fit.loglik - fit.get_copula(0).n_parameters for fit in fits], axis=0)
        return np.choose(best, [fit.loglik for fit in fits])

    def fit_auto() -> np.ndarray:
        return calibrate("auto", batch, candidates=names).loglik

    np.testing.assert_array_equal(fit_auto(), fit_all_families())
    return measure_speedup(
        "`auto` among the BB and Tawn families, against fitting each", fit_auto, fit_all_families, 1.5, 1
    )


def run(quick: bool) -> list[Row]:
    prices, kind = load_stocks(20 if quick else 500, 2)
    levels = np.log(prices.to_numpy())
    return [_time_lasso(levels, kind, 1 if quick else 3), _time_auto_selection(levels, 2 if quick else 100)]
