"""The sparse synthetic control, with its cross-validation, against scikit-learn's LassoCV."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from benchmarks.harness import Row, measure_time_ratio
from benchmarks.scale import simulate_market
from copulatrade.selection.basket import fit_synthetic_weights


def run(quick: bool) -> list[Row]:
    bars, donors = (300, 30) if quick else (2650, 500)
    levels = np.log(simulate_market(bars, donors + 1).to_numpy())
    x, planted = levels[:, 1:], np.r_[0.6, 0.4, 0.3, -0.3, np.zeros(donors - 4)]
    targets = {
        "a target made of four": x @ planted + np.random.default_rng(1).normal(0, 0.005, bars),
        "a target of its own": levels[:, 0],
    }
    # The two solve different problems, so the check is that ours finds the planted weights.
    np.testing.assert_allclose(fit_synthetic_weights(x, targets["a target made of four"]), planted, atol=0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return [
            measure_time_ratio(
                f"Synthetic control, {donors} donors by {bars:,} bars, {kind}, against LassoCV",
                lambda y=y: fit_synthetic_weights(x, y),
                lambda y=y: LassoCV().fit(x, y),
                10,
                1 if quick else 2,
            )
            for kind, y in targets.items()
        ]
