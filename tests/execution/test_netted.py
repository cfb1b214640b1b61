"""The netted account: its orders, risk limits and per-pair attribution."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.execution.test_capital import HOLD_OPTIONS, Hold
from tests.execution.test_ledger import ZERO_COSTS
from tests.simulated import simulate_pair, simulate_universe

NETTED_OPTIONS = {"universe": "all", "per_ticker": 3, "train": 100, "trade": 50, "copulas": "gaussian"}
NETTED_OPTIONS |= {"strategy": "graded", "params": {"halflife": 5}, "account": "netted"}
GROUPS = dict(zip("ABCDEFGH", "xxxxyyyy", strict=True))


def get_weights(result):
    return result.positions.pivot(index="date", columns="ticker", values="weight").fillna(0)


def test_legs_that_cancel_are_never_traded():
    result = ct.backtest(
        simulate_universe(60, 3),
        pairs="A/B,B/C",
        account="netted",
        lag=0,
        buffer=0,
        **HOLD_OPTIONS,
        **ZERO_COSTS,
    )
    assert set(result.orders["ticker"]) == {"A", "C"} and set(result.orders["pair"]) == {""}
    np.testing.assert_allclose(get_weights(result), np.tile([0.25, -0.25], (29, 1)))


def test_no_rebalancing_within_buffer():
    prices = simulate_pair(36)
    prices.iloc[31:] = [[100, 100], [110, 110], [119, 119], [121, 121], [121, 121]]
    orders = ct.backtest(prices, "A,B", account="netted", lag=0, **HOLD_OPTIONS, **ZERO_COSTS).orders.query(
        "ticker == 'A'"
    )
    assert orders["date"].tolist() == [*prices.index[[31, 34]]]
    np.testing.assert_allclose(orders["shares"].cumsum(), [500, 50_000 / 121])


def test_reselected_pair_rolls_over_its_trade():
    result = ct.backtest(
        simulate_pair(120), "A,B", trade=20, account="netted", buffer=5, max_hold=50, **HOLD_OPTIONS
    )
    assert result.trades[["bars", "reason"]].to_numpy().tolist() == [[50, "max_hold"]]


def test_the_best_ranked_signal_gets_a_free_slot():
    options = HOLD_OPTIONS | {
        "pairs": "A/B,C/D,E/F",
        "account": "netted",
        "slots": 2,
        "lag": 0,
        "buffer": 0,
        **ZERO_COSTS,
    }
    held = get_weights(ct.backtest(simulate_universe(40), **options))
    assert list(held) == [*"ABCD"]
    np.testing.assert_allclose(held.abs(), 0.25)
    assert list(
        get_weights(ct.backtest(simulate_universe(40), **options | {"strategy": Hold(("E/F",))}))
    ) == [*"EF"]


@pytest.mark.parametrize("limit", [{"max_weight": 0.03}, {"max_group": 0.06}, {"max_gross": 0.1}])
@pytest.mark.parametrize("buffer", [0, 0.3])
def test_risk_limit_overrides_buffer_and_scales_whole_pairs(limit, buffer):
    def compute_weights(**options):
        return get_weights(
            ct.backtest(
                simulate_universe(300, 8),
                groups=GROUPS,
                lag=0,
                buffer=buffer,
                **NETTED_OPTIONS,
                **ZERO_COSTS,
                **options,
            )
        )

    def compute_max_exposure(table):
        by = {"max_weight": list(table), "max_group": GROUPS, "max_gross": lambda _: 0}[next(iter(limit))]
        return table.abs().T.groupby(pd.Index(by) if isinstance(by, list) else by).sum().max(axis=None)

    [max_exposure], limited = limit.values(), compute_weights(**limit)
    assert compute_max_exposure(compute_weights()) > 1.5 * max_exposure
    assert 0.99 * max_exposure < compute_max_exposure(limited) < max_exposure + 1e-9
    if not buffer:
        np.testing.assert_allclose(limited.sum(axis=1), 0, atol=1e-12)


def test_the_volatility_comes_near_its_target():
    equity = ct.backtest(simulate_universe(1500, 8), target_vol=0.06, **NETTED_OPTIONS).equity["gaussian"]
    assert equity.pct_change().std() * 252**0.5 == pytest.approx(0.06, rel=0.15)


def test_attribution_has_no_residual_without_buffer():
    result = ct.backtest(
        simulate_universe(300, 8), buffer=0, cohorts=2, leverage=3, margin_bps=500, **NETTED_OPTIONS
    )
    profits = result.pairs.set_index("pair")["profit"]
    assert profits["(remainder)"] == pytest.approx(0, abs=1e-6)
    paid = result.orders["cost"].sum() + result.charges[["borrow", "margin"]].sum(axis=None)
    assert result.trades["costs"].sum() == pytest.approx(paid)
    assert result.trades["profit"].sum() == pytest.approx(result.equity.iloc[-1, 0] - 100_000)


def test_attribution_with_residual_sums_to_total_return():
    result = ct.backtest(simulate_universe(300, 8), **NETTED_OPTIONS)
    assert abs(result.pairs["profit"].iloc[-1]) > 1
    assert result.pairs["contribution"].sum() == pytest.approx(result.metrics["total_return"].item())


def test_netted_sweep_matches_backtests():
    table = ct.sweep(
        simulate_universe(300, 8), grid={"buffer": [0, 0.3], "slots": [2, 5]}, **NETTED_OPTIONS
    ).table
    for row in table.itertuples():
        expected = ct.backtest(
            simulate_universe(300, 8), buffer=row.buffer, slots=row.slots, **NETTED_OPTIONS
        ).metrics.iloc[0]
        assert (row.sharpe, row.trades) == pytest.approx((expected["sharpe"], expected["trades"]), rel=1e-9)


@pytest.mark.parametrize("name", ["buffer", "slots", "target_vol", "max_weight", "max_group", "max_gross"])
def test_netting_option_requires_netted_account(name):
    with pytest.raises(ct.InputError, match="account='netted'"):
        ct.backtest(simulate_pair(), "A,B", **{name: 1})
