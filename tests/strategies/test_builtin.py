"""The built-in strategies, against bar-by-bar reference implementations."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.stattools import coint

import copulatrade as ct
from copulatrade.plugins.strategies import BUILTIN_STRATEGIES
from copulatrade.strategies import Bands, Bollinger, Cmi, Distance
from tests.simulated import simulate_pair
from tests.strategies.helpers import compute_signal_result

EXIT_RULES = st.sampled_from(["and", "or"])


def draw_indices(seed):
    """Multiples of 1/16, so that flags land exactly on zero and on the thresholds."""
    rng = np.random.default_rng(seed)
    mi_a = rng.integers(0, 17, (3, 150))
    return mi_a / 16, np.clip(16 - mi_a + rng.integers(-6, 7, mi_a.shape), 0, 16) / 16


def iterate_reference_cmi(mi_a, mi_b, open, stop, open_rule, exit_rule, flip, stop_on):
    a = b = signal = 0
    opening_legs = set()
    for step_a, step_b in zip(mi_a - 0.5, mi_b - 0.5, strict=True):
        crossed = {leg for leg, x, y in (("a", a, a + step_a), ("b", b, b + step_b)) if x and x * y <= 0}
        a, b = a + step_a, b + step_b
        if exit_rule == "and":
            closes = signal and a * signal >= 0 and b * signal <= 0
        else:
            closes = crossed & ({"a", "b"} if open_rule == "and" else opening_legs)
        combine = all if open_rule == "and" else any
        entry = combine([a <= -open, b >= open]) - combine([a >= open, b <= -open])
        stopped_legs = {leg for leg, flag in (("a", a), ("b", b)) if abs(flag) >= stop}
        if closes or (stopped_legs if stop_on == "either" else stopped_legs & opening_legs):
            a = b = signal = 0
            opening_legs = set()
        elif entry and entry != signal and (flip or not signal):
            signal, opening_legs = entry, {leg for leg, flag in (("a", a), ("b", b)) if abs(flag) >= open}
        yield signal


@pytest.mark.parametrize("open_rule", ["and", "or"])
@pytest.mark.parametrize("exit_rule", ["and", "or"])
@given(seed=st.integers(0, 999), open=st.sampled_from([0.125, 0.6, 1]), stop=st.sampled_from([1.25, 2, 9]))
def test_cmi_matches_reference(seed, open, stop, open_rule, exit_rule):
    mi_a, mi_b = draw_indices(seed)
    for flip, stop_on in product([True, False], ["either", "opener"]):
        parameters = open, stop, open_rule, exit_rule, flip, stop_on
        expected = [list(iterate_reference_cmi(*row, *parameters)) for row in zip(mi_a, mi_b, strict=True)]
        assert Cmi(*parameters).compute_signals(mi_a, mi_b).signal.tolist() == expected


def test_cmi_xie_options_ignore_non_opening_flag():
    # Flag A opens at -0.75 and eases to -0.25, while flag B falls to -2. Then A comes back to zero.
    mi_a, mi_b = np.array([[0, 0.25, 1, 0.5, 0.5, 0.5, 0.75], [0.5, 0.5, 0, 0, 0, 0, 0.5]])
    assert Cmi(open_rule="or").compute_signals(mi_a, mi_b).signal.tolist() == [0, 1, 1, -1, -1, 0, 0]
    xie = Cmi(open_rule="or", flip=False, stop_on="opener").compute_signals(mi_a, mi_b)
    assert xie.signal.tolist() == [0, 1, 1, 1, 1, 1, 0]
    assert not xie.stopped.any()


def test_cmi_matches_worked_example():
    mi_a = np.array([0.1, 0.1, 0.6, 1.0, 0.8, 1.0, 1.0, 1.0, 1.0, 0.9])
    result = Cmi().compute_signals(mi_a, 1 - mi_a)
    np.testing.assert_allclose(
        result.indicators["flag_a"], [-0.4, -0.8, -0.7, -0.2, 0.1, 0.5, 1, 1.5, 2, 0.4]
    )
    assert result.signal.tolist() == [0, 1, 1, 1, 0, 0, -1, -1, 0, 0]


@given(seed=st.integers(0, 999), exit_rule=EXIT_RULES)
def test_bands_matches_reference(seed, exit_rule):
    mi_a, mi_b = (values[0] for values in draw_indices(seed))
    signal, expected, combine = 0, [], all if exit_rule == "and" else any
    for a, b in zip(mi_a, mi_b, strict=True):
        if combine([(a - 0.5) * signal >= 0, (b - 0.5) * signal <= 0]):
            signal = 0
        signal = 1 if a < 0.05 and b > 0.95 else -1 if a > 0.95 and b < 0.05 else signal
        expected.append(signal)
    assert Bands(exit_rule=exit_rule).compute_signals(mi_a, mi_b).signal.tolist() == expected


def compute_distance_zscore(train, trade):
    formed, traded = train / train.iloc[0], trade / train.iloc[-1]
    return (traded["A"] - traded["B"]) / (formed["A"] - formed["B"]).std()


def compute_cointegration_zscore(train, trade):
    fit = OLS(np.log(train["A"]), add_constant(np.log(train["B"]))).fit()
    return (np.log(trade["A"]) - fit.predict(add_constant(np.log(trade["B"])))) / fit.resid.std()


@pytest.mark.parametrize(
    ("name", "zscore"),
    [("distance", compute_distance_zscore), ("cointegration", compute_cointegration_zscore)],
)
def test_baselines_match_reference(name, zscore):
    prices = simulate_pair(600)
    signal, expected = 0, []
    for z in zscore(prices[:300], prices[300:]):
        signal = 1 if z < -2 else -1 if z > 2 else 0 if z * signal >= 0 else signal
        expected.append(signal)
    standalone = ct.backtest(prices, "A,B", split=0.5, strategy=name)
    assert standalone.daily["signal"].tolist() == expected
    assert standalone.metrics.loc[name, "trades"] >= 3
    with_baselines = ct.backtest(prices, "A,B", split=0.5, copulas="frank", baselines=True).metrics
    assert list(with_baselines.index) == ["frank", "distance", "cointegration"]
    pd.testing.assert_series_equal(with_baselines.loc[name], standalone.metrics.loc[name])


def test_max_pvalue_skips_non_cointegrated_windows():
    prices = simulate_pair(600, memory=1)
    assert coint(*np.log(prices[:300]).to_numpy().T)[1] > 0.05
    options = {"split": 0.5, "strategy": "cointegration"}
    trades = [len(ct.backtest(prices, "A,B", params={"max_pvalue": p}, **options).trades) for p in (1, 0.05)]
    assert trades[0] > trades[1] == 0


@pytest.mark.parametrize("name", BUILTIN_STRATEGIES)
@pytest.mark.parametrize("opposed", [False, True])
def test_wrapped_builtin_passes_guard_with_same_signals(name, opposed):
    class Wrapper:
        def signals(self, window):
            return BUILTIN_STRATEGIES[name]().signals(window)

    prices = simulate_pair(300) ** [1, -1 if opposed else 1]
    batched, by_window = (
        compute_signal_result(prices, strategy=strategy).signal for strategy in (name, Wrapper)
    )
    assert batched.any()
    np.testing.assert_allclose(batched[0].ravel()[:199], by_window[0].ravel()[:199], atol=1e-9)


@pytest.mark.parametrize("parent", [Cmi, Distance])
def test_empty_subclass_matches_parent(parent):
    options = {"params": {"stop": 1}} if parent is Cmi else {}
    expected, actual = (
        ct.backtest(simulate_pair(600), "A,B", strategy=strategy, **options)
        for strategy in (parent, type("Mine", (parent,), {}))
    )
    assert len(expected.trades) > 2
    np.testing.assert_array_equal(expected.equity, actual.equity)
    pd.testing.assert_frame_equal(
        expected.trades.drop(columns="copula"), actual.trades.drop(columns="copula")
    )


def test_subclass_overriding_signal_logic_is_guarded():
    class Peeking(Cmi):
        def compute_signals(self, mi_a, mi_b):
            return super().compute_signals(np.roll(mi_a, -1), np.roll(mi_b, -1))

    with pytest.raises(ct.InputError, match="has look-ahead"):
        compute_signal_result(simulate_pair(), strategy=Peeking)


@pytest.mark.parametrize("rule", ["distance", "cointegration"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rounding_error_spread_is_not_traded_but_tight_spread_is(rule, dtype):
    prices = simulate_pair(600)
    proportional = prices.assign(B=3 * prices["A"]).astype(dtype).astype(float)
    assert ct.backtest(proportional, "A,B", strategy=rule).trades.empty
    tight = proportional.assign(B=proportional["B"] * np.exp(np.random.default_rng(0).normal(0, 1e-5, 600)))
    assert len(ct.backtest(tight, "A,B", strategy=rule).trades) > 3


@given(
    seed=st.integers(0, 999), exit_rule=EXIT_RULES, band=st.sampled_from([None, 0.125]), flip=st.booleans()
)
def test_bands_exit_band_and_flip_match_reference(seed, exit_rule, band, flip):
    mi_a, mi_b = draw_indices(seed)
    actual = Bands(0.9, exit_rule, band, flip).compute_signals(mi_a, mi_b).signal
    combine = all if exit_rule == "and" else any
    for window in range(len(actual)):
        signal, expected = 0, []
        for a, b in zip(mi_a[window], mi_b[window], strict=True):
            entry = (a < 0.1 and b > 0.9) * 1 - (a > 0.9 and b < 0.1) * 1
            has_reverted = [(a - 0.5) * signal >= 0, (b - 0.5) * signal <= 0]
            if entry and (flip or not signal):
                signal = entry
            elif combine([0.375 < a < 0.625, 0.375 < b < 0.625] if band else has_reverted):
                signal = 0
            expected.append(signal)
        assert actual[window].tolist() == expected


@given(seed=st.integers(0, 999), bars=st.sampled_from([2, 5, 20, 149, 150]), open=st.floats(0.1, 2))
def test_bollinger_matches_reference(seed, bars, open):
    mi_a = np.random.default_rng(seed).random((2, 2, 150))
    result = Bollinger(bars, open).compute_signals(mi_a, None)
    index = pd.Series(mi_a[1, 0] - 0.5).cumsum()
    means, deviations = index.rolling(bars).mean().shift(), index.rolling(bars).std().shift()
    signal, expected = 0, []
    for current, previous, mean, deviation in zip(index, index.shift(), means, deviations, strict=True):
        entry = (current < mean - open * deviation) - (current > mean + open * deviation)
        if min(previous, current) < mean < max(previous, current) or entry * signal < 0:
            signal = 0
        elif entry:
            signal = entry
        expected.append(signal)
    assert result.signal[1, 0].tolist() == expected
    np.testing.assert_allclose(result.indicators["deviations"][1, 0], (index - means) / deviations, rtol=1e-4)


def test_bollinger_profits_on_mean_reverting_pair():
    result = ct.backtest(simulate_pair(700, memory=0.7), "A,B", copulas="gaussian", strategy="bollinger")
    assert result.metrics["sharpe"].item() > 1


@pytest.mark.parametrize(
    ("strategy", "param"),
    [
        ("bollinger", "bars=1"),
        ("bollinger", "open=0"),
        ("bands", "exit_band=0"),
        ("bands", "exit_band=0.45"),
        ("cmi", "stop_on=both"),
        ("graded", "halflife=0"),
        ("graded", "halflife=inf"),
        ("gap", "full=-1"),
    ],
)
def test_out_of_range_parameter_is_named_in_error(strategy, param):
    with pytest.raises(ct.InputError, match=param.partition("=")[0]):
        ct.backtest(simulate_pair(), "A,B", strategy=strategy, params=[param])
