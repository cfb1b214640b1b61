"""Copula families, margins, estimators and model selection on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from copulatrade.config.names import CRITERIA, DEFAULT_COPULAS, ESTIMATORS
from copulatrade.data.sample import sample_prices

PERIOD = ("--pair", "KO,PEP", "--data", "sample", "--start", "2021")
PLUGIN_SOURCE = """
from copulatrade.copulas import Gaussian

class Tame(Gaussian):
    @classmethod
    def fit(cls, u, v, method=None):
        return cls(0.25)

class Unfit(Tame):
    @classmethod
    def fit(cls, u, v, method=None):
        raise ArithmeticError("no luck")

class Undrawn(Tame):
    def quantile_curve(self, q, u):
        raise NotImplementedError("no inverse")

    samplers = ("conditional",)

class Unmeasured(Tame):
    def cdf(self, u, v):
        raise NotImplementedError("no cdf")
"""


@pytest.fixture
def run_backtest(cli):
    """Run a backtest; gives its summary, windows and daily table."""

    def run(*arguments, period=PERIOD):
        outcome = cli("backtest", *period, "--no-report", "--json", "--out", "run", "--overwrite", *arguments)
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out), pd.read_csv("run/windows.csv"), pd.read_csv("run/daily.csv")

    return run


@pytest.fixture
def installed_plugins(tmp_path, monkeypatch):
    dist_info = tmp_path / "site" / "toolkit_copulas-1.dist-info"
    dist_info.mkdir(parents=True)
    (dist_info.parent / "toolkit_copulas.py").write_text(PLUGIN_SOURCE)
    (dist_info / "METADATA").write_text("Name: toolkit-copulas\nVersion: 1\n")
    entry_points = [f"{name} = toolkit_copulas:{name}" for name in ("Tame", "Unfit", "Undrawn", "Unmeasured")]
    (dist_info / "entry_points.txt").write_text("\n".join(["[copulatrade.copulas]", *entry_points]))
    monkeypatch.syspath_prepend(dist_info.parent)


def test_every_family_and_rotation_trades(run_backtest):
    names = [*DEFAULT_COPULAS, "fgm", "independence", "empirical", "mixture", "auto"]
    names += ["clayton180", "joe90", "n14270", "mixture180", "gaussian90"]
    summary, windows, daily = run_backtest("--copula", ",".join(names))
    assert list(summary["metrics"]) == names
    # A copula that misses the dependence leaves both flags moving together, which opens no trade.
    idle = {name for name, metrics in summary["metrics"].items() if not metrics["trades"]}
    assert idle == {"independence", "joe90", "n14270"}
    assert daily.mi_a.between(0, 1).all() and daily.mi_b.between(0, 1).all()
    assert set(windows.copula[windows.clamped]) == {"fgm", "joe90", "n14270"}
    mi_a = daily.pivot(index="date", columns="copula", values="mi_a")
    np.testing.assert_allclose(mi_a["independence"], daily.u[daily.copula == "independence"])
    np.testing.assert_allclose(mi_a["gaussian90"], mi_a["gaussian"], atol=1e-9)
    loglik = windows.pivot(index="trade_start", columns="copula", values="loglik")
    assert (loglik["mixture"] >= loglik[["clayton", "frank", "gumbel"]].max(axis=1)).all()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_auto_records_the_family_that_fit_finds_best(run_backtest, cli, criterion):
    _, windows, _ = run_backtest("--copula", "auto", "--criterion", criterion)
    dates, last = sample_prices().index, windows.iloc[-1]
    # A window's first return needs the price of the bar before it.
    date_flags = ("--start", dates[dates.get_loc(last.train_start) - 1].date(), "--end", last.train_end)
    outcome = cli(
        "fit", *PERIOD[:4], *date_flags, "--criterion", criterion, "--replicates", 0, "--no-report", "--json"
    )
    summary = json.loads(outcome.out)
    assert summary["sample"]["observations"] == 252
    assert last.family == summary["best"]
    assert last.loglik == pytest.approx(summary["fits"][last.family]["loglik"])


@pytest.mark.parametrize("margins", ["normal", "student", "laplace", "auto"])
def test_parametric_margins_match_scipy(run_backtest, margins):
    _, windows, daily = run_backtest("--copula", "gumbel", "--margins", margins)
    returns, first = np.log(sample_prices()["KO"]).diff(), windows.iloc[0]
    train, trade = returns[first.train_start : first.train_end], returns[first.trade_start : first.trade_end]
    families = {"normal": stats.norm, "laplace": stats.laplace, "student": stats.t}
    fits = {name: family(*family.fit(train)) for name, family in families.items()}
    fits["auto"] = max(fits.values(), key=lambda fit: fit.logpdf(train).sum() - len(fit.args))
    np.testing.assert_allclose(daily.u[: len(trade)], fits[margins].cdf(trade), atol=1e-3)


def test_no_estimator_exceeds_mle_log_likelihood(run_backtest):
    def loglik(estimator, margins):
        _, windows, _ = run_backtest("--copula", "student", "--estimator", estimator, "--margins", margins)
        np.testing.assert_allclose(windows.rho, np.sin(np.pi / 2 * windows.tau), atol=0.1)
        return windows.loglik

    log_likelihoods = {
        e: loglik(e, "student" if e in ("ifm", "full-ml") else "empirical") for e in ESTIMATORS
    }
    assert log_likelihoods["cml"].equals(log_likelihoods["mle"]) and log_likelihoods["tau"].equals(
        log_likelihoods["mashal-zeevi"]
    )
    assert not log_likelihoods["ifm"].equals(log_likelihoods["full-ml"])
    for estimator in ("tau", "spearman", "scores", "distance"):
        assert (log_likelihoods[estimator] < log_likelihoods["mle"]).all()
    np.testing.assert_allclose(log_likelihoods["fixed-point"], log_likelihoods["mle"], atol=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--estimator mashal-zeevi", "gumbel copula has no 'mashal-zeevi' estimator: use one of tau"),
        ("--copula mixture --estimator tau", "use one of mle, cml, ifm"),
        ("--copula auto --estimator full-ml --margins normal", "auto copula has no 'full-ml'"),
        ("--estimator ifm", "needs parametric margins"),
        ("--estimator cml --margins laplace", "works on ranks"),
        ("--copula clayton45", "Unknown copula"),
    ],
)
def test_unsupported_estimator_combination_exits_2(cli, arguments, message):
    outcome = cli("backtest", *PERIOD, *arguments.split())
    assert outcome.code == 2
    assert message in outcome.err


def test_an_inverted_leg_is_held_on_the_other_side(run_backtest):
    prices = sample_prices().loc["2021":, ["KO", "PEP"]]
    prices.assign(PEP=1e4 / prices.PEP).to_csv("inverted.csv")
    _, plain_windows, plain = run_backtest("--copula", "student,frank,clayton")
    period = ("--pair", "KO,PEP", "--data", "inverted.csv")
    summary, windows, inverted = run_backtest("--copula", "student,frank,clayton270", period=period)
    assert any("same side" in note for note in summary["notes"])
    np.testing.assert_allclose(windows.loglik, plain_windows.loglik, rtol=1e-3)
    assert inverted.position.equals(plain.position)
    # Long 1 / PEP earns nearly what short PEP does; the wrong side would earn something unrelated.
    changes = [daily.groupby("copula").equity.pct_change().dropna() for daily in (plain, inverted)]
    assert np.corrcoef(changes)[0, 1] > 0.99


def test_a_registered_family_is_backtested_and_a_failed_one_reported(run_backtest, installed_plugins):
    summary, windows, _ = run_backtest("--copula", "tame,tame180,unfit")
    assert set(windows.rho[windows.copula != "unfit"]) == {0.25}
    assert [metrics["trades"] > 0 for metrics in summary["metrics"].values()] == [True, True, False]
    assert any("unfit fit failed" in warning and "no luck" in warning for warning in summary["warnings"])


def test_fit_reports_exceptions_from_registered_family(cli, installed_plugins):
    outcome = cli(
        "fit", *PERIOD, "--copula", "unfit,unmeasured,undrawn,tame", "--replicates", 3, "--out", "run"
    )
    assert outcome.code == 0
    fits = json.loads(Path("run/fit.json").read_text())["fits"]
    first_failure, *other_failures = (fit["failure"] for fit in fits.values())
    assert first_failure.startswith("no luck (line 12 of ")
    assert other_failures == ["NotImplementedError: no cdf", None, None]
    assert "no inverse" in fits["undrawn"]["untested"]
    assert fits["tame"]["p_value"] == 0.25
    assert f"The unfit fit failed: {first_failure}." in outcome.err
    assert "/" not in first_failure
    assert "could not be plotted (NotImplementedError: no inverse)" in Path("run/report.html").read_text(
        "utf-8"
    )
    assert len(pd.read_csv("run/fit.csv")) == 4


@pytest.mark.parametrize(
    ("command", "name", "message"),
    [("fit", "unfit", "no luck"), ("simulate", "unfit", "no luck"), ("simulate", "undrawn", "no inverse")],
)
def test_a_run_with_no_working_family_is_refused(cli, installed_plugins, command, name, message):
    outcome = cli(command, *PERIOD, "--copula", name)
    assert outcome.code == 2
    assert message in outcome.err
