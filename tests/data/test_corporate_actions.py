"""Stated splits, dividends and returns, against markets whose true total return is known."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_frame, load_prices
from copulatrade.execution.costs.shares import infer_corporate_actions

DATES = pd.bdate_range("2020-01-01", periods=60, name="date")


def make_bars(splits=(), dividend_yields=(), seed=0):
    """Build Tiingo's columns from {bar: ratio} and {bar: fraction of the previous close}."""
    adjusted = 50 * np.exp(np.random.default_rng(seed).normal(0, 0.01, len(DATES)).cumsum())
    ratios = pd.Series(dict(splits), range(len(DATES)), float).fillna(1).to_numpy()
    yields = pd.Series(dict(dividend_yields), range(len(DATES)), float).fillna(0).to_numpy()
    closes = adjusted * np.cumprod((1 - yields) / ratios)
    columns = {"close": closes, "open": 0.99 * closes, "volume": 1000.0, "splitFactor": ratios}
    columns |= {
        "divCash": yields * np.roll(closes, 1) / ratios,
        "adjClose": adjusted * closes[-1] / adjusted[-1],
    }
    return pd.DataFrame(columns, DATES)


def make_crsp_rows(bars, permno=111, tickers=("OLD", "NEW")):
    price_returns = bars["close"] * bars["splitFactor"] / bars["close"].shift() - 1
    returns = {"RET": bars["adjClose"].pct_change().round(6), "RETX": price_returns.round(6)}
    names = np.repeat(tickers, len(DATES) // len(tickers))
    return pd.DataFrame({"PERMNO": permno, "TICKER": names, "PRC": bars["close"], **returns})


def load_all_fields(frame, tickers=None, **options):
    return load_frame(frame, tickers, source=SourceOptions(opens=True, volumes=True, **options))


@pytest.mark.parametrize("omitted", [[], ["adjClose"], ["splitFactor"]])
@pytest.mark.parametrize("seed", range(8))
def test_stated_events_are_recovered(seed, omitted):
    rng = np.random.default_rng(seed)
    splits = dict(zip([10, 30, 31], rng.permutation([1.05, 1.1, 1.231, 4, 0.1])[:3], strict=True))
    yields = {20: rng.uniform(0.16, 0.4), 30: 0.01}
    bars = make_bars(splits, yields, seed)
    data = load_all_fields(bars.drop(columns=omitted))
    fields = {name: field["price"] for name, field in data.panel.fields.items()}
    assert data.adjusted == {"price"}
    np.testing.assert_allclose(fields["close"], bars["adjClose"])
    np.testing.assert_allclose(fields["open"], 0.99 * bars["adjClose"])
    np.testing.assert_allclose(fields["traded"], bars["close"])
    np.testing.assert_allclose(fields["close"] * fields["volume"], 1000 * bars["close"])
    shares = infer_corporate_actions(data.panel)
    np.testing.assert_allclose(shares.split[:-1, 0] / shares.split[1:, 0], bars["splitFactor"][1:])
    assert dict(enumerate(shares.dividend[:, 0])) == pytest.approx(dict.fromkeys(range(60), 0) | yields)


@pytest.mark.parametrize("convention", ["ratio", "zeros", "blanks", "inverted", "cumulative", "adjusted"])
def test_split_column_is_applied_only_where_closes_jump(convention):
    bars = make_bars({20: 4, 40: 1.05})
    ratios = bars["splitFactor"]
    stated = {
        "zeros": ratios.replace(1, 0),
        "blanks": ratios.replace(1, np.nan),
        "inverted": ratios.replace(4, 0.25),
        "cumulative": ratios.prod() / ratios.cumprod(),
    }.get(convention, ratios)
    closes = bars["adjClose" if convention == "adjusted" else "close"]
    panel = load_all_fields(pd.DataFrame({"Close": closes, "Stock Splits": stated})).panel
    np.testing.assert_allclose(panel.close["price"], bars["adjClose"])
    np.testing.assert_allclose(panel.get("traded")["price"], bars["close"])


def test_split_on_bar_without_close_is_applied():
    bars = make_bars({20: 4})
    bars.loc[DATES[20], "close"] = np.nan
    prices = load_all_fields(bars[["close", "splitFactor"]]).prices["price"]
    np.testing.assert_allclose(prices, bars["adjClose"].drop(DATES[20]))


def test_empty_split_column_does_not_mark_prices_adjusted():
    assert not load_all_fields(make_bars({20: 4})[["close"]].assign(split=np.nan)).adjusted


def test_dividend_above_close_is_refused_with_working_remedy():
    bars = make_bars().drop(columns="adjClose")
    bars.loc[DATES[5], "divCash"] = 500
    with pytest.raises(ct.InputError, match=r"dividend .* 2020-01-08 is 500.*price.column"):
        load_all_fields(bars)
    np.testing.assert_allclose(load_all_fields(bars, price_column="close").prices["price"], bars["close"])


@pytest.mark.parametrize("vendor", ["tiingo", "crsp"])
def test_events_restate_earlier_files(tmp_path, vendor):
    bars = make_bars({40: 4}, {45: 0.02})
    rows = make_crsp_rows(bars) if vendor == "crsp" else bars.drop(columns="adjClose").assign(ticker="OLD")
    for index, chunk in enumerate([rows[:20], rows[20:40], rows[40:]]):
        chunk.to_csv(tmp_path / f"part{index}.csv")
    for tickers in (["OLD"], None):
        data = load_prices(SourceOptions(data=tmp_path, volumes=True), tickers)
        np.testing.assert_allclose(data.prices, bars[["adjClose"]], rtol=1e-5)
        np.testing.assert_allclose(infer_corporate_actions(data.panel).split[39:41, 0], [4, 1])


def test_stated_splits_survive_resampling_and_round_trip():
    bars = make_bars({22: 1.1}).assign(ticker="KO")
    frame = ct.load_prices(bars, volumes=True)
    for data in (load_all_fields(frame), load_all_fields(bars, resample="1wk")):
        shares = infer_corporate_actions(data.panel)
        assert shares.split[0, 0] == pytest.approx(1.1) and not shares.dividend.any()


@pytest.mark.parametrize("ticker", ["OLD", "new", None])
def test_crsp_ticker_names_total_return_of_whole_permno(read, ticker):
    bars = make_bars({10: 1.1}, {40: 0.25})
    rows = make_crsp_rows(bars).astype({"RET": object})
    rows.loc[DATES[[0, 5, 6]], "RET"] = ["C", "B", -99]
    rows.loc[DATES[7], "TICKER"] = None
    data = read(rows.to_csv(), ticker and [ticker], volumes=True)
    assert list(data.prices) == list(data.adjusted) == [(ticker or "NEW").upper()]
    np.testing.assert_allclose(data.prices, bars[["adjClose"]], rtol=1e-5)
    shares = infer_corporate_actions(data.panel)
    assert (shares.split[0, 0], shares.dividend[40, 0]) == pytest.approx((1.1, 0.25), 1e-4)


def test_two_tickers_of_one_permno_are_refused():
    with pytest.raises(ct.InputError, match="OLD and NEW are the same security, PERMNO 111"):
        load_all_fields(make_crsp_rows(make_bars()), ["OLD", "NEW"])


def test_period_selects_permno_of_reused_ticker():
    first, second = make_bars(), make_bars(seed=1)
    rows = pd.concat([make_crsp_rows(first), make_crsp_rows(second, 222, ("OTHER", "OLD"))])
    with pytest.raises(ct.InputError, match="OLD names 2 securities"):
        load_all_fields(rows, ["OLD"])
    assert load_all_fields(rows, ["OLD"], start=DATES[30]).prices.iloc[-1, 0] == second["close"].iloc[-1]
    assert list(load_all_fields(rows, end=DATES[29]).prices) == ["OLD", "OTHER"]


def test_returns_in_percent_are_refused():
    rows = make_crsp_rows(make_bars())
    with pytest.raises(ct.InputError, match="below its price return"):
        load_all_fields(rows.assign(RET=100 * rows["RET"]))


def test_real_raw_closes_match_vendor_adjustment(reference):
    rows = pd.read_csv(reference / "markets" / "us-daily.csv.gz", parse_dates=["date"]).dropna(subset="split")
    ratios = rows.pivot(index="date", columns="ticker", values="split").replace(0, 1)
    expected = rows.pivot(index="date", columns="ticker", values="close")
    raw = expected * ratios.prod() / ratios.cumprod()
    assert (ratios > 1).sum(axis=None) >= 3
    for closes in (raw, expected):
        data = load_all_fields(pd.concat({"Close": closes, "Split": ratios}, axis=1))
        np.testing.assert_allclose(data.prices, expected)
        np.testing.assert_allclose(data.extra_fields["traded"], raw)
