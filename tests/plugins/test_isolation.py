"""A plug-in instance receives state only from its own earlier windows."""

import copy
import functools
import sqlite3
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.plugins.components import load_component_class
from copulatrade.plugins.copying import copy_instance, deep_copy
from copulatrade.plugins.kinds import STRATEGY
from tests.simulated import ScriptedStrategy, simulate_pair, simulate_universe
from tests.strategies.stateful import LastMedian, LockedLastMedian, compute_spread, trade_toward

PRICES = simulate_pair(301, memory=1)
RUN_OPTIONS = {"copulas": "gaussian,frank", "train": 60, "trade": 40}


def run_backtest(strategy, **options):
    return ct.backtest(PRICES, "A,B", strategy=strategy, **RUN_OPTIONS | options)


class BoundCallables:
    """Reaches its state through a closure, a cache and a list's method, all made for the first instance."""

    def __init__(self):
        self.medians = [np.nan]
        self.note, self.ready = self.medians.append, threading.Condition()
        self.latest = lambda: self.medians[-1]
        self.at = functools.lru_cache(self._at)

    def _at(self, count):
        return self.latest()

    def signals(self, window):
        level = self.at(len(self.medians))
        self.note(np.median(compute_spread(window)))
        return trade_toward(level, compute_spread(window))


class NestedClosures:
    """Holds its closures in a list and in a dict."""

    def __init__(self):
        medians = [np.nan]
        self.readers, self.writers = [lambda: medians[-1]], {"median": medians.append}

    def signals(self, window):
        level = self.readers[0]()
        self.writers["median"](np.median(compute_spread(window)))
        return trade_toward(level, compute_spread(window))


@dataclass(slots=True)
class Slotted:
    gap: float = 0.0
    medians: list = field(default_factory=lambda: [np.nan])

    def signals(self, window):
        self.medians.append(np.median(compute_spread(window)) + self.gap)
        return trade_toward(self.medians[-2], compute_spread(window))


@pytest.mark.parametrize(
    "strategy_class", [LastMedian, LockedLastMedian, BoundCallables, NestedClosures, Slotted]
)
def test_instance_state_carries_over_per_copula(strategy_class):
    spread = np.log(PRICES["A"] / PRICES["B"]).to_numpy()[61:].reshape(6, 40)
    expected = np.zeros((6, 40))
    expected[1:, :-1] = np.sign(np.median(spread[:-1], axis=1)[:, None] - spread[1:, :-1])
    instance = strategy_class()
    for strategy in (strategy_class, instance, instance):
        signals = run_backtest(strategy).daily.pivot(index="date", columns="copula", values="signal")
        np.testing.assert_array_equal(signals.T, [expected.ravel()] * 2)


def test_each_pair_cohort_and_copula_has_own_chronological_instance():
    prices, log = simulate_universe(240, tickers=3), []

    class Diary:
        seen = ()

        def signals(self, window):
            legs = tuple(np.abs(prices.loc[window.dates[0]].to_numpy() - window.prices[0, :, None]).argmin(1))
            self.seen += ((legs, type(window.copula), prices.index.get_loc(window.dates[0])),)
            log.append(self.seen)
            return np.zeros(len(window))

    ct.backtest(prices, universe="all", top=3, cohorts=2, strategy=Diary, **RUN_OPTIONS)
    assert len({seen[0] for seen in log}) == 3 * 2 * 2
    assert max(map(len, log)) == 5
    for seen in log:
        assert len({entry[:2] for entry in seen}) == 1
        assert set(np.diff([entry[2] for entry in seen])) <= {40}


def test_each_sweep_point_has_fresh_state():
    instance, grid = Slotted(), {"lag": [0, 1], "trade": [30, 40]}
    table = ct.sweep(PRICES, "A,B", strategy=instance, grid=grid, **RUN_OPTIONS).table
    assert len(instance.medians) == 1
    for (lag, trade), rows in table.groupby(["lag", "trade"]):
        np.testing.assert_allclose(
            rows["sharpe"], run_backtest(Slotted, lag=lag, trade=trade).metrics["sharpe"]
        )


TEMPLATE = """
import collections, functools, threading, types
import numpy as np
{top}
class Rule:
    {member}
    def signals(self, window, default={{}}):
        spread = np.log(window.prices[:, 0] / window.prices[:, 1])
        day, median = window.dates[0], np.median(spread)
        {recall}
        return (spread < level) * 1 - (spread > level)
"""
SWAP = "level, {0} = {0}, median"
KEYED = "level = {0}.get(0, np.nan); {0}[0] = median"
CLOSURE = """
def make(last=np.nan):
    def swap(new):
        nonlocal last
        old, last = last, new
        return old
    return swap
swap = make()
"""


def write_strategy(directory, recall, top="", member=""):
    (directory / "rule.py").write_text(TEMPLATE.format(top=top, member=member, recall=recall))
    return load_component_class(STRATEGY, str(directory / "rule.py"))


@pytest.mark.parametrize(
    ("location", "recall", "top", "member"),
    [
        ("an attribute of Rule", SWAP.format("type(self).last"), "", "last = np.nan"),
        ("Rule.memo", KEYED.format("self.memo"), "", "memo = {}"),
        ("the global LAST", "global LAST; " + SWAP.format("LAST"), "LAST = np.nan", ""),
        ("the global BOX", SWAP.format("BOX.last"), "BOX = types.SimpleNamespace(last=np.nan)", ""),
        ("the global BOX", SWAP.format("BOX[0]"), "BOX = np.full(1, np.nan)", ""),
        ("the global BOX", SWAP.format("BOX[0][0]"), "BOX = (collections.deque([np.nan]),)", ""),
        ("the global BOX", KEYED.format("vars(BOX)"), "BOX = threading.local()", ""),
        ("the variable last", "level = swap(median)", CLOSURE, ""),
        ("a default argument of signals", KEYED.format("default"), "", ""),
        ("an attribute of f", SWAP.format("f.last"), "def f(): ...\nf.last = np.nan", ""),
    ],
)
def test_shared_state_affecting_signals_raises_with_location(tmp_path, location, recall, top, member):
    strategy_class = write_strategy(tmp_path, recall, top, member)
    for _ in range(2):
        with pytest.raises(ct.InputError, match=f"keeps state in .*{location}.*Keep the state on self"):
            run_backtest(strategy_class)


@pytest.mark.parametrize(
    ("memo", "top", "member"),
    [
        ("self.memo", "", "def __init__(self): self.memo, self.lock = {}, threading.Lock()"),
        ("self.memo", "", "memo = {}"),
        ("MEMO", "MEMO = {}", ""),
        ("default", "", ""),
        ("box(day)", "@functools.cache\ndef box(day): return {}", ""),
        ("self.memo", "", "def __init__(self): self.memo = {}\n    def __deepcopy__(self, _): return self"),
    ],
)
def test_memoized_look_ahead_is_detected_on_every_run(tmp_path, memo, top, member):
    rule = write_strategy(tmp_path, f"level = {memo}.setdefault(day, median)", top, member)()
    for _ in range(2):
        with pytest.raises(ct.InputError, match="has look-ahead"):
            run_backtest(rule)
    assert not getattr(rule, "memo", None)


def test_untracked_memo_receives_one_bar_first():
    memo = pd.Series(dtype=float)

    class Hidden:
        def signals(self, window):
            if (day := str(window.dates[0])) not in memo:
                memo[day] = np.median(compute_spread(window))
            return trade_toward(memo[day], compute_spread(window))

    run_backtest(Hidden)
    np.testing.assert_allclose(memo, np.log(PRICES["A"] / PRICES["B"])[61::40])


def test_logs_caches_and_lazy_models_are_allowed(tmp_path):
    loads, streams = [], set()

    @functools.cache
    def model():
        loads.append(1)
        return 1

    @functools.cache
    def ones(bars):
        return np.ones(bars)

    class Busy(LastMedian):
        calls = 0

        def signals(self, window):
            Busy.calls += 1
            streams.add(sys.stdout)
            print(len(window), file=self.file)
            return super().signals(window) * model() * ones(len(window))

    busy = Busy()
    with (tmp_path / "log").open("w") as busy.file:
        pd.testing.assert_frame_equal(run_backtest(busy).metrics, run_backtest(LastMedian).metrics)
    assert (loads, streams) == ([1], {sys.stdout})
    assert Busy.calls > 12


@pytest.mark.parametrize(
    ("recall", "top", "member"),
    [
        ("level = Rule.fit = Rule.fit or {0}; Rule.calls += 1", "", "fit, calls = None, 0"),
        ("global FIT; level = FIT = FIT or {0}", "FIT = None", ""),
        ("level = default.setdefault(0, {0})", "", ""),
        ("level = box().setdefault(0, {0})", "@functools.cache\ndef box(): return {}", ""),
    ],
)
def test_lazy_model_does_not_leak_to_earlier_sweep_point(tmp_path, recall, top, member):
    def load_fresh_class():
        return write_strategy(tmp_path, recall.format("np.median(compute_spread(window.train))"), top, member)

    top += "\nfrom tests.strategies.stateful import compute_spread"
    options = {"copulas": "gaussian", "trade": 40}
    table = ct.sweep(PRICES, "A,B", strategy=load_fresh_class(), grid={"train": [250, 30]}, **options).table
    expected = [
        run_backtest(load_fresh_class(), train=train, **options).metrics["sharpe"].item()
        for train in (250, 30)
    ]
    np.testing.assert_allclose(table["sharpe"], expected)


def test_library_getattr_proxy_is_not_traversed():
    proxy = type("Proxy", (), {"__module__": "json", "__call__": id, "__getattr__": lambda s, _: type(s)()})()

    class Holding(LastMedian):
        service = proxy

    assert len(run_backtest(Holding).trades)


def test_uncopyable_attribute_is_named_in_error():
    rule = LastMedian()
    rule.database = sqlite3.connect(":memory:")
    with pytest.raises(ct.InputError, match=r"cannot be isolated, because self\.database cannot be copied"):
        run_backtest(rule)
    rule.database.close()


def test_threads_can_share_one_instance():
    rule, expected = LockedLastMedian(), run_backtest(LastMedian).daily
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(run_backtest, [rule, rule]):
            pd.testing.assert_frame_equal(result.daily, expected)


@pytest.mark.parametrize("original", [ScriptedStrategy(1), ScriptedStrategy((1, [0])), Slotted(1.0, [2.0])])
def test_instance_copy_equals_deepcopy(original):
    assert copy_instance(original) == deep_copy(original) == copy.deepcopy(original)
    assert copy_instance(original) is not original
