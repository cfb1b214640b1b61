"""`fit --tickers`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulatrade as ct

TICKERS = ["KO", "PEP", "XOM", "CVX"]
CORRELATION = np.array([[1, 0.7, 0.2], [0.7, 1, -0.3], [0.2, -0.3, 1]])


@pytest.fixture(scope="module")
def prices():
    return ct.sample_prices().loc["2021":, TICKERS]


@pytest.fixture(scope="module")
def returns(prices):
    return np.log(prices).diff().dropna()


@pytest.fixture(scope="module")
def result(prices):
    return ct.fit(prices, tickers=TICKERS)


def build_prices(returns):
    dates = pd.bdate_range("2010", periods=len(returns))
    return pd.DataFrame(np.exp(returns.cumsum(axis=0)), dates).rename(columns="T{}".format)


def test_likelihoods_and_criteria_agree_with_scipy(result, returns):
    table, points = result.table.set_index("copula"), returns.rank() / (len(returns) + 1)
    assert list(table.index) == ["gaussian", "student", "clayton", "gumbel", "frank", "empirical"]
    nu, matrix = result.copulas["student"].nu, result.matrix("correlation", "student")
    scores = stats.t(nu).ppf(points)
    loglik = stats.multivariate_t(shape=matrix, df=nu).logpdf(scores).sum() - stats.t(nu).logpdf(scores).sum()
    assert table.loglik["student"] == pytest.approx(loglik)
    assert table.bic["student"] == pytest.approx(7 * np.log(len(points)) - 2 * loglik)
    assert list(table.n_parameters[:5]) == [6, 7, 1, 1, 1]
    assert result.best == "student"
    assert table.log_score["student"] > table.log_score["gumbel"] > table.log_score["empirical"]
    assert not result.warnings


def test_matrix_entries_equal_bivariate_fits(result, prices, returns):
    pd.testing.assert_frame_equal(result.matrix(), returns.corr("kendall"), check_names=False)
    pair = ct.fit(prices, ("PEP", "CVX"), copulas="empirical", holdout=0)
    for measure in ("lower_at_depth", "upper_at_depth"):
        assert result.matrix(measure).loc["PEP", "CVX"] == pair.matrix(measure).loc["PEP", "CVX"]
        expected = pair.matrix(measure, "empirical").loc["PEP", "CVX"]
        assert result.matrix(measure, "empirical").loc["PEP", "CVX"] == pytest.approx(expected, abs=0.035)
    depth, rho = 22 / len(returns), result.matrix("correlation", "gaussian").loc["KO", "XOM"]
    joint = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(stats.norm.ppf([depth, depth]))
    assert result.matrix("lower_at_depth", "gaussian").loc["KO", "XOM"] == pytest.approx(
        joint / depth, abs=1e-3
    )
    observed, fitted = (np.array(trace.z, dtype=float) for trace in result.plot("tau", "gaussian").data)
    assert (observed[0, 2], fitted[0, 2]) == pytest.approx(
        (result.matrix().iloc[0, 2], 2 / np.pi * np.arcsin(rho)), abs=1e-3
    )


@pytest.mark.parametrize(
    ("estimator", "margins"), [(None, "empirical"), ("cml", "garch"), ("ifm", "normal,student")]
)
def test_a_planted_student_t_is_recovered(estimator, margins):
    draws = stats.multivariate_t(shape=CORRELATION, df=4, seed=1).rvs(1500) / 100
    result = ct.fit(
        build_prices(draws),
        tickers="all",
        copulas="student,clayton,auto",
        estimator=estimator,
        margins=margins,
    )
    assert result.copulas["student"].nu == pytest.approx(4, abs=1)
    np.testing.assert_allclose(result.matrix("correlation", "student"), CORRELATION, atol=0.06)
    assert list(result.table.family) == ["student", "clayton", "student"]
    assert any("move against each other" in warning for warning in result.warnings)


def test_vine_wins_when_pairs_have_different_families():
    rng = np.random.default_rng(0)
    hub, *levels = rng.random((3, 600))
    spokes = [
        copula.quantile_curve(q, hub)
        for copula, q in zip((ct.copulas.Clayton(3), ct.copulas.Gumbel(2)), levels, strict=True)
    ]
    prices = build_prices(stats.norm.ppf([spokes[0], hub, spokes[1]]).T / 100)
    result = ct.fit(prices, tickers="all", copulas="student,vine", candidates="clayton,gumbel,gaussian")
    assert result.best == "vine" and "vine has the highest log score, by over two" in result.verdict
    lower, upper = (result.matrix(measure, "vine")["T1"] for measure in ("lower_at_depth", "upper_at_depth"))
    assert lower["T0"] > 0.7 > 0.3 > upper["T0"] and upper["T2"] > lower["T2"]


def test_the_command_prints_the_pairs_and_draws_the_page(cli, open_page, prices):
    prices.rename(columns={"KO": "<b>x</b>"}).to_csv("prices.csv")
    completed = cli(
        "fit", "--tickers", "all", "--data", "prices.csv", "--copula", "student,vine", "--out", "run"
    )
    stored = json.loads(Path("run/fit.json").read_text())
    indices = [stored["data"]["tickers"].index(name) for name in ("XOM", "CVX")]
    assert f"{stored['sample']['matrices']['tau'][indices[0]][indices[1]]:.3f}" in completed.out
    page, problems = open_page(Path("run/report.html"), 400)
    page.wait_for_function("document.querySelectorAll('.copula .hm').length == 12")
    assert "<b>x</b>" in page.text_content("#plot-1-2-1")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not problems


@pytest.mark.parametrize("name", ["gaussian", "student1"])
def test_interpolated_tails_are_those_of_each_pair(name):
    rng = np.random.default_rng(0)
    returns = rng.normal(size=(300, 1)) * np.linspace(-30, 30, 12) ** 3 / 1000 + rng.normal(size=(300, 12))
    result = ct.fit(build_prices(returns / 1000), tickers="all", copulas=name, holdout=0)
    copula, depth = result.copulas[name], 17 / 299
    exact = [copula.pair(0, other).cdf(depth, depth) / depth for other in range(1, 12)]
    assert np.ptp(copula.correlation[0, 1:]) > 1.9
    np.testing.assert_allclose(result.matrix("upper_at_depth", name).iloc[0, 1:], exact, atol=1e-6)


def test_empirical_copula_has_no_aic_and_skips_an_expensive_log_score(prices, monkeypatch):
    monkeypatch.setattr("copulatrade.workflows.fit.holdout.MAX_KERNEL_EVALUATIONS", 100_000)
    result = ct.fit(prices, tickers="all", copulas="frank,empirical")
    assert result.table[["aic", "log_score"]].isna().to_numpy().tolist() == [[False, False], [True, True]]
    assert "Lower --holdout" in result.warnings[-1]


def test_a_repeated_series_is_named(prices):
    result = ct.fit(prices.assign(COPY=2 * prices["PEP"]), tickers="all", copulas="gaussian", holdout=0)
    assert "likelihoods alone: PEP/COPY." in result.warnings[-1]


def test_too_few_bars_for_the_assets_are_refused_or_warned_of():
    prices = build_prices(np.random.default_rng(0).normal(0, 0.01, (60, 40)))
    with pytest.raises(ct.InputError, match="the 40 tickers share 40 in this period, and 42"):
        ct.fit(prices[:40], tickers="all")
    assert any(
        "few for 40 assets" in text for text in ct.fit(prices, tickers="all", copulas="frank").warnings
    )
