"""Hedge models in backtests and in the other commands. The reference broker audits their accounting."""

from dataclasses import dataclass

import numpy as np
import pytest

import copulatrade as ct
from copulatrade.hedging import BetaHedge
from tests.simulated import ScriptedStrategy, simulate_pair, simulate_universe

OPTIONS = {"copulas": "gaussian", "train": 60, "trade": 30}
NO_COSTS = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}
PRICES = simulate_pair(150)


@dataclass
class RampHedge:
    step: float = 0.1

    def compute_hedge_ratio(self, window):
        return 0.5 + self.step * np.arange(len(window))


class LookAheadHedge:
    def compute_hedge_ratio(self, window):
        return 1 + window.returns[:, 0].mean()


class IsolatedBetaHedge(BetaHedge):
    """A subclass runs window by window, like any user's model."""


def compute_held_ratios(result):
    """Return the dollars short in B per dollar long in A, by bar from the first trading bar."""
    weights = result.positions.pivot(index="date", columns="ticker", values="weight")
    return (-weights["B"] / weights["A"]).reindex(result.equity.index).to_numpy()


def test_separate_pair_sizes_on_the_signal_bar_and_keeps_its_shares():
    strategy = ScriptedStrategy((0, 0, 0, *[1] * 27))
    result = ct.backtest(PRICES, "A,B", strategy=strategy, hedge=RampHedge, lag=2, **OPTIONS, **NO_COSTS)
    assert compute_held_ratios(result)[5] == pytest.approx(0.8)
    assert result.orders["date"].unique()[:2].tolist() == result.equity.index[[5, 31]].tolist()


def test_netted_account_follows_the_ratio_through_its_buffer():
    options = {"strategy": ScriptedStrategy(), "hedge": RampHedge, "account": "netted", "lag": 0, **OPTIONS}
    exact, buffered = (ct.backtest(PRICES, "A,B", buffer=buffer, **options) for buffer in (0, 0.2))
    assert compute_held_ratios(exact)[:60] == pytest.approx(np.tile(0.5 + 0.1 * np.arange(30), 2))
    assert len(buffered.orders) < len(exact.orders) / 3
    assert compute_held_ratios(buffered)[29] == pytest.approx(3.4, rel=0.35)


@pytest.mark.parametrize("hedge", [0.5, "0.5", 2, -0.25])
def test_a_number_is_a_constant_ratio(hedge):
    result = ct.backtest(PRICES, "A,B", strategy=ScriptedStrategy(), hedge=hedge, **OPTIONS, **NO_COSTS)
    assert compute_held_ratios(result)[1] == pytest.approx(float(hedge))
    assert result.positions["weight"].iloc[:2].abs().sum() == pytest.approx(1)


@pytest.mark.parametrize("selection", [{"universe": "all", "top": 3}, {"target": "A", "donors": "all"}])
def test_batched_and_isolated_models_agree(selection):
    prices = simulate_universe(150)
    prices.iloc[[20, 70, 71], 0] = np.nan
    batched, isolated = (
        ct.backtest(prices, hedge=hedge, **selection, **OPTIONS).equity
        for hedge in ("beta", IsolatedBetaHedge)
    )
    assert isolated.to_numpy() == pytest.approx(batched.to_numpy(), rel=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hedge": LookAheadHedge}, "LookAheadHedge.*later"),
        ({"hedge": RampHedge(np.nan)}, "RampHedge.*the window"),
        ({"hedge": "kalmen"}, "Did you mean 'kalman'"),
        ({"hedge": np.inf}, "finite number"),
        ({"hedge": True}, "finite number"),
        ({"hedge": "johansen", "hedge_params": {"lag": 2}}, "johansen parameter 'lag'. Did you mean 'lags'"),
    ],
)
def test_invalid_hedge_is_refused(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.backtest(PRICES, "A,B", **options, **OPTIONS)


def test_sweep_and_screen_match_backtests():
    hedges = ["kalman", "tls", 0.5]
    expected = [
        ct.backtest(PRICES, "A,B", hedge=hedge, **OPTIONS).metrics["sharpe"].item() for hedge in hedges
    ]
    assert len(set(expected)) == len(hedges)
    sweep = ct.sweep(PRICES, "A,B", grid={"hedge": hedges}, **OPTIONS)
    assert sorted(sweep.table["sharpe"]) == pytest.approx(sorted(expected))
    screen = ct.screen(PRICES, hedge="kalman", **OPTIONS)
    assert screen.table["sharpe"].item() == pytest.approx(expected[0])


def test_signal_and_track_use_the_ratio_of_the_signal_bar():
    options = {"strategy": ScriptedStrategy((0, 0, 0, *[1] * 27)), "hedge": RampHedge(), **OPTIONS}
    options |= {"trade_from": str(PRICES.index[61].date())}
    orders = ct.signal(PRICES.iloc[:65], "A,B", **options).orders
    dollars = orders.set_index("ticker")["shares"].abs() * PRICES.iloc[64]
    assert dollars["B"] / dollars["A"] == pytest.approx(0.8)
    expected = ct.backtest(PRICES, "A,B", size_on="signal", **options).equity
    assert ct.track(PRICES, "A,B", **options).equity.iloc[-1, 0] == pytest.approx(expected.iloc[-1].item())
