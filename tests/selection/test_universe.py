from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.stattools import coint

import copulatrade as ct
from copulatrade.selection.ranking import MATRIX_SCORERS, score_pairs
from copulatrade.selection.universe import RankingRule, select_top_pairs
from tests.simulated import simulate_universe

RUN_OPTIONS = {"universe": "all", "copulas": "frank", "train": 100, "trade": 60}


@given(bars=st.integers(5, 60), seed=st.integers(0, 99))
def test_kendall_matrix_matches_pandas_with_ties(bars, seed):
    levels = (10 * np.random.default_rng(seed).normal(size=(bars + 1, 4))).round().cumsum(axis=0)
    x = np.diff(levels, axis=0)
    np.testing.assert_allclose(MATRIX_SCORERS["kendall"](levels), pd.DataFrame(x).corr("kendall"), atol=1e-12)


@pytest.mark.parametrize(
    ("bars", "tickers"), [(256, 4), (257, 4), (900, 4), (2500, 4), (12_500, 3), (1001, 41)]
)
def test_kendall_matrix_matches_pandas_at_large_sizes(bars, tickers):
    levels = (1000 * np.log(simulate_universe(bars, tickers).to_numpy())).round()
    x = np.diff(levels, axis=0)
    np.testing.assert_allclose(MATRIX_SCORERS["kendall"](levels), pd.DataFrame(x).corr("kendall"), atol=1e-12)


def test_spearman_distance_and_cointegration_scores_match_references():
    prices = simulate_universe(150, 4)
    levels, normalised = np.log(prices).to_numpy(), (prices / prices.iloc[0]).to_numpy()
    np.testing.assert_allclose(MATRIX_SCORERS["spearman"](levels), np.log(prices).diff().corr("spearman"))
    for a, b in permutations(range(4), 2):
        assert -MATRIX_SCORERS["distance"](levels)[a, b] == pytest.approx(
            ((normalised[:, a] - normalised[:, b]) ** 2).sum()
        )
        statistic = coint(levels[:, a], levels[:, b], maxlag=0, autolag=None)[0]
        assert -MATRIX_SCORERS["cointegration"](levels)[a, b] == pytest.approx(statistic)


def test_each_window_selects_top_training_pairs():
    prices = simulate_universe()
    for (first, last), chosen in ct.backtest(prices, top=3, **RUN_OPTIONS).windows.groupby(
        ["train_start", "train_end"]
    ):
        tau = np.log(prices).diff()[first:last].corr("kendall")
        best = sorted(combinations(prices, 2), key=lambda legs: -tau.loc[legs])[:3]
        assert chosen["tau"].tolist() == pytest.approx([tau.loc[legs] for legs in best])
        assert chosen["tau"].tolist() == pytest.approx([tau.loc[*name.split("/")] for name in chosen["pair"]])


def test_portfolio_equals_equally_funded_pairs():
    prices = simulate_universe()
    result = ct.backtest(prices, top=3, lag=0, **RUN_OPTIONS)
    equity, pieces = 100_000, []
    for _, chosen in result.windows.groupby("trade_start"):
        window = chosen.iloc[0]
        period = prices.iloc[prices.index.get_loc(window["train_start"]) - 1 :][: window["trade_end"]]
        options = RUN_OPTIONS | {"universe": None, "lag": 0, "capital": equity / 3}
        pieces.append(sum(ct.backtest(period, name.split("/"), **options).equity for name in chosen["pair"]))
        equity = pieces[-1].iloc[-1, 0]
    np.testing.assert_allclose(result.equity, pd.concat(pieces), 1e-10)
    assert result.pairs["contribution"].sum() == pytest.approx(result.metrics["total_return"].item())
    assert result.pairs["trades"].sum() == result.metrics["trades"].item() == len(result.trades)
    assert list(result.daily) == ["date", "copula", "equity"]
    assert any("survivorship" in warning for warning in result.warnings)


def test_cohorts_equal_mean_of_staggered_portfolios():
    prices = simulate_universe()
    parts = [ct.backtest(prices[offset:], top=2, **RUN_OPTIONS).equity for offset in (0, 20, 40)]
    expected = pd.concat(parts, axis=1).fillna(100_000).mean(axis=1)
    np.testing.assert_allclose(
        ct.backtest(prices, top=2, cohorts=3, **RUN_OPTIONS).equity["frank"], expected, 1e-10
    )


def test_disjoint_pairs_share_no_ticker():
    result = ct.backtest(simulate_universe(), top=4, disjoint=True, **RUN_OPTIONS)
    for _, names in result.windows.groupby("trade_start")["pair"]:
        assert sorted("/".join(names).split("/")) == list("ABCDEF")
    assert any("fewer than 4" in note for note in result.notes)


@pytest.mark.parametrize(("late", "pairs"), [(65, [1, 3, 3, 3, 3]), (66, [1, 1, 3, 3, 3])])
def test_late_listing_requires_95_percent_coverage(late, pairs):
    prices = simulate_universe(400, 3)
    prices.iloc[:late, 2] = np.nan
    assert ct.backtest(prices, **RUN_OPTIONS).windows.groupby("trade_start").size().tolist() == pairs


def test_ticker_without_recent_price_is_ineligible():
    prices = simulate_universe(400, 3)
    prices.iloc[241:251, 2] = np.nan
    assert len(ct.backtest(prices, **RUN_OPTIONS | {"train": 250, "trade": 200}).windows) == 1


def mask_random_prices(prices, fraction, seed=0):
    return prices.mask(np.random.default_rng(seed).random(prices.shape) < fraction)


@pytest.mark.parametrize("select", MATRIX_SCORERS)
def test_pairwise_scores_match_matrix_scores(select):
    levels, (a, b) = np.log(simulate_universe(150, 4)).to_numpy(), np.triu_indices(4, 1)
    np.testing.assert_allclose(score_pairs(select, levels, a, b), MATRIX_SCORERS[select](levels)[a, b])


@pytest.mark.parametrize("disjoint", [False, True])
@pytest.mark.parametrize("select", MATRIX_SCORERS)
def test_shortlist_matches_exhaustive_scoring(select, disjoint, monkeypatch):
    arguments = mask_random_prices(simulate_universe(150, 60), 0.015).to_numpy(), None
    picks = select_top_pairs(*arguments, RankingRule(select, 12, disjoint))
    monkeypatch.setattr("copulatrade.selection.universe._MIN_SHORTLIST_SIZE", 10**6)
    assert picks == select_top_pairs(*arguments, RankingRule(select, 12, disjoint))


@pytest.mark.parametrize("select", MATRIX_SCORERS)
def test_per_ticker_shortlist_matches_exhaustive_scoring(select, monkeypatch):
    arguments = mask_random_prices(simulate_universe(150, 60), 0.015).to_numpy(), None
    picks = select_top_pairs(*arguments, RankingRule(select, 20, False, per_ticker=3))
    monkeypatch.setattr("copulatrade.selection.universe._EXTRA_PAIRS_PER_TICKER", 60)
    assert picks == select_top_pairs(*arguments, RankingRule(select, 20, False, per_ticker=3))


def test_pairs_with_gaps_are_ranked_and_fitted_on_common_bars():
    prices = mask_random_prices(simulate_universe(200, 6), 0.015, seed=3)
    chosen = ct.backtest(prices, top=4, **RUN_OPTIONS | {"trade": 100}).windows
    train = prices.iloc[:101]
    tau = {
        "/".join(legs): np.log(train[list(legs)].dropna()).diff().corr("kendall").iloc[0, 1]
        for legs in combinations(train.columns[train.count() >= 96], 2)
    }
    assert train.isna().any().sum() > 3
    assert chosen["pair"].tolist() == sorted(tau, key=tau.get, reverse=True)[:4]
    assert chosen["tau"].tolist() == pytest.approx([tau[name] for name in chosen["pair"]])


def test_selection_uses_membership_on_last_training_bar():
    prices = simulate_universe(400, 4)
    day = prices.index
    members = pd.DataFrame(
        {"ticker": [*"ABCD", "GONE"], "start": [day[0], day[0], day[160], day[0], day[0]]}
    ).assign(end=[None, None, None, day[160], None])
    result = ct.backtest(prices, members=members, **RUN_OPTIONS)
    picked = result.windows.groupby("trade_start")["pair"].agg(lambda names: set("".join(names)) - {"/"})
    assert picked.tolist() == [set("ABD"), *[set("ABC")] * 4]
    assert not any("survivorship" in text for text in result.warnings)
    assert any("75% of the members" in text for text in result.warnings)


def test_pairs_and_donors_come_from_one_group():
    groups = {"A": "x", "B": "y", "C": "x", "D": "y", "E": "x"}
    assert set(ct.backtest(simulate_universe(), groups=groups, **RUN_OPTIONS).windows["pair"]) == {
        "A/C",
        "A/E",
        "C/E",
        "B/D",
    }
    basket = ct.backtest(
        simulate_universe(), target="A", donors="all", groups=groups, copulas="frank", train=100
    )
    assert set(basket.weights["ticker"]) == {"C", "E"}


def test_share_classes_warn_and_can_be_excluded():
    prices = simulate_universe()
    prices["A2"] = prices["A"] * np.exp(np.random.default_rng(1).normal(0, 5e-4, len(prices)))
    assert any(
        "A/A2" in text and "--exclude" in text for text in ct.backtest(prices, top=2, **RUN_OPTIONS).warnings
    )
    without = ct.backtest(prices, top=2, exclude="a2", **RUN_OPTIONS)
    assert without.equity.equals(ct.backtest(simulate_universe(), top=2, **RUN_OPTIONS).equity)
    assert not any("round trip" in text for text in without.warnings)


def test_out_of_period_ticker_is_a_note():
    prices = simulate_universe()
    prices.iloc[5:, 0] = np.nan
    result = ct.backtest(prices, start=prices.index[10], **RUN_OPTIONS)
    assert "Left out, with no prices in the period: A." in result.notes
    assert [warning.kind for warning in result.warnings] == ["survivorship"]


@pytest.mark.parametrize("selection", [{"universe": "all"}, {"target": "A", "donors": "all"}])
def test_all_excludes_benchmark(selection):
    options = {"copulas": "frank", "train": 100, **selection}
    result = ct.backtest(simulate_universe(), benchmark="F", **options)
    assert result.equity.equals(ct.backtest(simulate_universe().drop(columns="F"), **options).equity)


def test_signal_count_above_limit_raises():
    with pytest.raises(ct.InputError, match="limit is 400,000,000"):
        ct.backtest(simulate_universe(400, 100), universe="all", top=100_000, cohorts=100)


def test_zero_price_is_missing_in_universe_and_raises_in_pair():
    prices = simulate_universe()
    prices.iloc[200, 1] = 0
    assert ct.backtest(prices, **RUN_OPTIONS).equity.equals(
        ct.backtest(prices.replace(0, np.nan), **RUN_OPTIONS).equity
    )
    with pytest.raises(ct.InputError, match="positive"):
        ct.backtest(prices, "A,B")
