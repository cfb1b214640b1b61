import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair

BACKTEST_COMMAND = ("backtest", "--pair", "KO,PEP", "--data", "sample", "--start", "2019-01-01")
NO_REPORT_COMMAND = (*BACKTEST_COMMAND, "--no-report")
DEFAULT_COPULA_NAMES = ["gumbel", "frank", "clayton", "joe", "n14", "gaussian", "student"]


def parse_strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_offline_backtest_reports_sample_fallback(cli):
    outcome = cli("backtest", "--pair", "KO,PEP", "--tearsheet", "none")
    (directory,) = Path("reports").iterdir()
    summary = parse_strict_json((directory / "run.json").read_text())
    assert (outcome.code, summary["data"]["source"], summary["data"]["bars"]) == (0, "sample", 8313)
    for text in (
        outcome.err,
        summary["warnings"][0],
        (directory / "report.html").read_text(encoding="utf-8"),
    ):
        assert "come from the bundled sample" in text
    lines = outcome.out.splitlines()
    for name in DEFAULT_COPULA_NAMES:
        line = next(line for line in lines if line.split()[:1] == [name])
        assert float(line.split()[4]) == round(summary["metrics"][name]["sharpe"], 2)
    assert f"Is it real? {summary['verdict']}" in lines


def test_offline_backtest_rejects_ticker_outside_sample(cli):
    outcome = cli("backtest", "--pair", "KO,NVDA")
    assert outcome.code == 2
    assert all(text in outcome.err for text in ("cannot be reached", "NVDA", "AAPL, AMD"))


def test_saved_tables_match_python_result(cli):
    outcome = cli(*NO_REPORT_COMMAND, "--json", "--out", "run")
    assert outcome.out == Path("run/run.json").read_text()
    summary = parse_strict_json(outcome.out)
    assert (summary["format"], list(summary["metrics"]), list(summary["significance"])) == (
        1,
        DEFAULT_COPULA_NAMES,
        DEFAULT_COPULA_NAMES,
    )
    result = ct.backtest(ct.sample_prices(), ("KO", "PEP"), start="2019-01-01")
    for name in ("metrics", "daily", "windows", "trades"):
        table = getattr(result, name).reset_index(drop=name != "metrics")
        stored = pd.read_csv(f"run/{name}.csv", parse_dates=list(table.select_dtypes("datetime")))
        pd.testing.assert_frame_equal(stored, table, check_dtype=False)
    assert ",".join(result.daily) == "date,copula,u,v,mi_a,mi_b,signal,position,equity"
    assert ",".join(result.windows).startswith(
        "copula,pair,train_start,train_end,trade_start,trade_end,tau,theta,rho,nu,loglik,clamped"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pair KO,PEPP", "Did you mean 'PEP'"),
        ("--pair KO,KO", "twice"),
        ("--pair KO,ko", "twice"),
        ("--pair KO", "two tickers"),
        ("", "Say what to trade"),
        ("--pair KO,PEP --universe all", "Say what to trade"),
        ("--target KO", "--donors"),
        ("--target KO --donors KO,PEP", "twice"),
        ("--universe KO", "At least two"),
        *(
            ("--pair KO,PEP " + options, message)
            for options, message in [
                ("--copula gumbal", "Did you mean 'gumbel'"),
                ("--start 2022-06-01", "254 are needed"),
                ("--start 2020-01-01 --end 2019-01-01", "--end"),
                ("--start yesterday", "--start"),
                ("--lag -1", "future"),
                ("--train 5", "at least 20"),
                ("--trade 0", "at least 2"),
                ("--train many", "Invalid value for '--train'"),
                ("--capital 0", "--capital"),
                ("--capital inf", "--capital"),
                ("--fee-bps nan", "must be a number"),
                ("--stop-loss 5", "at most 1"),
                ("--split 1.5", "between 0 and 1"),
                ("--split 2030-01-01", "0 to trade"),
                ("--split 0.5 --train 100", "Drop one"),
                ("--top 3", "only with --universe"),
                ("--param open", "KEY=VALUE"),
                ("--param open=-1", "positive"),
                ("--param open_rule=xor", "'and' or 'or'"),
                ("--input level", "Did you mean 'levels'"),
                ("--benchmark SPY", "Unknown ticker 'SPY'"),
                ("--tearsheet studnet", "Did you mean 'student'"),
                ("--config absent.toml", "Cannot read"),
                ("--workers 0", "--workers"),
            ]
        ),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(cli, options, message):
    outcome = cli("backtest", "--data", "sample", *options.split())
    assert (outcome.code, outcome.out, list(Path().iterdir())) == (2, "", [])
    assert message in outcome.err


@pytest.mark.parametrize(("rows", "price"), [(slice(None), 5), (300, 0), (300, -1), (300, np.inf)])
def test_invalid_price_fails_only_runs_that_use_the_ticker(cli, rows, price):
    prices = simulate_pair().assign(BAD=lambda table: table["B"])
    prices.iloc[rows, 2] = price
    prices.to_csv("prices.csv")
    outcome = cli("backtest", "--data", "prices.csv", "--pair", "A,BAD")
    assert outcome.code == 2
    assert "BAD" in outcome.err
    assert cli("backtest", "--data", "prices.csv", "--pair", "A,B", "--no-report").code == 0


def test_a_run_without_trades_shows_dashes(cli):
    outcome = cli(*BACKTEST_COMMAND, "--copula", "frank", "--param", "open=50", "--out", "run")
    assert outcome.code == 0
    assert "frank 0.0% 0.00% 0.00% - - - 0.0% - - 0.00% 0" in " ".join(outcome.out.split())
    assert parse_strict_json(Path("run/run.json").read_text())["metrics"]["frank"]["sharpe"] is None
    assert pd.read_csv("run/trades.csv").empty
    assert Path("run/report.html").exists()


def test_nonempty_directory_requires_overwrite(cli):
    assert cli(*NO_REPORT_COMMAND, "--out", "run").code == 0
    for name in ("notes.txt", "weights.csv"):
        Path("run", name).write_text("mine")
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    refused = cli(*NO_REPORT_COMMAND, "--out", "run", "--lag", "2")
    assert (refused.code, {path: path.read_bytes() for path in Path("run").iterdir()}) == (2, before)
    assert cli(*NO_REPORT_COMMAND, "--out", "run", "--lag", "2", "--overwrite").code == 0
    assert Path("run/notes.txt").read_text() == Path("run/weights.csv").read_text() == "mine"
    assert cli(*NO_REPORT_COMMAND).code == cli(*NO_REPORT_COMMAND).code == 0
    assert len(list(Path("reports").iterdir())) == 2


def raise_disk_full(*_, **__):
    raise OSError(28, "No space left on device")


def test_report_failure_still_saves_tables(cli, monkeypatch):
    monkeypatch.setattr("copulatrade.workflows.backtest.tearsheet.page.write_page", raise_disk_full)
    outcome = cli(*BACKTEST_COMMAND, "--out", "run", "--tearsheet", "none")
    assert (outcome.code, len(pd.read_csv("run/metrics.csv"))) == (1, 7)
    assert "The numbers are in run" in outcome.err


def test_save_failure_still_prints_result(cli, monkeypatch):
    monkeypatch.setattr("copulatrade.workflows.backtest.result.write_run", raise_disk_full)
    outcome = cli(*NO_REPORT_COMMAND, "--json")
    assert (outcome.code, list(parse_strict_json(outcome.out)["metrics"])) == (1, DEFAULT_COPULA_NAMES)
    assert "No space left" in outcome.err


def test_help_imports_nothing_heavy():
    commands = [[], ["backtest"], ["sweep"], ["fit"], ["simulate"], ["reproduce"]]
    code = (
        "import contextlib, sys\nfrom copulatrade.cli.app import main\n"
        f"for command in {commands}:\n with contextlib.suppress(SystemExit): main([*command, '--help'])\n"
        "print({'numpy', 'pandas', 'scipy', 'vectorbt', 'plotly', 'jax'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--fee-bps" in printed
    assert printed.endswith("set()\n")
