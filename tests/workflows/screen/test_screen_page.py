"""A screen's page, in headless Chromium."""

import json
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.workflows.screen.report import page as screen_page
from copulatrade.workflows.screen.report.content import ScreenContent
from tests.simulated import simulate_universe

NAMES = ["KO", "KOF", "it's,1", "</script><img src=x>", "-X"]
SHORT = {"copulas": ["frank", "gaussian"], "train": 60, "trade": 40}


def get_column_text(page, index):
    return page.locator(f"#rows td:nth-child({index})").all_inner_texts()


@pytest.mark.parametrize("from_file", [True, False])
def test_the_table_sorts_and_filters_and_gives_a_command_that_works(cli, open_page, from_file):
    prices = simulate_universe(220, 5, names=NAMES)
    prices.iloc[[80, 81], 0] = np.nan
    prices.to_csv("prices.csv")
    prices = prices.rename_axis("d").reset_index().melt("d", var_name="who", value_name="px")
    source = "prices.csv" if from_file else prices
    columns = {} if from_file else {"date_column": "d", "ticker_column": "who", "price_column": "px"}
    table = ct.screen(source, out="my screen", lag=2, min_tau=0, baselines=True, **columns, **SHORT).table
    page, problems = open_page("my screen/report.html")
    assert get_column_text(page, 1) == table["pair"][:15].tolist()
    page.click("#next")
    assert page.inner_text("#count") == f"Rows 16 to 30 of {len(table)}"

    page.click("#rows th >> text=Sharpe")
    best = table.sort_values("sharpe", ascending=False)
    assert get_column_text(page, 5) == [f"{value:.2f}" for value in best["sharpe"][:15]]
    page.fill("#search", "ko")
    page.select_option("#copula", "frank")
    chosen = best[best["pair"].str.contains(r"(?:^|/)KO(?:/|$)") & (best["copula"] == "frank")]
    assert get_column_text(page, 1) == chosen["pair"].tolist()
    page.check("#found")
    assert page.inner_text("#count") == "No row matches."
    page.uncheck("#found")

    if from_file:  # the file grows, and the commands still give the rows
        simulate_universe(300, 5, names=NAMES).iloc[220:].to_csv("prices.csv", mode="a", header=False)
    for search, copula in (("ko it", "frank"), ("-x kof", "distance")):
        page.fill("#search", search)
        page.select_option("#copula", copula)
        (sharpe,) = table["sharpe"][
            (table["pair"] == get_column_text(page, 1)[0]) & (table["copula"] == copula)
        ]
        printed = cli(*shlex.split(page.inner_text("#command"))[1:], "--json", "--no-report", "--starts", 1)
        assert json.loads(printed.out)["metrics"][copula]["sharpe"] == pytest.approx(sharpe)
        assert json.loads(printed.out)["significance"][copula]["trials"] >= len(table)
        assert eval(page.inner_text("#call")).metrics["sharpe"][copula] == pytest.approx(sharpe)
    assert all("in sample" in text for text in page.locator("#rows th").all_inner_texts()[-3:])
    assert (page.locator(".plot .main-svg").count() > 1, problems) == (True, [])


def test_the_keyboard_reaches_the_command_and_the_address_keeps_the_view(open_page, tmp_path):
    ct.screen(simulate_universe(150, 6), out=tmp_path / "it's 5%", **SHORT)
    page, problems = open_page(tmp_path / "it's 5%/report.html", 400)
    page.click("#rows th >> text=Sharpe")
    page.click("#next")
    page.click("#rows tbody tr:nth-child(2) td")
    command, pairs = page.inner_text("#command"), get_column_text(page, 1)
    assert pairs[1].replace("/", ",") in command
    assert page.evaluate("document.getElementById('command').getBoundingClientRect().bottom <= innerHeight")
    for key in ("ArrowDown", "Tab", "Tab", "Tab"):
        page.keyboard.press(key)
    assert (page.evaluate("document.activeElement.id"), page.inner_text("#command")) == ("command", command)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    page.wait_for_selector("text=Copied")
    page.focus("#search")
    page.keyboard.press("Control+V")
    assert page.input_value("#search") == command
    page.fill("#search", "")

    page.click("#next")
    page.focus("#rows tbody tr:nth-child(2)")
    page.keyboard.press("Enter")
    page.click("#rows tbody tr:nth-child(5) td")
    page.go_back()
    page.reload()
    assert (get_column_text(page, 1), page.inner_text("#command")) == (pairs, command)
    for shell, quoted in (("powershell", "it''s 5%' --after"), ("cmd", """it's 5"^%"" --after""")):
        page.select_option("#shell", shell)
        assert quoted in page.inner_text("#command")
    assert (page.evaluate("document.documentElement.scrollWidth"), problems) == (400, [])


def test_the_terminal_offers_the_first_row_after_the_screen(cli):
    simulate_universe(220, 3, names=["A,1", "B", "C"]).to_csv("p.csv")
    printed = cli("screen", "--data", "p.csv", "--train", 60, "--no-report", "--out", "my screen").out
    run = json.loads(cli(*shlex.split(printed.splitlines()[-1])[1:], "--json", "--no-report").out)
    first = ct.load("my screen").table.iloc[0]
    assert run["metrics"][first["copula"]]["sharpe"] == pytest.approx(first["sharpe"])
    assert run["significance"][first["copula"]]["trials"] == 21


def test_strategy_object_gets_a_python_call_and_no_command(open_page, tmp_path):
    @dataclass
    class Gap:
        least: float = 0.1

        def signals(self, window):
            gap = window.mi_b - window.mi_a
            return np.sign(gap) * (abs(gap) > self.least)

    names = {"ct": ct, "prices": simulate_universe(220, 3), "strategy": Gap}
    result = ct.screen(names["prices"], strategy=Gap, params={"least": 0.6}, out=tmp_path / "out", **SHORT)
    page, _ = open_page(tmp_path / "out/report.html")
    assert not page.is_visible("#command")
    assert eval(page.inner_text("#call"), names).metrics["sharpe"].item() == pytest.approx(
        result.table["sharpe"][0]
    )
    assert page.locator("th > button:not([aria-description])").count() == 0


def test_a_large_screen_shows_one_page_of_each_pairs_best_row(tmp_path, open_page, monkeypatch):
    monkeypatch.setattr(screen_page, "MAX_REPORT_ROWS", 200_000)
    small = ct.screen(simulate_universe(150, 3), **SHORT)
    legs = np.tile(np.column_stack(np.triu_indices(501, 1)), (2, 1))
    table = pd.DataFrame(1.0, range(len(legs)), small.table.columns[2:])
    table = table.assign(copula=np.repeat(["gaussian", "frank"], len(legs) // 2), sharpe=np.arange(len(legs)))
    metadata = small.summary["data"] | {"tickers": [f"T{index}" for index in range(501)]}
    content = ScreenContent(small.summary | {"rows": len(table), "data": metadata}, table)
    path = screen_page.write_screen_report(tmp_path, content, legs, tmp_path)
    page, problems = open_page(path)
    page.click("#rows th >> text=Sharpe")
    assert page.inner_text("#count") == "Rows 1 to 15 of 125,250"
    assert (get_column_text(page, 1)[0], set(get_column_text(page, 2)), problems) == (
        "T499/T500",
        {"gaussian"},
        [],
    )
    assert path.stat().st_size < 15e6


def test_command_follows_the_first_row_until_one_is_clicked_and_never_covers_the_table(open_page, tmp_path):
    table = ct.screen(simulate_universe(220, 6), out=tmp_path / "screen", min_tau=0, **SHORT).table
    page, problems = open_page(tmp_path / "screen/report.html")
    page.set_viewport_size({"width": 1366, "height": 650})
    table_box, panel_box = (page.locator(selector).bounding_box() for selector in ("#rows", "#rerun"))
    assert panel_box["y"] >= table_box["y"] + table_box["height"] - 1

    first_title = page.inner_text("#chosen")
    page.fill("#search", table["pair"][table["pair"] != table["pair"][0]].iloc[-1])
    assert page.inner_text("#chosen") != first_title
    page.fill("#search", "")
    assert page.inner_text("#chosen") == first_title

    page.click("#rows tbody tr:nth-child(4)")
    clicked_title = page.inner_text("#chosen")
    page.fill("#trades", "100000")
    page.fill("#trades", "")
    assert page.inner_text("#chosen") == clicked_title != first_title
    assert not problems
