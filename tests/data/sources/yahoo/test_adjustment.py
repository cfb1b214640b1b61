import numpy as np
import pandas as pd
import pytest

from copulatrade.data.sample import sample_prices
from copulatrade.data.sources.yahoo.adjustment import find_adjustment_errors

DAYS = pd.bdate_range(end="2024-03-14", periods=400)
EX_DAYS = [40, 103, 166, 229, 292, 355]
EX_INDEX = 166


def make_history(returns=None, share=0.015):
    """Build bars whose close drops by each dividend, and whose adjusted close has `returns`."""
    returns = np.random.default_rng(1).normal(0, 0.006, 400) if returns is None else returns
    bars = pd.DataFrame(0.0, DAYS, ["close", "adjusted", "dividend", "gain", "split"])
    closes, dividends = [100.0], [0.0]
    for day in range(1, 400):
        dividends.append(share * closes[-1] * (day in EX_DAYS))
        closes.append((closes[-1] - dividends[-1]) * np.exp(returns[day]))
    growth = np.exp(np.cumsum(returns))
    return bars.assign(close=closes, dividend=dividends, adjusted=growth / growth[-1] * closes[-1])


def misstate_dividend(bars, index=EX_INDEX, listed=None, applied=None, gain=0.0, share=0.015):
    """Override the listed and the applied dividend yield."""
    before = bars["close"].iloc[index - 1]
    if listed is not None:
        bars.loc[DAYS[index], ["dividend", "gain"]] = listed * before, gain * before
    if applied is not None:
        bars.loc[: DAYS[index - 1], "adjusted"] *= (1 - applied) / (1 - share)
    return bars


def make_split_history(ratio, earlier_prices, early=0):
    bars = make_history()
    bars.loc[DAYS[200], "split"] = ratio
    bars.loc[: DAYS[199 - early], ["close", "adjusted", "dividend"]] *= earlier_prices
    return bars


def make_undersized_dividends():
    bars = make_history()
    for index in EX_DAYS:
        misstate_dividend(bars, index, listed=0.00015, applied=0.00015)
    return bars


CASES = {
    "1.50% is missing": (lambda: misstate_dividend(make_history(), applied=0), EX_INDEX),
    "1.50% is applied twice": (lambda: misstate_dividend(make_history(), applied=1 - 0.985**2), EX_INDEX),
    "is applied a hundred times too small": (
        lambda: misstate_dividend(make_history(), applied=0.00015),
        EX_INDEX,
    ),
    "is applied a hundred times too large": (
        lambda: misstate_dividend(make_history(share=0.004), applied=0.4, share=0.004),
        EX_INDEX,
    ),
    "looks a hundred times too large": (
        lambda: misstate_dividend(make_history(share=0.004), listed=0.4, applied=0.4, share=0.004),
        EX_INDEX,
    ),
    "looks a hundred times too small": (
        lambda: misstate_dividend(make_history(), listed=0.00015, applied=0.00015),
        EX_INDEX,
    ),
    "0.015% looks a hundred times too small": (make_undersized_dividends, EX_DAYS[-1]),
    "looks too large, misdated": (
        lambda: misstate_dividend(make_history(), listed=0.075, applied=0.075),
        EX_INDEX,
    ),
    "listed and applied twice": (
        lambda: misstate_dividend(make_history(), EX_INDEX + 4, 0.015, 0.015, share=0),
        EX_INDEX + 4,
    ),
    "no dividend to match": (lambda: misstate_dividend(make_history(), 200, applied=0.02, share=0), 200),
    "gain of 5.00% seems to be applied twice": (
        lambda: misstate_dividend(make_history(share=0.06), listed=0.06, gain=0.05, applied=0.11, share=0.06),
        EX_INDEX,
    ),
    "not a positive number": (
        lambda: misstate_dividend(make_history(), listed=1.5, applied=1.5),
        EX_INDEX - 1,
    ),
    "1.25-for-1 split is missing": (lambda: make_split_history(1.25, 1.25), 200),
    "5-for-1 split is missing": (lambda: make_split_history(5, 5, early=3), 200),
    "1-for-10 split is applied twice": (lambda: make_split_history(0.1, 10), 200),
}


@pytest.mark.parametrize("expected_text", CASES)
def test_adjustment_error_warns_with_date_and_keeps_prices(server, fetch, expected_text):
    make, day = CASES[expected_text]
    server.add_listing("A", bars := make(), kind="MUTUALFUND")
    data = fetch("A")
    (warning,) = data.warnings
    assert expected_text in warning and f"on {DAYS[day]:%Y-%m-%d}" in warning
    np.testing.assert_array_equal(data.prices["A"], bars["adjusted"])
    assert fetch("A", offline=True).warnings == [warning]
    assert fetch("A", start=DAYS[360]).warnings == []


@pytest.mark.parametrize(
    "bars", [make_history(), make_history(share=0.12), make_history(share=0.0002), make_split_history(4, 1)]
)
def test_correct_adjustment_gets_no_warning(server, fetch, bars):
    server.add_listing("A", bars)
    assert fetch("A").warnings == []


def test_false_positive_rate_on_real_returns_is_below_one_percent():
    returns = np.log(sample_prices()).diff()
    error_counts = [
        len(
            find_adjustment_errors(
                make_history(returns[ticker].to_numpy()[start:][:400], share).assign(split=1.0)
            )
        )
        for ticker in returns
        for start, share in ((1000, 0.0005), (4500, 0.01), (7500, 0.05))
    ]
    assert sum(error_counts) <= 0.01 * len(error_counts) * len(EX_DAYS)


def test_a_real_history_with_very_uneven_dividends_gets_no_warning(server, fetch, reference):
    bars = pd.read_csv(reference / "price-files" / "yf-history-calm.csv", index_col=0)
    bars.index = pd.to_datetime(bars.index.str[:10])
    server.now += pd.Timedelta("999D")
    server.add_listing(
        "CALM", bars.rename(columns={"Close": "close", "Adj Close": "adjusted", "Dividends": "dividend"})
    )
    assert (bars["Dividends"] > 0).sum() > 5 and fetch("CALM").warnings == []


def test_a_dividend_on_a_day_without_a_price_counts_on_the_next(server, fetch):
    bars = make_history()
    bars.loc[DAYS[EX_INDEX], ["close", "adjusted"]] = np.nan
    server.add_listing("A", bars)
    assert fetch("A").warnings == []


@pytest.mark.parametrize("interval", ["15m", "30m"])
def test_intraday_bars_are_adjusted_from_the_dividends(server, fetch, interval):
    times = pd.date_range("2024-03-11", "2024-03-15", freq="15min")
    times = times[times.indexer_between_time("09:30", "15:45")]
    closes = np.select([times < "2024-03-12", times < "2024-03-14"], [100.0, 98.0], 97.0)
    bars = pd.DataFrame({"close": closes, "open": closes / 2, "dividend": 0.0}, times)
    bars.loc[pd.to_datetime(["2024-03-12 09:30", "2024-03-14 09:30"]), "dividend"] = 2, 1
    server.add_listing("A", bars)
    data = fetch("A", interval=interval, opens=True)
    np.testing.assert_allclose(data.prices["A"], 97)
    np.testing.assert_allclose(data.opens["A"], 48.5)
    assert data.warnings == []


def make_foreign_dividends(code, per_unit, applied=True):
    """Return correct bars, and Yahoo's when it treats dividends in `code` as being in the listing's unit."""
    correct = make_history()
    bars = correct.assign(dividend=correct["dividend"] / per_unit, paid_in=code)
    steps = (1 - applied * bars["dividend"] / bars["close"].shift()).shift(-1, fill_value=1.0)
    return correct, bars.assign(adjusted=bars["close"] * steps[::-1].cumprod()[::-1])


@pytest.mark.parametrize(
    ("listed_in", "code", "pair", "parts", "applied"),
    [
        ("GBp", "USD", "USDGBP=X", 100, True),
        ("CAD", "USD", "USDCAD=X", 1, False),
        ("USD", "JPY", "JPYUSD=X", 0.01, True),  # which Yahoo takes for more than the price
        ("GBp", "GBP", None, 100, True),
        ("USD", "USD", None, 1, True),
    ],
)
def test_a_dividend_in_another_currency_leaves_no_false_return(
    server, fetch, listed_in, code, pair, parts, applied
):
    rates = pd.Series(np.linspace(0.7, 1.4, 400) if pair else 1.0, DAYS)
    correct, bars = make_foreign_dividends(code, rates * parts, applied)
    server.add_listing("A", bars, listed_in)
    server.add_listing(pair, rates * min(parts, 1), zone="Europe/London", hours=(0, 24), kind="CURRENCY")
    data = fetch("A")
    np.testing.assert_allclose(data.prices["A"] * max(parts, 1), correct["adjusted"])
    assert data.warnings == []


def test_unconvertible_dividend_warns(server, fetch):
    server.add_listing("A", make_foreign_dividends("USD", 1.3)[1], "CAD")
    (warning,) = fetch("A").warnings
    assert f"on {DAYS[EX_DAYS[-1]]:%Y-%m-%d} the dividend is in USD, not CAD" in warning


def test_intraday_bars_are_adjusted_by_the_converted_dividend(server, fetch):
    times = pd.to_datetime(["2024-03-13 09:30", "2024-03-13 10:30", "2024-03-14 09:30"])
    bars = pd.DataFrame({"close": [100, 100, 97.0], "dividend": [0, 0, 2], "paid_in": "USD"}, times)
    server.add_listing("A", bars, "CAD")
    server.add_listing("USDCAD=X", pd.Series(1.5, DAYS), zone="Europe/London", hours=(0, 24), kind="CURRENCY")
    np.testing.assert_allclose(fetch("A", interval="1h").prices["A"], 97)
