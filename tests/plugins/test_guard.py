from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair


def run_backtest(rule, **options):
    class Rule:
        def signals(self, window):
            spread = pd.Series(np.log(window.prices[:, 0] / window.prices[:, 1]))
            return rule(spread, window)

    return ct.backtest(simulate_pair(), "A,B", copulas="frank", train=100, trade=60, strategy=Rule, **options)


def trade_reversion(z, level=1):
    return (z < -level) * 1 - (z > level)


@pytest.mark.parametrize(
    "rule",
    [
        lambda s, w: trade_reversion(s - s.shift(-1), 0),
        lambda s, w: trade_reversion(s - s.shift(-1), 0.028),
        lambda s, w: trade_reversion((s - s.mean()) / s.std()),
        lambda s, w: trade_reversion(s - s.rolling(5, center=True).mean(), 0.005),
        lambda s, w: trade_reversion(s - s.rolling(3, center=True, min_periods=1).mean(), 0.005),
        lambda s, w: (s == s.min()) * 1,
        lambda s, w: trade_reversion(np.roll(w.mi_a, -1) - 0.5, 0.4),
        lambda s, w: 0.5 + (s - s.mean()) / 100,
        lambda s, w: 1e-12 * np.roll(w.mi_a, -1),
    ],
    ids=["shift", "rare shift", "z-score", "centred", "to the edge", "lowest", "roll", "size", "tiny size"],
)
def test_look_ahead_error_names_bar(rule):
    with pytest.raises(ct.InputError, match=r"has look-ahead.* on bar 201\d-\d\d-\d\d"):
        run_backtest(rule)


@pytest.mark.parametrize(
    "rule",
    [
        lambda s, w: trade_reversion(s - s.shift(1), 0),
        lambda s, w: trade_reversion((s - s.expanding().mean()) / s.expanding().std()),
        lambda s, w: trade_reversion(s - s.rolling(5).mean(), 0.005),
        lambda s, w: trade_reversion(s - s.ewm(span=9).mean(), 0.005),
        lambda s, w: trade_reversion(w.returns[:, 0] / w.train.returns[:, 0].std()),
        lambda s, w: w.v > w.copula.quantile_curve(0.9, w.u),
        lambda s, w: [0] * 10 + list(trade_reversion(s[10:] - s[9], 0.01)) if s[9] else None,
    ],
    ids=["lagged", "expanding", "trailing", "ewm", "training", "quantile curve", "needs a warm-up"],
)
def test_causal_strategies_pass_guard(rule):
    assert len(run_backtest(rule).trades) > 3


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda s, w: 1 / 0, r"ZeroDivisionError at line \d+ of .*test_guard.py"),
        (lambda s, w: np.zeros(len(w) - 1), "length 59 for 60 bars"),
        (lambda s, w: np.full(len(w), -1.5), "the value -1.5 on 2010-05-25.*from -1 to 1"),
        (lambda s, w: s * np.nan, "the value nan"),
        (lambda s, w: None, "None for 60 bars"),
        (lambda s, w: ["buy"] * len(w), "does not hold numbers"),
        (lambda s, w: w.mi_a.fill(0), "read-only"),
        (lambda s, w: w.train.prices.fill(0), "read-only"),
    ],
)
def test_strategy_error_names_strategy_window_and_line(rule, message):
    with pytest.raises(ct.InputError, match=message) as caught:
        run_backtest(rule)
    assert all(text in str(caught.value) for text in ("'Rule'", "2010-05-25 to 2010-08-16", "line "))


def test_rounding_differences_pass_guard():
    assert run_backtest(lambda s, w: (w.mi_b - w.mi_a) * (1 - 1e-8 * (len(w) % 3))).equity.size


def test_nondeterminism_is_distinguished_from_look_ahead():
    rng = np.random.default_rng(0)
    with pytest.raises(ct.InputError, match="two different answers"):
        run_backtest(lambda s, w: rng.integers(-1, 2, len(w)))


def test_truncated_window_holds_only_its_first_bars():
    windows = []
    run_backtest(lambda s, w: windows.append(w) or np.zeros(len(w)))
    full = max(windows, key=len)
    names = ("dates", "prices", "returns", "u", "v", "mi_a", "mi_b")
    truncated = [window for window in windows if window.copula is full.copula and len(window) < len(full)]
    assert len(truncated) > 3
    for short in (full.head(7), *truncated):
        expected = replace(full, **{name: getattr(full, name)[: len(short)] for name in names})
        for name in names:
            array = getattr(short, name)
            np.testing.assert_array_equal(array, getattr(expected, name), strict=True)
            assert not array.flags.writeable
            assert len(array.base) == array.nbytes
        assert short.train is full.train


@pytest.mark.parametrize(
    "compute_indicator",
    [lambda s: s.shift(-1), lambda s: (s - s.mean()) / s.std(), lambda s: s.rolling(5, center=True).mean()],
    ids=["shift", "z-score", "centred"],
)
def test_look_ahead_in_an_indicator_is_refused(compute_indicator):
    with pytest.raises(ct.InputError, match=r"has look-ahead.* indicator 'level' on bar 201\d-\d\d-\d\d"):
        run_backtest(
            lambda s, w: ct.SignalResult(trade_reversion(s.diff(), 0), {"level": compute_indicator(s)})
        )


def test_causal_indicators_pass_guard_with_missing_values_and_rounding():
    def compute_signals(spread, window):
        indicators = {"mean": spread.rolling(5).mean(), "rounded": spread * (1 + 1e-12 * len(spread))}
        indicators |= {"infinite": spread.where(spread.diff() > 0, np.inf), "missing": spread * np.nan}
        return ct.SignalResult(trade_reversion(spread.diff(), 0), indicators if len(spread) > 3 else {})

    assert len(run_backtest(compute_signals).trades) > 3
