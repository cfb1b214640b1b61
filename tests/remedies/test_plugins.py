"""Remedies for faults in a user's strategy file."""

import pytest

from tests.remedies.inputs import PAIR

TEMPLATE = """
import sqlite3
import numpy as np
import copulatrade as ct

class Rule:
    {attribute}
    def signals(self, window):
        side = np.sign(0.5 - window.mi_a)
        {statement}
        return side
"""
STATEFUL_STATEMENT = "self.history.append(side); side = side * (-1) ** len(self.history)"


def format_strategy(statement="", attribute=""):
    return TEMPLATE.format(statement=statement, attribute=attribute)


#: The faulty source, the remedy, and the source that follows it.
CASES = [
    (
        format_strategy("return ct.SignalResult(side, exit_reasons=['open'] * len(side))"),
        "Rename it",
        format_strategy("return ct.SignalResult(side, exit_reasons=['opened'] * len(side))"),
    ),
    (
        format_strategy("side = np.sign(window.mi_a.mean() - window.mi_a)"),
        "no negative shift, centred average or statistic of the whole window",
        format_strategy(),
    ),
    (
        format_strategy("side = np.random.default_rng().uniform(-1, 1, len(side))"),
        "Seed its random numbers",
        format_strategy("side = np.random.default_rng(0).uniform(-1, 1, len(side))"),
    ),
    (
        format_strategy(STATEFUL_STATEMENT, "history = []"),
        "create it in __init__",
        format_strategy(STATEFUL_STATEMENT, "def __init__(self): self.history = []"),
    ),
    (
        format_strategy(
            "assert self.database", "def __init__(self): self.database = sqlite3.connect(':memory:')"
        ),
        "open other resources at module level",
        format_strategy("assert DATABASE") + "DATABASE = sqlite3.connect(':memory:')",
    ),
    (
        format_strategy("return ct.SignalResult(side, indicators=[side])"),
        "Use a dict of arrays by name",
        format_strategy("return ct.SignalResult(side, indicators={'side': side})"),
    ),
]


@pytest.mark.parametrize(("faulty", "remedy", "corrected"), CASES, ids=[case[1] for case in CASES])
def test_edited_strategy_runs(follow_remedies, faulty, remedy, corrected):
    follow_remedies(
        f"{PAIR} --copula gaussian,frank --strategy rule.py",
        "",
        {remedy: ""},
        {"rule.py": faulty},
        {"rule.py": corrected},
    )


@pytest.mark.parametrize(
    ("faulty", "remedy"), [("rule.py", "as in rule.py:Other"), ("mine", "--strategy FILE.py[:Class]")]
)
def test_named_class_runs(follow_remedies, faulty, remedy):
    files = {"rule.py": format_strategy() + "\nclass Other(Rule): pass\n"}
    follow_remedies(PAIR, f"--strategy {faulty}", {remedy: "--strategy rule.py:Other"}, files)
