import base64
import json
import re
import shlex
import shutil
import socket
import time
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau

import copulatrade as ct
from copulatrade import progress
from copulatrade.cli.app import main
from copulatrade.config.source import sample_fallback
from copulatrade.reporting.figures.spread import build_zscore_figure
from copulatrade.workflows.explore.server import ExplorerServer
from copulatrade.workflows.explore.session import Session

FIXTURE = Path(__file__).parent / "explore-v1.json"
PLUGIN_SOURCE = '''
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
import numpy as np

Path("imported").touch()

@dataclass
class Tail:
    """Trade in the tails.

    Parameters
    ----------
    level : float
        Entry threshold.
    """
    level: float = 0.1
    side: Literal["long", "short"] = "long"
    model: str = "models/a.pkl"
    api_key: str = "hunter2"

    def signals(self, window):
        return np.where(window.mi_a < self.level, 1.0 if self.side == "long" else -1.0, 0.0)
'''


def get_trial_count(payload):
    return payload["status"]["trial_count"]


def decode_array(array):
    return np.frombuffer(base64.b64decode(array["bdata"]), array["dtype"])


def test_copied_command_python_call_and_saved_run_match_the_page(start_explorer, capsys, monkeypatch):
    explorer = start_explorer(fee_bps=2.0, params=["stop=3"])
    explorer.post("backtest")
    view = {
        "a": "xom",
        "b": "CVX",
        "param.open": "0.8",
        "param.flip": "false",
        "hedge": "beta",
        "expanding": "true",
    }
    page, verdict = explorer.post("backtest", view=view), explorer.post("checks", view=view)["verdict"]
    expected = ct.backtest(
        "sample",
        ("XOM", "CVX"),
        copulas="student",
        start="2018",
        end=page["last"],
        fee_bps=2,
        hedge="beta",
        expanding=True,
        params={"open": 0.8, "stop": 3, "flip": False},
    )
    np.testing.assert_array_equal(decode_array(page["equity"]["data"][0]["y"]), expected.equity["student"])
    assert "2 trials in all" in verdict

    exec(page["python"], namespace := {})
    assert namespace["result"].metrics.equals(expected.metrics)
    assert namespace["result"].verdict == verdict

    with pytest.raises(SystemExit, match="0"):
        main([*shlex.split(page["command"])[1:], "--json", "--no-report", "--out", "elsewhere/run"])
    assert json.loads(capsys.readouterr().out)["verdict"] == verdict

    save = ct.Result.save
    monkeypatch.setattr(ct.Result, "save", lambda result, out: save(result, out, report=False))
    saved = ct.load(explorer.post("save", view=view)["directory"])
    assert (saved.verdict, saved.significance["student"]["trials"]) == (verdict, 2)
    assert get_trial_count(explorer.post("checks", view=view)) == 2


def test_each_distinct_backtest_counts_once_and_survives_a_restart(start_explorer):
    explorer = start_explorer()
    views = [{}, {"param.open": "0.60"}, {"param.open": "0.7"}, {}, {"copulas": "frank"}, {"b": "PG"}]
    assert [get_trial_count(explorer.post("backtest", view=view)) for view in views] == [1, 1, 2, 2, 3, 4]
    explorer.post("backtest", 400, view={"train": "5"})
    assert get_trial_count(explorer.post("pins", pins=[{}, {"fee_bps": "9"}])) == 5
    assert get_trial_count(explorer.post("window", view={"lag": "2"})) == 6

    restarted = start_explorer(trials="10")
    assert get_trial_count(restarted.post("backtest", view={"lag": "3"})) == 7
    assert "17 trials in all" in restarted.post("checks")["verdict"]
    assert get_trial_count(explorer.post("setup")) == 7


def test_history_does_not_declare_the_search(start_explorer):
    explorer = start_explorer()
    explorer.post("backtest")
    exec(explorer.post("backtest")["python"], namespace := {})
    assert namespace["result"].significance["student"]["required_trials"] == 1000


def test_no_payload_depends_on_the_last_fifth_of_the_prices(start_explorer):
    prices = ct.sample_prices().loc["2019":, ["KO", "PEP", "PG", "XOM"]].iloc[:1000]
    altered = prices.copy()
    altered.iloc[800:] *= np.exp(np.random.default_rng(0).normal(0, 0.02, (200, 4)).cumsum(axis=0))
    payloads = []
    for frame in (prices, altered):
        frame.to_csv("prices.csv")
        explorer = start_explorer(data=["prices.csv"])
        endpoints = ("backtest", "checks", "pair", "window", "table", "partners")
        payloads.append([explorer.post(endpoint, ticker="KO") for endpoint in endpoints])
        shutil.rmtree(explorer.directory)
    assert payloads[0] == payloads[1]
    assert payloads[0][0]["last"] == f"{prices.index[799]:%Y-%m-%d}"


def test_holdout_is_tested_once_and_stays_seen(start_explorer):
    explorer, shown = start_explorer(), {"holdout": "show"}
    assert not explorer.post("backtest")["status"]["is_holdout_seen"]
    page = explorer.post("backtest", view=shown)
    assert (page["last"], page["status"]["is_holdout_seen"]) == ("2022-12-28", True)
    assert "that part" in explorer.post("checks", view=shown)["verdict"]
    assert "that part" not in explorer.post("checks", view=shown | {"lag": "2"})["verdict"]
    assert start_explorer().post("setup")["status"]["is_holdout_seen"]


def test_new_bars_do_not_move_the_cutoff(start_explorer):
    prices = ct.sample_prices().loc["2018":, ["KO", "PEP"]]
    statuses = []
    for frame in (prices.iloc[:1000], prices):
        frame.to_csv("prices.csv")
        statuses.append(start_explorer(data=["prices.csv"]).post("setup")["status"])
    assert {status["holdout_first"] for status in statuses} == {f"{prices.index[800]:%Y-%m-%d}"}


def test_partners_match_scipy(start_explorer):
    partners = start_explorer().post("partners", ticker="xom")["partners"]
    returns = np.log(ct.sample_prices().loc[partners["first"] : partners["last"]]).diff().dropna()
    expected = returns.drop(columns="XOM").apply(lambda column: kendalltau(column, returns["XOM"]).statistic)
    assert len(returns) == 252
    assert dict(partners["scores"]) == pytest.approx(expected.nlargest(8).to_dict(), abs=1e-3)


def test_zscore_uses_only_preceding_bars():
    spread = pd.Series(np.random.default_rng(0).normal(size=100).cumsum(), pd.date_range("2020", periods=100))
    preceding = spread.to_numpy()[30:60]
    expected = (spread.iloc[60] - preceding.mean()) / preceding.std(ddof=1)
    assert build_zscore_figure(spread, 30)["data"][0]["y"][60] == pytest.approx(expected)


def test_errors_name_their_control(start_explorer):
    explorer = start_explorer()
    cases = {
        "b": "PEPP",
        "train": "5",
        "fee_bps": "abc",
        "param.open": "-1",
        "copulas": "franc",
        "split": "/x",
    }
    for name, text in cases.items():
        assert explorer.post("backtest", 400, view={"lag": "2", name: text})["control"] == name
    assert get_trial_count(explorer.post("setup")) == 0


def test_plugin_gets_controls_except_for_paths_and_secrets(start_explorer):
    Path("tail.py").write_text(PLUGIN_SOURCE)
    explorer = start_explorer(strategy="tail.py")
    level, side = explorer.post("parameters")["controls"]
    assert (level["name"], level["value"], level["help"]) == ("param.level", "0.1", "Entry threshold.")
    assert side["choices"] == ["long", "short"]
    table = explorer.post("backtest", view={"param.side": "short"})["table"]
    assert {cells[2] for cells in table["cells"]} == {"short"}
    explorer.post("backtest", 400, view={"param.model": "other"})


def test_several_strategies_get_prefixed_controls(start_explorer):
    explorer = start_explorer(strategy="cmi,distance", params=["cmi.open=0.7"])
    values = {control["name"]: control["value"] for control in explorer.post("parameters")["controls"]}
    assert (values["param.cmi.open"], values["param.distance.open"]) == ("0.7", "2")
    assert get_trial_count(explorer.post("backtest", view={"param.distance.open": "1"})) == 2
    assert explorer.post("backtest", view={"strategy": "bands"})["metrics"]["keys"] == ["student"]


def test_request_cannot_name_code_or_a_path(start_explorer):
    Path("strategies").mkdir()
    Path("strategies/tail.py").write_text(PLUGIN_SOURCE)
    ct.backtest("sample", ("KO", "PEP"), copulas="frank", start="2021", starts=0).save(
        "outside", report=False
    )
    explorer = start_explorer()
    names = (
        "strategy",
        "copulas",
        "hedge",
        "select",
        "data",
        "config",
        "after",
        "costs",
        "cash_rate",
        "trials",
    )
    for name in names:
        for text in ("tail", "strategies/tail.py"):
            explorer.post("backtest", 400, view={name: text})
    for name in ("../outside/run.json", str(Path("outside/run.json").resolve())):
        assert "no saved result" in explorer.post("open", 400, saved=name)["error"]
    assert not Path("imported").exists()


def test_server_requires_its_token_host_and_origin(start_explorer):
    explorer = start_explorer()
    token, port = explorer.url.params, explorer.url.port
    assert explorer.url.host == "127.0.0.1"
    for method, path in (("GET", ""), ("GET", "explorer.js"), ("POST", "api/setup")):

        def get_status(params, method=method, path=path, **headers):
            return explorer.client.request(method, path, params=params, headers=headers, json={}).status_code

        assert get_status(token) == 200
        assert get_status(token, host=f"localhost:{port}", origin=f"http://localhost:{port}") == 200
        assert {get_status(params) for params in ({}, {"token": "wrong"}, {"token": "é"})} == {403}
        assert get_status(token, host=f"example.invalid:{port}") == 403
        for origin in ("http://example.invalid", "null", f"http://127.0.0.1:{port + 1}"):
            assert get_status(token, origin=origin) == 403


def test_occupied_port_is_an_input_error(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as occupied, pytest.raises(ct.InputError, match="--port"):
        ExplorerServer(Session(tmp_path, {"data": ["sample"], "start": "2021"}), occupied.getsockname()[1])


def test_saved_portfolio_opens_by_pair_window_and_trade(start_explorer):
    result = ct.backtest(
        "sample", universe="all", top=3, copulas=["gaussian", "frank"], start="2020", starts=0
    )
    result.save("reports/group/portfolio", report=False)
    explorer, source = start_explorer(), {"saved": "group/portfolio/run.json", "row": "frank"}
    listing = explorer.post("saved")
    assert [entry["name"] for entry in listing["entries"]] == [source["saved"]]
    assert (listing["overlaps_holdout"], listing["status"]["is_holdout_seen"]) == ([True], False)
    page = explorer.post("open", **source)
    assert (page["verdict"], page["status"]["is_holdout_seen"]) == (result.verdict, True)

    worst_pair = explorer.post("table", table={"name": "pairs", "sort": "profit"}, **source)["table"]["keys"][
        0
    ]
    trades = result.trades[result.trades["copula"] == "frank"].reset_index(drop=True)
    assert worst_pair == trades.groupby("pair")["profit"].sum().idxmin()
    table = explorer.post("table", table={"pair": worst_pair, "sort": "return"}, **source)["table"]
    assert table["keys"][0] == trades[trades["pair"] == worst_pair]["return"].idxmin()
    for index in (table["keys"][0], len(trades) - 1):
        label, trade = explorer.post("window", trade=index, **source)["label"], trades.loc[index]
        pair, first, last = re.fullmatch(r"(.+), (.+) to (.+)", label).groups()
        assert pair == trade["pair"]
        assert pd.Timestamp(first) <= trade["entry_date"] <= pd.Timestamp(last)


def test_sample_replaces_an_unreachable_yahoo(start_explorer):
    with sample_fallback.set(True):
        explorer = start_explorer(data=[], offline=True)
    setup = explorer.post("setup")
    assert (len(setup["tickers"]), "bundled sample" in setup["source_notice"]) == (20, True)
    assert "--data sample" in explorer.post("backtest")["command"]


def test_version_1_history_is_read(start_explorer):
    Path("reports").mkdir()
    shutil.copy(FIXTURE, "reports/explore.json")
    status = start_explorer().post("backtest")["status"]  # The fixture has this view, and two others.
    assert (status["trial_count"], status["holdout_first"], status["is_holdout_seen"]) == (
        3,
        "2021-12-29",
        True,
    )


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 1, "aft', "--trials"), ('{"format": 2}', "Upgrade copulatrade")]
)
def test_unreadable_history_is_refused_and_kept(tmp_path, capsys, text, message):
    (tmp_path / "explore.json").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        main(["explore", str(tmp_path), "--data", "sample", "--no-browser"])
    assert message in capsys.readouterr().err
    assert (tmp_path / "explore.json").read_text() == text


def test_command_prints_only_its_address(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: print("a plug-in's output"))
    with pytest.raises(SystemExit, match="0"):
        main(["explore", str(tmp_path), "--data", "sample", "--no-browser"])
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}\n", capsys.readouterr().out)


def test_edited_plugin_needs_a_reload_and_is_a_new_trial(start_explorer):
    Path("tail.py").write_text(PLUGIN_SOURCE)
    explorer = start_explorer(strategy="tail.py")
    explorer.post("backtest")
    Path("tail.py").write_text(PLUGIN_SOURCE.replace("window.mi_a <", "2 * window.mi_b <"))
    assert "Reload" in explorer.post("save", 400)["error"]
    explorer.post("setup")
    assert "2 trials in all" in explorer.post("checks")["verdict"]


def test_aborted_request_stops_and_is_no_trial(start_explorer, monkeypatch):
    explorer, completed_steps = start_explorer(), []

    def run_slow_backtest(**options):
        for step in progress.track_progress(range(200), "Fitting"):
            time.sleep(0.05)
            completed_steps.append(step)
        return ct.backtest(**options)

    monkeypatch.setattr("copulatrade.workflows.explore.session.backtest", run_slow_backtest)
    with pytest.raises(httpx.ReadTimeout):
        explorer.client.post("api/backtest", params=explorer.url.params, json={}, timeout=0.5)
    assert get_trial_count(explorer.post("setup")) == 0
    assert len(completed_steps) < 200


def test_saved_sweep_shows_its_verdict_and_adds_its_trials(start_explorer):
    options = {"copulas": "frank", "start": "2018", "end": "2020", "starts": 0, "report": False}
    sweep = ct.sweep("sample", ("XOM", "CVX"), grid={"open": [0.5, 0.8]}, out="reports/sweep", **options)
    page = start_explorer().post("open", saved="sweep/sweep.json")
    assert (page["verdict"], len(page["table"]["cells"]), get_trial_count(page)) == (sweep.verdict, 2, 2)


def test_plain_class_gets_controls_for_its_numeric_arguments(start_explorer):
    Path("plain.py").write_text(
        "class Plain:\n"
        "    def __init__(self, level=0.1, path='model'): self.level, self.path = level, path\n"
        "    def signals(self, window): return 1.0 * (window.mi_a < self.level)\n"
    )
    explorer = start_explorer(strategy="plain.py")
    assert [control["name"] for control in explorer.post("parameters")["controls"]] == ["param.level"]
    assert explorer.post("table", view={"param.level": "0"})["table"]["row_count"] == 0
