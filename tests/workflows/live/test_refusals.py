"""With a fault in the inputs, a file has the clean run's orders or is not written."""

import re

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests import simulated
from tests.simulated import ScriptedStrategy
from tests.workflows.live.trader import get_net_orders

OPTIONS = {"pair": "A,B", "copulas": "gaussian", "train": 30, "lot": 1}
#: The last bar is Thursday 2024-03-28, the day before Good Friday.
PRICES = simulated.simulate_pair(64, start="2024-01-01")
CONTINUOUS_PRICES = simulated.simulate_pair(88, start="2024-01-01", freq="D")


@pytest.fixture
def set_clock(monkeypatch):
    def set_time(timestamp, timezone="America/New_York"):
        current_time = pd.Timestamp(timestamp).tz_localize(timezone).tz_convert("UTC")
        monkeypatch.setattr("copulatrade.workflows.live.clock.get_current_time", lambda: current_time)

    set_time("2024-03-28 20:00")
    return set_time


@pytest.fixture
def export_orders(tmp_path):
    """Return a function that gives a file's rows. It asserts that a refusal writes nothing."""

    def export(prices, broker="ib", **options):
        path = tmp_path / "orders.csv"
        path.unlink(missing_ok=True)
        try:
            ct.signal(prices, **OPTIONS | options).save(path, broker=broker)
        except ct.InputError:
            assert not path.exists()
            raise
        return path.read_text().splitlines()[1:]

    return export


@pytest.mark.parametrize(
    ("current_time", "options", "is_expired"),
    [
        ("2024-03-28 16:05", {}, False),
        ("2024-04-01 15:40", {}, False),
        ("2024-04-01 16:05", {}, True),
        ("2024-04-01 09:00", {"fill": "open"}, False),
        ("2024-04-01 09:35", {"fill": "open"}, True),
        ("2024-04-01 20:00", {"end": "2024-04-01"}, True),
        ("2027-01-04 20:00", {}, True),
        ("2027-01-04 20:00", {"end": "2026"}, True),
        ("2027-01-04 20:00", {"end": "2024-03"}, False),
        ("2027-01-04 20:00", {"end": "2024-03-28"}, False),
    ],
)
def test_orders_expire_at_the_next_auction(set_clock, export_orders, current_time, options, is_expired):
    set_clock(current_time)
    prices = pd.concat({"Close": PRICES, "Open": PRICES * 1.001}, axis=1)
    options = {"strategy": ScriptedStrategy(), "refit": "month", "holdings": {}, **options}
    if is_expired:
        with pytest.raises(ct.InputError, match=r'expired.*end="2024-03-28"'):
            export_orders(prices, **options)
    else:
        assert len(export_orders(prices, **options)) == 2


def test_intraday_orders_expire_after_one_bar_of_trading(set_clock, export_orders):
    timestamps = pd.date_range("2024-03-18 09:30", "2024-03-28 15:30", freq="30min")
    prices = simulated.simulate_pair(len(timestamps)).set_axis(timestamps).between_time("09:30", "15:30")
    prices = prices[prices.index.day_of_week < 5]
    options = {"strategy": ScriptedStrategy(), "trade_from": "2024-03-28", "holdings": {}}
    set_clock("2024-04-01 09:45")
    assert len(export_orders(prices, **options)) == 2
    set_clock("2024-04-01 10:05")
    with pytest.raises(ct.InputError, match="expired"):
        export_orders(prices, **options)
    set_clock("2024-03-28 15:45")
    assert ct.signal(prices, **OPTIONS | options).date == "2024-03-28 15:00:00"


@pytest.mark.parametrize(
    ("prices", "current_time", "options", "expected_date"),
    [
        (PRICES, "2024-03-28 19:55", {}, "2024-03-27"),
        (PRICES, "2024-03-28 20:05", {}, "2024-03-28"),
        (PRICES, "2024-03-28 10:00", {"end": "2024-03-28"}, "2024-03-28"),
        (CONTINUOUS_PRICES, "2024-03-28 23:55", {}, "2024-03-27"),
        (CONTINUOUS_PRICES, "2024-03-29 00:05", {}, "2024-03-28"),
    ],
)
def test_an_unfinished_bar_is_excluded(set_clock, tmp_path, prices, current_time, options, expected_date):
    set_clock(current_time, "UTC")
    prices.to_csv(tmp_path / "prices.csv", index_label="date")
    for source in (prices, tmp_path / "prices.csv"):
        assert ct.signal(source, **OPTIONS, **options).date == expected_date


def test_track_excludes_an_unfinished_bar(set_clock):
    set_clock("2024-03-28 15:55")
    options = OPTIONS | {"trade_from": "2024-03-01", "strategy": ScriptedStrategy()}
    fills = pd.DataFrame({"date": PRICES.index[-2:], "ticker": "A", "shares": 5, "price": PRICES["A"][-2:]})
    record = ct.track(PRICES, fills=fills, **options)
    assert record.equity.index[-1] == pd.Timestamp("2024-03-27")
    assert any("has not closed" in warning for warning in record.warnings)
    assert record.equity.equals(ct.track(PRICES[:-1], fills=fills, **options).equity)
    assert ct.track(PRICES, end="2024-03-28", **options).equity.index[-1] == pd.Timestamp("2024-03-28")


@pytest.mark.parametrize("options", [{}, {"expanding": True}, {"start": "2023-12-28"}])
def test_a_file_needs_fixed_windows_and_the_remedy_works(export_orders, options):
    options = {"strategy": ScriptedStrategy(), "holdings": {}, "broker": None, **options}
    with pytest.raises(ct.InputError, match="depend on the first date") as error:
        export_orders(PRICES, **options)
    options["start"] = re.search(r'start="(.*?)"', str(error.value))[1]
    assert export_orders(PRICES, **options)
    with pytest.raises(ct.InputError, match="depend on the first date"):
        export_orders(PRICES[2:], **options)


def test_a_ticker_that_is_loaded_but_never_traded_gets_no_order():
    options = {
        "universe": "all",
        "top": 1,
        "copulas": "gaussian",
        "train": 30,
        "strategy": ScriptedStrategy(),
    }
    prices = simulated.simulate_universe(50, 3)
    expected_orders = get_net_orders(ct.signal(prices, holdings={}, **options))
    (ticker,) = set(prices) - set(expected_orders)
    assert get_net_orders(ct.signal(prices, holdings={ticker: 500, "AAPL": 5}, **options)) == expected_orders


@pytest.mark.parametrize("account", ["separate", "netted"])
@pytest.mark.parametrize(("lag", "split_ratio"), [(1, 1 / 25), (2, 1 / 25), (2, 1.5)])
def test_an_order_pending_across_a_split_fills_whole_lots(account, lag, split_ratio):
    traded = PRICES.copy()
    traded.iloc[:41, 0] *= split_ratio
    prices = pd.concat({"Close": PRICES, "Traded": traded}, axis=1)
    options = OPTIONS | {"strategy": ScriptedStrategy(), "trade_from": PRICES.index[40], "lag": lag}
    options |= {"account": account, "capital": 100_250}
    unrounded_shares = ct.signal(prices[:41], **options).orders["shares"][0] * split_ratio
    assert unrounded_shares % 1 > 0.01
    orders = ct.backtest(prices, size_on="signal", starts=0, **options).orders
    assert orders["shares"][0] == pytest.approx(int(unrounded_shares))


@pytest.fixture(scope="module")
def clean_rows_cache():
    return {}


def inject_fault(fault, prices, options, rng):
    """Return the prices and the options of one evening, with `fault` in them."""
    prices, holdings, ticker = prices.copy(), options["holdings"], rng.choice(["A", "B"])
    match fault:
        case "old prices":
            prices = prices[: -rng.integers(1, 9)]
        case "bad close":
            prices.loc[prices.index[-1], ticker] *= rng.choice([0.01, 0.1, 0.6, 2, 100])
        case "unfinished bar":
            prices.loc[prices.index[-1] + pd.offsets.BDay()] = prices.iloc[-1] * rng.uniform(0.9, 1.1, 2)
        case "rolling export":
            prices = prices[rng.integers(1, 9) :]
        case "several copulas":
            options = options | {"copulas": "frank,gaussian"}
        case "other holding":
            options = options | {"holdings": holdings | {"AAPL": 500}}
        case "holdings before a split":
            options = options | {"holdings": holdings | {ticker: holdings[ticker] / rng.choice([4, 0.1])}}
        case "dividend" if holdings[ticker]:
            prices.loc[: prices.index[-2], ticker] *= 0.98
            options = options | {"holdings": None}
        case "repeated fill" if holdings[ticker]:
            fills = pd.DataFrame({"date": prices.index[-1], "shares": holdings, "price": prices.iloc[-1]})
            fills = fills.loc[["A", "B", ticker]].reset_index(names="ticker")
            options = options | {"holdings": None, "fills": fills}
        case "inherited end":
            options = options | {"config": "old.toml"}
        case "failed download":
            prices, options = None, options | {"pair": "KO,PEP", "offline": True}
    return prices, options


@pytest.mark.parametrize(
    ("fault", "can_refuse"),
    [
        *[(fault, False) for fault in ("unfinished bar", "other holding", "inherited end")],
        *[(fault, True) for fault in ("old prices", "bad close", "rolling export", "several copulas")],
        *[(fault, True) for fault in ("holdings before a split", "dividend", "repeated fill")],
        ("failed download", True),
    ],
)
def test_a_replay_with_one_fault_has_the_clean_orders_or_none(
    set_clock, export_orders, clean_rows_cache, tmp_path, monkeypatch, fault, can_refuse
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.toml").write_text('end = "2024-02-20"\n')
    rng = np.random.default_rng(list(fault.encode()))
    history = simulated.simulate_pair(50, seed=7, start="2024-01-01")
    strategy = ScriptedStrategy((0,) * 10 + (1, 1, 0, -1, -1, 1, 0))
    holdings, order_count, refusal_count = {"A": 0, "B": 0}, 0, 0
    for bar_count in range(42, 49):
        prices = history[:bar_count]
        set_clock(prices.index[-1] + pd.offsets.BDay() + pd.Timedelta(hours=rng.uniform(0, 15.5)))
        options = {"strategy": strategy, "start": "2024-01-01", "holdings": holdings}
        if bar_count not in clean_rows_cache:
            clean_rows_cache[bar_count] = export_orders(prices, **options)
        expected_rows = clean_rows_cache[bar_count]
        faulty_prices, faulty_options = inject_fault(fault, prices, options, rng)
        try:
            assert export_orders(faulty_prices, **faulty_options) == expected_rows
        except ct.InputError:
            refusal_count += 1
        for row in expected_rows:
            action, quantity, ticker = row.split(",")[:3]
            holdings[ticker] += int(quantity) * (1 if action == "BUY" else -1)
        order_count += len(expected_rows)
    assert order_count == 10 and holdings == {"A": 0, "B": 0}
    assert bool(refusal_count) == can_refuse


def test_a_correction_that_looks_like_a_split_stays_out_of_a_resize(set_clock, export_orders):
    options = {"strategy": ScriptedStrategy((0.5,) * 3 + (1,)), "trade_from": PRICES.index[-4]}
    holdings = ct.signal(PRICES, **OPTIONS | options).signals["gaussian"]["shares"]
    old_holdings = holdings | {"A": round(holdings["A"] / 4)}
    for broker in ("ib", None):
        expected_rows = export_orders(PRICES, broker, holdings=holdings, **options)
        assert len(expected_rows) == 2
        assert export_orders(PRICES, broker, holdings=old_holdings, **options) == expected_rows


def test_the_price_file_is_never_overwritten(set_clock, tmp_path):
    path = tmp_path / "prices.csv"
    PRICES.to_csv(path, index_label="date")
    original_text = path.read_text()
    with pytest.raises(ct.InputError, match="input"):
        ct.signal(path, refit="month", holdings={}, **OPTIONS).save(path, overwrite=True)
    assert path.read_text() == original_text
