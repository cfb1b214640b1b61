"""Scores, plots, public margins and pandas labels."""

import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from copulatrade import InputError, copulas

DATES = pd.bdate_range("2020", periods=300)
POINTS = pd.DataFrame(copulas.Gaussian(0.6).sample(300, rng=0), DATES, ["u", "v"])
U, V = POINTS["u"], POINTS["v"]


def test_scores_equal_those_of_the_bivariate_normal():
    scores = stats.norm.ppf(POINTS)
    joint = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).logpdf(scores).sum()
    expected, copula = joint - stats.norm.logpdf(scores).sum(), copulas.Gaussian(0.5)
    assert copula.log_likelihood(U, V) == pytest.approx(expected)
    assert copula.aic(U, V) == pytest.approx(2 - 2 * expected)
    assert copula.bic(U, V) == pytest.approx(np.log(300) - 2 * expected)
    with pytest.raises(InputError, match="1 NaN"):
        copula.aic(U.shift(), V)


@pytest.mark.parametrize("family", ["Clayton", "StudentT", "Tawn", "Empirical", "Rotated", "Mixture"])
def test_series_keep_their_index(family):
    options = {"family": copulas.Gumbel, "degrees": 180} if family == "Rotated" else {}
    copula = getattr(copulas, family).fit(U, V, **options)
    for name in ("cdf", "pdf", "logpdf", "u_given_v", "v_given_u", "quantile_curve"):
        method = getattr(copula, name)
        pd.testing.assert_series_equal(method(U, V), pd.Series(method(U.to_numpy(), V.to_numpy()), DATES))
        with pytest.raises(InputError, match="different indexes"):
            method(U, V[::-1])
    assert np.isfinite(copula.bic(U, V))


def test_pseudo_observations_keep_the_index_of_a_series():
    pd.testing.assert_series_equal(copulas.pseudo_observations(U), U.rank() / 301)
    u, _ = copulas.pseudo_observations(POINTS).T
    np.testing.assert_allclose(u, U.rank() / 301)


def test_margins_agree_with_pandas_and_scipy():
    returns = pd.Series(np.random.default_rng(0).standard_t(5, 300) / 100, DATES, name="KO")
    empirical, normal = copulas.EmpiricalMargin.fit(returns), copulas.ParametricMargin.fit(returns, "normal")
    pd.testing.assert_series_equal(empirical.cdf(returns), returns.rank() / 301)
    np.testing.assert_allclose(normal.cdf(returns), stats.norm(*stats.norm.fit(returns)).cdf(returns))
    for margin in (empirical, normal):
        pd.testing.assert_series_equal(margin.ppf(margin.cdf(returns)), returns)
    garch = copulas.GarchMargin.fit(returns)
    assert garch.cdf(garch.ppf(0.3)) == pytest.approx(0.3)
    assert garch.training_cdf(returns).index.equals(DATES)
    with pytest.raises(InputError, match="at least 30"):
        copulas.GarchMargin.fit(returns[:10])
    with pytest.raises(InputError, match=r"shape \(300, 2\)"):
        copulas.EmpiricalMargin.fit(POINTS)


def test_plots_show_the_copula():
    (trace,) = copulas.Gaussian(0.5).plot("density").data
    grid = np.dstack(np.meshgrid(trace.x, trace.y))
    np.testing.assert_allclose(trace.z, stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).pdf(grid))
    (trace,) = copulas.Independence().plot("cdf").data
    np.testing.assert_allclose(trace.z, np.outer(trace.y, trace.x))
    copula = copulas.Rotated(copulas.Clayton(2), 90)
    upper = copula.plot("quantiles").data[0]
    np.testing.assert_allclose(copula.v_given_u(upper.x, upper.y), 0.95)
    for kind in ("points", "normal"):
        (trace,) = copula.plot(kind).data
        assert stats.kendalltau(trace.x, trace.y).statistic == pytest.approx(-0.5, abs=0.04)
    with pytest.raises(InputError, match="Did you mean 'density'"):
        copula.plot("densty")


def test_every_public_member_has_its_own_docstring():
    classes = [value for name in copulas.__all__ if inspect.isclass(value := getattr(copulas, name))]
    members = [(cls, name, getattr(cls, name)) for cls in classes for name in dir(cls) if name[0] != "_"]
    assert not [
        f"{cls.__name__}.{name}"
        for cls, name, member in members
        if (callable(member) or isinstance(member, property)) and not member.__doc__
    ]
