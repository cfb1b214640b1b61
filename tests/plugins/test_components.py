"""The guarantees that the loader gives to every kind of component."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.copulas import FGM, Clayton, Gaussian, StudentT
from copulatrade.plugins.kinds import COPULA, HEDGE, SELECTOR, STRATEGY
from copulatrade.plugins.loading import load_class_from_file
from tests.simulated import simulate_pair
from tests.validation.test_trial_identity import count_distinct_trials

SOURCE = """from dataclasses import dataclass
import numpy as np
from copulatrade.copulas import Gaussian

@dataclass
class First:
    offset: int = 1
    def select_pairs(self, formation):
        return [tuple(formation.prices.columns[[0, self.offset]])]

@dataclass
class Moving:
    level: float = 1.0
    def compute_hedge_ratio(self, window):
        return self.level + np.cumsum(window.returns[:, 0])

@dataclass
class Fade:
    size: float = 1.0
    def signals(self, window):
        return self.size * np.sign(window.mi_b - window.mi_a)

class Shrunk(Gaussian):
    @classmethod
    def fit(cls, u, v, method=None):
        return cls(0.9 * np.corrcoef(u, v)[0, 1])
"""
CLASS_NAMES = {SELECTOR: "First", HEDGE: "Moving", STRATEGY: "Fade", COPULA: "Shrunk"}
PARAMS = {SELECTOR: {"offset": 2}, HEDGE: {"level": 0.5}, STRATEGY: {"size": 0.5}}
PAIR_OPTIONS = {"pair": "A,B", "train": 100, "trade": 50, "starts": 0}
WINDOW_PATTERN = r"the window \d{4}-\d\d-\d\d"
each_kind = pytest.mark.parametrize("kind", CLASS_NAMES, ids=lambda kind: kind.option)


@pytest.fixture
def prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SOURCE)
    frame = simulate_pair(250)
    return frame.assign(C=frame["B"] * np.exp(np.random.default_rng(1).normal(0, 0.01, len(frame))))


def run_backtest(prices, **options):
    defaults = {"universe": "all", "train": 100, "trade": 50, "starts": 0, "copulas": "frank", "top": 1}
    return ct.backtest(prices, **defaults | options)


@each_kind
def test_name_file_entry_point_and_class_give_same_result(prices, kind, monkeypatch):
    Path("strategies").mkdir()
    Path("strategies/local.py").write_text(SOURCE)
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text(
        f"[{kind.entry_point_group}]\ninstalled = all_kinds:{CLASS_NAMES[kind]}\n"
    )
    Path("all_kinds.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(Path.cwd())
    forms = ["local", "installed", Path("mine.py"), load_class_from_file(Path("mine.py"), "", kind)]
    first, *others = (run_backtest(prices, **{kind.option: form}).equity.to_numpy() for form in forms)
    assert all(np.array_equal(first, other) for other in others)
    if kind is not SELECTOR:
        assert not np.array_equal(first, run_backtest(prices).equity)


@each_kind
def test_saved_run_repeats_from_another_directory_and_edit_is_new_trial(prices, kind, monkeypatch):
    options = {kind.option: "mine.py"} | ({kind.params_option: PARAMS[kind]} if kind in PARAMS else {})
    result = run_backtest(prices, **options)
    result.save("run", report=False)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    repeated = ct.backtest(prices, config="../run")
    assert repeated.equity.equals(result.equity)
    assert count_distinct_trials([result, repeated]) == 1

    edits = {
        "[0, self.offset]": "[1, self.offset]",
        "+ np.cumsum": "- np.cumsum",
        "* np.sign": "* -np.sign",
        "0.9 *": "0.5 *",
    }
    source = SOURCE
    for old, new in edits.items():
        source = source.replace(old, new)
    Path("../mine.py").write_text(source)
    edited = ct.backtest(prices, config="../run")
    assert not edited.equity.equals(result.equity) and count_distinct_trials([result, edited]) == 2


@each_kind
def test_sweep_does_not_resume_after_edit(prices, kind):
    options = {
        "universe": "all",
        "top": 1,
        "train": 100,
        "trade": 50,
        "copulas": "frank",
        kind.option: "mine.py",
    }
    ct.sweep(prices, grid={"lag": [1, 2]}, out="sweep", report=False, **options)
    Path("mine.py").write_text(SOURCE.replace("0.9 *", "0.5 *"))
    with pytest.raises(ct.InputError, match="overwrite"):
        ct.sweep(prices, grid={"lag": [1, 2]}, out="sweep", report=False, **options)


@pytest.mark.parametrize(
    ("kind", "old", "new", "line"),
    [
        (SELECTOR, "self.offset]", "self.offset // 0]", 9),
        (HEDGE, "self.level +", "self.level / 0 +", 15),
        (STRATEGY, "self.size *", "self.size / 0 *", 21),
        (COPULA, "[0, 1])\n", "[0, 1])\n    def v_given_u(self, u, v):\n        return 1 / 0\n", 28),
    ],
    ids=["select", "hedge", "strategy", "copula"],
)
def test_error_names_window_and_line(prices, kind, old, new, line):
    Path("mine.py").write_text(SOURCE.replace(old, new))
    with pytest.raises(ct.InputError, match=f"{WINDOW_PATTERN}.*ZeroDivisionError at line {line} of mine.py"):
        run_backtest(prices, **{kind.option: "mine.py"})


def test_hedge_ratio_from_whole_window_raises(prices):
    class WholeWindow:
        def compute_hedge_ratio(self, window):
            return 1 + window.returns[:, 0].mean()

    with pytest.raises(ct.InputError, match="hedge model 'WholeWindow' has look-ahead"):
        ct.backtest(prices, hedge=WholeWindow, copulas="frank", **PAIR_OPTIONS)


def test_selector_with_shared_state_raises(prices):
    calls = []

    class Counting:
        def select_pairs(self, formation):
            calls.append(None)
            return [("A", "B" if len(calls) < 3 else "C")]

    with pytest.raises(ct.InputError, match="selector 'Counting' keeps state in the variable calls"):
        run_backtest(prices, select=Counting)


def test_copula_that_reads_next_bar_raises(prices):
    class Peeking(FGM):
        def u_given_v(self, u, v):
            return np.roll(u, -1)

    with pytest.raises(ct.InputError, match=f"copula 'peeking' has look-ahead. In {WINDOW_PATTERN}"):
        ct.backtest(prices, copulas=[Peeking], **PAIR_OPTIONS)


def test_copula_that_stores_fit_on_class_raises(prices):
    class Shared(FGM):
        @classmethod
        def fit(cls, u, v, method=None):
            cls.latest = np.corrcoef(u, v)[0, 1]
            return cls(0.5)

        def u_given_v(self, u, v):
            return Gaussian(self.latest).u_given_v(u, v)

    with pytest.raises(ct.InputError, match="keeps state in an attribute of Shared"):
        ct.backtest(prices, copulas=[Shared], **PAIR_OPTIONS)


def test_copula_rows_are_named_by_class_and_instance_is_not_refitted(prices):
    class Mine(Gaussian):
        pass

    result = ct.backtest(prices, copulas=[StudentT, Mine, Clayton(2.0)], **PAIR_OPTIONS)
    by_name = ct.backtest(prices, copulas="student,gaussian", **PAIR_OPTIONS)
    assert list(result.equity) == ["student", "mine", "clayton"]
    np.testing.assert_allclose(result.equity[["student", "mine"]], by_name.equity)
    daily = result.daily.query("copula == 'clayton'").dropna(subset="u")
    # The conditional distribution of the Clayton copula at theta = 2.
    np.testing.assert_allclose(
        daily["mi_a"], daily["v"] ** -3 * (daily["u"] ** -2 + daily["v"] ** -2 - 1) ** -1.5
    )
    with pytest.raises(ct.InputError, match="<Mine> was a Python object"):
        ct.backtest(prices, config=result.save("run", report=False))


def test_best_row_of_sweep_repeats_with_copula_file(prices):
    options = {"pair": "A,B", "train": 100, "trade": 50}
    sweep = ct.sweep(
        prices, copulas="mine.py", grid={"open": [0.3, 0.5]}, out="sweep", report=False, **options
    )
    best = ct.backtest(prices, config="sweep", best=True)
    assert best.metrics.loc["shrunk", "sharpe"] == pytest.approx(sweep.table["sharpe"].max())


@pytest.mark.parametrize("kind", [SELECTOR, HEDGE], ids=lambda kind: kind.option)
def test_saved_parameters_are_dropped_with_their_component(prices, kind):
    run_backtest(prices, **{kind.option: "mine.py", kind.params_option: PARAMS[kind]}).save(
        "run", report=False
    )
    default = {kind.option: "kendall" if kind is SELECTOR else "dollar"}
    assert ct.backtest(prices, config="run", **default).equity.equals(run_backtest(prices).equity)


def test_two_copulas_with_one_row_name_raise(prices):
    with pytest.raises(ct.InputError, match="two rows named 'clayton'"):
        ct.backtest(prices, copulas=["clayton", Clayton(2.0)], **PAIR_OPTIONS)


def test_local_file_overrides_only_its_own_kind(prices):
    builtin = ct.backtest(prices, strategy="kalman", **PAIR_OPTIONS)
    Path("strategies").mkdir()
    Path("strategies/kalman.py").write_text(
        "class Half:\n    def compute_hedge_ratio(self, window): return 0.5"
    )
    result = ct.backtest(prices, strategy="kalman", hedge="kalman", **PAIR_OPTIONS)
    assert result.equity.equals(ct.backtest(prices, strategy="kalman", hedge=0.5, **PAIR_OPTIONS).equity)
    assert result.trades["entry_date"].equals(builtin.trades["entry_date"]) and len(builtin.trades)
    (warning,) = (warning for warning in result.warnings if "is yours" in warning)
    assert "hedge model 'kalman' is yours, from strategies" in warning


def test_catalog_lists_every_kind_without_running_code(cli, prices):
    Path("strategies").mkdir()
    Path("strategies/local.py").write_text(SOURCE + "raise SystemExit(7)\n")
    catalog = json.loads(cli("strategies", "--json").out)
    assert {
        kind: entries["local"]["parameters"] for kind, entries in catalog.items() if kind != "format"
    } == {
        "strategies": {"size": 1.0},
        "selectors": {"offset": 1},
        "hedges": {"level": 1.0},
        "copulas": {},
    }
    assert "pca" in catalog["selectors"] and "tls" in catalog["hedges"] and "student" in catalog["copulas"]


def test_fit_window_runs_once_per_window_and_row(prices):
    class Learner:
        def fit_window(self, train):
            with Path("fits.log").open("a") as log:
                print(train.dates[-1], file=log)
            self.last_training_date = train.dates[-1]

        def signals(self, window):
            assert self.last_training_date == window.train.dates[-1] < window.dates[0]
            return np.sign(window.mi_b - window.mi_a)

    result = ct.backtest(prices, strategy=Learner, copulas="frank,gaussian", **PAIR_OPTIONS)
    fit_counts = pd.Series(Path("fits.log").read_text().split()).value_counts()
    assert fit_counts.tolist() == [2, 2, 2] and len(result.windows) == 6


class Annotated:
    """Long on bars 2 to 4, 10 to 14 and 20 to 24 of each window. The last exit has no reason."""

    def __init__(self, **overrides):
        self.overrides, self.thresholds = overrides, {"open": 2.0}

    def signals(self, window):
        bars = np.arange(len(window))
        signal = np.isin(bars, np.r_[2:5, 10:15, 20:25])
        reasons = np.select([bars == 5, bars == 15], ["take profit", "timeout"], "")
        return ct.SignalResult(
            signal, **{"indicators": {"bar": bars}, "exit_reasons": reasons} | self.overrides
        )


def test_exit_reasons_and_indicators_reach_trades_and_tearsheet(prices, open_page):
    result = ct.backtest(prices, strategy=Annotated(), copulas="frank", **PAIR_OPTIONS)
    assert result.trades["reason"].tolist() == ["take profit", "timeout", "signal"] * 3
    directory = result.save("run", tearsheet="none")
    assert ct.load(directory).trades["reason"].tolist() == result.trades["reason"].tolist()
    page, problems = open_page(directory / "report.html")
    page.wait_for_selector("body[data-ready]")
    assert problems == [] and page.locator("td:text-is('take profit')").count() == 3
    signal = ct.signal(
        prices.iloc[:-20], strategy=Annotated(), copulas="frank", pair="A,B", train=100, trade=50
    )
    assert signal.signals["frank"]["flags"] == {"bar": 28} and signal.signals["frank"]["distance"] == {
        "open": {"bar": -26}
    }


def test_exit_reasons_follow_observations_across_missing_bars(prices):
    prices.iloc[[104, 113, 114], 0] = np.nan
    result = ct.backtest(prices, strategy=Annotated(), copulas="frank", **PAIR_OPTIONS)
    assert result.trades["reason"].tolist() == ["take profit", "timeout", "signal"] * 3


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"indicators": {"z": [1, 2]}}, "the indicator 'z' without one number for each"),
        ({"indicators": {"<b>": [1]}}, "the indicator name '<b>'"),
        ({"exit_reasons": ["=1+1"] * 50}, "the exit reason '=1"),
        ({"exit_reasons": ["open"] * 50}, "a trade that has not closed"),
    ],
)
def test_invalid_annotation_raises(prices, overrides, message):
    with pytest.raises(ct.InputError, match=f"{WINDOW_PATTERN}.*{message}"):
        ct.backtest(prices, strategy=Annotated(**overrides), copulas="frank", **PAIR_OPTIONS)
