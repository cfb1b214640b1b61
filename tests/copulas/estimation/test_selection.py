import numpy as np
import pytest
from scipy import stats

from copulatrade.config.names import CRITERIA, DEFAULT_COPULAS
from copulatrade.copulas import (
    Clayton,
    Frank,
    Gaussian,
    Gumbel,
    Rotated,
    StudentT,
    pseudo_observations,
    registry,
)
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.copulas.estimation.diagnostics import (
    EmpiricalDistances,
    compute_criteria,
    compute_kendall_qq,
    estimate_tail_dependence,
)
from copulatrade.copulas.estimation.goodness_of_fit import run_goodness_of_fit_test
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.errors import InputError


def test_criteria_follow_their_definitions():
    copula, n = StudentT(0.5, 4), 40
    u, v = pseudo_observations(copula.sample(n, rng=0)).T
    scores, loglik = compute_criteria(copula, u, v), copula.logpdf(u, v).sum()
    penalties = [scores[name] + 2 * loglik for name in ("aic", "bic", "hqic")]
    assert penalties == pytest.approx([4, 2 * np.log(n), 4 * np.log(np.log(n))])
    ranks = np.arange(1, n + 1)
    counts = (stats.rankdata(u) <= ranks[:, None]) * 1 @ (stats.rankdata(v) <= ranks[:, None]).T
    assert scores["l2"] == pytest.approx(
        np.sqrt(np.mean((counts / n - copula.cdf(ranks[:, None] / n, ranks / n)) ** 2))
    )
    w, levels = ((u < u[:, None]) & (v < v[:, None])).sum(1) / (n - 1), np.linspace(0.002, 0.998, 250)
    empirical = (w <= levels[:, None]).mean(1)
    np.testing.assert_allclose(
        EmpiricalDistances(Observations.from_sample(u, v)).kendall_function(levels), empirical
    )
    assert scores["kendall"] == pytest.approx(
        np.sqrt(np.mean((empirical - copula.kendall_function(levels)) ** 2)), rel=0.1
    )


@pytest.mark.parametrize("criterion", CRITERIA)
def test_auto_finds_the_family_of_each_window(criterion):
    true_copulas = {
        "clayton": Clayton(3),
        "frank": Frank(8),
        "clayton90": Rotated(Clayton(3), 90),
        "clayton270": Rotated(Clayton(3), 270),
    }
    x, y = np.array([copula.sample(1500, 1) for copula in true_copulas.values()]).transpose(2, 0, 1)
    batch = TrainingBatch(x, y)
    fits = calibrate("auto", batch, criterion=criterion)
    assert list(fits.family) == list(true_copulas)
    for row, name in enumerate(fits.family):
        np.testing.assert_array_equal(
            fits.compute_mispricing(x, y)[2][row], calibrate(name, batch).compute_mispricing(x, y)[2][row]
        )


@pytest.mark.filterwarnings("ignore:.*clamped")
@pytest.mark.parametrize("criterion", ["aic", "bic", "l2"])
def test_auto_takes_the_lowest_criterion(criterion):
    for seed in range(4):
        u, v = pseudo_observations(StudentT(0.5, 5).sample(120, seed)).T
        best = min(
            (registry.get_family(name).fit(u, v) for name in DEFAULT_COPULAS),
            key=lambda c: compute_criteria(c, u, v)[criterion],
        )
        assert registry.get_family("auto").fit(u, v, criterion=criterion) == best


@pytest.mark.parametrize("copula", [Gumbel(2), Gaussian(0.7)], ids=repr)
def test_kendall_qq_is_diagonal_only_for_true_copula(copula):
    u, v = copula.sample(8000, rng=0).T
    assert np.abs(np.subtract(*compute_kendall_qq(copula, u, v))).max() < 0.025
    assert np.abs(np.subtract(*compute_kendall_qq(Clayton(2), u, v))).max() > 0.05


def test_empirical_tail_dependence_matches_clayton():
    lower, upper = estimate_tail_dependence(*Clayton(2).sample(50_000, rng=0).T)
    assert lower == pytest.approx(2**-0.5, abs=0.08)
    assert upper < 0.05


def test_the_bootstrap_rejects_a_wrong_family_and_is_seeded():
    u, v = Clayton(2).sample(300, rng=0).T
    assert run_goodness_of_fit_test("gumbel", u, v, replicates=99).p_value == 0.01
    true_family_result = run_goodness_of_fit_test("clayton", u, v, replicates=99, seed=1)
    assert true_family_result.p_value > 0.05
    assert true_family_result == run_goodness_of_fit_test("clayton", u, v, replicates=99, seed=1)
    with pytest.raises(InputError, match="replicates"):
        run_goodness_of_fit_test("clayton", u, v, replicates=0)


@pytest.mark.parametrize("ties", [False, True])
def test_p_values_are_uniform_under_the_true_family(ties):
    samples = (Frank(4).sample(80, seed) for seed in range(100, 250))
    samples = [np.where(abs(x - 0.5) < 0.1 * ties, 0.5, x) for x in samples]  # a fifth of returns are zero
    p_values = [
        run_goodness_of_fit_test("frank", *x.T, replicates=49, seed=i).p_value for i, x in enumerate(samples)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_auto_selects_among_multi_parameter_families(criterion):
    true_copulas = [
        registry.get_family("bb7")(2.0, 1.5),
        registry.get_family("tawn")(0.9, 0.4, 4.0),
        Gaussian(0.5),
        Gumbel(2),
    ]
    points = np.array(
        [
            true_copula.sample(150, np.random.default_rng(seed))
            for seed, true_copula in enumerate(true_copulas)
        ]
    )
    batch, names = (
        TrainingBatch(points[..., 0], points[..., 1]),
        ["gaussian", "bb1", "bb7", "bb8-180", "tawn"],
    )
    penalty = 1 if criterion == "aic" else np.log(150) / 2
    family_logliks = np.array([calibrate(name, batch).loglik for name in names])
    best = (family_logliks - penalty * np.array([1, 2, 2, 2, 3])[:, None]).argmax(axis=0)
    auto_fits = calibrate("auto", batch, candidates=names, criterion=criterion)
    assert len(set(best)) > 2
    np.testing.assert_array_equal(auto_fits.loglik, family_logliks[best, np.arange(4)])
