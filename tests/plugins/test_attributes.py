import numpy as np
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair

RUN_OPTIONS = {"pair": "A,B", "copulas": "gaussian", "train": 80, "starts": 0}


class Side:
    def __init__(self, side=1, name="x"):
        self.side, self.name, self.seen = side, name, []

    def signals(self, window):
        return np.full(len(window.dates), np.sign(np.sum(self.side)))


class Slotted:
    __slots__ = ("side",)
    signals = Side.signals

    def __init__(self, side):
        self.side = side


class Renamed:
    def __init__(self, side=1):
        self.short = side < 0

    def signals(self, window):
        return np.full(len(window.dates), -1 if self.short else 1)


@pytest.mark.parametrize("strategy", [Side(), Side(-1, "1"), Side(np.float64(-2)), Slotted(-1), Renamed()])
def test_saved_run_restores_instance_attributes(tmp_path, strategy):
    first = ct.backtest(simulate_pair(300), strategy=strategy, **RUN_OPTIONS)
    output_directory = first.save(tmp_path / "first", report=False)
    for name in ("second", "third"):
        repeated = ct.backtest(simulate_pair(300), config=output_directory, strategy=type(strategy))
        assert repeated.equity.equals(first.equity)
        output_directory = repeated.save(tmp_path / name, report=False)


@pytest.mark.parametrize(
    ("strategy", "message"), [(Renamed(-1), "short=True"), (Side(-np.ones(2)), "<ndarray")]
)
def test_unrestorable_attributes_raise_on_repeat(tmp_path, strategy, message):
    first = ct.backtest(simulate_pair(300), strategy=strategy, **RUN_OPTIONS)
    output_directory = first.save(tmp_path / "run", report=False)
    with pytest.raises(ct.InputError, match=message):
        ct.backtest(simulate_pair(300), config=output_directory, strategy=type(strategy))
    assert ct.backtest(simulate_pair(300), config=output_directory, strategy=strategy).equity.equals(
        first.equity
    )
