import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from copulatrade.copulas import registry
from copulatrade.data.sample import sample_prices

PERIOD = ("--pair", "KO,PEP", "--data", "sample", "--start", "2018")


@pytest.fixture(scope="module")
def prices():
    return sample_prices().loc["2018":, ["KO", "PEP"]]


@pytest.fixture
def run_simulate(cli):
    def run(*arguments, period=PERIOD):
        outcome = cli("simulate", *period, "--json", *arguments)
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out)

    return run


def compute_lognormal_risk(mean, cov, level):
    """VaR and shortfall of (e^A - e^B) / 2 for normal A and B: lognormal given B, integrated over B."""
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    weights, b = weights / weights.sum(), mean[1] + np.sqrt(cov[1, 1]) * z
    centre, spread = (
        mean[0] + cov[0, 1] / cov[1, 1] * (b - mean[1]),
        np.sqrt(cov[0, 0] - cov[0, 1] ** 2 / cov[1, 1]),
    )

    def score(loss):
        return (np.log(np.maximum(2 * loss + np.exp(b), 1e-300)) - centre) / spread

    var = optimize.brentq(lambda loss: weights @ stats.norm.cdf(score(loss)) - (1 - level), -1, 1)
    long = np.exp(centre + spread**2 / 2) * stats.norm.cdf(score(var) - spread)
    return var, weights @ (long - np.exp(b) * stats.norm.cdf(score(var))) / 2 / (1 - level)


@pytest.mark.parametrize(
    ("horizon", "level", "model"),
    [
        (1, 0.95, ("--margins", "normal")),
        (1, 0.99, ("--margins", "normal", "--sampler", "conditional")),
        (20, 0.975, ("--process", "gbm")),
    ],
)
def test_a_gaussian_model_gives_the_exact_risk(run_simulate, prices, horizon, level, model):
    summary = run_simulate("--copula", "gaussian", "--horizon", horizon, "--level", level, *model)
    returns, rho = np.log(prices).diff().dropna(), summary["model"]["parameters"]["rho"]
    mean, deviation = returns.mean().to_numpy() * horizon, returns.std(ddof=0).to_numpy() * horizon**0.5
    risk = summary["risk"]["monte_carlo"]

    def agrees(rho):
        exact = compute_lognormal_risk(mean, np.outer(deviation, deviation) * [[1, rho], [rho, 1]], level)
        keys = ("var", "expected_shortfall")
        return [
            abs(risk[key] - value) < 3.5 * risk[f"{key}_error"]
            for key, value in zip(keys, exact, strict=True)
        ]

    assert all(agrees(rho))
    assert not any(agrees(rho - 0.03))


@pytest.mark.parametrize("horizon", [1, 5])
def test_historical_and_gaussian_figures_match_pandas(run_simulate, prices, horizon):
    risk = run_simulate("--copula", "frank", "--horizon", horizon, "--scenarios", 1000)["risk"]
    held, daily = ((prices.pct_change(bars) @ [0.5, -0.5]).dropna() for bars in (horizon, 1))
    tail = held.repeat(20).nsmallest(len(held))  # with 20 copies of each outcome, 5% is a whole number
    assert risk["historical"] == pytest.approx(
        {"var": held.quantile(0.05), "expected_shortfall": tail.mean(), "outcomes": len(held)}
    )
    normal = stats.norm(daily.mean() * horizon, daily.std() * horizon**0.5)
    shortfall = normal.expect(lb=-1, ub=normal.ppf(0.05), conditional=True)
    assert risk["gaussian"] == pytest.approx({"var": normal.ppf(0.05), "expected_shortfall": shortfall})


@pytest.mark.parametrize("name", ["n14", "clayton180", "student", "mixture", "empirical"])
def test_every_sampler_is_seeded_and_draws_from_the_same_copula(run_simulate, name):
    def risk(*arguments):
        period = (*PERIOD[:-1], "2022-09")
        return run_simulate("--copula", name, "--scenarios", 5000, *arguments, period=period)["risk"][
            "monte_carlo"
        ]

    first, *others = (risk("--sampler", sampler) for sampler in registry.get_family(name).samplers)
    assert first == risk() != risk("--seed", 1)
    for other in others:
        assert 0 < abs(other["var"] - first["var"]) < 4 * np.hypot(other["var_error"], first["var_error"])


def test_table_shows_risk_and_no_file_is_written(cli, run_simulate):
    risk, text = run_simulate()["risk"], cli("simulate", *PERIOD).out
    assert "long KO and half short PEP, held 1 bar\n" in text
    for row in risk.values():
        assert f"{row['var']:.2%}" in text
        assert f"{row['expected_shortfall']:.2%}" in text
    assert not any(Path().iterdir())


def test_a_horizon_beyond_the_history_has_no_historical_figures(run_simulate):
    summary = run_simulate("--horizon", 2000, "--scenarios", 200, "--copula", "fgm")
    assert summary["risk"]["historical"] == {"var": None, "expected_shortfall": None, "outcomes": 0}
    assert "fgm fit was clamped" in summary["warnings"][0]
    assert "historical figures unreliable" in summary["warnings"][1]


def test_heavy_tailed_negatively_dependent_legs_warn(run_simulate):
    shocks = np.random.default_rng(0).standard_t(2, (300, 2)) @ [[0.1, -0.1], [0, 0.05]]
    dates = pd.bdate_range("2020", periods=300, name="date")
    pd.DataFrame(np.exp(shocks.cumsum(axis=0)), dates, ["A", "B"]).to_csv("wild.csv")
    period = ("--pair", "A,B", "--data", "wild.csv")
    warnings = run_simulate("--margins", "student", "--adjusted", period=period)["warnings"]
    assert "Dependence is negative" in warnings[-2]
    assert "unstable" in warnings[-1] and "short leg" in warnings[-1]


def test_unstable_shortfall_is_omitted_from_verdict(run_simulate):
    period = ("--pair", "KO,PEP", "--data", "sample", "--start", "2019", "--end", "2020-03")
    options = ("--copula", "student", "--margins", "garch", "--horizon", 63, "--scenarios", 100_000)
    summary = run_simulate(*options, period=period)
    assert summary["risk"]["gaussian_copula"]["expected_shortfall"] < -10
    assert "unstable with a Gaussian copula" in summary["verdict"]
    assert "in: with a Gaussian copula." in summary["warnings"][-1]


def test_garch_margins_with_gbm_give_a_note(run_simulate):
    assert "one volatility" in run_simulate("--margins", "garch", "--process", "gbm")["notes"][-1]


@pytest.mark.parametrize("process", ["margins", "gbm"])
def test_the_price_file_has_the_fitted_dependence_and_margins(run_simulate, prices, process):
    flags = ("--copula", "clayton", "--process", process, "--bars", 5000)
    summary = run_simulate(*flags, "--scenarios", 200, "--out", "paths/a.csv")
    path = pd.read_csv("paths/a.csv", index_col="date", parse_dates=True)
    assert len(path) == summary["prices"]["bars"] == 5000
    pd.testing.assert_series_equal(path.iloc[0], prices.iloc[-1], check_names=False)
    simulated_returns, historical_returns = (np.log(table).diff().dropna() for table in (path, prices))
    assert simulated_returns.corr("kendall").iloc[0, 1] == pytest.approx(
        historical_returns.corr("kendall").iloc[0, 1], abs=0.025
    )
    assert (simulated_returns.rank(pct=True) < 0.02).all(axis=1).sum() > 3 * (
        simulated_returns.rank(pct=True) > 0.98
    ).all(axis=1).sum()
    for ticker, margin in summary["model"]["margins"].items():
        normal = stats.norm(historical_returns[ticker].mean(), historical_returns[ticker].std(ddof=0))
        assert (stats.kstest(simulated_returns[ticker], normal.cdf).pvalue > 0.01) == (process == "gbm")
        assert (stats.kstest(simulated_returns[ticker], historical_returns[ticker]).pvalue > 0.01) == (
            process == "margins"
        )
        if process == "gbm":
            assert margin["volatility"] == pytest.approx(normal.std() * 252**0.5)
            assert margin["drift"] == pytest.approx(252 * (normal.mean() + normal.var() / 2))
    run_simulate(*flags, "--scenarios", 300, "--out", "b.csv")
    assert Path("b.csv").read_bytes() == Path("paths/a.csv").read_bytes()


@pytest.mark.parametrize("names", [("KO", "PEP"), ("<b>x</b>", "=1+1"), ("../x", "date"), ("OPEN", "LOW")])
def test_backtest_reads_the_price_file(cli, run_simulate, prices, names):
    table = prices.set_axis(names, axis=1).stack().rename_axis(["date", "ticker"]).rename("price")
    table.to_csv("real.csv")
    period = ("--pair", ",".join(names), "--data", "real.csv")
    written = run_simulate("--copula", "gumbel", "--bars", 400, "--out", "drawn.csv", period=period)["prices"]
    assert [ticker.lstrip("'") for ticker in written["tickers"]] == list(names)
    assert ",=" not in Path("drawn.csv").read_text()
    assert {path.name for path in Path().iterdir()} == {"real.csv", "drawn.csv"}

    pair = ("--pair", ",".join(written["tickers"]))
    outcome = cli("backtest", *pair, "--data", "drawn.csv", "--copula", "gumbel", "--no-report", "--json")
    data = json.loads(outcome.out)["data"]
    assert (data["bars"], data["last"], data["periods_per_year"]) == (400, written["last"], 252)


def test_existing_price_file_requires_overwrite(cli, run_simulate):
    Path("mine.csv").write_text("mine")
    refused = cli("simulate", *PERIOD, "--out", "mine.csv")
    assert (refused.code, Path("mine.csv").read_text()) == (2, "mine")
    assert "--overwrite" in refused.err
    assert "Cannot write" in cli("simulate", *PERIOD, "--out", "mine.csv/inner.csv").err
    run_simulate("--out", "mine.csv", "--overwrite")
    assert Path("mine.csv").read_text().startswith("date,KO,PEP\n2022-12-28,")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--copula gumbel,frank", "one --copula"),
        ("--copula gaussian --sampler frailty", "use one of cholesky, conditional"),
        ("--sampler frailty", "student copula has no 'frailty' sampler"),
        ("--copula empirical --sampler conditional --horizon 2", "limited to 100,000 draws"),
        ("--process gmb", "Did you mean 'gbm'"),
        ("--level 95", "such as 0.99"),
        ("--level nan", "--level"),
        ("--level 0.999 --scenarios 1000", "Fewer than 10"),
        ("--horizon 0", "from 1 to 10,000"),
        ("--horizon 1000", "--scenarios 50000"),
        ("--scenarios 1000000000000", "to 10,000,000"),
        ("--bars 500", "Add --out"),
        ("--bars 2000000 --out a.csv", "to 1,000,000"),
        ("--bars 100000 --out a.csv", "past the year 2261"),
        ("--weights 1,2,3", "3 for 2 assets"),
        ("--weights 0,0", "nothing is at risk"),
        ("--weights 1,half", "must be a number"),
        ("--weights 1,inf", "fraction of capital"),
        ("--weights KO=1,0.5", "TICKER=NUMBER"),
        ("--weights KO=1,PEPP=1", "Did you mean 'PEP'"),
        ("--weights KO=1,ko=1", "none for PEP"),
        ("--save-scenarios a.txt", "scenarios.parquet"),
        ("--save-scenarios a.csv --out ./a.csv", "the same file"),
        ("--out folder", "such as simulated.csv"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(cli, arguments, message):
    outcome = cli("simulate", *PERIOD, *arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert not any(Path().iterdir())
