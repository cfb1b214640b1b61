import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.plugins.components import get_parameters
from copulatrade.plugins.strategies import build_strategy

RUN_ARGUMENTS = (
    "backtest",
    "--pair",
    "KO,PEP",
    "--data",
    "sample",
    "--start",
    "2020-01-01",
    "--copula",
    "frank",
)
JSON_ARGUMENTS = (*RUN_ARGUMENTS, "--no-report", "--json")
EXAMPLES = Path(__file__).parents[2] / "strategies"
PLUGIN_SOURCE = '''from __future__ import annotations
from dataclasses import dataclass

@dataclass(frozen=True)
class Edge:
    """Fade the edges."""
    level: float = 0.95

    def signals(self, window):
        print("chatter")
        return (window.mi_b > self.level) * 1 - (window.mi_a > self.level)
'''


def get_trade_count(outcome):
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)["metrics"]["frank"]["trades"]


@pytest.fixture
def project_directory(tmp_path):
    (tmp_path / "strategies").mkdir()
    (tmp_path / "strategies/edge.py").write_text(PLUGIN_SOURCE)
    (tmp_path / "strategies/bomb.py").write_text("open('imported', 'w')\nraise SystemExit(7)")
    return tmp_path


def test_loading_by_name_file_or_class_imports_only_that_plugin(cli, project_directory):
    names = ("edge", "strategies/edge.py", "strategies/edge.py:Edge")
    (count,) = {get_trade_count(cli(*JSON_ARGUMENTS, "--strategy", name)) for name in names}
    assert 0 < count < get_trade_count(cli(*JSON_ARGUMENTS, "--strategy", "edge", "--param", "level=0.8"))
    listed = json.loads(cli("strategies", "--json").out)["strategies"]
    assert listed["edge"]["parameters"] == {"level": 0.95}
    assert listed["cmi"]["parameters"].items() >= {"open": 0.6, "stop": 2, "open_rule": "and"}.items()
    assert not (project_directory / "imported").exists()


def test_plugin_loads_from_entry_point(cli, project_directory, monkeypatch):
    wheel, info = project_directory / "edges-1-py3-none-any.whl", "edges-1.dist-info/"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("edges_package.py", PLUGIN_SOURCE)
        archive.writestr(info + "METADATA", "Metadata-Version: 2.1\nName: edges\nVersion: 1\n")
        archive.writestr(info + "WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(info + "entry_points.txt", "[copulatrade.strategies]\nrim = edges_package:Edge\n")
        archive.writestr(info + "RECORD", "")
    install = ["-m", "pip", "install", "--no-index", "--disable-pip-version-check", "--target", "site", wheel]
    subprocess.run([sys.executable, *install], check=True, capture_output=True)
    monkeypatch.syspath_prepend(project_directory / "site")
    assert "rim (installed)\n  Fade the edges.\n  parameters: level=0.95" in cli("strategies").out
    assert get_trade_count(cli(*JSON_ARGUMENTS, "--strategy", "rim")) == get_trade_count(
        cli(*JSON_ARGUMENTS, "--strategy", "edge")
    )


@pytest.mark.parametrize(
    "example", sorted(set(EXAMPLES.glob("*.py")) - {EXAMPLES / "clusters.py"}), ids=lambda path: path.stem
)
def test_example_strategies_trade(cli, example):
    assert get_trade_count(cli(*JSON_ARGUMENTS, "--strategy", example)) > 5


def test_example_selector_finds_planted_clusters():
    rng = np.random.default_rng(0)
    # Two independent factors, and a ticker that follows neither. C is the noisiest of its cluster.
    returns = rng.normal(size=(200, 3))[:, [0, 0, 0, 1, 1, 2]] + rng.normal(size=(200, 6)) * [
        0.2,
        0.2,
        0.6,
        0.4,
        0.4,
        0,
    ]
    prices = pd.DataFrame(
        np.exp(0.01 * returns.cumsum(0)), pd.bdate_range("2020", periods=200), list("ABCDEF")
    )
    result = ct.backtest(
        prices, universe="all", select=EXAMPLES / "clusters.py", train=100, trade=50, copulas="frank"
    )
    assert set(result.windows["pair"]) == {"A/B", "D/E"}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (PLUGIN_SOURCE, ["--param", "levle=1"], "Did you mean 'level'"),
        (PLUGIN_SOURCE, ["--param", "level=high"], "must be a number"),
        (PLUGIN_SOURCE, ["--strategy", "edgy"], "Did you mean 'edge'"),
        (PLUGIN_SOURCE, ["--strategy", "absent.py"], "Cannot read"),
        (PLUGIN_SOURCE, ["--strategy", "mine.py:Other"], "Available: Edge"),
        (PLUGIN_SOURCE + "class Two(Edge): pass", [], "Name one"),
        ("x = 1", [], "no class with a signals"),
        ("x = 1\nimport no_such_thing", [], "at line 2 of mine.py"),
        ("def (", [], "SyntaxError"),
        (PLUGIN_SOURCE.replace("window.mi_b >", "window.mi_b[::-1] >"), [], "look-ahead"),
    ],
)
def test_invalid_plugin_exits_with_code_2(cli, project_directory, source, options, message):
    (project_directory / "mine.py").write_text(source)
    outcome = cli(*JSON_ARGUMENTS, "--strategy", "mine.py", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_string_annotations_resolve_without_registering_module(tmp_path):
    (file := tmp_path / "marked.py").write_text("""from __future__ import annotations
import sys
import typing as t
from dataclasses import KW_ONLY, InitVar as Once, dataclass
from typing import ClassVar

@dataclass
class Marked:
    one: ClassVar[list] = []
    two: t.ClassVar[int] = 2
    three: Once[int] = 3
    _: KW_ONLY
    later: NotDefinedYet | None = None
    level: float = 0.9
    listed = any(getattr(module, "__dict__", None) is globals() for module in list(sys.modules.values()))

    def signals(self, window): ...
""")
    strategy = build_strategy(str(file), {"level": "0.8"})
    assert get_parameters(strategy) == {"later": None, "level": 0.8}
    assert not strategy.listed


def test_plugin_output_on_worker_goes_to_stderr(project_directory):
    pytest.importorskip("distributed")
    sweep = ["sweep", *JSON_ARGUMENTS[1:], "--strategy", "edge", "--grid", "level=0.8,0.9", "--workers", "1"]
    environment = os.environ | {"PYTHONPATH": str(EXAMPLES.parent), "PYTHONUNBUFFERED": "1"}
    command = [sys.executable, "-m", "copulatrade", *sweep]
    process = subprocess.run(
        command, cwd=project_directory, env=environment, capture_output=True, text=True, check=True
    )
    assert json.loads(process.stdout)["config"]["strategy"].endswith("edge.py")
    assert "chatter" in process.stderr


def test_user_strategy_name_overrides_builtin(cli, project_directory):
    builtin_count = get_trade_count(cli(*JSON_ARGUMENTS, "--strategy", "bollinger"))
    (project_directory / "strategies/bollinger.py").write_text(PLUGIN_SOURCE)
    user_count = get_trade_count(cli(*JSON_ARGUMENTS, "--strategy", "bollinger"))
    assert builtin_count != user_count == get_trade_count(cli(*JSON_ARGUMENTS, "--strategy", "edge"))
    listed = json.loads(cli("strategies", "--json").out)["strategies"]
    assert listed["bollinger"]["parameters"] == {"level": 0.95}


def test_builtin_subclass_is_listed_with_inherited_parameters(cli, project_directory):
    (project_directory / "strategies/mine.py").write_text(
        "from copulatrade.strategies import *\nclass A(Graded): ..."
    )
    listed = json.loads(cli("strategies", "--json").out)["strategies"]
    assert listed["mine"]["parameters"] == {"halflife": 20, "full": 2}
