import json
from pathlib import Path

import pytest

import copulatrade as ct
from copulatrade.plugins.components import load_component_class
from copulatrade.plugins.kinds import STRATEGY
from tests.simulated import simulate_universe

EXTREMES = Path(__file__).parents[2] / "strategies/extremes.py"
TOML = """pair = "A,B"
data = "prices.csv"
copula = ["frank", "joe"]
train = 100
fee-bps = 2.5
[param]
open = 0.4
"""


@pytest.fixture
def run_backtest(cli):
    Path("in").mkdir()
    simulate_universe().to_csv("in/prices.csv")

    def run(*options):
        outcome = cli("backtest", "--no-report", "--json", *options)
        assert outcome.code == 0, outcome.err
        return json.loads(outcome.out)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_config_file_matches_flags_and_flags_override_it(run_backtest, encoding):
    Path("in/run.toml").write_text(TOML, encoding=encoding, newline="\r\n")
    flags = "--pair A,B --data in/prices.csv --copula frank,joe --train 100 --fee-bps 2.5 --param open=0.4"
    for extra in ([], ["--train", "90", "--param", "stop=3", "--lag", "0"]):
        from_file, from_flags = (
            run_backtest("--config", "in/run.toml", *extra),
            run_backtest(*flags.split(), *extra),
        )
        assert all(from_file[key] == from_flags[key] for key in ("config", "metrics", "significance"))


@pytest.mark.parametrize(
    "options",
    [
        "--pair A,B --split 0.6 --baselines --benchmark C --stop-loss 0.02 --start 2010-02-01",
        "--target A --donors all --max-donors 2 --copula auto --expanding",
        f"--universe A,B,C,D --top 2 --cohorts 2 --disjoint --strategy {EXTREMES} --param hold=2",
    ],
    ids=["pair", "basket", "universe"],
)
def test_saved_run_repeats_from_another_working_directory(run_backtest, monkeypatch, options):
    first = run_backtest("--data", "in/prices.csv", "--out", "run", *options.split())
    monkeypatch.chdir("in")
    for config_path in ("../run", "../run/config.toml", "../run/run.json"):
        repeated = run_backtest("--config", config_path)
        assert all(repeated[key] == first[key] for key in ("config", "metrics", "significance"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pair = KO", "not valid"),
        ('pair = "KO,PEP"\ntrian = 100', "Did you mean 'train'"),
        ('pair = "KO,PEP"\ntrain = 1.5', "whole number"),
        ('pair = "KO,PEP"\nexpanding = "maybe"', "true or false"),
        ("format = 99", "Upgrade"),
    ],
)
def test_invalid_config_file_exits_2(cli, text, message):
    Path("run.toml").write_text(text)
    outcome = cli("backtest", "--data", "sample", "--config", "run.toml")
    assert outcome.code == 2
    assert message in outcome.err


def test_saved_class_parameters_apply_when_its_file_is_given(cli, run_backtest):
    ct.backtest(
        "in/prices.csv",
        "A,B",
        strategy=load_component_class(STRATEGY, str(EXTREMES))(hold=2),
        copulas="frank",
    ).save("run", report=False)
    assert "give --strategy FILE.py" in cli("backtest", "--config", "run").err
    Path("other.py").write_text(EXTREMES.read_text())
    first = json.loads(Path("run/run.json").read_text())
    repeated = run_backtest("--config", "run", "--strategy", str(EXTREMES), "--out", "again")
    assert (repeated["metrics"], repeated["config"]["params"]["hold"]) == (first["metrics"], 2)
    for name, keeps_parameters in ((f"{EXTREMES}:Extremes", True), ("other.py", False)):
        assert (
            run_backtest("--config", "again", "--strategy", name)["config"]["params"]["hold"] == 2
        ) is keeps_parameters


def test_repeating_dataframe_run_on_other_prices_warns(run_backtest):
    prices = ct.load_prices("sample", ["KO", "PEP"], start="2021")
    ct.backtest(prices, "KO,PEP", copulas="frank", start="2021", starts=1).save("run", report=False)
    assert "does not record its prices" in run_backtest("--config", "run", "--offline")["warnings"][0]
    with pytest.raises(ct.InputError, match='data="sample"'):
        ct.backtest(config="run", offline=True)
    for result in (ct.backtest(prices, config="run"), ct.backtest(config="run", data="sample")):
        assert not any("does not record" in warning for warning in result.warnings)


def test_none_unsets_an_option_of_the_file_and_no_other(run_backtest):
    Path("in/run.toml").write_text("lot = 100\nstop-loss = 0.01\nend = 2010-09-01\ntrade = 50\n" + TOML)
    unset = ["lot", "stop-loss", "end", "split", "refit"]
    config = run_backtest("--config", "in/run.toml", *(f"--{name}=none" for name in unset))["config"]
    assert [config[name.replace("-", "_")] for name in unset] == [None] * 5
    assert (config["train"], config["trade"]) == (100, 50)
