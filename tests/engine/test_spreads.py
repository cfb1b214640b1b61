"""Two assets' spreads against a reference, from prices to orders."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.stattools import adfuller

import copulatrade as ct
from copulatrade.stats.unit_roots import compute_adf_statistic, compute_kss_statistic
from tests.simulated import build_price_table, simulate_universe

RUN_OPTIONS = {"universe": "all", "reference": "R", "train": 100, "trade": 40, "copulas": "gaussian"}

pytestmark = pytest.mark.filterwarnings("ignore:adfuller currently")


def simulate_market(bars=420, memory=0.95, seed=0):
    """Simulate four assets with increasingly volatile deviations from the reference R."""
    rng = np.random.default_rng(seed)
    deviations = lfilter([1], [1, -memory], rng.normal(0, [0.005, 0.006, 0.007, 0.008, 0], (bars, 5)), axis=0)
    return build_price_table(rng.normal(0, 0.012, (bars, 1)).cumsum(axis=0) + deviations, [*"ABCDR"]) * [
        1,
        2,
        3,
        4,
        50,
    ]


def fit_reference_slope(train, name):
    return sm.OLS(train["R"], train[name]).fit().params.item()


def compute_reference_kss(x):
    change = np.diff(x)
    return sm.OLS(change[1:], np.column_stack([x[1:-1] ** 3, change[:-1]])).fit().tvalues[0]


def select_reference_pair(train, gate):
    def passes_gate(name):
        spread = (train["R"] - fit_reference_slope(train, name) * train[name]).to_numpy()
        spread = (spread - spread.mean()) / spread.std()
        if gate == "eg":
            return adfuller(spread, 4, "n", autolag=None)[0] < -1.62
        return gate == "none" or compute_reference_kss(spread) < -1.92

    tau = train.pct_change().corr("kendall")["R"].drop("R").sort_values(ascending=False)
    selected = list(filter(passes_gate, tau.index))[:2]
    return "/".join(selected) if len(selected) == 2 else None


def test_unit_root_statistics_match_statsmodels():
    series = lfilter([1], [1, -0.97], np.random.default_rng(0).normal(size=(3, 504)))
    for constant, regression in ((True, "c"), (False, "n")):
        expected = [adfuller(row, 7, regression, autolag=None)[0] for row in series]
        np.testing.assert_allclose(compute_adf_statistic(series, constant=constant), expected)
    np.testing.assert_allclose(compute_kss_statistic(series), [compute_reference_kss(row) for row in series])


@pytest.mark.parametrize("gate", ["eg", "kss", "none"])
def test_selected_spread_pairs_match_reference(gate):
    prices = simulate_market(memory=1)
    result = ct.backtest(prices, gate=gate, **RUN_OPTIONS)
    pairs = {
        prices.index[bar_index]: select_reference_pair(prices.iloc[bar_index - 101 : bar_index], gate)
        for bar_index in range(101, 420, 40)
    }
    traded = {start: pair for start, pair in pairs.items() if pair}
    assert dict(result.windows[["trade_start", "pair"]].to_numpy()) == traded
    assert (len(traded) < len(pairs)) == (gate != "none")
    if gate != "none":
        assert any(f"{len(pairs) - len(traded)} windows are not traded" in text for text in result.notes)
    daily = result.daily.set_index("date")
    for start in pairs.keys() - traded.keys():
        idle = daily[start:].iloc[1:40]
        assert idle["mi_a"].isna().all()
        assert idle["equity"].nunique() == 1


def test_copula_input_uses_training_slope():
    prices = simulate_market()
    result = ct.backtest(prices, margins="normal", **RUN_OPTIONS)
    daily = result.daily.set_index("date")
    for window in result.windows.itertuples():
        train = prices[: window.train_end].iloc[-101:]
        for name, b, key in zip(window.pair.split("/"), (window.slope_a, window.slope_b), "uv", strict=True):
            assert b == pytest.approx(fit_reference_slope(train, name))
            spread = b * prices[name] - prices["R"]
            train_spread, trade_spread = (
                spread[train.index[1:]],
                spread[window.trade_start : window.trade_end],
            )
            expected = stats.norm.cdf(trade_spread, *stats.norm.fit(train_spread))
            np.testing.assert_allclose(daily.loc[trade_spread.index, key], expected, atol=1e-6)


def test_mean_reverting_spreads_profit_without_trading_reference():
    prices, options = (
        simulate_market(1200, memory=0.6),
        RUN_OPTIONS | {"strategy": "bands", "params": {"level": 0.8}},
    )
    result = ct.backtest(prices, **options)
    assert result.metrics["sharpe"].item() > 1
    assert not result.trades["pair"].str.contains("R").any()
    last = result.trades.iloc[-2]
    orders = ct.signal(prices[: last["entry_date"]].iloc[:-1], **options).orders
    sides = ["buy", "sell"] if last["side"] == "long" else ["sell", "buy"]
    assert dict(orders[["ticker", "side"]].to_numpy()) == dict(
        zip(last["pair"].split("/"), sides, strict=True)
    )


def test_signal_in_untraded_window_has_no_orders():
    prices = simulate_market(memory=1)
    starts = set(ct.backtest(prices, **RUN_OPTIONS).windows["trade_start"])
    idle = max(bar_index for bar_index in range(101, 420, 40) if prices.index[bar_index] not in starts)
    signal = ct.signal(prices.iloc[: idle + 10], **RUN_OPTIONS)
    assert signal.orders.empty
    assert signal.signals["gaussian"]["pairs"] == []


def test_members_and_groups_restrict_legs_but_not_reference():
    members = pd.DataFrame({"ticker": [*"BCD"], "start": "2000-01-01", "end": None})
    groups = dict(zip("ABCD", "xyxx", strict=True))
    windows = ct.backtest(
        simulate_market(), members=members, groups=groups, gate="none", **RUN_OPTIONS
    ).windows
    assert set(windows["pair"]) <= {"C/D", "D/C"}


def test_bar_without_reference_price_is_not_observed():
    prices = simulate_market()
    prices.iloc[[50, 120], -1] = np.nan
    daily = ct.backtest(prices, gate="none", **RUN_OPTIONS).daily
    assert daily.loc[daily["mi_a"].isna(), "date"].tolist() == [prices.index[120]]


def test_gate_sweep_matches_backtests():
    prices = simulate_market(memory=1)
    rows = ct.sweep(prices, grid={"gate": "eg,kss,none"}, cohorts=2, **RUN_OPTIONS).table
    assert rows["sharpe"].nunique() == 3
    for row in rows.itertuples():
        standalone = ct.backtest(prices, gate=row.gate, cohorts=2, **RUN_OPTIONS)
        assert row.sharpe == pytest.approx(standalone.metrics["sharpe"].item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"universe": "A,B,C", "reference": "a"}, "`reference` a is never traded"),
        ({"pair": "A,B", "reference": "C"}, "`reference` works only with `universe`"),
        ({"universe": "A", "reference": "C"}, "at least two besides C, but there is only A"),
        ({"universe": "all", "reference": "Z"}, "Z"),
        ({"universe": "all", "reference": "C", "exclude": "C"}, "which `reference` needs"),
        ({"universe": "all", "reference": "C", "top": 2}, "`top` has no meaning"),
        ({"universe": "all", "reference": "C", "partners": "extremal"}, "`partners` has no meaning"),
        ({"universe": "all", "gate": "kss"}, "`gate` works only with `reference`"),
    ],
)
def test_invalid_reference_options_raise_before_selection(options, message, monkeypatch):
    monkeypatch.delattr("copulatrade.engine.planning.run_tasks")
    with pytest.raises(ct.InputError, match=message):
        ct.backtest(simulate_universe(), **options)


def test_tadi_witzany_preset_selects_published_pairs(reference):
    markets = reference / "markets"
    # The picks do not depend on the copula, and the preset's own take minutes.
    quick = {"copulas": "gaussian", "margins": "normal"}
    result = ct.backtest(markets / "binance-hourly.csv.gz", preset="tadi-witzany", adjusted=True, **quick)
    week = (result.windows["trade_start"] - result.equity.index[0]) // pd.Timedelta(weeks=1) + 1
    actual = dict(zip(week, result.windows["pair"].str.replace("USDT", "").str.split("/"), strict=True))
    published = pd.read_csv(markets / "tadi-witzany-pairs.csv", index_col="week")["adf_1h"]
    assert len(published) == 104  # a blank is a week that the paper did not trade
    pairs = published.fillna("").str.split("-").items()
    assert sum(sorted(actual.get(week, [""])) == sorted(pair) for week, pair in pairs) >= 90
