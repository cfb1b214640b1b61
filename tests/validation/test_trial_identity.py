"""A trial is identified by the content of its plug-ins and tables, and not by their paths."""

import numpy as np
import pytest

import copulatrade as ct
from copulatrade.plugins.loading import load_class_from_file
from copulatrade.validation.trial_history import count_trials
from tests.simulated import simulate_pair, simulate_universe

OPTIONS = {"copulas": "gaussian", "train": 60, "starts": 0}
RULE = """import numpy as np
class Rule:
    def signals(self, window):
        return np.sign(np.sin(np.arange(len(window.dates)) * {frequency}))
"""


def count_distinct_trials(results):
    return count_trials(record for result in results for record in result._searches)


@pytest.mark.parametrize("as_class", [False, True])
def test_edited_strategy_is_a_new_trial_and_a_moved_one_is_not(tmp_path, as_class):
    results = []
    for name, frequency in (("rule.py", 0.1), ("rule.py", 0.2), ("rule.py", 0.3), ("moved.py", 0.1)):
        (tmp_path / name).write_text(RULE.format(frequency=frequency))
        strategy = load_class_from_file(tmp_path / name, "") if as_class else str(tmp_path / name)
        results.append(ct.backtest(simulate_pair(200), "A,B", strategy=strategy, **OPTIONS))
    results.append(ct.sweep(simulate_pair(200), "A,B", strategy=strategy, grid={"lag": [1, 2]}, **OPTIONS))
    assert count_distinct_trials(results) == 3 + 1


def test_state_of_a_strategy_instance_is_part_of_the_trial():
    class Constant:
        def __init__(self, level):
            self._model = {"level": level}

        def signals(self, window):
            return np.full(len(window.dates), self._model["level"])

    results = [
        ct.backtest(simulate_pair(200), "A,B", strategy=Constant(level), **OPTIONS) for level in (1, -1, 1)
    ]
    assert count_distinct_trials(results) == 2


def test_edited_table_is_a_new_trial_after_saving(tmp_path):
    results = []
    for index, (name, groups) in enumerate((("a.csv", "xxyy"), ("a.csv", "xyxy"), ("moved.csv", "xxyy"))):
        rows = [f"{ticker},{group}" for ticker, group in zip("ABCD", groups, strict=True)]
        (tmp_path / name).write_text("\n".join(["ticker,group", *rows]))
        result = ct.backtest(
            simulate_universe(200, 4), universe="all", top=2, groups=tmp_path / name, **OPTIONS
        )
        results.append(ct.load(result.save(tmp_path / f"run{index}", report=False)))
    assert count_distinct_trials(results) == 2
