"""A target conditioned on three partners, from prices to orders."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.stattools import adfuller

import copulatrade as ct
from copulatrade.copulas import Vine
from tests.simulated import ScriptedStrategy, simulate_universe

WINDOW_OPTIONS = {"train": 80, "trade": 40}
GAUSSIAN_OPTIONS = {"copulas": "gaussian", "margins": "normal"}
TARGET_OPTIONS = {"target": "A", "donors": "all", "partners": "traditional", **WINDOW_OPTIONS}
UNIVERSE_OPTIONS = {"universe": "all", "top": 3, "partners": "traditional", **WINDOW_OPTIONS}

pytestmark = pytest.mark.filterwarnings("ignore:adfuller currently")


def compute_log_returns(prices):
    return np.log(prices).diff().iloc[1:]


def select_reference_partners(returns, target):
    spearman = returns.corr("spearman")
    triples = combinations(returns.columns.drop(target), 3)
    return max(triples, key=lambda triple: spearman.loc[[target, *triple], [target, *triple]].sum().sum())


def compute_reference_conditional(train, trade):
    """The Gaussian copula's conditional of the first column on the others, with normal margins."""
    r, x = train.corr().to_numpy(), ((trade - train.mean()) / train.std(ddof=0)).to_numpy()
    w = np.linalg.solve(r[1:, 1:], r[1:, 0])
    return stats.norm.cdf((x[:, 0] - x[:, 1:] @ w) / np.sqrt(1 - w @ r[1:, 0]))


def test_partners_and_mispricing_match_reference():
    prices = simulate_universe(201, 7)
    result, returns = ct.backtest(prices, **GAUSSIAN_OPTIONS, **TARGET_OPTIONS), compute_log_returns(prices)
    daily = result.daily.set_index("date")
    assert len(result.windows) == 3
    for window in result.windows.itertuples():
        train = returns[window.train_start : window.train_end]
        trade = returns[window.trade_start : window.trade_end]
        quadruple = ["A", *select_reference_partners(train, "A")]
        assert sorted(window.partners.split(",")) == quadruple[1:]
        expected = compute_reference_conditional(train[quadruple], trade[quadruple])
        np.testing.assert_allclose(daily.loc[trade.index, "mi_a"], expected, atol=1e-9)
    np.testing.assert_allclose(daily["mi_a"] + daily["mi_b"], 1)


def test_targets_are_ranked_by_adf_of_cumulative_mispricing():
    prices = simulate_universe(241, 7)
    windows, returns = (
        ct.backtest(prices, **GAUSSIAN_OPTIONS, **UNIVERSE_OPTIONS).windows,
        compute_log_returns(prices),
    )
    assert windows["trade_start"].iloc[0] == prices.index[161]
    for end, chosen in windows.groupby("train_end"):
        first, second = returns[:end].iloc[-160:-80], returns[:end].iloc[-80:]
        quadruples = {target: [target, *select_reference_partners(first, target)] for target in prices}
        sums = {
            target: (compute_reference_conditional(first[f], second[f]) - 0.5).cumsum()
            for target, f in quadruples.items()
        }
        best = sorted(sums, key=lambda target: adfuller(sums[target], 4, autolag=None)[0])[:3]
        assert chosen["pair"].tolist() == [f"{target}/partners" for target in best]
        assert [sorted(triple.split(",")) for triple in chosen["partners"]] == [
            quadruples[t][1:] for t in best
        ]


@pytest.mark.parametrize("against", [None, "G"])
def test_leg_b_is_equal_weight_partners_or_against_ticker(against):
    prices = simulate_universe(111, 7)
    no_costs = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0, "lag": 0, "capital": 600}
    options = {
        "copulas": "gaussian",
        "strategy": ScriptedStrategy(),
        "against": against,
        **TARGET_OPTIONS,
        **no_costs,
    }
    result = ct.backtest(prices, **options)
    partners = result.windows["partners"].item().split(",")
    assert against not in partners
    short, growth = [against] if against else partners, prices.iloc[-1] / prices.iloc[81]
    assert result.equity.iloc[-1].item() == pytest.approx(600 + 300 * (growth["A"] - growth[short].mean()))

    state = ct.signal(prices, **options).signals["gaussian"]
    assert state["partners"] == partners
    values = {ticker: shares * prices[ticker].iloc[81] for ticker, shares in state["shares"].items()}
    assert values == pytest.approx({"A": 300} | dict.fromkeys(short, -300 / len(short)))


def test_vine_is_fitted_on_each_training_period():
    prices = simulate_universe(161, 5)
    result, returns = (
        ct.backtest(prices, candidates="gaussian,clayton", **TARGET_OPTIONS),
        compute_log_returns(prices),
    )
    assert result.metrics.index.tolist() == ["vine", "gaussian", "student"]
    windows = result.windows.set_index("copula")
    assert windows.loc["student", "vine"].isna().all()
    for window in windows.loc["vine"].itertuples():
        quadruple = ["A", *window.partners.split(",")]
        ranks = returns.loc[window.train_start : window.train_end, quadruple].rank() / 81
        vine = Vine.fit(ranks.to_numpy(), candidates=["gaussian", "clayton"])
        assert window.vine == vine.describe(quadruple)
        assert window.loglik == pytest.approx(vine.logpdf(ranks.to_numpy()).sum())


def test_members_and_groups_restrict_targets_and_partners():
    members = pd.DataFrame(
        {"ticker": [*"ABCDEFGHI"], "start": "2000-01-01", "end": [None] * 8 + ["2001-01-01"]}
    )
    groups = dict(zip("ABCDEFGHI", "xxxxyyyyy", strict=True))
    options = UNIVERSE_OPTIONS | {"top": 9, "copulas": "gaussian", "against": "J"}
    result = ct.backtest(simulate_universe(200, 10), members=members, groups=groups, **options)
    quadruples = ["".join(sorted([w.pair[0], *w.partners.split(",")])) for w in result.windows.itertuples()]
    assert sorted(quadruples) == ["ABCD"] * 4 + ["EFGH"] * 4
    assert any("fewer than 9 eligible targets" in text for text in result.notes)


def test_partner_gap_is_skipped_and_delisting_closes_trade():
    prices = simulate_universe(121, 5)
    prices.iloc[90, 1] = prices.iloc[100:, 2] = np.nan
    options = {
        "copulas": "gaussian",
        "strategy": ScriptedStrategy(),
        "against": "E",
        "max_gap": 5,
        **TARGET_OPTIONS,
    }
    result = ct.backtest(prices, **options)
    daily = result.daily.set_index("date")
    assert daily.index[daily["mi_a"].isna()].tolist() == [prices.index[90], *prices.index[100:]]
    assert result.trades[["exit_date", "reason"]].to_numpy().tolist() == [[prices.index[106], "no_price"]]


def test_partner_sweep_matches_backtests():
    prices, options = (
        simulate_universe(260, 7),
        UNIVERSE_OPTIONS | {"copulas": "gaussian", "strategy": "bollinger", "cohorts": 2},
    )
    table = ct.sweep(prices, grid={"partners": "extended,geometric", "bars": [5, 10]}, **options).table
    assert table["sharpe"].nunique() == 4
    for row in table.itertuples():
        standalone = ct.backtest(prices, params={"bars": row.bars}, **options | {"partners": row.partners})
        assert row.sharpe == pytest.approx(standalone.metrics["sharpe"].item())


def test_partner_results_do_not_depend_on_workers():
    options = UNIVERSE_OPTIONS | {"copulas": "vine,student", "candidates": "gaussian,frank"}
    standalone, distributed = (
        ct.backtest(simulate_universe(241), workers=count, **options) for count in (None, 1)
    )
    pd.testing.assert_frame_equal(distributed.windows, standalone.windows, check_exact=True)
    pd.testing.assert_frame_equal(distributed.equity, standalone.equity, check_exact=True)


def test_all_copulas_share_targets_and_warning_names_ranking_copula():
    prices = simulate_universe(200, 7)
    both = ct.backtest(prices, copulas="gaussian,student5", **UNIVERSE_OPTIONS)
    assert any("targets that gaussian" in text for text in both.warnings)
    standalone = ct.backtest(prices, copulas="student5", targets_by="gaussian", **UNIVERSE_OPTIONS)
    pd.testing.assert_series_equal(standalone.equity["student5"], both.equity["student5"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pair": "A,B", "partners": "extremal"}, "`partners` works only with `target`"),
        ({"pair": "A,B", "copulas": "vine"}, "Add `partners`"),
        ({"universe": "all", "against": "A"}, "`against` names the funds"),
        (TARGET_OPTIONS | {"partners": "nearest"}, "traditional"),
        (
            TARGET_OPTIONS | {"donors": "B,C"},
            "at least four, a target and three partners, but there are only 3",
        ),
        (UNIVERSE_OPTIONS | {"against": "A", "exclude": "B,C"}, "at least four besides A"),
        (TARGET_OPTIONS | {"against": "a"}, "`against` a is the other leg"),
        (TARGET_OPTIONS | {"against": "B", "exclude": "B"}, "which `against` needs"),
        (TARGET_OPTIONS | {"against": "Z"}, "Z"),
        (TARGET_OPTIONS | {"max_donors": 2}, "`max_donors` has no meaning"),
        (TARGET_OPTIONS | {"targets_by": "vine"}, "`targets_by` has no meaning"),
        (UNIVERSE_OPTIONS | {"select": "distance"}, "`select` has no meaning"),
        (UNIVERSE_OPTIONS | {"copulas": "clayton"}, "cannot condition on partners"),
        (UNIVERSE_OPTIONS | {"targets_by": "dcc"}, "cannot condition on partners"),
        (UNIVERSE_OPTIONS | {"train": 100}, "202 are needed"),
    ],
)
def test_invalid_partner_options_raise_before_selection(options, message, monkeypatch):
    monkeypatch.delattr("copulatrade.engine.planning.run_tasks")
    with pytest.raises(ct.InputError, match=message):
        ct.backtest(simulate_universe(200), **options)


def test_inverse_fund_is_held_on_same_side_with_same_signals():
    prices = simulate_universe(300, 6)
    regular, inverse = (
        ct.backtest(prices.assign(F=prices["F"] ** power), against="F", copulas="gaussian", **TARGET_OPTIONS)
        for power in (1, -1)
    )
    timing = ["side", "entry_date", "exit_date"]
    assert len(regular.trades) > 3 and regular.trades[timing].equals(inverse.trades[timing])
    assert (np.sign(regular.trades["shares_b"]) == -np.sign(regular.trades["shares_a"])).all()
    assert (np.sign(inverse.trades["shares_b"]) == np.sign(inverse.trades["shares_a"])).all()
    assert any("same side as leg A" in text for text in inverse.notes)


def test_partner_delisting_trade_is_reported_in_warning():
    prices = simulate_universe(160, 5)
    prices.iloc[90:, 1] = np.nan
    options = {"against": "E", "max_gap": 3, "copulas": "gaussian", "strategy": ScriptedStrategy((1,) * 40)}
    result = ct.backtest(prices, **TARGET_OPTIONS, **options)
    (profit,) = result.trades["profit"][result.trades["reason"] == "no_price"]
    warning_text = " ".join(result.warnings)
    assert (
        "count as delisted: B on" in warning_text
        and f"1 of gaussian, which earned {profit:,.0f}" in warning_text
    )
