"""Plots of the windows that a saved run does not store."""

import numpy as np
import pytest

import copulatrade as ct
from copulatrade.errors import InputError
from tests.simulated import simulate_universe


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.setattr("copulatrade.workflows.backtest.plot_data._MAX_SAVED_VALUES", 1)
    simulate_universe(500).to_csv(tmp_path / "prices.csv")
    result = ct.backtest(
        tmp_path / "prices.csv", universe="all", top=2, train=100, copulas="frank", account="netted", starts=0
    )
    result.save(tmp_path / "run", report=False)
    return result


def test_saved_run_plots_an_unstored_window(tmp_path, result):
    saved = ct.load(tmp_path / "run")
    assert 0 not in saved._plot_data.window_range
    for actual, expected in zip(
        saved.plot("flags", window=0).data, result.plot("flags", window=0).data, strict=True
    ):
        np.testing.assert_array_equal(actual.y, expected.y)


def test_replay_refuses_changed_prices(tmp_path, result):
    simulate_universe(500).pow(np.linspace(1, 1.2, 500), axis=0).iloc[3:].to_csv(tmp_path / "prices.csv")
    with pytest.raises(InputError, match="drawn by repeating the run"):
        ct.load(tmp_path / "run").plot("flags", window=0)


def test_replay_does_not_execute_a_strategy_file(tmp_path, result):
    saved, config_path = ct.load(tmp_path / "run"), tmp_path / "run" / "config.toml"
    config_path.write_text(config_path.read_text().replace('strategy = "cmi"', 'strategy = "custom.py"'))
    with pytest.raises(InputError, match="would execute its Python files"):
        saved.plot("flags", window=0)
