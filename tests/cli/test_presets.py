"""Presets on the command line, with each command."""

import json
from pathlib import Path

import pandas as pd
import pytest

from copulatrade.config.presets import PRESETS
from tests.simulated import simulate_universe

#: Few bars and pairs, and whatever depends on the tickers.
SMALL_RUN_FLAGS = {
    "xie": ["--top", 2],
    "rad": ["--top", 2],
    "da-silva": ["--top", 1],
    "stuebinger": ["--top", 2, "--cohorts", 1, "--against", "F"],
    "tadi-witzany": ["--reference", "F", "--gate", "none", "--trade", 40, "--candidates", "gaussian"],
    "avellaneda-lee": ["--select-param", "components=1"],
}


@pytest.fixture
def run_command(cli):
    simulate_universe(300).to_csv("prices.csv")

    def with_prices(verb, *flags):
        quiet = [] if verb == "signal" else ["--no-report"]
        outcome = cli(verb, "--data", "prices.csv", "--train", 80, "--starts", 0, "--json", *quiet, *flags)
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out)

    return with_prices


def test_presets_command_lists_presets_and_suggests_closest_name(cli):
    assert [line for line in cli("presets").out.splitlines() if line in PRESETS] == list(PRESETS)
    listed = json.loads(cli("presets", "--json").out)["presets"]
    assert listed["rad"]["options"]["params"] == {"open": 0.5, "exit_rule": "and", "stop": "inf"}
    outcome = cli("presets", "radd")
    assert outcome.code == 2 and "Did you mean 'rad'" in outcome.err


@pytest.mark.parametrize("name", PRESETS)
def test_preset_matches_its_printed_file_in_every_command(cli, run_command, name):
    flags = ["--preset", name, *SMALL_RUN_FLAGS[name]]
    summary = run_command("backtest", *flags, "--out", "run")
    ((row, metrics),) = summary["metrics"].items()
    assert metrics["trades"] > 0 and summary["config"]["preset"] == name

    Path("mine.toml").write_text(cli("presets", name).out, encoding="utf-8")
    assert (
        run_command("backtest", "--config", "mine.toml", *SMALL_RUN_FLAGS[name])["metrics"]
        == summary["metrics"]
    )
    repeated = run_command("backtest", "--config", "run")
    assert (repeated["config"], repeated["metrics"]) == (summary["config"], summary["metrics"])

    sweep_summary, signal_summary = (
        run_command("sweep", *flags, "--grid", "lag=0", "--out", "sweep"),
        run_command("signal", *flags),
    )
    assert pd.read_csv("sweep/sweep.csv")["sharpe"].item() == pytest.approx(metrics["sharpe"])
    assert list(signal_summary["signals"]) == [row]
    # `signal` runs every day, so it warns only of what concerns today's orders.
    for texts in (
        *(output["warnings"] for output in (summary, repeated, sweep_summary)),
        signal_summary["notes"],
    ):
        assert sum("cannot be traded: orders are filled" in text for text in texts) == 1


@pytest.mark.parametrize("saved", ["run", "run/run.json"])
def test_unset_preset_option_stays_unset_in_repeated_run(run_command, saved):
    summary = run_command(
        "backtest", "--preset", "rad", "--pair", "A,B", "--estimator", "none", "--out", "run"
    )
    assert summary["config"]["estimator"] is None
    assert run_command("backtest", "--config", saved)["config"] == summary["config"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("stuebinger --universe A,B,C", "tickers"),
        ("stuebinger --pair A,B", "--partners"),
        ("tadi-witzany", "BTCUSDT"),
        ("tadi-witzany --reference F --universe A,F", "tickers"),
        ("tadi-witzany --reference A --pair A,B", "--reference"),
        ("tadi-witzany --reference F --partners extremal", "--partners"),
        ("rad --against F", "--against"),
    ],
)
def test_invalid_preset_overrides_are_rejected_before_fitting(cli, monkeypatch, flags, message):
    simulate_universe(600).to_csv("prices.csv")
    monkeypatch.setattr("copulatrade.workflows.request.run_formation", lambda *_: pytest.fail("work began"))
    outcome = cli("backtest", "--data", "prices.csv", "--preset", *flags.split())
    assert outcome.code == 2 and message in outcome.err, outcome.err
