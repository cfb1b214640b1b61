import gzip
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import copulatrade as ct
from copulatrade.engine import formation as study
from copulatrade.validation import suite
from tests.simulated import ScriptedStrategy, simulate_pair, simulate_universe
from tests.strategies.stateful import LastMedian

RUN_OPTIONS = {"copulas": "frank,gaussian", "train": 80}
MEMBERS = pd.DataFrame({"ticker": [*"ABCDEF"], "start": "2009-01-01", "end": [*[None] * 5, "2010-09-01"]})


def compute_returns(result):
    return result.equity / result.equity.shift(fill_value=100_000) - 1


def make_halted_prices():
    closes = simulate_universe(330)
    closes.iloc[10:12, 0] = closes.iloc[150:154, 1] = np.nan
    opens = closes * np.exp(np.random.default_rng(1).normal(0, 0.004, closes.shape))
    return pd.concat({"Open": opens, "Close": closes}, axis=1)


def get_start_date_results(result):
    results = {name: checks["start_luck"] for name, checks in result.significance.items()}
    offsets = results["gaussian"]["offsets"]
    return pd.DataFrame(
        {name: sensitivity["sharpe"] for name, sensitivity in results.items()}, offsets
    ), results


@pytest.mark.parametrize(
    ("options", "offsets"),
    [
        ({"pair": "A,B", "baselines": True, "stop_loss": 0.02}, [0, 12, 20, 30]),
        ({"pair": "C,D", "cohorts": 2, "fill": "open", "lot": 10, "min_fee": 3}, [0, 5, 10, 15]),
        ({"pair": "C,D", "strategy": LastMedian(), "expanding": True}, [0, 10, 20, 30]),
        ({"target": "C", "donors": "all", "hedge": "beta"}, [0, 10, 20, 30]),
        ({"universe": "all", "top": 3, "members": MEMBERS}, [0, 10, 20, 30]),
        ({"universe": "all", "reference": "F", "gate": "none"}, [0, 10, 20, 30]),
        ({"universe": "all", "top": 2, "partners": "traditional", "copulas": "gaussian"}, [0, 10, 20, 30]),
    ],
)
def test_each_start_equals_backtest_without_first_bars(options, offsets):
    options = RUN_OPTIONS | {"trade": 40, **options}
    sharpes, results = get_start_date_results(ct.backtest(make_halted_prices(), starts=4, **options))
    expected = pd.DataFrame(
        [ct.backtest(make_halted_prices()[offset:], **options).metrics["sharpe"] for offset in offsets],
        offsets,
    )
    pd.testing.assert_frame_equal(sharpes, expected, rtol=1e-9, check_names=False)
    win_counts = expected.ge(expected.max(axis=1) - 1e-12, axis=0).sum()
    assert {name: sensitivity["first"] for name, sensitivity in results.items()} == win_counts.to_dict()


@pytest.mark.parametrize(
    ("options", "last", "remedy"),
    [
        ({"refit": "quarter"}, 48, "--cohorts 3"),
        ({"refit": "half", "cohorts": 2}, 48, "More --cohorts"),
        ({"refit": "month"}, 15, "--trade with --cohorts"),
    ],
)
def test_start_offset_shifts_refit_dates(options, last, remedy):
    prices, options = (
        simulate_universe(500),
        RUN_OPTIONS | {"pair": "A,B", "periods_per_year": 252, **options},
    )
    options["borrow_bps"] = 0  # it runs by the calendar, and so differs on other dates
    result = ct.backtest(prices, starts=4, **options)
    sharpes, _ = get_start_date_results(result)
    assert sharpes.index[-1] == pytest.approx(last, abs=1)
    for offset, row in sharpes.iterrows():
        moved = prices[offset:].set_axis(prices.index[: len(prices) - offset])
        np.testing.assert_allclose(row, ct.backtest(moved, **options).metrics["sharpe"], rtol=1e-9)
    assert remedy in result.findings["start_luck"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"strategy": ScriptedStrategy()}, "Ask for it with --starts 8"),
        ({"starts": 0}, "skipped, as asked"),
        ({"split": 0.5}, "does not apply"),
        ({"trade": 4, "cohorts": 4}, "a window begins on every bar"),
    ],
)
def test_skipped_start_date_test_gives_reason(options, expected):
    result = ct.backtest(simulate_pair(300), "A,B", copulas="frank", **options)
    assert result.significance["frank"]["start_luck"] is None
    assert expected in result.findings["start_luck"]


def test_metrics_do_not_trigger_significance_tests(monkeypatch):
    for name in (
        "compute_start_date_sensitivity",
        "compute_confidence_set",
        "score_forecasts",
        "simulate_alternatives",
        "compute_core_tests",
        "compute_timing_scores",
    ):
        monkeypatch.setattr(suite, name, lambda *_: 1 / 0)
    result = ct.backtest(simulate_pair(), "A,B", **RUN_OPTIONS)
    assert result.metrics["trades"].all()
    with pytest.raises(ZeroDivisionError):
        _ = result.significance


def test_console_prints_verdict_start_range_and_prediction(cli):
    out = cli("backtest", "--pair", "KO,PEP", "--offline", "--no-report", "--out", "run").out
    saved = json.loads(Path("run/run.json").read_text())
    sharpes, output = saved["significance"]["student"]["start_luck"]["sharpe"], " ".join(out.split())
    assert f"runs from {min(sharpes):z.2f} to {max(sharpes):z.2f}" in saved["verdict"]
    assert all(text in output for text in (saved["verdict"], saved["findings"]["prediction"]))


@pytest.mark.parametrize(
    "options", [{"strategy": ScriptedStrategy((1, 0, -1))}, {"params": {"open": 900, "stop": 999}}], ids=str
)
def test_identical_or_idle_rows_are_all_in_confidence_set(options):
    result = ct.backtest(simulate_pair(), "A,B", starts=2, **RUN_OPTIONS, **options)
    assert [checks["in_confidence_set"] for checks in result.significance.values()] == [True, True]
    assert "nan" not in " ".join([result.verdict, *result.findings.values()])


def test_confidence_set_excludes_idle_rows_beside_profitable_one():
    result = ct.backtest(
        simulate_pair(900, 0.6), "A,B", baselines=True, params={"open": 900, "stop": 999}, **RUN_OPTIONS
    )
    inside = [name for name, checks in result.significance.items() if checks["in_confidence_set"]]
    assert inside
    assert not {"frank", "gaussian"} & {*inside}
    assert re.search("frank.*gaussian.* earn less|better than every", result.findings["confidence_set"])
    assert result.significance[inside[0]]["forecast"] is None


def test_the_forecasts_of_a_gaussian_copula_follow_from_its_daily_table():
    prices = simulate_pair(400)
    prices.iloc[200:203, 0] = np.nan
    result = ct.backtest(prices, "A,B", copulas="gaussian,independence", train=80, trade=40, starts=0)
    daily = result.daily.query("copula == 'gaussian'").dropna(subset="mi_a")
    indices = daily[["mi_a", "mi_b"]].to_numpy()
    fitted = result.windows.query("copula == 'gaussian'").set_index("trade_start")["rho"]
    rho = fitted.asof(pd.DatetimeIndex(daily["date"])).to_numpy()
    # The density is that of A given B, over that of A alone.
    given, alone = stats.norm.logpdf(stats.norm.ppf([daily["mi_a"], daily["u"]]))
    assert result.significance["gaussian"]["forecast"] == pytest.approx(
        {
            "log_score": np.mean(given - np.log(1 - rho**2) / 2 - alone),
            "tail_rate": np.mean((indices < 0.05) | (indices > 0.95)),
        }
    )
    assert result.significance["independence"]["forecast"]["log_score"] == 0
    assert "every other is significantly worse" in result.findings["forecast"]


def format_french_csv(percent, date_format):
    """A table in the layout of Kenneth French's files."""
    rows = (
        percent.set_axis(percent.index.strftime(date_format)).rename_axis(None).to_csv(float_format="%8.2f")
    )
    annual = (
        f" Annual Factors: January-December\n{rows.splitlines()[0]}\n  2012{',   9.00' * percent.shape[1]}\n"
    )
    return f"This file was created using a database.\n\n{rows}\n{annual}\nCopyright 2024 Kenneth R. French\n"


def check_regression(actual, returns, factors, periods_per_year):
    lags = int(4 * (len(returns) / 100) ** (2 / 9))
    fit = sm.OLS(returns, sm.add_constant(factors)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    assert actual["loadings"] == pytest.approx(fit.params[1:].to_dict())
    assert actual["t"] == pytest.approx(fit.tvalues[1:].to_dict())
    assert [actual["alpha_t"], actual["r2"]] == pytest.approx([fit.tvalues.iloc[0], fit.rsquared])
    assert actual["alpha"] == pytest.approx(periods_per_year * fit.params.iloc[0], rel=0.03)


def test_a_monthly_file_of_factors_gives_the_regression_of_statsmodels(tmp_path):
    months = pd.date_range("2005-01-31", "2016-12-31", freq="ME")
    percent = pd.DataFrame(np.random.default_rng(0).normal(0, 4, (len(months), 2)), months, ["Mkt-RF", "SMB"])
    percent = percent.round(2)
    (tmp_path / "f.CSV").write_text(format_french_csv(percent.assign(RF=0.1), "%Y%m"))
    options = {
        "pair": "A,B",
        "factors": tmp_path / "f.CSV",
        "starts": 0,
        "periods_per_year": 261,
        **RUN_OPTIONS,
    }
    result = ct.backtest(simulate_pair(1100), **options)
    monthly = (1 + compute_returns(result)["frank"]).resample("ME").prod() - 1
    check_regression(result.significance["frank"]["factors"], monthly, percent.loc[monthly.index] / 100, 12)
    swept = ct.sweep(simulate_pair(1100), grid={"lag": [1]}, **options)
    for key, value in result.significance[swept.best["copula"]]["factors"].items():
        assert swept.significance["factors"][key] == pytest.approx(value)


def test_frenchs_daily_factors_give_the_regression_of_statsmodels(reference, tmp_path):
    path = reference / "markets/factors-daily.csv.gz"
    rows = [line.split(",") for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    names = ["date", "Mkt-RF", "SMB", "HML", "RMW", "CMA", "RF"]
    percent = pd.DataFrame([row for row in rows if row[0][:3] == "201"], columns=names)
    percent = percent.set_index(pd.to_datetime(percent.pop("date"))).astype(float)
    (tmp_path / "f.CSV").write_text(format_french_csv(percent, "%Y%m%d"))
    for file in (path, tmp_path / "f.CSV"):
        result = ct.backtest(
            "sample", "KO,PEP", start="2012", end="2015", factors=file, starts=0, **RUN_OPTIONS
        )
        returns = compute_returns(result)["frank"]
        factors = percent.loc[returns.index].drop(columns="RF") / 100
        check_regression(result.significance["frank"]["factors"], returns, factors, 252)


def test_factors_that_barely_overlap_are_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr(study, "calibrate_windows", lambda *_: 1 / 0)
    factors = simulate_universe(120, 2).pct_change().dropna()
    for function, extra_options in ((ct.backtest, {}), (ct.sweep, {"grid": {"lag": [1]}})):
        with pytest.raises(ct.InputError, match="barely overlap"):
            function(simulate_pair(), "A,B", factors=factors, **RUN_OPTIONS, **extra_options)


def test_a_ruined_run_does_not_make_money_whatever_its_sharpe_ratio():
    prices, options = (
        simulate_pair(2000, memory=0.8),
        {"copulas": "gaussian", "leverage": 10, "starts": 0},
    )
    held = ct.backtest(prices, "A,B", **options).trades.iloc[-2]
    prices.loc[held["exit_date"] :, "B" if held["side"] == "long" else "A"] *= 3
    result = ct.backtest(prices, "A,B", adjusted=True, **options)
    assert result.metrics["sharpe"].item() > 0 and result.metrics["total_return"].item() == -1
    assert result.verdict.startswith("No, it does not make money: gaussian is ruined")
    swept = ct.sweep(prices, pair="A,B", grid={"lag": [1]}, adjusted=True, **options)
    assert swept.verdict.startswith("No, it does not make money: the one trial (gaussian, lag=1) is ruined")


def test_the_best_of_the_rows_that_trade_may_be_worse_than_holding_nothing():
    never = {"params": {"open": 50, "stop": 100}, "starts": 0}
    result = ct.backtest(simulate_pair(1500, 0.9), "A,B", baselines=True, fee_bps=500, **never, **RUN_OPTIONS)
    assert result.verdict.endswith("It earns significantly less than holding nothing.")
    assert "frank (which never trades)" in result.findings["confidence_set"]
