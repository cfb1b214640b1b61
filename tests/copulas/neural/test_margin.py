import numpy as np
import pytest
from scipy import stats

pytest.importorskip("jax")
pytest.importorskip("optax")

from copulatrade.copulas.estimation.calibration import TrainingBatch
from copulatrade.copulas.neural.margin import NeuralMargin
from copulatrade.errors import InputError


@pytest.mark.parametrize(
    "distribution", [stats.t(5, scale=0.01), stats.expon(loc=100)], ids=["t", "exponential"]
)
def test_neural_margin_approximates_true_cdf(distribution):
    margin, levels = (
        NeuralMargin.fit(distribution.rvs(2000, random_state=0), seeds=1),
        np.linspace(0.01, 0.99, 99),
    )
    assert np.abs(margin.cdf(distribution.ppf(levels)) - levels).mean() < 0.02
    assert margin.cdf(margin.ppf(levels)) == pytest.approx(levels)
    assert margin.cdf([-1e9, 1e9]) == pytest.approx([1 / 2001, 2000 / 2001])


def test_undertrained_margin_raises():
    with pytest.raises(InputError, match="No network met the tolerance"):
        NeuralMargin.fit([1, 2, 4], steps=1)


@pytest.mark.parametrize("series", [[], [1, 1], [1, np.nan, 2], [[1, 2], [3, 4]]])
def test_invalid_series_raises(series):
    with pytest.raises(InputError, match="one series that varies"):
        NeuralMargin.fit(series)


def test_a_batch_has_a_network_for_each_window_or_falls_back(monkeypatch):
    monkeypatch.setattr("copulatrade.copulas.neural.margin.STEP_COUNT", 1500)
    x = np.random.default_rng(0).normal(size=(1, 300))
    batch = TrainingBatch(x, x, margins="neural")
    assert not batch.fallbacks.any() and 0 < np.abs(batch.u - TrainingBatch(x, x).u).max() < 0.05
    monkeypatch.setattr("copulatrade.copulas.neural.margin.STEP_COUNT", 1)
    batch = TrainingBatch(x, x, margins="neural")
    assert batch.fallbacks.tolist() == [2]
    np.testing.assert_allclose(batch.u, TrainingBatch(x, x).u)
