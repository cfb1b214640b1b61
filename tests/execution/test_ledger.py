"""Equity and trades against a reference ledger of cash and shares that does not use vectorbt."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import copulatrade as ct
from tests.simulated import ScriptedStrategy, build_price_table, simulate_pair, simulate_universe

ZERO_COSTS = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}


def compute_reference_equity(prices, targets, capital=100_000.0, fee_bps=1, slippage_bps=4, borrow_bps=25):
    """Equity by date. `targets` gives, on the dates that have an order, each ticker's share of equity."""
    cash, shares, short, previous_date, equity = capital, {}, 0.0, prices.index[0], {}
    for date, price in prices.to_dict("index").items():
        cash -= short * borrow_bps / 1e4 * (date - previous_date).days / 365
        if date in targets:
            current_equity = cash + sum(quantity * price[ticker] for ticker, quantity in shares.items())
            for ticker in {*shares, *targets[date]}:
                change = targets[date].get(ticker, 0) * current_equity / price[ticker] - shares.get(ticker, 0)
                paid = change * price[ticker] * (1 + np.sign(change) * slippage_bps / 1e4)
                cash -= paid + abs(paid) * fee_bps / 1e4
                shares[ticker] = shares.get(ticker, 0) + change
        equity[date] = cash + sum(quantity * price[ticker] for ticker, quantity in shares.items())
        previous_date, short = (
            date,
            -sum(min(quantity, 0) * price[ticker] for ticker, quantity in shares.items()),
        )
    return pd.Series(equity)


def build_targets(signal, lag, get_weights):
    """An order wherever the lagged signal changes. `get_weights(date)` gives the weights at signal +1."""
    changes = signal.diff().fillna(signal).to_numpy().nonzero()[0]
    return {
        signal.index[bar + lag]: {
            name: signal.iloc[bar] * weight for name, weight in get_weights(signal.index[bar]).items()
        }
        for bar in changes
        if bar + lag < len(signal)
    }


def assert_matches_reference(prices, result, lag, **costs):
    a, b = prices.columns
    for _, daily in result.daily.set_index("date").groupby("copula"):
        targets = build_targets(daily["signal"], lag, lambda _: {a: 0.5, b: -0.5})
        np.testing.assert_allclose(
            daily["equity"], compute_reference_equity(prices.loc[daily.index], targets, **costs), 1e-11
        )
        assert daily["position"].tolist() == daily["signal"].shift(lag, fill_value=0).tolist()


def test_default_backtest_matches_reference_ledger():
    prices = ct.sample_prices().loc["1995":, ["KO", "PEP"]]  # After a stale run that the reference trades.
    result = ct.backtest(prices, ("KO", "PEP"))
    assert (result.metrics["trades"] > 100).all()
    assert_matches_reference(prices, result, 1)


@given(
    script=st.lists(st.sampled_from([-1, -0.3, 0, 0.5, 1]), min_size=1, max_size=12).map(tuple),
    lag=st.sampled_from([0, 1, 2, 7, 30]),
    bars=st.integers(42, 110),
    costs=st.fixed_dictionaries(dict.fromkeys(ZERO_COSTS, st.sampled_from([0, 3, 150]))),
)
def test_any_signals_lag_and_costs_match_reference_ledger(script, lag, bars, costs):
    prices, strategy = simulate_pair(bars), ScriptedStrategy(script)
    result = ct.backtest(
        prices, ("A", "B"), copulas=["frank"], train=40, trade=20, strategy=strategy, lag=lag, **costs
    )
    assert_matches_reference(prices, result, lag, **costs)
    assert result.trades["profit"].sum() == pytest.approx(result.equity.iloc[-1, 0] - 100_000, abs=1e-6)


def run_scripted(later, script, **options):
    """Trade `script` on the prices `later`, after a training period that ends at the first of them."""
    past = simulate_pair(41)
    prices = build_price_table(np.log(np.vstack([past / past.iloc[-1] * later[0], later]) / 100))
    prices.iloc[::2] *= 1 + 1e-13  # so that a constant leg is no stale run
    options = {"train": 40, "trade": 50, "lag": 0, "capital": 1000, "copulas": ["frank"]} | options
    return ct.backtest(prices, ("A", "B"), strategy=ScriptedStrategy(script), **options)


def test_flip_matches_hand_calculation():
    result = run_scripted([[100, 50], [110, 50], [99, 55]], (1, -1, 0), **ZERO_COSTS | {"fee_bps": 10})
    # Buy 5 A and sell 10 B for a fee of 1. At 1,049 flip: sell 550 + 524.5 of A and buy 500 + 524.5 of B.
    flipped = 1049 - (1074.5 + 1024.5) / 1000
    # Both legs then gain a tenth of 524.5, and are closed at 0.9 and 1.1 of it.
    closed = flipped + 104.9 - 2 * 524.5 / 1000
    np.testing.assert_allclose(result.equity["frank"], [999, flipped, closed])
    trades = result.trades
    assert trades[["side", "reason", "bars"]].to_numpy().tolist() == [
        ["long", "flip", 1],
        ["short", "signal", 1],
    ]
    np.testing.assert_allclose(trades["costs"], [1 + 1.05, 2 * 1.049])
    np.testing.assert_allclose(trades["profit"], [50 - 2.05, 104.9 - 2.098])
    np.testing.assert_allclose(trades[["shares_a", "shares_b"]], [[5, -10], [-524.5 / 110, 524.5 / 50]])
    np.testing.assert_allclose(trades[["entry_price_a", "exit_price_b"]], [[100, 50], [110, 55]])


@pytest.mark.parametrize(("lag", "equity"), [(0, [1000, 1100, 1160]), (1, [1000, 1000, 1050])])
def test_a_position_never_earns_the_bar_of_its_fill(lag, equity):
    result = run_scripted([[200, 100], [240, 100], [264, 100]], (1,), lag=lag, **ZERO_COSTS)
    np.testing.assert_allclose(result.equity["frank"], equity)
    assert result.trades["reason"].tolist() == ["open"]


def test_a_loss_on_the_first_bar_counts_in_the_drawdown():
    result = run_scripted([[100, 100], [150, 100], [160, 100]], (1,), **ZERO_COSTS | {"fee_bps": 200})
    assert result.metrics.loc["frank", "max_drawdown"] == pytest.approx(0.02)


def test_ruin_stops_trading_and_warns():
    later = [[100, 100], [140, 100], [200, 100], [290, 100], [400, 100]]
    later += [[300 + bar, 100 + bar] for bar in range(60)]
    result = run_scripted(later, (-1,), **ZERO_COSTS)
    assert result.equity["frank"].tolist() == pytest.approx([1000, 800, 500, 50] + [0] * 61)
    assert result.trades["reason"].tolist() == ["ruin"]
    assert not result.daily[["signal", "position"]][4:].any(axis=None)
    assert result.metrics.loc["frank", ["total_return", "max_drawdown"]].tolist() == [-1, 1]
    assert any("reached zero" in warning for warning in result.warnings)


@pytest.mark.parametrize("traded", [{"pair": "A,B"}, {"universe": "all"}, {"pair": "A,B", "lot": 1}])
def test_loss_beyond_equity_is_reported_as_shortfall(traded):
    prices = simulate_pair(70)
    prices.iloc[50:, 1] *= 8
    result = ct.backtest(
        prices,
        **traded,
        copulas="frank",
        train=40,
        strategy=ScriptedStrategy((1,)),
        adjusted=True,
        **ZERO_COSTS,
    )
    assert result.equity.iloc[-1, 0] == 0
    assert result.trades["profit"].sum() == pytest.approx(-100_000)
    trade = result.trades.iloc[0]
    gross_profit = trade[["shares_a", "shares_b"]].to_numpy() @ (prices.iloc[51] - prices.iloc[42]).to_numpy()
    assert any(
        "shortfall" in text and f"{-gross_profit - 100_000:,.0f} for frank" in text
        for text in result.warnings
    )


@pytest.mark.parametrize("periods", [252, 365])
def test_portfolio_sharpe_matches_metrics(periods):
    result = ct.backtest(
        simulate_pair(), "A,B", copulas="frank", train=100, borrow_bps=0, periods_per_year=periods
    )
    assert result.portfolio.sharpe_ratio().item() == pytest.approx(result.metrics["sharpe"].item())


def test_a_basket_is_traded_as_its_constituents():
    prices = simulate_universe(500, 7)
    result = ct.backtest(prices, target="A", donors="all", copulas=["gaussian"], train=120, trade=60)
    weights = result.weights.pivot(index="trade_start", columns="ticker", values="weight").fillna(0)
    assert (weights < 0).any(axis=None)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    daily = result.daily.set_index("date")
    targets = build_targets(daily["signal"], 1, lambda date: {"A": 0.5, **(-0.5 * weights.asof(date))})
    assert len(targets) > 10
    np.testing.assert_allclose(
        daily["equity"], compute_reference_equity(prices.loc[daily.index], targets), 1e-11
    )


def test_negatively_dependent_legs_are_held_on_the_same_side():
    prices = simulate_pair(300)
    prices["B"] = 1e4 / prices["B"]
    options = {"copulas": ["gaussian"], "train": 100, "trade": 50, **ZERO_COSTS}
    result, uninverted = (ct.backtest(table, ("A", "B"), **options) for table in (prices, simulate_pair(300)))
    daily = result.daily.set_index("date")
    assert daily["signal"].tolist() == uninverted.daily["signal"].tolist()
    targets = build_targets(daily["signal"], 1, lambda _: {"A": 0.5, "B": 0.5})
    assert len(targets) > 5
    np.testing.assert_allclose(
        daily["equity"], compute_reference_equity(prices.loc[daily.index], targets, **ZERO_COSTS), 1e-11
    )
    assert sum("negative" in note for note in result.notes) == 1


@pytest.mark.parametrize("traded", [{"pair": "A,B"}, {"target": "A", "donors": "all"}])
def test_portfolio_value_matches_equity(traded):
    result = ct.backtest(
        simulate_universe(), **traded, copulas="frank,student", train=100, trade=60, borrow_bps=0
    )
    np.testing.assert_allclose(result.portfolio.value(), result.equity, 1e-11)
    assert result.portfolio.orders.count().min() > 10


def test_universe_portfolio_profit_matches_equity():
    result = ct.backtest(simulate_universe(), universe="all", top=3, copulas="frank", train=100, borrow_bps=0)
    assert result.portfolio.total_profit().sum() == pytest.approx(result.equity.iloc[-1, 0] - 100_000)


def test_vectorbt_batch_size_does_not_change_results(monkeypatch):
    expected = ct.backtest(simulate_pair(), ("A", "B"), train=100)
    monkeypatch.setattr("copulatrade.execution.reconciliation._BATCH_FILL_COUNT", 1)
    batched = ct.backtest(simulate_pair(), ("A", "B"), train=100)
    pd.testing.assert_frame_equal(expected.trades, batched.trades)
    pd.testing.assert_frame_equal(expected.metrics, batched.metrics)


def test_portfolio_has_the_actual_fills_when_borrow_is_charged():
    result = ct.backtest(simulate_pair(), "A,B", copulas="frank", train=100, borrow_bps=2000)
    sizes = result.portfolio.order_records["size"]
    np.testing.assert_allclose(np.sort(sizes), np.sort(result.orders["shares"].abs()), 1e-12)
    borrow = result.charges["borrow"].cumsum().to_numpy()
    assert borrow[-1] > 1000
    np.testing.assert_allclose(result.portfolio.value() - borrow, result.equity["frank"], 1e-11)
