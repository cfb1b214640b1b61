import json
from pathlib import Path

import pandas as pd
import pytest

DATES = pd.bdate_range("2015", periods=300)
FILES = {"reproduce.json", "table.csv", "audit.csv", "fits.csv", "curves.csv", "copulatrade-manifest.json"}


def test_a_sample_pair_is_labelled_as_different_data(cli):
    run = cli("reproduce", "--data", "sample", "--pair", "ko,pep", "--out", "out", "--no-report")
    assert run.code == 0 and "Different data, not the paper's: KO against PEP" in run.out
    assert "HQIC" in run.out and "Differences" not in run.out and "Published" not in run.out
    assert {path.name for path in Path("out").iterdir()} == FILES
    content = json.loads(Path("out/reproduce.json").read_text())
    assert content["format"] == 1 and content["differences"] is None
    steps = {entry["step"]: entry["sharpe"].values() for entry in content["audit"]}
    assert list(steps) == ["table", "timing", "direction", "threshold", "sizing", "backtest"]
    assert min(steps["table"]) > 1.5 and max(steps["timing"]) < 0


def test_page_matches_summary_and_escapes_tickers(cli, make_random_walks, open_page):
    make_random_walks(DATES).set_axis(["Z<img src=x>", "A"], axis=1).to_csv("pair.csv")
    content = json.loads(cli("reproduce", "--data", "pair.csv", "--out", "out", "--json").out)
    page, problems = open_page("out/report.html", width=400)
    assert "Z<img src=x> against A" in page.inner_text(".lede") and "different data" in page.inner_text("h1")
    total = content["reproduced"]["gumbel"]["total_return_pct"]
    assert page.locator("#reproduced td").nth(1).inner_text() == f"{total:.2f}"
    for entry in (content["audit"][index] for index in (0, 1, 5)):
        ends = page.evaluate(f"document.getElementById('curves-{entry['step']}').data.map(t => t.y.at(-1))")
        assert ends == pytest.approx(list(entry["total_return_pct"].values()), abs=0.006)
    meaning = page.locator("#reproduced th button", has_text="Sharpe").get_attribute("aria-description")
    assert "no costs" in meaning and "after costs" not in page.locator("main").inner_html()
    assert not problems and page.evaluate("document.documentElement.scrollWidth") == 400


def test_an_earlier_run_is_replaced_only_on_request(cli, make_random_walks):
    make_random_walks(DATES).to_csv("pair.csv")
    Path("out").mkdir()
    for name in ("report.html", "notes.txt"):
        Path("out", name).write_text("earlier")
    command = ("reproduce", "--data", "pair.csv", "--out", "out", "--no-report")
    assert cli(*command).code == 2 and Path("out/report.html").read_text() == "earlier"
    assert cli(*command, "--overwrite").code == 0
    assert {path.name for path in Path("out").iterdir()} == {"notes.txt", "report.html", *FILES}
    assert Path("out/report.html").read_text() == "earlier"


def test_short_negatively_correlated_pair_warns_and_renders(cli, make_random_walks):
    prices = make_random_walks(DATES[:41])
    prices.assign(A=900 / prices["A"]).to_csv("pair.csv")
    run = cli("reproduce", "--data", "pair.csv")
    assert run.code == 0 and "outside the range of gumbel" in run.err and "nan" not in run.out
    assert len(list(Path("reports").glob("table1-*/report.html"))) == 1


@pytest.mark.parametrize(
    "change, flags, message",
    [
        (lambda p: p.assign(C=p["A"] + 1), [], "--pair A,B"),
        (lambda p: p[["A"]], [], "Two price series are needed"),
        (lambda p: p[:40], [], "Too few bars"),
        (lambda p: p / 100, [], "must be above 1"),
        (lambda p: p - 30, [], "must be positive"),
        (lambda p: p.assign(A=p["A"].mask(p.index < "2016", 5.0)), [], "same return"),
        (lambda p: p, ["--pair", "Z"], "two tickers"),
        (lambda p: p, ["--pair", "Z,Q"], "Unknown ticker"),
        (lambda p: p, ["--split", "0.99"], "earlier --split"),
        (lambda p: p, ["--split", "soon"], "--split takes a date"),
        (lambda p: p, ["--figures", "."], "Drop one"),
        (lambda p: p, ["--target", "Z"], "only with --donors"),
        (lambda p: p, ["--target", "Z", "--donors", "all", "--pair", "Z,A"], "Drop one"),
    ],
)
def test_bad_input_is_explained(cli, make_random_walks, change, flags, message):
    change(make_random_walks(DATES)).to_csv("pair.csv")
    run = cli("reproduce", "--data", "pair.csv", *flags)
    assert (run.code, run.out) == (2, "") and message in run.err and not Path("reports").exists()


@pytest.mark.parametrize("flags", [("--pair", "KO,PEP"), ("--start", "2015")])
def test_options_for_other_prices_need_data(cli, flags):
    run = cli("reproduce", "--offline", *flags)
    assert run.code == 2 and f"{flags[0]} applies only" in run.err
