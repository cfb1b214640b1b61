import re
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import copulatrade as ct
from copulatrade.reporting.export import images
from copulatrade.reporting.export.document import Table
from copulatrade.reporting.export.latex import format_latex_table
from copulatrade.reporting.export.markdown import format_markdown_table
from copulatrade.workflows.export.documents import build_document
from tests import simulated

TESTS_DIRECTORY = Path(__file__).parents[2]
RUN_FIXTURE = TESTS_DIRECTORY / "cli/fixtures/run-v2"
SPECIAL_TICKERS = [r"\input{x}", "^GSPC", "BRK_B", "M&M", "5%", "$A#", "[x]", "*", "a|b", "<i>", "~", "A--B"]


@pytest.fixture
def no_kaleido(monkeypatch):
    monkeypatch.setattr(images, "find_spec", lambda name: None)


def parse_markdown_cells(markdown):
    """Return the text of each cell, as parsed by a Markdown reader."""
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(markdown)
    cell_tokens = [
        tokens[index + 1].children for index, token in enumerate(tokens) if token.type == "td_open"
    ]
    assert all(part.type == "text" for cell in cell_tokens for part in cell)
    return ["".join(part.content for part in cell) for cell in cell_tokens]


def test_metrics_table_has_table_1_columns_without_kaleido(cli, no_kaleido):
    outcome = cli("export", RUN_FIXTURE, "--out", "thesis")
    assert outcome.code == 0 and 'pip install ".[images]"' in outcome.err
    assert sorted(outcome.out.split()) == sorted(map(str, Path("thesis").glob("run-v2-*")))
    name, row = next(ct.load(RUN_FIXTURE).metrics.iterrows())
    expected = (
        "{name} {total_return:.1%} {annual_return:.2%} {annual_volatility:.2%} {sharpe:.2f} {sortino:.2f} "
        "{calmar:.2f} {max_drawdown:.1%} {win_rate:.1%} {profit_factor:.2f} {var_95:.2%}"
    ).format(name=name, **row)
    assert parse_markdown_cells(Path("thesis/run-v2-metrics.md").read_text())[:11] == expected.split()
    line = " & ".join(expected.split()).replace("%", r"\%").replace("-", "$-$")
    assert f"\\midrule\n{line} \\\\\n" in Path("thesis/run-v2-metrics.tex").read_text()


@pytest.mark.parametrize(
    "fixture_path, tables",
    [
        ("cli/fixtures/run-v2", "metrics luck"),
        ("cli/fixtures/sweep-v1", "trials walk-forward"),
        ("workflows/screen/fixtures/screen-v1", "leaders persistence"),
        ("cli/fixtures/fit-plots-v1", "scores dependence"),
        ("workflows/reproduce/fixtures/reproduce-v2", "reproduced sharpe total alone fits"),
    ],
)
def test_every_result_kind_exports_tables_and_figures(fixture_path, tables):
    document = build_document(ct.load(TESTS_DIRECTORY / fixture_path))
    assert list(document.tables) == tables.split()
    for table in document.tables.values():
        assert {len(row) for row in table.rows} == {len(table.headers)}
    assert all(plot().data for plot in document.figures.values())


def test_existing_files_are_replaced_only_with_overwrite(cli, no_kaleido):
    Path("thesis").mkdir()
    for name in ("main.tex", "run-v2-luck.tex"):
        Path("thesis", name).write_text("mine")
    refused = cli("export", RUN_FIXTURE, "--out", "thesis")
    assert refused.code == 2 and "run-v2-luck.tex" in refused.err and len([*Path("thesis").iterdir()]) == 2
    assert cli("export", RUN_FIXTURE, "--out", "thesis", "--overwrite").code == 2
    assert Path("thesis/run-v2-luck.tex").read_text() == "mine"
    Path("thesis/run-v2-luck.tex").unlink()
    for flags in ([], ["--csv"]):
        assert cli("export", RUN_FIXTURE, "--out", "thesis", *flags).code == 0
    for flags in ([], ["--csv"]):
        assert "pass --overwrite" in cli("export", RUN_FIXTURE, "--out", "thesis", *flags).err
        assert cli("export", RUN_FIXTURE, "--out", "thesis", "--overwrite", *flags).code == 0
    assert Path("thesis/main.tex").read_text() == "mine" != Path("thesis/run-v2-luck.tex").read_text()
    assert cli("export", "thesis", "--out", "other").code == 2 and not Path("other").exists()


def test_csv_export_does_not_overwrite_an_unrelated_file(tmp_path):
    (tmp_path / "run-v2-daily.csv").write_text("mine")
    with pytest.raises(ct.InputError, match="replaces only files that copulatrade wrote"):
        ct.export(RUN_FIXTURE, tmp_path, csv=True, overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"run-v2-daily.csv": "mine"}


def test_export_warns_about_non_latin_letters(tmp_path, no_kaleido):
    prices = simulated.simulate_pair(120).set_axis(["茅_1", "B"], axis=1)
    result = ct.backtest(prices, pair=("茅_1", "B"), copulas="frank", train=40, starts=1)
    with pytest.warns(UserWarning) as caught:
        files = ct.export(result, tmp_path)
    assert "cannot set 茅" in str(caught[-1].message)
    assert files[0].name == "metrics.tex" and r"\caption{茅\_1/B, traded" in files[0].read_text("utf-8")


@given(st.text(st.characters(min_codepoint=33, max_codepoint=126), min_size=1, max_size=12))
def test_any_ticker_is_escaped_in_markdown_and_latex(ticker):
    table = Table(ticker, ["Ticker", "x"], [[ticker, "1"]])
    assert parse_markdown_cells(format_markdown_table(table)) == [ticker, "1"]
    row = format_latex_table(table, "t").split("\\midrule\n")[1].split("\n")[0].removesuffix(r" & 1 \\")
    assert not set(re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]|\{[][*]?\}", "", row)) & set("\\#$%&_{}~^<>|[]*")


def test_truncated_latex_table_has_note():
    table = Table("t", ["a"], [[str(row)] for row in range(100)])
    assert (
        "The first 36 of 100 rows" in format_latex_table(table, "t")
        and len(parse_markdown_cells(format_markdown_table(table))) == 100
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_latex_compiles(tmp_path):
    table = Table(
        " ".join(SPECIAL_TICKERS),
        ["[A] long heading", "*"],
        [[name, "-1%"] for name in SPECIAL_TICKERS],
        note="\n".join(SPECIAL_TICKERS),
    )
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{format_latex_table(table, 't')}\\end{{document}}")
    process = subprocess.run(
        ["pdflatex", "-halt-on-error", "t"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert process.returncode == 0, process.stdout


def test_without_a_browser_the_tables_are_written(cli, monkeypatch):
    kaleido = pytest.importorskip("kaleido")

    def no_browser(*_, **__):
        raise kaleido.errors.ChromeNotFoundError

    monkeypatch.setattr(kaleido, "write_fig_from_object_sync", no_browser)
    outcome = cli("export", TESTS_DIRECTORY / "workflows/screen/fixtures/screen-v1", "--out", "out")
    assert outcome.code == 0 and "install Chrome" in outcome.err
    assert {path.suffix for path in Path("out").iterdir()} == {".tex", ".md", ".json"}


def test_figures_are_written_and_unavailable_ones_warn(cli, monkeypatch, tmp_path):
    pytest.importorskip("kaleido")
    if not (chromium := shutil.which("chromium")) or not shutil.which("sh"):
        pytest.skip("Chromium is not on PATH")
    offline = tmp_path / "browser"
    offline.write_text(f'#!/bin/sh\nexec "{chromium}" "--host-resolver-rules=MAP * ~NOTFOUND" "$@"\n')
    offline.chmod(0o755)
    monkeypatch.setenv("BROWSER_PATH", str(offline))
    outcome = cli("export", TESTS_DIRECTORY / "cli/fixtures/run-v1", "--out", "out")
    assert outcome.code == 0 and "run-v1-flags was not drawn" in outcome.err
    assert Path("out/run-v1-equity.pdf").read_bytes().startswith(b"%PDF")
    assert Path("out/run-v1-equity.png").read_bytes().startswith(b"\x89PNG")


def test_backtest_export_states_costs_and_includes_prediction(tmp_path):
    cost_free_options = {"lag": 0, "fee_bps": 0, "slippage_bps": 0}
    run = ct.backtest(
        simulated.simulate_pair(400, 0.8), "A,B", copulas="frank", starts=0, **cost_free_options
    )
    prediction = run.significance["frank"]["prediction"]
    for document in map(build_document, (run, ct.load(run.save(tmp_path, report=False)))):
        assert "filled at the close that gave it. Costs: 0 bps fee" in document.tables["metrics"].note
        columns = (prediction["bps"], prediction["t"], prediction["gap"]["bps"], prediction["gap"]["t"])
        assert document.tables["prediction"].rows[1] == ["5", *(f"{column[1]:z.1f}" for column in columns)]
        assert document.figures["prediction"]().data and document.figures["quintiles"]().data


def test_exported_heatmap_shows_best_trial_and_mean_heatmap_is_labelled():
    grid = {"open": [0.3, 0.6], "stop": [1, 3], "max_hold": [2, None]}
    result = ct.sweep(simulated.simulate_pair(400, 0.8), "A,B", copulas="frank", grid=grid, starts=0)
    heatmap = build_document(result).figures["heatmap"]()
    assert max(map(max, heatmap.data[0].z)) == pytest.approx(result.best["sharpe"], abs=1e-3)
    assert "with max_hold=" in heatmap.layout.title.text and "mean" not in heatmap.layout.title.text
    assert result.plot("heatmap").layout.title.text.endswith("the mean over max_hold")
