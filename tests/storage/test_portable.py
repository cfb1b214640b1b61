"""Saved results hold no secret and no absolute path, and can still be repeated."""

import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.config.files import read_config_file
from copulatrade.config.messages import translate_flags
from copulatrade.config.paths import make_paths_absolute, make_paths_relative, strip_directories
from copulatrade.config.redaction import is_digest, redact_parameter
from copulatrade.storage.portable import copy_to_subdirectory

PAIR = ("KO", "PEP")
SECRET = "DUMMY-CREDENTIAL"
DATACLASS_SOURCE = """
import os
from dataclasses import dataclass, field
import numpy as np

@dataclass
class Rule:
    level: float = 0.05
    token: str = field(default_factory=lambda: os.environ.get("VENDOR_TOKEN", ""))

    def signals(self, window):
        return np.where(window.mi_a < self.level, 1.0, 0.0)
"""


class VendorRule:
    def __init__(self, level=0.05, token="default"):
        self.level, self.token, self._api_key = level, token, SECRET

    def signals(self, window):
        return np.where(window.mi_a < self.level, 1.0, 0.0)


def find_files_containing(directory, text):
    return [path for path in directory.rglob("*") if path.is_file() and text.encode() in path.read_bytes()]


@pytest.fixture
def project(tmp_path):
    directory = tmp_path / "jane doe" / "project"
    directory.mkdir(parents=True)
    ct.sample_prices().loc["2022":, list(PAIR)].to_csv(directory / "prices.csv")
    (directory / "rates.csv").write_text("date,yearly_fraction\n2022-09-01,0.03\n")
    (directory / "rule.py").write_text(DATACLASS_SOURCE)
    return directory


def test_no_command_saves_a_secret_or_an_absolute_path_and_a_moved_project_repeats(project, monkeypatch):
    prices, out = project / "prices.csv", project / "out"
    options = {
        "copulas": "gaussian",
        "train": 60,
        "cash_rate": str(project / "rates.csv"),
        "strategy": str(project / "rule.py"),
        "params": {"token": SECRET},
    }
    ct.sweep(prices, PAIR, grid={"level": [0.05, 0.1]}, out=out / "sweep", **options)
    ct.screen(prices, out=out / "screen", **options)
    expected = ct.backtest(prices, PAIR, starts=0, after=out / "sweep", **options)
    expected.save(out / "run", tearsheet="none")
    ct.track(prices, PAIR, trade_from="2022-09-01", **options).save(out / "track")
    ct.fit(prices, PAIR, copulas="gaussian").save(out / "fit", report=False)
    ct.compare([out / "run", out / "sweep", out / "absent"]).save(out / "compare")
    assert find_files_containing(out, SECRET) == find_files_containing(out, "jane doe") == []

    moved = Path(shutil.move(project, project.parents[1] / "moved"))
    with pytest.raises(ct.InputError, match="params='token=VALUE'"):
        ct.backtest(config=moved / "out/run")
    repeated = ct.backtest(config=moved / "out/run", params={"token": SECRET})
    pd.testing.assert_frame_equal(repeated.metrics, expected.metrics)
    monkeypatch.setenv("VENDOR_TOKEN", SECRET)
    pd.testing.assert_frame_equal(ct.backtest(config=moved / "out/run").metrics, expected.metrics)
    assert ct.load(moved / "out/run").plot("flags").data


def test_plain_class_saves_digests_and_repeats_with_the_secret(project):
    strategy = VendorRule(0.1, token=SECRET)
    expected = ct.backtest(project / "prices.csv", PAIR, copulas="gaussian", train=60, strategy=strategy)
    directory = expected.save(project / "run", report=False)
    assert find_files_containing(directory, SECRET) == []
    with pytest.raises(ct.InputError, match="params='token=VALUE'"):
        ct.backtest(config=directory, strategy=VendorRule)
    repeated = ct.backtest(config=directory, strategy=VendorRule, params={"token": SECRET})
    pd.testing.assert_frame_equal(repeated.metrics, expected.metrics)


def test_sweep_refuses_a_secret_in_its_grid(project):
    with pytest.raises(ct.InputError, match="looks like a secret"):
        ct.sweep(project / "prices.csv", PAIR, strategy=str(project / "rule.py"), grid={"token": ["a", "b"]})


@pytest.mark.parametrize(
    ("name", "value", "is_redacted"),
    [
        *((name, "x", True) for name in ("token", "apiKey", "API_KEY", "apikey", "db_password", "_state")),
        ("client", {"api_key": "x"}, True),
        ("url", "https://vendor.example/quotes?token=x", True),
        ("database", "postgresql://user:x@vendor.example/quotes", True),
        *((name, "x", False) for name in ("level", "author", "monkey", "key_rate", "tokenizer")),
        ("max_tokens", 5, False),
    ],
)
def test_redaction_by_name_and_content(name, value, is_redacted):
    assert is_digest(redact_parameter(name, value)) == is_redacted


def test_relative_paths_round_trip_and_other_strings_are_unchanged(tmp_path):
    config = {
        "data": ["sample", f"EURUSD=X={tmp_path}/a=b.csv", f"{tmp_path}/run/sample"],
        "strategy": f"{tmp_path}/rule.py:Rule",
        "series": {"vix": f"{tmp_path}/vix.csv"},
        "groups": [["ticker", "group"], ["/ES", "./x"]],
        "params": {"data": "../model.bin"},
        "after": [{"folder": str(tmp_path)}],
    }
    stored = make_paths_relative(config, tmp_path / "run")
    assert stored["data"] == ["sample", "EURUSD=X=../a=b.csv", "./sample"]
    assert str(tmp_path) not in str(stored)
    assert make_paths_absolute(stored, tmp_path / "run") == config


def test_copy_in_a_subdirectory_names_the_same_prices(project):
    (project / "config.toml").write_text('format = 1\ndata = ["./prices.csv"]\n')
    (project / "earlier").mkdir()
    copy_to_subdirectory(project / "config.toml", project / "earlier/config.toml")
    assert read_config_file(project / "earlier")["data"] == [str(project.resolve() / "prices.csv")]


def test_strip_directories_keeps_file_names_and_other_slashes(project):
    text = f"{project}/a.csv and '{project}/b c.csv': BTC/USDT, 1 / 2, /ES, <b>/../x, https://vendor.example/tmp/x"
    assert strip_directories(text) == text.replace(f"{project}/", "")


def test_python_functions_emit_each_warning_and_the_command_line_only_prints_it(project, cli):
    arguments = {"copulas": "gaussian", "train": 60, "starts": 0, "cash_rate": str(project / "rates.csv")}
    with pytest.warns(ct.CopulatradeWarning) as emitted:
        result = ct.backtest(project / "prices.csv", PAIR, **arguments)
    assert [str(warning.message) for warning in emitted] == list(map(translate_flags, result.warnings))
    assert any("`cash_rate` has no rate before" in str(warning.message) for warning in emitted)
    assert {warning.filename for warning in emitted} == {__file__}
    assert pickle.loads(pickle.dumps(ct.backtest)) is ct.backtest
    with warnings.catch_warnings(action="error", category=ct.CopulatradeWarning):
        flags = ["--copula", "gaussian", "--train", 60, "--trade-from", "2022-06-01", "--no-report"]
        flags += ["--data", project / "prices.csv", "--pair", "KO,PEP", "--cash-rate", project / "rates.csv"]
        outcome = cli("track", *flags)
    assert (outcome.code, outcome.err.count("--cash-rate has no rate before")) == (0, 1)
