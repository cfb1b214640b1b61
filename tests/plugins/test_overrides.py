"""A user's strategy or copula takes precedence over the built-in one of the same name."""

from pathlib import Path

import pytest

import copulatrade as ct
from tests.simulated import simulate_pair, simulate_universe

RUN_OPTIONS = {"pair": "A,B", "train": 100, "trade": 50}
FLAT_STRATEGY = "class Flat:\n    def signals(self, window):\n        return 0 * window.u\n"
USER_COPULA = """from copulatrade.copulas import FGM

class Mine(FGM):
    pass
"""


def write_flat_strategy(name):
    Path("strategies").mkdir(exist_ok=True)
    Path(f"strategies/{name}.py").write_text(FLAT_STRATEGY)


def install_copula(name, monkeypatch):
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text(f"[copulatrade.copulas]\n{name} = own_copula:Mine\n")
    Path("own_copula.py").write_text(USER_COPULA)
    monkeypatch.syspath_prepend(Path.cwd())


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_user_strategy_runs_with_warning_and_baselines_stay_builtin():
    options = RUN_OPTIONS | {"copulas": "frank", "baselines": True}
    builtin = ct.backtest(simulate_pair(400), **options)
    write_flat_strategy("cmi")
    write_flat_strategy("distance")
    result = ct.backtest(simulate_pair(400), **options)
    assert builtin.metrics.loc["frank", "trades"] > result.metrics.loc["frank", "trades"] == 0
    assert result.equity["distance"].equals(builtin.equity["distance"])
    assert result.metrics.loc["distance", "trades"] > 0
    assert sum("strategy 'cmi' is yours" in warning for warning in result.warnings) == 1


def test_preset_and_its_saved_run_use_builtin_strategy():
    prices = simulate_pair(400)
    builtin = ct.backtest(prices, preset="xie", **RUN_OPTIONS)
    write_flat_strategy("cmi")
    result = ct.backtest(prices, preset="xie", **RUN_OPTIONS)
    repeated = ct.backtest(prices, config=result.save("run", report=False))
    assert len(builtin.trades)
    assert result.equity.equals(builtin.equity) and repeated.equity.equals(builtin.equity)
    assert not any("is yours" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["gaussian", "student", "student5", "bb1", "dcc", "empirical", "mixture"])
def test_user_copula_runs_with_warning(name, monkeypatch):
    install_copula(name, monkeypatch)
    result = ct.backtest(simulate_pair(200), copulas=[name, "fgm"], **RUN_OPTIONS)
    mi_a = result.daily.pivot(index="date", columns="copula", values="mi_a")
    assert mi_a[name].tolist() == pytest.approx(mi_a["fgm"].tolist())
    assert sum(f"copula {name!r} is yours" in warning for warning in result.warnings) == 1


def test_preset_with_overridden_copula_raises(monkeypatch):
    install_copula("gumbel", monkeypatch)
    with pytest.raises(ct.InputError, match="needs the built-in copula 'gumbel'"):
        ct.backtest(simulate_universe(), preset="rad")
