"""The figures that the tutorial and the guide state are those that their commands print."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).parents[2] / "docs"


def run_page_commands(cli, page, command_count):
    """Return a page's text on one line, and the JSON output of its first `command_count` commands."""
    text = (DOCS / page).read_text(encoding="utf-8").replace("\\\n", " ")
    commands = re.findall(r"^copulatrade (?!explore)(.+)$", text, re.MULTILINE)[:command_count]
    summaries = [json.loads(cli(*shlex.split(command), "--json", "--no-report").out) for command in commands]
    return " ".join(text.split()), summaries


def test_tutorial_matches_command_output(cli):
    page_text, (screen, backtest) = run_page_commands(cli, "tutorial.md", 2)
    top, rows = screen["leaders"][0], backtest["metrics"]
    assert f"all {screen['pairs']} pairs" in page_text
    first = f"{top['pair']} comes first, with a Sharpe ratio of {top['sharpe']:.2f}"
    assert f"{first} and a p-value of {top['p_value']:.3f}" in page_text
    assert screen["discoveries"] == 0
    assert "Winners did not persist" in screen["verdict"]
    assert f"{top['sharpe']:.2f} has become {rows['student']['sharpe']:.2f}" in page_text
    best = max(rows.values(), key=lambda row: row["sharpe"])
    assert f"The best row made {best['total_return']:.1%}" in page_text
    assert backtest["verdict"].startswith("It cannot be told from luck")


def test_guide_matches_command_output(cli):
    page_text, (screen, sweep, holdout, book, compared) = run_page_commands(cli, "guide.md", 5)
    top, pair, netted = screen["leaders"][0], holdout["metrics"]["student"], book["metrics"]["gaussian"]
    assert f"{top['pair']} comes first, with a Sharpe ratio of {top['sharpe']:.2f}" in page_text
    assert screen["discoveries"] == 0

    assert (pd.read_csv("idea/sweep/sweep.csv")["total_return"] > 0).all()
    walk = pd.read_csv("idea/sweep/walk_forward.csv")["sharpe"].item()
    assert f"in advance would have had a Sharpe ratio of {walk:.2f}" in page_text
    assert f"all {sweep['significance']['trials']} trials" in page_text
    assert sweep["verdict"].startswith("It cannot be told from luck")

    assert f"loses {-pair['total_return']:.1%}, with a Sharpe ratio of {pair['sharpe']:.2f}" in page_text
    assert "This is a holdout" in holdout["verdict"]
    assert holdout["findings"]["prediction"].startswith("No signal")

    assert (
        f"{netted['annual_volatility']:.1%} a year against the pair's {pair['annual_volatility']:.1%}"
        in page_text
    )
    assert f"still loses {-netted['total_return']:.1%}" in page_text
    assert compared["verdict"].startswith("No, it does not make money: the best row, gaussian in book")

    exec(re.search(r"```python\n(.*?)```", (DOCS / "guide.md").read_text(encoding="utf-8"), re.DOTALL)[1], {})
    command = re.search(r"copulatrade (track .+?) ```", page_text)[1]
    printed = " ".join(cli(*shlex.split(command), "--no-report").out.split())
    stated = re.search(r"slippage of (\S+ basis points, where the backtest assumed \d+\.\d)", page_text)[1]
    assert stated in printed
