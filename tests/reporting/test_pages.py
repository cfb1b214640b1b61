"""The pages, in headless Chromium."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.strategies.cmi import Cmi
from tests.simulated import simulate_pair, simulate_universe

MARKUP_TICKERS = ["<b>x</b>", "=1+1", "../x", "</script><img src=x>", "a\\1{{b}}", "@SUM(A1)"]
EDGE_CASE_RUNS = {
    "basket": lambda: ct.backtest(
        simulate_universe(names=MARKUP_TICKERS),
        target=MARKUP_TICKERS[0],
        donors="all",
        train=100,
        copulas="joe",
    ),
    "no trades": lambda: ct.backtest(simulate_pair(), "A,B", params={"open": 99}, copulas="joe"),
    "one bar": lambda: ct.backtest(simulate_pair(254), "A,B", copulas="joe"),
    "intraday": lambda: ct.backtest(
        simulate_pair(2000, freq="min"), "A,B", split=0.1, strategy="bands", copulas="dcc"
    ),
    "no copula": lambda: ct.backtest(simulate_pair(), "A,B", strategy="distance"),
}
UNDRAWN_PLOTS_SCRIPT = (
    "[...document.querySelectorAll('.plot')].filter(plot => !plot.querySelector('svg')).map(plot => plot.id)"
)


def assert_page_is_valid(page, problems):
    page.wait_for_selector(".plot svg")
    assert page.evaluate(UNDRAWN_PLOTS_SCRIPT) == []
    page.wait_for_function("document.documentElement.scrollWidth <= innerWidth")
    assert page.locator("main b, header b, img").count() == 0
    assert not {"nan", "NaN", "None", "null", "undefined", "inf"} & set(page.inner_text("body").split())
    assert problems == []


def open_tearsheet(open_page, result, output_directory, width=1280):
    page, problems = open_page(result.save(output_directory, tearsheet="none") / "report.html", width)
    page.wait_for_selector("body[data-ready]")
    assert problems == []
    return page, problems


def read_column(page, table, column_number):
    return page.locator(f"#{table} tbody td:nth-child({column_number})").all_text_contents()


def click_point(page, plot, trace, point):
    """Click where a point is drawn. `trace` is a JavaScript condition on the trace `t`."""
    page.locator(f"#{plot}").scroll_into_view_if_needed()
    coordinates = page.evaluate(
        f"""() => {{
            const plot = document.getElementById("{plot}"), t = plot._fullData.find(t => {trace});
            const {{xaxis: x, [t.yaxis.replace("y", "yaxis")]: y}} = plot._fullLayout;
            const box = plot.getBoundingClientRect();
            const across = t.base ? x.d2p(t.base[{point}]) + 5 : x.d2p(t.x[{point}]);
            return [box.left + x._offset + across, box.top + y._offset + y.d2p(t.y[{point}])];
        }}"""
    )
    page.mouse.click(*coordinates, delay=120)


def test_edge_case_runs_render_offline_at_phone_width(tmp_path, open_page):
    for name, run in EDGE_CASE_RUNS.items():
        result = run()
        page, problems = open_tearsheet(open_page, result, tmp_path / name, width=400)
        assert_page_is_valid(page, problems)
        assert page.locator("#trades tbody tr").count() == len(result.trades), name
        assert page.evaluate("equity.data[0].y.at(-1)") == pytest.approx(result.equity.iloc[-1, 0], abs=0.5)
        if name == "basket":
            assert "</script><img src=x>" in page.text_content("#weights")
        if name == "intraday":
            drawn = result.plot("parameters", window=0).data[0].y[1:]
            assert page.evaluate("correlation.data[0].y.slice(1)") == pytest.approx(drawn, abs=6e-4)
        page.close()


def test_tearsheet_navigates_from_verdict_to_trade(tmp_path, open_page):
    options = {"start": "2019", "copulas": "joe,student", "baselines": True, "benchmark": "PG"}
    result = ct.backtest(ct.sample_prices(), "KO,PEP", **options)
    page, problems = open_tearsheet(open_page, result, tmp_path)
    assert result.verdict in page.inner_text("#summary")
    assert page.evaluate("equity.getBoundingClientRect().bottom") < 900
    expected_headings = {"Sharpe", "Max drawdown", "Sortino", "Calmar", "Win rate", "Profit factor", "VaR 95"}
    assert expected_headings <= set(page.locator("#metrics th").all_text_contents())
    assert page.locator("th > button:not([aria-description])").count() == 0

    page.focus("#metrics th:nth-child(2) button")
    assert "standard deviation" in page.inner_text("#tip")
    page.keyboard.press("Enter")
    assert read_column(page, "metrics", 1) == list(
        result.metrics["sharpe"].sort_values(ascending=False).index
    )

    name = result.metrics["sharpe"][["joe", "student"]].idxmin()
    page.locator("#equity .legend .traces", has_text=name).locator(".legendtoggle").click()
    page.wait_for_function("drawdown.data.some(t => t.visible == 'legendonly')")
    page.select_option("#copula", name)
    assert page.evaluate("[...equity._fullData, ...drawdown._fullData].every(t => t.visible === true)")
    assert set(page.locator(".chosen, .by-copula .mark td:first-child").all_text_contents()) == {name}
    assert page.evaluate("waterfall.data[0].y.at(-1)") == pytest.approx(result.equity[name].iloc[-1] - 1e5)
    ticks = page.evaluate(f"intervals.data.find(t => t.text && t.name == '{name}').x")
    assert ticks == pytest.approx(result.significance[name]["start_luck"]["sharpe"])

    trades = result.trades[result.trades["copula"] == name]
    assert read_column(page, "trades", 1) == list(trades["entry_date"].dt.strftime("%Y-%m-%d"))[::-1]
    page.focus("#trades tbody button")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    trade, explanation = trades.iloc[-2], page.inner_text("#why")
    assert f"{abs(trade['profit']):,.2f}" in explanation
    assert f"KO at {trade['entry_price_a']:.6g}" in explanation
    assert Cmi().explanations[trade["side"]] in explanation
    assert (
        min(
            abs(float(flag)) for flag in re.search(r"\(flag A was (\S+) .* was (\S+)\)", explanation).groups()
        )
        >= 0.6
    )
    assert page.evaluate("document.querySelector('nav').getBoundingClientRect().top") == 0

    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.evaluate("document.activeElement.closest('tr').sectionRowIndex") == 1
    page.go_back()
    assert "Opened because" not in page.inner_text("#why")
    page.go_forward()
    page.reload()
    page.wait_for_selector("body[data-ready]")
    assert (page.input_value("#copula"), page.inner_text("#why")) == (name, explanation)

    click_point(page, "overview", "t.name == 'sell' && t.yaxis == 'y3'", 0)
    first = trades[trades["side"] == "short"].iloc[0]
    assert f"On {first['entry_date']:%Y-%m-%d} it sold KO" in page.inner_text("#why")
    for plot, kind in (("prices", "prices"), ("flags", "flags"), ("scatter", "copula")):
        traces = result.plot(kind, name, first["entry_date"]).data
        for drawn, trace in zip(page.evaluate(f"{plot}.data.map(t => t.y)"), traces, strict=True):
            np.testing.assert_allclose(np.array(drawn, dtype=float), trace.y, atol=6e-3)
    assert_page_is_valid(page, problems)

    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    widest = "Math.max(...[...document.querySelectorAll('table, .main-svg')].map(e => e.clientWidth))"
    assert page.evaluate(widest) <= 680


def test_clicking_holdings_timeline_selects_pair_and_window(tmp_path, open_page):
    options = {"top": 3, "cohorts": 2, "train": 100, "copulas": "frank"}
    result = ct.backtest(simulate_universe(names=MARKUP_TICKERS), universe="all", **options)
    page, problems = open_tearsheet(open_page, result, tmp_path)
    click_point(page, "holdings", "true", 4)
    pair = result.windows["pair"][4]
    assert (page.input_value("#window"), page.input_value("#pair")) == ("4", pair)
    assert read_column(page, "trades", 3) == [pair] * (result.trades["pair"] == pair).sum()
    assert_page_is_valid(page, problems)


def test_tearsheet_shows_netted_account_with_fractional_signals(tmp_path, open_page):
    options = {"account": "netted", "strategy": "graded", "max_weight": 2, "leverage": 8, "margin_bps": 200}
    prices = simulate_universe(names=MARKUP_TICKERS)
    result = ct.backtest(prices, universe="all", top=3, train=100, copulas="frank", starts=0, **options)
    page, problems = open_tearsheet(open_page, result, tmp_path, width=400)
    book = result.book["frank"]
    assert read_column(page, "held", 3) == [f"{book['invested']:.0%}"]
    assert read_column(page, "risk", 3) == [f"{book['risk']['copula']['95']['var']:.3%}"]
    assert read_column(page, "tickers", 1) == list(result.tickers["ticker"][:-1])
    assert "(remainder)" not in read_column(page, "pairs", 1)
    steps = dict(zip(*page.evaluate("[waterfall.data[0].x, waterfall.data[0].y]"), strict=True))
    assert steps["Borrow"] == pytest.approx(-result.charges["borrow"].sum())
    assert steps["Margin"] == pytest.approx(-result.charges["margin"].sum())
    page.click("#trades tbody button")
    assert "its size followed the signal" in page.inner_text("#why")
    assert page.evaluate("flags.data[0].y.some(size => size % 1)")
    assert_page_is_valid(page, problems)


def test_truncated_trade_table_sorts_all_trades_and_focuses_first_row(tmp_path, open_page):
    class Restless:
        def signals(self, window):
            return np.resize([1, -1], len(window.mi_a))

    prices = simulate_pair(1500)
    prices.iloc[300:, 0] *= 1.5  # the best or the worst trade, long before the latest thousand
    result = ct.backtest(prices, "A,B", strategy=Restless(), copulas="joe")
    page, problems = open_tearsheet(open_page, result, tmp_path)
    assert page.locator("#trades tbody tr").count() == 1000 < len(result.trades)
    for extreme in (result.trades["profit"].max(), result.trades["profit"].min()):
        page.click("#trades th >> text=Profit")
        page.focus("#trades th:last-child button")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        assert f"{abs(extreme):,.2f}" in page.inner_text("#why")
    assert problems == []


def test_print_layout_includes_losing_pairs_and_truncates_warnings(tmp_path, open_page, monkeypatch):
    result = ct.backtest(
        simulate_universe(200, 13), universe="all", top=78, train=100, copulas="frank", starts=0
    )
    monkeypatch.setattr(
        "copulatrade.workflows.backtest.tearsheet.page.write_quantstats_pages", lambda *_: ({}, ["Hm."] * 50)
    )
    page, _ = open_tearsheet(open_page, result, tmp_path)
    page.click(".notices summary")
    page.emulate_media(media="print")
    assert page.locator(".notices li:visible").count() == 7 < page.locator(".notices li").count()
    printed = page.locator("#pairs tbody td:first-child:visible").all_text_contents()
    ranked = result.pairs.sort_values("profit")["pair"]
    assert (len(printed), printed[0], printed[-1]) == (60, ranked.iloc[-1], ranked.iloc[0])
    assert page.evaluate("holdings.parentElement.clientHeight >= holdings.clientHeight")


def test_each_window_shows_its_partners_and_vine(tmp_path, open_page):
    options = {"top": 2, "partners": "extended", "train": 100, "copulas": "vine", "strategy": "bollinger"}
    result = ct.backtest(simulate_universe(300, names=MARKUP_TICKERS), universe="all", **options)
    page, problems = open_tearsheet(open_page, result, tmp_path)
    page.select_option("#window", "1")
    assert result.windows["partners"][1] in page.inner_text("#window-facts")
    assert read_column(page, "vine", 6) == [f"{tau:z.2f}" for tau in result.vines["tau"][6:12]]
    assert_page_is_valid(page, problems)


def test_size_limited_page_reports_full_counts(tmp_path, open_page, monkeypatch):
    monkeypatch.setattr("copulatrade.workflows.backtest.tearsheet.page._MAX_PAGE_BYTES", 0)
    monkeypatch.setattr("copulatrade.workflows.backtest.tearsheet.page._MIN_DATA_BYTES", 70_000)
    monkeypatch.setattr("copulatrade.workflows.backtest.tearsheet.script_data._MAX_TRADE_COUNT", 40)
    result = ct.backtest(simulate_universe(1500), universe="all", top=2, copulas="joe", starts=0)
    page, problems = open_tearsheet(open_page, result, tmp_path)
    assert len(page.text_content("#data")) < 70_100
    assert 0 < page.locator("#window option").count() < len(result.windows)

    window_index = min(set(result.windows.index) - set(page.evaluate("run.windowIndices")))
    first, trades = result.windows.iloc[window_index], result.trades
    page.goto(f"{page.url}?pair={first['pair']}&window={window_index}")
    page.wait_for_selector("body[data-ready]")
    pair_trades = trades[trades["pair"] == first["pair"]]
    assert page.locator("#trades tbody tr").count() < len(pair_trades)
    assert f" {len(pair_trades)} trades in {first['pair']}" in page.inner_text("#trades-note")
    assert page.inner_text("#why").startswith(
        f"{pair_trades['entry_date'].between(first['trade_start'], first['trade_end']).sum()} trade"
    )
    assert "no room for the bars of this window" in page.inner_text("#why")
    assert problems == []


def test_large_portfolio_embeds_extremes_and_links_only_to_embedded_windows(tmp_path, open_page, monkeypatch):
    monkeypatch.setattr("copulatrade.workflows.backtest.tearsheet.script_data._MAX_VALUE_COUNT", 10_000)
    monkeypatch.setattr("copulatrade.workflows.backtest.tearsheet.script_data._MAX_LARGE_RUN_WINDOWS", 2)
    result = ct.backtest(
        simulate_universe(900), universe="all", top=10, train=100, copulas="frank", account="netted", starts=0
    )
    page, problems = open_tearsheet(open_page, result, tmp_path)
    trades, embedded = result.trades, page.evaluate("run.windowIndices")
    assert f"draws {len(embedded)} of {len(result.windows)} windows" in page.inner_text("main")
    assert {f"{profit:,.2f}" for profit in trades["profit"].agg(["min", "max"])} <= set(
        read_column(page, "trades", 12)
    )
    linked_pairs = page.locator("#pairs tbody button").all_text_contents()
    assert set(linked_pairs) == set(result.windows["pair"][embedded]) < set(read_column(page, "pairs", 1))
    outline_widths = page.evaluate("holdings.data[0].marker.line.width")
    assert np.flatnonzero(outline_widths).tolist() == embedded

    for pair in trades.groupby("pair")["profit"].sum().agg(["idxmin", "idxmax"]):
        page.click(f"#pairs button:text-is('{pair}')")
        assert set(read_column(page, "trades", 3)) == {pair}
        assert page.is_visible("#prices")
        fit = result.windows.iloc[int(page.input_value("#window"))]
        assert f"tau {round(fit['tau'], 3):g}" in page.inner_text("#window-facts")
    assert problems == []


def test_pair_page_leads_with_the_spread_and_findings_follow_the_menu(tmp_path, open_page):
    result = ct.backtest(simulate_pair(), "A,B", copulas="joe,frank", starts=3)
    page, problems = open_tearsheet(open_page, result, tmp_path, width=400)
    assert page.locator("#diagnostics").bounding_box()["y"] < page.locator("#evidence").bounding_box()["y"]
    expected = result.windows.query("copula == 'joe'")["hurst"]
    assert page.evaluate("diagnostics.data[2].y") == pytest.approx(expected.tolist(), abs=1e-6)
    for name in ("joe", "frank"):
        page.select_option("#copula", name)
        assert f"the Sharpe ratio of {name} runs" in page.inner_text("#finding-start_luck")

    layout = page.evaluate("buildStandaloneFigure(drawdown, ['<A>', 'Drawdown']).layout")
    assert (layout["title"]["text"], layout["showlegend"]) == ("<b>Drawdown</b><br>&#60;A&#62;", True)

    # Hit testing finds the numbers whose first or last digit is under another cell, but which are displayed.
    list_clipped_numbers = """async (offset) => {
        const table = document.getElementById("all-metrics");
        table.scrollIntoView({block: "center"});
        table.parentElement.scrollLeft = offset;
        await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
        return [...table.tBodies[0].rows[0].cells].slice(1).filter((cell) => {
            const range = document.createRange();
            range.selectNodeContents(cell);
            const {left, right, top} = range.getBoundingClientRect();
            const isOnTop = (x) => document.elementFromPoint(x, top + 5) === cell;
            const [start, end] = [left + 1, right - 1].map(isOnTop);
            return start !== end && getComputedStyle(cell).color !== "rgba(0, 0, 0, 0)";
        }).map((cell) => cell.textContent);
    }"""
    for offset in range(0, 200, 20):
        assert page.evaluate(list_clipped_numbers, offset) == []
    assert problems == []


def test_fit_page_describes_columns_and_sorts_by_aic(tmp_path, open_page):
    simulate_pair().to_csv(tmp_path / "prices.csv")
    result = ct.fit(str(tmp_path / "prices.csv"), "A,B", copulas="joe,gaussian,frank", replicates=0)
    page, problems = open_page(result.save(tmp_path / "fit") / "report.html")
    assert page.locator("th > button:not([aria-description])").count() == 0
    assert "prices.csv" in page.inner_text("header")
    assert str(tmp_path) not in page.inner_text("body")
    ranked = list(result.table.sort_values("aic")["copula"])
    assert read_column(page, "scores", 1) == ranked
    page.click("#scores th >> text=AIC")
    assert "Akaike" in page.inner_text("#tip")
    assert (read_column(page, "scores", 1), problems) == (ranked, [])


def test_tickers_are_escaped_in_pages_csv_and_directory_names(cli, open_page):
    simulate_universe(names=MARKUP_TICKERS).to_csv("prices.csv")
    assert (
        cli("backtest", "--data", "prices.csv", "--pair", "../x,<b>x</b>", "--copula", "joe,frank").code == 0
    )
    (output_directory,) = Path("reports").iterdir()
    assert sorted(path.name for path in Path().iterdir()) == ["prices.csv", "reports"]
    page, problems = open_page(output_directory / "report.html")
    assert page.inner_text("h1") == "../x/<b>x</b>"
    best = pd.read_csv(output_directory / "metrics.csv", index_col=0)["sharpe"].idxmax()
    page.click(f"a[href='quantstats-{best}.html']")
    page.wait_for_selector("#left svg")
    assert "../x/<b>x</b>" in page.inner_text("h1")
    assert problems == []

    flags = ("--data", "prices.csv", "--no-report", "--out")
    assert cli("backtest", "--pair", "=1+1,../x", *flags, "pair").code == 0
    assert cli("backtest", "--target", "../x", "--donors", "=1+1,@SUM(A1)", *flags, "basket").code == 0
    assert set(pd.read_csv("pair/trades.csv")["pair"]) == {"'=1+1/../x"}
    assert set(pd.read_csv("basket/weights.csv")["ticker"]) == {"'=1+1", "'@SUM(A1)"}


def test_quantstats_page_uses_best_copula_and_labels_each_year(tmp_path):
    result = ct.backtest(ct.sample_prices(), "KO,PEP", start="2012", copulas="joe,clayton", baselines=True)
    sharpe = result.metrics["sharpe"]
    assert sharpe.idxmax() in ("distance", "cointegration")
    (page,) = result.save(tmp_path).glob("quantstats-*.html")
    assert page.name == f"quantstats-{sharpe[['joe', 'clayton']].idxmax()}.html"
    bars = page.read_text(encoding="utf-8").split('id="eoy_returns"')[1].split("</svg>")[0]
    assert re.findall(r">(20\d\d)</text>", bars) == [str(year) for year in range(2013, 2023)]


def test_quantstats_failure_does_not_prevent_tearsheet(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.executable", str(tmp_path / "no-python"))
    page = ct.backtest(simulate_pair(), "A,B").save(tmp_path, tearsheet="all") / "report.html"
    assert page.read_text(encoding="utf-8").count("quantstats could not draw") == 7


@pytest.mark.parametrize("grid", [{"open": [0.4, 0.8]}, {"open": [0.4, 99], "stop": [2, 3], "lag": [0, 1]}])
def test_a_sweep_draws_its_heatmaps(tmp_path, open_page, grid):
    ct.sweep(
        simulate_universe(names=MARKUP_TICKERS),
        MARKUP_TICKERS[:2],
        grid=grid,
        copulas="joe,frank",
        train=100,
        out=tmp_path,
    )
    page, problems = open_page(tmp_path / "report.html")
    assert_page_is_valid(page, problems)
    assert page.locator(".heatmaplayer image").count() >= 1
