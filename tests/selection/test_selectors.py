"""Properties of every selector: invariance to column order, and `trade_from`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.config.backtest.windows import WindowOptions
from copulatrade.engine.windows import build_schedule
from copulatrade.errors import InputError

BASE_OPTIONS = {"copulas": "gaussian", "train": 60, "trade": 40}
SELECTOR_OPTIONS = {
    "beta": {"universe": "all", "top": 4, "hedge": "beta"},
    "cointegration rule": {"universe": "all", "top": 4, "strategy": "cointegration", "disjoint": True},
    "per ticker": {"universe": "all", "per_ticker": 2, "select": "spearman", "hedge": "beta"},
    "named pairs": {"pairs": "E/B,A/C", "hedge": "beta"},
    "basket": {"target": "D", "donors": "all", "max_donors": 2},
    "partners": {"target": "D", "donors": "all", "partners": "traditional", "against": "B"},
    "targets": {"universe": "all", "partners": "geometric", "top": 2},
    "spreads": {"universe": "all", "reference": "C", "gate": "none"},
}


@pytest.fixture(scope="module")
def market() -> pd.DataFrame:
    """G is twice F, so that their pairs tie."""
    rng = np.random.default_rng(5)
    returns = 0.01 * (rng.normal(size=(420, 1)) + rng.normal(size=(420, 6))) * np.linspace(0.6, 1.6, 6)
    prices = pd.DataFrame(
        100 * np.exp(returns.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=420), list("ABCDEF")
    )
    prices.iloc[200:202, 0] = np.nan
    return prices.assign(G=2 * prices["F"])


@pytest.mark.parametrize("name", SELECTOR_OPTIONS)
def test_results_do_not_depend_on_column_order(market, name):
    original, reordered = (
        ct.backtest(p, **BASE_OPTIONS, **SELECTOR_OPTIONS[name]) for p in (market, market[list("GCEFADB")])
    )
    assert len(original.trades)
    pd.testing.assert_frame_equal(original.equity, reordered.equity, check_exact=True)
    pd.testing.assert_frame_equal(original.trades, reordered.trades, check_exact=True)


def test_ticker_order_affects_pair_but_not_universe(market):
    def compute_equity(**selection):
        return ct.backtest(market, hedge="beta", **BASE_OPTIONS, **selection).equity

    assert compute_equity(universe="A,B,C", top=2).equals(compute_equity(universe="C,B,A", top=2))
    assert not np.allclose(compute_equity(pair="A,E"), compute_equity(pair="E,A"))


@pytest.mark.parametrize("name", SELECTOR_OPTIONS)
def test_trade_from_equals_truncating_history(market, name):
    options = BASE_OPTIONS | SELECTOR_OPTIONS[name] | {"cohorts": 2}
    with_trade_from = ct.backtest(market, trade_from=market.index[150], **options)
    truncated = ct.backtest(market.iloc[150 - (121 if name == "targets" else 61) :], **options)
    assert with_trade_from.equity.index[0] == market.index[150]
    pd.testing.assert_frame_equal(with_trade_from.equity, truncated.equity, rtol=1e-12)


def test_refit_results_do_not_depend_on_earlier_history(market):
    options = {"pair": "B,C", "copulas": "gaussian", "train": 60, "refit": "quarter", "cohorts": 3}
    long, short = (ct.backtest(p, trade_from="2020-08-15", **options) for p in (market, market.iloc[100:]))
    pd.testing.assert_frame_equal(long.equity, short.equity, check_exact=True)
    starts = long.windows["trade_start"].dt.strftime("%m-%d").tolist()
    assert starts[:4] == ["08-17", "09-02", "10-02", "11-03"]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(21, 400), st.sampled_from([("week", 1), ("month", 1), ("half", 3), ("year", 4)]))
def test_refit_follows_calendar_after_first_window(opening, how):
    dates = pd.bdate_range("2019-01-01", periods=900)
    options = {"train": 20, "refit": how[0], "cohorts": how[1]}
    first, *later = build_schedule(dates, WindowOptions(trade_from=dates[opening], **options)).spans
    assert (first.train_start, first.trade_start) == (opening - 21, opening)
    assert later == [
        span for span in build_schedule(dates, WindowOptions(**options)).spans if span.trade_start > opening
    ]
    assert first.trade_end == next(span.trade_start for span in later if span.cohort == first.cohort)


def test_trade_from_keeps_split_fit(market):
    options = {"pair": "A,C", "copulas": "student", "split": "2020-06-30"}
    full, late = ct.backtest(market, **options), ct.backtest(market, trade_from="2020-09-01", **options)
    assert late.equity.index[0] == pd.Timestamp("2020-09-01")
    assert late.windows[["rho", "nu"]].equals(full.windows[["rho", "nu"]])
    np.testing.assert_array_equal(late.daily["mi_a"], full.daily["mi_a"].iloc[-len(late.daily) :])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trade_from": "2020-02", "train": 60}, "first possible date is 2020-03-26"),
        ({"trade_from": "2020-03-25", "train": 60, "refit": "half"}, "first possible date is 2020-03-26"),
        ({"trade_from": 2020, "split": "2020-06-30"}, "first possible date is 2020-07-01"),
        ({"trade_from": 2030}, "the last bar is 2021-08-10"),
        ({"trade_from": "soon"}, "`trade_from` takes a date"),
    ],
)
def test_invalid_trade_from_raises(market, options, message):
    with pytest.raises(InputError, match=message):
        ct.backtest(market, pair="B,C", **options)


def test_named_pairs_split_capital_equally(market):
    options = BASE_OPTIONS | {"trade": 400, "hedge": "beta"}
    combined = ct.backtest(market, pairs=[("e", "B"), ("C", "D"), ("E", "B")], **options)
    standalone = [ct.backtest(market, pair=pair, **options).equity for pair in ("E,B", "C,D")]
    assert combined.windows["pair"].tolist() == ["E/B", "C/D"]
    pd.testing.assert_frame_equal(combined.equity, sum(standalone) / 2, rtol=1e-9)


@pytest.mark.parametrize("strategy", ["cmi", "graded"])
def test_shared_ticker_series_do_not_change_results(market, strategy):
    options = BASE_OPTIONS | {"universe": "all", "copulas": "student,frank", "strategy": strategy}
    shared, unshared = (
        ct.backtest(market, **options, **all_21) for all_21 in ({"per_ticker": 6}, {"top": 21})
    )
    pd.testing.assert_frame_equal(shared.windows, unshared.windows, rtol=1e-9)
    pd.testing.assert_frame_equal(shared.equity, unshared.equity, rtol=1e-9)


def test_saved_run_repeats_after_pairs_file_changes(market, tmp_path):
    file = tmp_path / "screen.csv"
    file.write_text("copula,Pair,sharpe\nfrank,E/B,1\njoe,E/B,0.5\nfrank,A/C,0.2\n", encoding="utf-8-sig")
    result = ct.backtest(market, pairs=file, **BASE_OPTIONS)
    assert result.equity.equals(ct.backtest(market, pairs="E/B,A/C", **BASE_OPTIONS).equity)
    result.save(tmp_path / "run", report=False)
    file.write_text("pair\nE/B\nAC\n")
    assert result.equity.equals(ct.backtest(market, config=tmp_path / "run").equity)
    with pytest.raises(InputError, match="line 3"):
        ct.backtest(market, pairs=file)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": "A,B"}, "pairs such as KO/PEP"),
        ({"pairs": ("A", "B")}, "pairs such as KO/PEP"),
        ({"pairs": "A/a"}, "against itself"),
        ({"pairs": "A/B,B/A"}, "which are one pair"),
        ({"pairs": "A/B,C/ZZ"}, "ZZ"),
        ({"pairs": "A/B", "universe": "all"}, "Say what to trade"),
        ({"universe": "all", "per_ticker": 2, "top": 3}, "`top` has no meaning"),
        ({"pair": "A,B", "per_ticker": 2}, "only with `universe`"),
    ],
)
def test_invalid_pair_options_raise(market, options, message):
    with pytest.raises(InputError, match=message):
        ct.backtest(market, **options)


@pytest.mark.parametrize("method", ["spearman", "kendall"])
def test_per_ticker_selection_matches_pandas_ranking(market, method):
    prices = market.drop(columns="G")
    result = ct.backtest(prices, universe="all", per_ticker=2, select=method, **BASE_OPTIONS)
    for _, window in result.windows.groupby("trade_start"):
        train = np.log(prices.loc[: window["train_end"].iloc[0]].iloc[-61:])
        scores = {
            (a, b): train[[a, b]].dropna().diff().corr(method).iloc[0, 1]
            for a in train
            for b in train
            if a < b
        }
        ranked = sorted(scores, key=lambda pair: -scores[pair])
        expected = {pair for ticker in train for pair in [pair for pair in ranked if ticker in pair][:2]}
        assert window["pair"].tolist() == ["/".join(pair) for pair in ranked if pair in expected]
