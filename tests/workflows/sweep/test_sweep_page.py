"""A sweep's page, in headless Chromium."""

import json
import shlex

import numpy as np
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair

GRID = {"open": [0.9, 0.3, 0.6], "max_hold": [None, 20, 5], "train": [100, 80], "expanding": [False, True]}


def get_heatmap(page):
    return page.evaluate(
        "(({data, layout}) => ({...data[0], shapes: layout.shapes}))(document.getElementById('map'))"
    )


def test_every_trial_is_listed_plotted_and_has_a_command(cli, open_page):
    simulate_pair(400).to_csv("p.csv")
    result = ct.sweep("p.csv", "A,B", grid=GRID, copulas="frank,joe", starts=0, out="my sweep")
    simulate_pair(450).iloc[400:].to_csv("p.csv", mode="a", header=False)
    table, best = result.table, result.best
    page, problems = open_page("my sweep/report.html")
    assert result.findings["plateau"] in page.inner_text("#findings")

    trace = get_heatmap(page)
    assert (trace["x"], trace["y"]) == (["0.3", "0.6", "0.9"], ["5", "20", "none"])
    (outline,) = trace["shapes"]
    assert trace["z"][round(outline["y0"] + 0.5)][round(outline["x0"] + 0.5)] == pytest.approx(best["sharpe"])
    other = 180 - best["train"]
    page.select_option("#hold-2", label=str(other))
    page.select_option("#hold-4", "mean")
    page.select_option("#across", label="max_hold")
    page.click("#leaders th >> text='Sharpe'")
    page.reload()
    rows = table[(table["train"] == other) & (table["expanding"] == best["expanding"])]
    expected = rows.fillna({"max_hold": np.inf}).pivot_table("sharpe", "open", "max_hold")
    np.testing.assert_allclose(get_heatmap(page)["z"], expected, atol=1e-6)
    assert not get_heatmap(page)["shapes"] and "not in this view" in page.inner_text("#map-note")

    distinct_count = len(table.drop_duplicates(["total_return", "max_drawdown", "trades"]))
    rising = table.sort_values("sharpe", kind="stable")
    shown = page.locator("#leaders td:nth-last-child(2)").all_inner_texts()
    assert shown == [f"{value:z.2f}" for value in rising["sharpe"]]
    for index in (0, rising.index.get_loc(table["sharpe"].idxmax())):
        page.click(f"#leaders tbody tr:nth-child({index + 1}) td")
        row, arguments = rising.iloc[index], shlex.split(page.inner_text("#command"))
        run = json.loads(cli(*arguments[1:], "--json", "--no-report").out)
        assert run["metrics"][row["copula"]]["sharpe"] == pytest.approx(row["sharpe"])
        assert run["significance"][row["copula"]]["trials"] == distinct_count
        assert eval(page.inner_text("#call")).metrics["sharpe"].item() == pytest.approx(row["sharpe"])
    assert "--best" in arguments
    page.select_option("#only-1", label="none")
    assert (page.inner_text("#count"), problems) == ("Rows 1 to 24 of 24", [])
