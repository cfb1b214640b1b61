"""A screen's row is the backtest of its pair."""

import itertools

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.stats.discoveries import compute_pvalues
from copulatrade.stats.metrics import METRIC_NAMES
from copulatrade.workflows.screen import chunks, job
from tests.simulated import simulate_universe

SHORT = {"copulas": ["gaussian"], "train": 60, "trade": 40}


def build_prices_with_gaps():
    """A has every price. B is halted, C lists late, D and E end on one day, and F ends alone."""
    prices = simulate_universe(330, 6, seed=3)
    prices.iloc[[99, 100, 101, 102, 180], 1] = np.nan
    prices.iloc[[*range(37), 180, 181], 2] = np.nan
    prices.iloc[270:, 3:5] = np.nan
    prices.iloc[215:, 5] = np.nan
    return prices


def assert_rows_are_backtests(prices, pairs=None, **options):
    table = ct.screen(prices, **options).table
    names = sorted(prices.columns) if isinstance(prices, pd.DataFrame) else None
    trade_count = 0
    for pair in pairs or itertools.combinations(names, 2):
        rows = table[table["pair"] == "/".join(pair)].set_index("copula")
        try:
            backtest = ct.backtest(prices, pair, **options)
        except ct.InputError:
            assert rows.empty, pair
            continue
        assert sorted(rows.index) == sorted(backtest.metrics.index), pair
        rows = rows.loc[backtest.metrics.index]
        np.testing.assert_allclose(
            rows[list(METRIC_NAMES)],
            backtest.metrics[list(METRIC_NAMES)],
            rtol=1e-8,
            atol=1e-11,
            err_msg=str(pair),
        )
        equity = backtest.equity[rows.index] / 100_000
        returns = equity / equity.shift(fill_value=1) - 1
        np.testing.assert_allclose(rows["p_value"], compute_pvalues(returns.to_numpy().T), rtol=1e-7)
        trade_count += rows["trades"].sum()
    assert trade_count > 0
    return table


class Contrarian:
    def signals(self, window):
        return np.sign(window.mi_b - window.mi_a).astype(int)


MEMBERS = pd.DataFrame(
    {
        "ticker": list("ABCDF"),
        "start": ["2010-01-01", "2010-07-01", *[None] * 3],
        "end": ["2010-12-01", *[None] * 4],
    }
)
COSTS = pd.DataFrame({"ticker": ["B", "F"], "fee_bps": [30, None], "borrow_bps": [None, 900]})


@pytest.mark.parametrize(
    "options",
    [
        SHORT | {"copulas": ["student", "clayton"], "baselines": True, "delisting_return": -0.3},
        SHORT | {"cohorts": 2, "lot": 10, "min_fee": 5, "costs": COSTS, "hedge": "beta", "lag": 0},
        SHORT
        | {
            "members": MEMBERS,
            "max_gap": 2,
            "stop_loss": 0.01,
            "size_on": "signal",
            "expanding": True,
            "lag": 3,
        },
        {"copulas": ["frank"], "train": 60, "refit": "quarter", "input": "levels", "strategy": "bands"},
        {"strategy": "distance", "split": 0.5},
        {"copulas": ["gaussian"], "split": "2010-11-15", "strategy": Contrarian()},
        SHORT | {"strategy": "graded", "account": "netted", "baselines": True, "trade_from": "2010-06-01"},
    ],
    ids=["delisting", "real books", "members", "refit", "fraction", "plug-in", "netted"],
)
def test_rows_equal_backtests_through_gaps_listings_and_delistings(options):
    assert_rows_are_backtests(build_prices_with_gaps(), **options)


def test_coins_keep_their_weekends_beside_stocks():
    prices = simulate_universe(300, 5, freq="D")
    prices.iloc[prices.index.day_of_week > 4, 2:] = np.nan
    prices.iloc[200:, 0] = np.nan
    assert len(assert_rows_are_backtests(prices, borrow_bps=2000, **SHORT)) == 10


def test_rows_equal_backtests_with_open_fills(tmp_path):
    closes = build_prices_with_gaps()[["A", "B", "F"]]
    for name, column in closes.items():
        opens = column.ffill().shift(fill_value=100) * 1.001
        pd.DataFrame({"Open": opens, "Close": column}).dropna().to_csv(
            tmp_path / f"{name}.csv", index_label="Date"
        )
    assert_rows_are_backtests(tmp_path, list(itertools.combinations("ABF", 2)), fill="open", **SHORT)


class AlwaysLong:
    def signals(self, window):
        return np.ones(len(window))


def test_rows_equal_backtests_when_the_exit_at_a_delisting_cannot_fill(tmp_path):
    """F is delisted on bar 217, on which A has no open."""
    for name, closes in build_prices_with_gaps()[["A", "B", "F"]].items():
        opens = closes.ffill().shift(fill_value=100) * 1.001
        opens.iloc[217] = np.nan if name == "A" else opens.iloc[217]
        bars = pd.DataFrame({"Open": opens, "Close": closes}).dropna(subset="Close")
        bars.to_csv(tmp_path / f"{name}.csv", index_label="Date")
    options = SHORT | {"strategy": AlwaysLong(), "fill": "open", "max_gap": 2}
    assert_rows_are_backtests(tmp_path, [("A", "F"), ("B", "F")], **options)


def test_stale_run_does_not_separate_the_calendars_of_other_pairs(monkeypatch):
    """D is delisted on bar 217, which begins a stale run of A."""
    prices = simulate_universe(330, 4, seed=3)
    prices.iloc[215:, 3] = np.nan
    prices.iloc[217:230, 0] = prices.iloc[216, 0]
    tiles, run_tile = [], chunks._run_tile

    def record_tile(context, tile):
        tiles.append({divmod(pair_id, 4) for pair_id in tile.pair_ids.tolist()})
        return run_tile(context, tile)

    monkeypatch.setattr(chunks, "_run_tile", record_tile)
    ct.screen(prices, max_gap=2, **SHORT)
    assert {(0, 3)} in tiles
    assert any({(1, 2), (1, 3), (2, 3)} <= tile for tile in tiles)


def test_pairs_come_from_one_group():
    groups = {"A": "oil", "C": "oil", "F": "oil", "B": "gas", "D": "gas"}
    table = assert_rows_are_backtests(build_prices_with_gaps(), groups=groups, **SHORT)
    assert sorted(table["pair"]) == ["A/C", "A/F", "B/D", "C/F"]


def test_the_order_of_the_columns_changes_nothing():
    forward, reversed_order = (
        ct.screen(prices, hedge="beta", **SHORT)
        for prices in (build_prices_with_gaps(), build_prices_with_gaps().iloc[:, ::-1])
    )
    pd.testing.assert_frame_equal(forward.table, reversed_order.table, check_exact=True)
    assert forward.verdict == reversed_order.verdict


def test_the_equity_is_that_of_the_first_row():
    prices = build_prices_with_gaps()[["A", "F"]]
    result = ct.screen(prices, **SHORT | {"copulas": ["frank", "gaussian"]})
    backtest = ct.backtest(prices, ("A", "F"), **SHORT | {"copulas": result.table["copula"][0]}).equity
    assert result.equity.index.equals(backtest.index)
    np.testing.assert_allclose(result.equity, backtest.iloc[:, 0], rtol=1e-10)


def test_the_size_of_a_chunk_changes_nothing(monkeypatch):
    single_chunk = ct.screen(build_prices_with_gaps(), **SHORT)
    monkeypatch.setattr(job, "_MAX_CHUNK_PAIRS", 2)
    many_chunks = ct.screen(build_prices_with_gaps(), **SHORT)
    pd.testing.assert_frame_equal(many_chunks.table, single_chunk.table, rtol=1e-10)
    pd.testing.assert_frame_equal(many_chunks.persistence, single_chunk.persistence, rtol=1e-10)


def test_rows_equal_backtests_on_real_listings_and_delistings(reference):
    prices = pd.read_csv(reference / "markets/us-equities.csv.gz", index_col=0, parse_dates=True)
    priced = prices.notna()
    spells = (priced & ~priced.shift(fill_value=False)).sum()
    tickers = ["KO", "GM", *spells.nlargest(2).index, *prices.columns[~priced.iloc[-1]][[5, 50]]]
    members = reference / "markets/sp500-members.csv"
    assert_rows_are_backtests(
        prices[list(dict.fromkeys(tickers))], copulas="student", members=members, adjusted=True
    )
