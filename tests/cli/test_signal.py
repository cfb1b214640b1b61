import json
from pathlib import Path

import pytest

import copulatrade as ct

SIGNAL_COMMAND = ("signal", "--data", "sample", "--start", "2020-01-01", "--capital", "50000")


@pytest.mark.parametrize("end", ["2021-03-05", "2021-07-02", "2021-07-06"])
def test_signal_matches_last_bar_of_backtest(cli, end):
    summary = json.loads(cli(*SIGNAL_COMMAND, "--pair", "KO,PEP", "--end", end, "--json").out)
    prices = ct.sample_prices()[:end]
    daily = ct.backtest(prices, "KO,PEP", start="2020-01-01").daily
    assert summary["date"] == end
    for last in daily[daily["date"] == end].itertuples():
        state = summary["signals"][last.copula]
        assert (state["position"], state["signal"]) == (last.position, last.signal)
        assert state["distance"]["open"]["flag_a"] == pytest.approx(0.6 - abs(state["flags"]["flag_a"]))


def test_table_and_json_show_same_position(cli):
    options = (*SIGNAL_COMMAND, "--pair", "KO,PEP", "--copula", "frank", "--param", "open=0.05")
    state = json.loads(cli(*options, "--json").out)["signals"]["frank"]
    assert state["target_shares"]["KO"]
    assert f"{state['target_shares']['KO']:,.6g}" in cli(*options).out


def test_a_portfolio_lists_its_open_trades(cli):
    summary = json.loads(
        cli(*SIGNAL_COMMAND, "--universe", "all", "--top", "8", "--copula", "frank", "--json").out
    )
    trades = ct.backtest(
        ct.sample_prices(), universe="all", top=8, copulas="frank", start="2020-01-01"
    ).trades
    expected = trades[trades["reason"] == "open"].set_index("pair")["side"].map({"long": 1, "short": -1})
    held = {row["pair"]: row["position"] for row in summary["signals"]["frank"]["pairs"] if row["position"]}
    assert held == expected.to_dict() != {}


def test_end_date_from_config_file_is_ignored(cli):
    Path("old.toml").write_text('pair = "KO,PEP"\ncopula = "frank"\nend = "2021-06-30"\n')
    assert "close of 2022-12-28" in cli(*SIGNAL_COMMAND, "--config", "old.toml").out
    assert "close of 2021-03-05" in cli(*SIGNAL_COMMAND, "--config", "old.toml", "--end", "2021-03-05").out


def test_routine_signal_prints_no_warning(cli):
    result = cli(*SIGNAL_COMMAND, "--pair", "KO,PEP", "--refit", "half", "--lot", 1)
    assert (result.code, result.err) == (0, "")


def test_the_sample_never_replaces_a_failed_download(cli):
    result = cli("signal", "--pair", "KO,PEP", "--offline", "--copula", "frank", "--refit", "half")
    assert (result.code, result.out) == (2, "")
    assert "--data" in result.err


def test_broker_file_is_written_but_never_overwrites_holdings(cli):
    Path("held.csv").write_text(holdings_text := 'Financial Instrument,Position\nKO,"1,200"\n')
    command = (
        *SIGNAL_COMMAND,
        "--pair",
        "KO,PEP",
        "--copula",
        "frank",
        "--lot",
        1,
        "--holdings",
        "held.csv",
        "--broker",
        "ib",
    )
    assert "Add that" in cli(*command).err
    assert cli(*command, "--out", "held.csv", "--overwrite").code == 2
    assert Path("held.csv").read_text() == holdings_text
    expired = cli(*command, "--out", "basket.csv")
    assert expired.code == 2 and '--end "2022-12-28"' in expired.err and not Path("basket.csv").exists()
    assert cli(*command, "--out", "basket.csv", "--end", "2022-12-28").code == 0
    assert ",KO,STK,SMART,USD,DAY,MOC" in Path("basket.csv").read_text()
