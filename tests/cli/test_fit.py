import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulatrade as ct
from copulatrade import progress
from copulatrade.config.fitting import FitOptions
from copulatrade.config.names import CRITERIA, DEFAULT_COPULAS
from copulatrade.data.sample import sample_prices
from copulatrade.workflows.fit import bootstrap

FIXTURES = Path(__file__).parent / "fixtures"
PERIOD = ("--pair", "KO,PEP", "--data", "sample", "--start", "2021", "--end", "2021")


@pytest.fixture(scope="module")
def returns():
    return np.log(sample_prices().loc["2021", ["KO", "PEP"]]).diff().dropna()


@pytest.fixture
def run_fit(cli):
    def run(*arguments, period=PERIOD):
        outcome = cli("fit", *period, "--json", "--no-report", *arguments)
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out)

    return run


def write_prices(returns, names=("A", "B")):
    dates = pd.bdate_range("2020-01-01", periods=len(returns), name="date")
    pd.DataFrame(100 * np.exp(np.cumsum(returns, axis=0)), dates, names).to_csv("prices.csv")
    return "--pair", ",".join(names), "--data", "prices.csv"


def test_numbers_agree_with_scipy_and_pyvinecopulib(pv, run_fit, returns):
    summary = run_fit("--replicates", 0)
    n, points = len(returns), (returns.rank() / (len(returns) + 1)).to_numpy()
    assert list(summary["fits"]) == list(DEFAULT_COPULAS)
    assert summary["sample"]["observations"] == n
    assert summary["sample"]["tau"] == pytest.approx(stats.kendalltau(*points.T).statistic)
    assert summary["sample"]["spearman"] == pytest.approx(stats.spearmanr(*points.T).statistic)
    count = round(n**0.5)
    assert summary["sample"]["lower_at_depth"] == (returns.rank() <= count).all(axis=1).sum() / count
    assert summary["sample"]["upper_at_depth"] == ((-returns).rank() <= count).all(axis=1).sum() / count
    for name in set(DEFAULT_COPULAS) - {"n14"}:
        row, depth = summary["fits"][name], count / n
        parameters = np.array([*row["parameters"].values()])[:, None]
        oracle = pv.Bicop(family=getattr(pv.BicopFamily, name), parameters=parameters)
        assert [row["loglik"], row["aic"], row["bic"]] == pytest.approx(
            [oracle.loglik(points), oracle.aic(points), oracle.bic(points)], rel=1e-6
        )
        assert row["hqic"] == pytest.approx(2 * len(parameters) * np.log(np.log(n)) - 2 * row["loglik"])
        low, high = oracle.cdf(np.array([[depth, depth], [1 - depth, 1 - depth]]))
        assert [row["lower_at_depth"], row["upper_at_depth"]] == pytest.approx(
            [low / depth, (high - 1 + 2 * depth) / depth], abs=2e-3
        )
    clayton = summary["fits"]["clayton"]
    assert [clayton["lower_tail"], clayton["upper_tail"]] == [2 ** (-1 / clayton["parameters"]["theta"]), 0]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_best_is_what_auto_chooses_and_never_the_empirical_copula(run_fit, criterion):
    names = ",".join(["empirical", *DEFAULT_COPULAS, "auto"])
    summary = run_fit("--copula", names, "--criterion", criterion, "--replicates", 0)
    lowest = min(DEFAULT_COPULAS, key=lambda name: summary["fits"][name][criterion])
    assert summary["best"] == summary["fits"]["auto"]["family"] == lowest


def test_bootstrap_rejects_all_but_the_true_family(pv, run_fit, cli):
    true_copula = pv.Bicop(family=pv.BicopFamily.clayton, parameters=np.array([[3.0]]))
    draws = np.random.default_rng(1).random((400, 2))
    draws[:, 1] = true_copula.hinv1(draws)
    period = write_prices(stats.norm.ppf(draws) / 100)
    flags = ("--copula", "gumbel,clayton,gaussian", "--replicates", 39)
    summary = run_fit(*flags, period=period)
    assert summary["best"] == "clayton"
    assert summary["fits"]["gumbel"]["p_value"] == summary["fits"]["gaussian"]["p_value"] == 1 / 40
    assert summary["verdict"].endswith("does not reject clayton.")
    assert (
        run_fit(*flags[2:], "--copula", "clayton", period=period)["fits"]["clayton"]
        == summary["fits"]["clayton"]
    )
    others = [run_fit(*flags[2:], "--copula", "clayton", "--seed", seed, period=period) for seed in (1, 2, 3)]
    assert len({other["fits"]["clayton"]["p_value"] for other in others}) > 1
    assert "rejects every" in run_fit(*flags[2:], "--copula", "joe", period=period)["verdict"]
    assert "too few replicates" in run_fit("--copula", "joe", "--replicates", 5, period=period)["verdict"]


def test_slow_bootstrap_is_skipped_unless_requested(run_fit, monkeypatch):
    monkeypatch.setattr(bootstrap, "MAX_ITERATIVE_BARS", 100)
    summary = run_fit("--copula", "clayton,mixture,empirical")
    assert [row["replicates"] for row in summary["fits"].values()] == [200, None, None]
    assert "No goodness-of-fit test for mixture: on over 100 observations" in summary["notes"][0]
    assert "No goodness-of-fit test for empirical" in summary["notes"][1]
    assert run_fit("--copula", "mixture", "--replicates", 2)["fits"]["mixture"]["replicates"] == 2
    assert "minutes" in run_fit("--copula", "frank", "--estimator", "distance")["fits"]["frank"]["untested"]
    assert "trains a network" in bootstrap._get_skip_reason(
        "neural180", "neural180", FitOptions(("A", "B")), 100
    )


def test_progress_counts_replicates_across_the_copulas():
    updates = []
    token = progress.listener.set(lambda *step: updates.append(step))
    try:
        ct.fit("sample", ("KO", "PEP"), copulas="independence,joe", replicates=3, start="2022")
    finally:
        progress.listener.reset(token)
    assert updates[-5:] == [("Bootstrap replicates", completed, 6) for completed in (0, 1, 2, 3, 6)]


def test_levels_and_parametric_margins(run_fit, returns):
    summary = run_fit("--copula", "gaussian", "--input", "levels")
    assert summary["sample"]["tau"] == pytest.approx(
        stats.kendalltau(*returns.cumsum().T.values).statistic, abs=1e-4
    )
    assert "price levels" in summary["fits"]["gaussian"]["untested"]
    # With normal margins and the Gaussian copula, the joint maximum is the bivariate normal's.
    row = run_fit("--copula", "normal", "--margins", "normal", "--estimator", "full-ml", "--replicates", 3)
    row = row["fits"]["gaussian"]
    assert row["parameters"]["rho"] == pytest.approx(returns.corr().iloc[0, 1], abs=1e-4)
    assert row["margins"]["KO"]["scale"] == pytest.approx(returns["KO"].std(ddof=0), rel=1e-3)
    assert row["aic"] == pytest.approx(2 - 2 * row["loglik"])


def test_negative_dependence_is_reported(run_fit, returns):
    period = write_prices(returns.to_numpy() * [1, -1])
    summary = run_fit("--copula", "clayton,clayton270,frank", "--replicates", 0, period=period)
    assert [row["clamped"] for row in summary["fits"].values()] == [True, False, False]
    assert summary["fits"]["clayton270"]["tau"] == pytest.approx(summary["sample"]["tau"])
    assert "Dependence is negative" in summary["warnings"][0]
    assert "outside the range of clayton:" in summary["warnings"][0]
    assert summary["notes"][0].endswith("parameter: clayton.")


def test_saved_fit_matches_format_1_and_requires_overwrite(cli):
    command = ("fit", *PERIOD, "--copula", "clayton,student,empirical", "--replicates", 19, "--no-report")
    outcome = cli(*command, "--out", "run")
    expected_names = {"fit.json", "fit.csv", "plots.json", "copulatrade-manifest.json"}
    assert {path.name for path in Path("run").iterdir()} == expected_names
    current, stored = (
        pd.json_normalize(json.loads(p.read_text())) for p in (Path("run/fit.json"), FIXTURES / "fit-v1.json")
    )
    assert set(stored) <= set(current)
    numbers = stored.select_dtypes("number")
    pd.testing.assert_frame_equal(current[numbers.columns], numbers)
    table, old = (
        pd.read_csv(path).drop(columns="parameters") for path in ("run/fit.csv", FIXTURES / "fit-v1.csv")
    )
    pd.testing.assert_frame_equal(table[old.columns], old)
    assert f"{table.aic[0]:.1f}" in outcome.out
    assert f"theta {current['fits.clayton.parameters.theta'][0]:.4g}" in outcome.out

    Path("run/notes.txt").write_text("mine")
    assert "--overwrite" in cli(*command, "--out", "run").err
    again = cli(*command, "--out", "run", "--overwrite", "--json")
    assert Path("run/fit.json").read_text() == again.out
    assert Path("run/notes.txt").read_text() == "mine"


def test_report_plots_each_copula_and_escapes_tickers(cli, open_page, returns):
    period = write_prices(returns.to_numpy(), ("<b>x</b>", "../=1+1"))
    assert cli("fit", *period, "--copula", "clayton90,gaussian,mixture", "--replicates", 0).code == 0
    (directory,) = Path("reports").iterdir()
    page, problems = open_page(directory / "report.html", 400)
    page.wait_for_function("document.querySelectorAll('.copula .plot .xtitle').length == 15")
    assert page.inner_text("h1") == "Copulas of <b>x</b>/../=1+1"
    assert page.text_content("#plot-1-2-2 .xtitle") == "u: <b>x</b>"
    assert page.locator("#scores tbody tr").count() == 3
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert not problems

    rho = json.loads((directory / "fit.json").read_text())["fits"]["gaussian"]["parameters"]["rho"]
    density, curves = (json.loads(page.text_content(f"[data-later=plot-2-2-{n}]"))["data"] for n in (1, 2))
    grid = np.dstack(np.meshgrid(density[0]["x"], density[0]["y"]))
    normal = np.log10(stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).pdf(grid))
    np.testing.assert_allclose(density[0]["z"], np.maximum(normal, -8), atol=1e-3)
    lowest = stats.norm.cdf(rho * stats.norm.ppf(curves[1]["x"]) + np.sqrt(1 - rho**2) * stats.norm.ppf(0.05))
    np.testing.assert_allclose(curves[1]["y"], lowest, atol=5e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "--pair A,B"),
        (("--pair", "KO"), "two tickers"),
        (("--pair", "KO,ko"), "named twice"),
        (("--pair", "KO,PEP", "--start", "2022-12-15"), "30 are needed"),
        (("--pair", "KO,PEP", "--copula", "claytn"), "Did you mean 'clayton'"),
        (("--pair", "KO,PEP", "--estimator", "scores"), "gumbel copula has no 'scores'"),
        (("--pair", "KO,PEP", "--criterion", "r2"), "Unknown --criterion"),
        (("--pair", "KO,PEP", "--replicates", "-1"), "from 0 to 10,000"),
        (("--pair", "KO,PEP", "--replicates", "10001"), "from 0 to 10,000"),
        (("--pair", "KO,PEP", "--holdout", "20"), "such as 0.2"),
        (("--pair", "KO,PEP", "--tickers", "KO,PEP"), "Drop one of them"),
        (("--tickers", "KO"), "from two to 200"),
        (("--tickers", "A,B,C", "--copula", "joe"), "joe"),
        (("--tickers", "A,B,C", "--criterion", "l2"), "for two assets"),
        (("--tickers", "A,B,C", "--replicates", "9"), "for two assets"),
        (("--tickers", "A,B,C", "--estimator", "spearman"), "no 'spearman' estimator"),
        (("--tickers", "A,B,C", "--estimator", "ifm"), "needs parametric margins"),
        (("--tickers", "A,B,C", "--copula", "auto", "--candidates", "joe"), "--copula vine"),
        (("--tickers", "A,B,C", "--copula", "vine", "--candidates", "dcc"), "edge of a vine"),
        (("--tickers", ",".join(map(str, range(51))), "--copula", "vine"), "at most 50 assets"),
        (("--pair", "KO,PEP", "--seed", "-1"), "--seed must be at least 0"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(cli, arguments, message):
    outcome = cli("fit", "--data", "sample", *arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert not any(Path().iterdir())
