"""Each sampler against its family's CDF and tau, with a wrong parameter as the negative control."""

import numpy as np
import pytest
from scipy import stats

from copulatrade.copulas import (
    FGM,
    N14,
    Clayton,
    Empirical,
    Frank,
    Gaussian,
    Gumbel,
    Independence,
    Joe,
    Mixture,
    Rotated,
    StudentT,
)
from copulatrade.errors import InputError

SAMPLE_SIZE = 20_000
GRID = np.array(np.meshgrid(*[[0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1]] * 2)).reshape(2, -1)[:, :-1]
TRUE_AND_WRONG_COPULAS = [
    (Clayton(2.0), Clayton(2.6)),
    (Gumbel(2.0), Gumbel(2.3)),
    (Frank(5.0), Frank(6.0)),
    (Joe(2.5), Joe(3.0)),
    (N14(1.5), N14(1.8)),
    (Gaussian(-0.6), Gaussian(-0.68)),
    (StudentT(0.5, 2.0), StudentT(0.5, 8.0)),
    (FGM(-0.9), FGM(-0.5)),
    (Independence(), Gaussian(0.1)),
    (Rotated(Clayton(2.0), 90), Rotated(Clayton(2.0), 270)),
    (Mixture((Clayton(3.0), Frank(-4.0)), (0.7, 0.3)), Mixture((Clayton(3.0), Frank(-4.0)), (0.6, 0.4))),
    (Empirical.fit(*Clayton(2.0).sample(20, rng=0).round(1).T), Empirical.fit(*Clayton(2.0).sample(20, 1).T)),
]


def matches_copula(points, copula):
    """Whether the counts below a grid of points, and tau, are within four standard errors."""
    expected = copula.cdf(*GRID)
    actual = ((points[:, :1] <= GRID[0]) & (points[:, 1:] <= GRID[1])).mean(0)
    is_close = (
        np.abs(actual - expected) <= 4 * np.sqrt(expected * (1 - expected) / SAMPLE_SIZE) + 1 / SAMPLE_SIZE
    )
    return is_close.all() and abs(stats.kendalltau(*points.T).statistic - copula.tau) < 4 * np.sqrt(
        0.6 / SAMPLE_SIZE
    )


@pytest.mark.parametrize(
    ("copula", "wrong_copula", "method"),
    [(c, w, m) for c, w in TRUE_AND_WRONG_COPULAS for m in c.samplers],
    ids=repr,
)
def test_sample_matches_true_copula_and_not_wrong_one(copula, wrong_copula, method):
    points = copula.sample(SAMPLE_SIZE, 1, method)
    assert matches_copula(points, copula)
    assert not matches_copula(points, wrong_copula)
    np.testing.assert_array_equal(
        copula.sample(5, 3, method), copula.sample(5, np.random.default_rng(3), method)
    )
    assert (copula.sample(5, 3, method) != copula.sample(5, 4, method)).all()
    assert copula.sample(0, 0, method).shape == (0, 2)


@pytest.mark.parametrize(
    "copula",
    [
        Clayton(1e-10),
        Clayton(500),
        Gumbel(1),
        Gumbel(300),
        Frank(1e-10),
        Frank(1000),
        Frank(-1000),
        Frank(-4),
        Joe(1),
        Joe(500),
        N14(1),
        N14(300),
    ],
    ids=repr,
)
def test_sample_matches_copula_at_parameter_bounds(copula):
    for method in copula.samplers[: 2 if copula.theta < 0 else 3]:
        assert matches_copula(copula.sample(SAMPLE_SIZE, 2, method), copula), method


def test_sample_rejects_invalid_method_size_and_seed():
    with pytest.raises(InputError, match="Available: cholesky, conditional"):
        Gaussian(0.5).sample(5, rng=0, method="frailty")
    with pytest.raises(InputError, match="positive theta"):
        Frank(-2).sample(5, rng=0, method="frailty")
    with pytest.raises(InputError, match="sample size"):
        Frank(2).sample(-1, rng=0)
    with pytest.raises(InputError, match="seed"):
        Frank(2).sample(1, -1)
