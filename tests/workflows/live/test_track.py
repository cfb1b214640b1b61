import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.stats.cone import compute_prediction_band
from tests import simulated
from tests.simulated import ScriptedStrategy

PRICES = simulated.simulate_universe(220, 4)
RUN_OPTIONS = {"copulas": "gaussian", "train": 30, "trade": 40, "trade_from": PRICES.index[200], "lot": 1}
RUN_OPTIONS |= {"strategy": ScriptedStrategy((1, 1, 1, 0, 0, -1, -1, -1, 1, 1))}
PAIR_OPTIONS = {"pair": "A,B", "borrow_bps": 0, **RUN_OPTIONS}
GAP_COMPONENTS = ["price", "fees", "missed", "not_asked"]


def make_backtest_fills(prices=PRICES, **options):
    """The backtest, and its orders as a trader's fills: with 4 basis points of slippage, the rest is fee."""
    result = ct.backtest(prices, size_on="signal", **options)
    orders = result.orders
    slippage = 4e-4 * orders["price"] * np.sign(orders["shares"])
    fills = orders.assign(price=orders["price"] + slippage, fee=orders["cost"] - slippage * orders["shares"])
    return result, fills[["date", "ticker", "shares", "price", "fee"]]


@pytest.fixture(scope="module")
def fills():
    return make_backtest_fills(**PAIR_OPTIONS)[1]


def assert_gap(record, **expected):
    assert {part: record.gap[part] for part in GAP_COMPONENTS} == pytest.approx(
        dict.fromkeys(GAP_COMPONENTS, 0) | expected, abs=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [
        {
            "pair": "A,B",
            "leverage": 3,
            "margin_bps": 500,
            "borrow_bps": 300,
            "min_fee": 20,
            "cash_rate": 0.05,
        },
        {"universe": "all", "top": 4, "account": "netted", "lag": 2, "fee_per_share": 0.01},
        {"pairs": "A/B,C/D", "max_gap": 2, "delisting_return": -0.3},
    ],
)
def test_the_backtests_own_fills_give_its_equity(options):
    prices = PRICES.copy()
    prices.iloc[210:, 3] = np.nan
    result, fills = make_backtest_fills(prices, **RUN_OPTIONS, **options)
    traded = [pd.notna(prices.loc[one.date, one.ticker]) for one in fills.itertuples()]
    record = ct.track(prices, fills=fills[traded], **RUN_OPTIONS, **options)
    for column in ("backtest", "live"):
        assert record.equity[column].to_numpy() == pytest.approx(
            result.equity["gaussian"].to_numpy(), abs=1e-6
        )
    assert_gap(record)
    assert set(record.table["status"]) == ({"filled"} if all(traded) else {"filled", "settled"})
    assert record.table["slippage_bps"].abs().max() < 1e-6


def test_real_fills_are_paid_their_dividends_and_follow_a_split():
    traded = PRICES.copy()
    traded.iloc[202:, 0] *= 0.98
    traded.iloc[207:, 0] /= 4
    prices = pd.concat({"Close": PRICES, "Traded": traded}, axis=1)
    result, fills = make_backtest_fills(prices, **PAIR_OPTIONS)
    record = ct.track(prices, fills=fills, **PAIR_OPTIONS)
    assert result.charges["dividends"].any()
    assert record.equity["live"].to_numpy() == pytest.approx(result.equity["gaussian"].to_numpy(), abs=1e-6)
    assert record.table["asked"].tolist() == fills["shares"].tolist()
    assert_gap(record)


def test_each_deviation_is_attributed_to_its_component(fills):
    first, end = fills.iloc[0], PRICES["A"].iloc[-1]
    assert (first["ticker"], first["shares"] > 0) == ("A", True)

    def track_changed_fill(**values):
        return ct.track(PRICES, fills=pd.concat([fills[:1].assign(**values), fills[1:]]), **PAIR_OPTIONS)

    overpriced = track_changed_fill(price=first["price"] + 0.1)
    assert_gap(overpriced, price=-0.1 * first["shares"])
    assert overpriced.table["slippage_bps"][0] == pytest.approx(1e3 / PRICES.loc[first["date"], "A"])
    assert_gap(track_changed_fill(fee=first["fee"] + 7), fees=-7)
    assert_gap(track_changed_fill(fee=np.nan))

    late = track_changed_fill(date=PRICES.index[202])
    assert_gap(late)
    part = track_changed_fill(shares=first["shares"] / 2, fee=first["fee"] / 2)
    missed = ct.track(PRICES, fills=fills[1:], **PAIR_OPTIONS)
    forgone = first["fee"] - first["shares"] * (end - first["price"])
    assert_gap(missed, missed=forgone)
    assert_gap(part, missed=forgone / 2)
    assert [record.table["status"][0] for record in (late, part, missed)] == ["late", "partial", "missed"]

    extra = track_changed_fill(shares=2 * first["shares"], fee=2 * first["fee"])
    assert_gap(extra, not_asked=-forgone)
    assert extra.table["status"][:2].tolist() == ["filled", "not asked"]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(200, 219), st.sampled_from("AB"), st.integers(-900, 900).filter(bool))))
def test_any_fills_match_cash_accounting_and_components_sum_to_gap(trades):
    rows = [
        (PRICES.index[bar], name, shares, PRICES[name].iloc[bar] + 0.2, 1.5) for bar, name, shares in trades
    ]
    fills = pd.DataFrame(rows, columns=["date", "ticker", "shares", "price", "fee"]).rename_axis("id")
    record = ct.track(PRICES, fills=fills, **PAIR_OPTIONS)
    expected = [
        100_000
        + sum(n * (PRICES.loc[day, name] - price) - fee for on, name, n, price, fee in rows if on <= day)
        for day in PRICES.index[200:]
    ]
    assert record.equity["live"].tolist() == pytest.approx(expected)
    assert sum(record.gap[part] for part in GAP_COMPONENTS) == pytest.approx(
        record.equity.iloc[-1].diff()["live"]
    )
    assert record.table["filled"].sum() == pytest.approx(fills["shares"].sum())


def test_invalid_fills_warn_with_line_number_and_input_is_preserved(tmp_path, fills):
    saturday = next(day + pd.Timedelta(days=1) for day in PRICES.index[200:] if day.weekday() == 4)
    first_fill = fills[:1]
    invalid_fills = [
        first_fill.assign(ticker="ZZ"),
        first_fill.assign(date=saturday),
        first_fill.assign(price=4 * first_fill["price"]),
    ]
    invalid_fills += [first_fill.assign(date=pd.Timestamp("2030-01-02"))]
    (tmp_path / "out").mkdir()
    pd.concat([first_fill, *invalid_fills]).to_csv(path := tmp_path / "out" / "track.csv", index=False)
    before, record = path.read_bytes(), ct.track(PRICES, fills=path, **PAIR_OPTIONS)
    warnings_by_kind = {getattr(text, "kind", ""): text for text in record.warnings}
    kinds = "unknown fill", "fill without a bar", "fill far from the market", "late fill"
    for line, kind in enumerate(kinds, 3):
        assert f"line {line} (" in warnings_by_kind[kind]
    assert "4-for-1 split" in warnings_by_kind["fill far from the market"]
    with pytest.raises(ct.InputError, match="never written to"):
        record.save(tmp_path / "out", overwrite=True)
    assert path.read_bytes() == before


def test_fills_within_a_day_belong_to_the_bar_that_they_fall_in():
    prices = PRICES.set_axis(pd.date_range("2024-01-01", periods=len(PRICES), freq="h"))
    options = PAIR_OPTIONS | {"trade_from": prices.index[200]}
    fills = make_backtest_fills(prices, **options)[1]
    at_the_close = fills["date"] + pd.Timedelta(hours=1, seconds=2)
    in_singapore = (at_the_close + pd.Timedelta(hours=8)).dt.strftime("%Y-%m-%dT%H:%M:%S+08:00")
    for dates in (fills["date"] + pd.Timedelta(minutes=59), at_the_close, in_singapore):
        record = ct.track(prices, fills=fills.assign(date=dates), **options)
        assert set(record.table["status"]) == {"filled"}


def test_leg_filled_during_other_legs_halt_matches_its_order(fills):
    prices, exit_day = PRICES.copy(), fills["date"][2]
    prices.loc[exit_day : exit_day + pd.offsets.BDay(1), "B"] = np.nan
    actual_fills = make_backtest_fills(prices, **PAIR_OPTIONS)[1]
    assert actual_fills["date"][2] > exit_day + pd.offsets.BDay(1) and actual_fills["ticker"][2] == "A"
    actual_fills.loc[2, ["date", "price"]] = exit_day, prices.loc[exit_day, "A"]
    record = ct.track(prices, fills=actual_fills, **PAIR_OPTIONS)
    assert set(record.table["status"]) == {"filled", "early"}
    assert [record.gap["missed"], record.gap["not_asked"]] == pytest.approx([0, 0], abs=1e-6)


def test_liquidation_fills_after_delisting_are_counted():
    prices, options = PRICES.copy(), PAIR_OPTIONS | {"strategy": ScriptedStrategy((1,) * 20), "max_gap": 3}
    prices.iloc[205:, 1] = np.nan
    actual_fills = make_backtest_fills(prices, **options)[1]
    actual_fills.loc[2:, "date"] = prices.index[212]
    actual_fills.loc[actual_fills["ticker"].eq("B") & (actual_fills.index >= 2), "price"] += 1
    record = ct.track(prices, fills=actual_fills, **options)
    assert_gap(record, price=actual_fills["shares"][1])
    assert not any("latest bar" in text for text in record.warnings)


def test_whole_shares_fill_fractional_order():
    prices, options = pd.concat({"Close": PRICES, "Traded": PRICES}, axis=1), PAIR_OPTIONS | {"lot": None}
    actual_fills = make_backtest_fills(prices, **options)[1][:2]
    for shares, status in (
        (np.trunc(actual_fills["shares"]), "filled"),
        (actual_fills["shares"] // 2, "partial"),
    ):
        record = ct.track(prices, fills=actual_fills.assign(shares=shares), **options)
        assert set(record.table["status"][:2]) == {status}


def test_funding_and_interest_are_paid_as_in_the_backtest():
    prices = PRICES.set_axis(pd.date_range("2024-01-01", periods=len(PRICES), freq="h"))
    funding = pd.DataFrame({"time": prices.index[::2], "ticker": "A", "rate": 0.001})
    funding.loc[len(funding)] = prices.index[0], "B", 0.0
    options = PAIR_OPTIONS | {"trade_from": prices.index[200], "funding": funding, "cash_rate": 0.05}
    result, fills = make_backtest_fills(prices, **options)
    assert result.charges["funding"].any() and result.charges["interest"].any()
    assert_gap(ct.track(prices, fills=fills, **options))


def test_cone_uses_only_history_and_reports_first_exit(fills):
    paper, crash = ct.track(PRICES, **PAIR_OPTIONS), PRICES.copy()
    assert paper.equity["live"].equals(paper.equity["backtest"]) and "stayed inside" in paper.verdict
    crash.iloc[203:, 0] *= 0.7
    fallen = ct.track(crash, **PAIR_OPTIONS)
    pd.testing.assert_frame_equal(fallen.cone, paper.cone)
    assert fallen.summary["cone"]["left"] == {"date": f"{PRICES.index[203]:%Y-%m-%d}", "side": "below"}
    assert "look at the fills" in ct.track(PRICES, fills=fills.assign(fee=5000), **PAIR_OPTIONS).verdict
    assert "There is no cone" in ct.track(PRICES[120:], **PAIR_OPTIONS).verdict


def test_about_one_record_in_twenty_leaves_its_cone():
    rng, left = np.random.default_rng(0), []
    for _ in range(40):
        lower, _, upper = compute_prediction_band(np.expm1(rng.normal(0.001, 0.01, 500)), 30, 252)
        records = np.exp(rng.normal(0.001, 0.01, (200, 30)).cumsum(axis=1))
        left.append(((records < lower) | (records > upper)).any(axis=1).mean())
    assert 0.035 < np.mean(left) < 0.08


def test_track_requires_trade_from():
    with pytest.raises(ct.InputError, match="needs `trade_from`"):
        ct.track(PRICES, "A,B")


def test_track_command_output_can_be_loaded(cli, fills):
    PRICES.rename(columns={"A": "<b>A"}).to_csv("prices.csv")
    fills[:3].replace({"A": "<b>A"}).to_csv("fills.csv", index=False)
    run = ["track", "--data", "prices.csv", "--pair", "<b>A,B", "--copula", "gaussian", "--train", 30]
    run += ["--trade-from", f"{PRICES.index[200]:%Y-%m-%d}", "--fills", "fills.csv"]
    printed = json.loads(cli(*run, "--json", "--out", "record").out)
    saved = ct.load("record")
    assert (saved.gap, saved.verdict) == (printed["gap"], printed["verdict"])
    assert saved.table["filled"].tolist() == [order["filled"] for order in printed["orders"]]
    page = Path("record/report.html").read_text("utf-8")
    assert "&lt;b&gt;A" in page and "<b>A" not in page
    assert "Orders not asked for" in cli("track", "--config", "record", *run[-2:], "--no-report").out


@pytest.mark.parametrize("fixture_name", ["track-v1", "track-v2"])
def test_every_saved_format_opens_plots_and_exports(tmp_path, fixture_name):
    from copulatrade.workflows.export import documents as kinds

    directory = shutil.copytree(Path(__file__).parent / "fixtures" / fixture_name, tmp_path / "track")
    saved = ct.load(directory)
    assert saved.equity["live"].iloc[-1] == saved.summary["equity"]["live"]
    assert list(saved.table) == list(pd.read_csv(directory / "track.csv"))
    assert ("cost" in saved.table) == (fixture_name != "track-v1")
    document = kinds.build_document(saved)
    assert list(document.tables) == ["gap", "orders"]
    assert all(draw().data for draw in document.figures.values()) and len(document.figures) == 3
    assert (saved.save(tmp_path / "copy") / "report.html").exists()
    (directory / "track.csv").write_text("date\n")
    with pytest.raises(ct.InputError, match=r"damaged|truncated"):
        ct.load(directory)


def test_a_saved_end_is_ignored_and_an_explicit_end_is_kept(tmp_path):
    options = {"pair": "A,B", "copulas": "gaussian", "train": 30, "trade": 40, "starts": 0}
    end, trade_from = f"{PRICES.index[210]:%F}", PRICES.index[200]
    saved = ct.backtest(PRICES, end=end, **options).save(tmp_path / "run", report=False)
    actual = ct.track(PRICES, config=saved, trade_from=trade_from)
    pd.testing.assert_frame_equal(actual.equity, ct.track(PRICES, trade_from=trade_from, **options).equity)
    assert actual.equity.index[-1] == PRICES.index[-1]
    assert (
        ct.track(PRICES, config=saved, trade_from=trade_from, end=end).equity.index[-1] == PRICES.index[210]
    )
