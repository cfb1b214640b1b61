"""A sweep resumes only from its own checkpoints, and a saved run can be repeated."""

import dataclasses
import json
import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.files import read_config_file
from copulatrade.config.options import pop_option_group
from copulatrade.config.source import SourceOptions
from copulatrade.data import loader
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine import inputs
from copulatrade.engine.serialization import serialize_config
from copulatrade.plugins.strategies import build_strategy
from copulatrade.storage import checkpoints as chunks
from copulatrade.storage.files import write_config
from copulatrade.storage.serialization import write_json

RUN_OPTIONS = {"pair": ("A", "B"), "copulas": ["frank"], "train": 60, "trade": 40}
FLAGS = ["--pair", "A,B", "--copula", "frank", "--train", 60, "--trade", 40, "--no-report", "--json"]


def make_prices(seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.01, (220, 2)) @ [[1, 0.8], [0, 0.6]]
    return pd.DataFrame(100 * np.exp(steps.cumsum(0)), pd.bdate_range("2020", periods=220), ["A", "B"])


def run_sweep(out, **options):
    return ct.sweep(make_prices(), out=out, report=False, **RUN_OPTIONS | {"grid": {"lag": [1, 2]}} | options)


def read_resumed_count(output_directory):
    return json.loads(Path(output_directory, "sweep.json").read_text())["resumed_points"]


class ConstantSide:
    def __init__(self, side):
        self.side = side

    def signals(self, window):
        return np.full(len(window.mi_a), self.side)


class Unpicklable(ConstantSide):
    def __deepcopy__(self, memo):
        return Unpicklable(self.side)

    def __reduce_ex__(self, protocol):
        raise TypeError("no pickle")


def test_strategy_attributes_are_part_of_sweep_identity(tmp_path):
    run_sweep(tmp_path, strategy=ConstantSide(1))
    with pytest.raises(ct.InputError, match="differs in params, strategy's state"):
        run_sweep(tmp_path, strategy=ConstantSide(-1))
    run_sweep(tmp_path, strategy=ConstantSide(1))
    assert read_resumed_count(tmp_path) == 2


def test_unpicklable_strategy_is_swept_but_not_resumed(tmp_path):
    assert len(run_sweep(tmp_path, strategy=Unpicklable(1)).table) == 2
    with pytest.raises(ct.InputError, match="Cannot show"):
        run_sweep(tmp_path, strategy=Unpicklable(1))


def test_a_chunk_of_another_sweep_is_never_merged(tmp_path):
    expected = run_sweep(tmp_path / "own").table
    run_sweep(tmp_path / "other", fee_bps=50)
    shutil.copy(tmp_path / "other/chunks/000000.npz", tmp_path / "own/chunks")
    shutil.copy(
        Path(__file__).parents[1] / "cli/fixtures/sweep-v1/chunks/000000.npz", tmp_path / "own/chunks/9.npz"
    )
    pd.testing.assert_frame_equal(run_sweep(tmp_path / "own", after="none").table, expected)
    assert read_resumed_count(tmp_path / "own") == 1


@pytest.fixture
def yahoo(monkeypatch):
    """Prices that differ in their last digits at each request."""
    requests = []

    def load(source, tickers, spare):
        requests.append(source)
        data = loader.load_frame(make_prices() * (1 + 1e-6 * len(requests)), tickers)
        return dataclasses.replace(data, source=", ".join(source.data) or "yahoo")

    monkeypatch.setattr(loader, "load_prices", load)
    return requests


def test_yahoo_sweep_resumes_on_stored_prices(cli, yahoo):
    command = ["sweep", *FLAGS, "--grid", "lag=1,2", "--benchmark", "B", "--out", "s"]
    first, table = json.loads(cli(*command).out), Path("s/sweep.csv").read_text()
    Path("s/chunks/000001.npz").unlink()
    assert json.loads(cli(*command).out) == first | {"resumed_points": 1}
    assert (Path("s/sweep.csv").read_text(), len(yahoo)) == (table, 1)
    assert "prices kept" in cli("sweep", "--config", "s", "--out", "s", "--no-report").err
    assert "differs in prices" in cli(*command, "--start", "2020-02").err
    Path("s/chunks/input-prices.parquet").write_bytes(b"damaged")
    assert "differs in prices" in cli(*command).err


def test_note_about_stored_prices_is_still_a_note_after_resuming(cli, yahoo, monkeypatch):
    note = Diagnostic("Treated as missing: 1 stale close.", "excluded prices")
    monkeypatch.setattr(inputs, "summarize_exclusions", lambda exclusions: [note])
    for resumed_count in (0, 1):
        summary = json.loads(cli("sweep", *FLAGS, "--grid", "lag=1", "--starts", 0, "--out", "s").out)
        assert (summary["resumed_points"], len(yahoo)) == (resumed_count, 1)
        assert note in summary["notes"] and note not in summary["warnings"]


def test_prices_stored_by_engine_1_are_reused_and_sorted(cli, yahoo, monkeypatch):
    command = ["screen", "--universe", "B,A", *FLAGS[2:], "--hedge", "beta", "--out", "s"]
    with monkeypatch.context() as patch:  # the first engine left the tickers as they were named
        patch.setattr(inputs, "sorted", lambda names, key=None: list(names), raising=False)
        patch.setattr(chunks, "ENGINE_VERSION", 1)
        assert json.loads(cli(*command).out)["leaders"][0]["pair"] == "B/A"
    again = json.loads(cli(*command).out)
    assert (again["leaders"][0]["pair"], again["resumed_pairs"], len(yahoo)) == ("A/B", 0, 1)


@pytest.mark.parametrize("extra_flags", [[], ["--data", "yahoo"]])
def test_changed_price_file_prevents_resume(cli, request, extra_flags):
    if extra_flags:
        request.getfixturevalue("yahoo")
    command = ["sweep", *FLAGS, "--grid", "lag=1", "--out", "s", "--data", "p.csv", *extra_flags]
    make_prices().to_csv("p.csv")
    assert cli(*command).code == cli(*command).code == 0
    make_prices(1).to_csv("p.csv")
    assert "differs in prices" in cli(*command).err


@pytest.mark.parametrize("file", ["", "run.json"])
def test_cli_repeats_run_saved_from_python(cli, file):
    make_prices().to_csv("p.csv")
    options = {"start": pd.Timestamp("2020-02-03"), "end": "2020-09", "params": {"stop": math.inf}}
    result = ct.backtest(make_prices(), **RUN_OPTIONS, **options)
    result.save("one", report=False)
    repeated = json.loads(cli("backtest", "--config", Path("one", file), "--data", "p.csv", *FLAGS[-2:]).out)
    assert (repeated["data"]["first"], repeated["data"]["last"]) == ("2020-02-03", "2020-09-30")
    assert repeated["metrics"]["frank"]["sharpe"] == pytest.approx(result.metrics["sharpe"].item())


@pytest.mark.parametrize("file", ["", "sweep.json"])
def test_infinite_grid_value_round_trips(cli, file):
    make_prices().to_csv("p.csv")
    run_sweep("one", grid={"stop": [1, math.inf], "max_hold": [None, 3]})
    assert (
        cli("sweep", "--config", Path("one", file), "--data", "p.csv", "--out", "two", "--no-report").code
        == 0
    )
    columns = ["stop", "max_hold", "sharpe"]
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{name}/sweep.csv")[columns] for name in ("one", "two")))


@dataclasses.dataclass
class AnyParameters:
    value: Any = 0
    limit: float = math.nan
    average: Any = np.mean

    def signals(self, window): ...


def round_trip_config(output_directory, config, source, strategy):
    settings = serialize_config(config, source, strategy)
    write_config(output_directory, settings)
    write_json({"config": settings}, output_directory / "run.json")
    stored = [read_config_file(path) for path in (output_directory, output_directory / "run.json")]
    return [
        (pop_option_group(options, SourceOptions), BacktestConfig.from_mapping(options)) for options in stored
    ]


LITERALS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.sampled_from(["none", "5", "inf"]),
    lambda inner: (
        st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.integers() | st.text(), inner)
    ),
    max_leaves=5,
)


@given(LITERALS)
def test_any_literal_parameter_is_read_back(tmp_path_factory, value):
    output_directory, strategy = tmp_path_factory.mktemp("run"), AnyParameters(value)
    for _, config in round_trip_config(
        output_directory, BacktestConfig(pair="A,B", strategy=strategy), None, strategy
    ):
        assert repr(build_strategy(AnyParameters, config.params)) == repr(strategy)


@pytest.mark.parametrize(
    "options",
    [
        {
            "pair": ["A,1", "茅台"],
            "split": 0.6,
            "stop_loss": 0.05,
            "max_hold": 7,
            "lag": 0,
            "baselines": True,
        },
        {"target": "0700", "donors": "B,C", "max_donors": 1, "split": pd.Timestamp("2020-05-01 10:30")},
        {
            "universe": "all",
            "top": 3,
            "select": "distance",
            "disjoint": True,
            "cohorts": 2,
            "expanding": True,
        },
        {"pair": "A,B", "copulas": "auto", "margins": "student", "estimator": "mle", "criterion": "bic"},
        {"pair": "A,B", "input": "levels", "train": 30, "trade": 9, "capital": 1 / 3, "seed": 2**32 - 1},
        {"pair": "A,B", "fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0, "periods_per_year": 365.25},
        {"pair": "A,B", "benchmark": "0700", "strategy": "bands"},
    ],
)
def test_every_option_is_read_back(tmp_path, options):
    config = BacktestConfig.from_mapping(options)
    parser_options = {
        "date_format": "%d/%m/%Y",
        "decimal": ",",
        "sheet": 2,
        "encoding": "gbk",
        "duplicates": "last",
    }
    source = SourceOptions(
        data="sample", start=2015, end="2020-03", interval="1h", offline=True, **parser_options
    )
    strategy = build_strategy(config.strategy, {})
    for read_source, read_config in round_trip_config(tmp_path, config, source, strategy):
        assert (read_source, dataclasses.replace(read_config, params={})) == (source, config)
        assert build_strategy(read_config.strategy, read_config.params) == strategy


@pytest.mark.parametrize(
    ("interval", "end"),
    [("1d", "2024-01-01"), ("1wk", "2024-01-07"), ("1mo", "2024-01-31"), ("3mo", "2024-03-31")],
)
def test_a_saved_run_on_yahoo_ends_where_its_last_bar_does(interval, end):
    supply = loader.PriceLoader(SourceOptions(interval=interval))
    assert supply.pin_source({"source": "yahoo", "last": "2024-01-01"}).end == end
