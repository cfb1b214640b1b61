import copy
import os
import subprocess
import sys

import pytest

from copulatrade.plugins.fingerprint import UnreadableStateError, compute_fingerprint

PRELUDE = """
import dataclasses, enum, functools, logging, re, threading, types
import numpy as np, pandas as pd
class Box:
    def __init__(self, x): self.x = x
"""
#: Code without a source file, each making a `rule` that depends on X in another way.
CASES = [
    "rule = Box(X)",
    "rule = Box({'a': [Box(X)], 'b': {'p', 'q', 'r'}, 'c': threading.Lock(), 'd': logging.getLogger('d')})",
    "a = np.zeros(5000); a[2500] = X; rule = Box(a)",
    "rule = Box(pd.DataFrame({'a': [1.0, X], 'b': ['p', 'q']}, pd.date_range('2020', periods=2)))",
    "rule = Box(np.random.default_rng(X))",
    "rule = Box((lambda k: lambda: k)(X))",
    "rule = Box(lambda k=X: k)",
    "rule = Box(re.compile('aX'))",
    "rule = Box(functools.partial(np.add, X))",
    "rule = Box([np.sin, np.cos][X - 1])",
    "rule = Box([np.mean, np.median][X - 1])",
    "rule = Box([[1], [2]][X - 1].copy)",
    "rule = Box(list(enum.Enum('Side', 'a b'))[X - 1])",
    "rule = Box([(1, (2,)), ((1,), 2)][X - 1])",
    "rule = Box({X: 0})",
    "rule = Box(functools.partial(np.round, decimals=X))",
    "rule = Box([min, max][X - 1])",
    "from copulatrade.strategies import Cmi\nclass A:\n    inner = Cmi(open=X)\nrule = A()",
    "rule = Box(None); rule.x = [rule, X]",
    "K = X\n@functools.cache\ndef f(): return K\nrule = Box(lambda: f())",
    "m = types.ModuleType('m'); m.k = X; rule = Box(lambda: m.k)",
    "class A:\n    k = X\nclass B(A): pass\nrule = B()",
    "class A:\n    @staticmethod\n    def f(): return X\nrule = A()",
    "class A:\n    @property\n    def f(self): return X\nrule = A()",
    "class A:\n    __slots__ = ('k',)\nrule = A(); rule.k = X",
    "class A(Box):\n    def __getstate__(self): return {}\nrule = A(X)",
    "@dataclasses.dataclass(frozen=True)\nclass A:\n    k: list = dataclasses.field(default_factory=list)\n"
    "rule = A([X])",
]


def build_case(case, x):
    namespace = {"__name__": "__main__"}
    exec(PRELUDE + case.replace("X", str(x)), namespace)
    return namespace["rule"]


def digest(case, x):
    rule = build_case(case, x)
    return compute_fingerprint(rule, type(rule))


@pytest.mark.parametrize("case", CASES)
def test_fingerprint_is_equal_only_for_equal_objects(case):
    assert digest(case, 1) == digest(case, 1) != digest(case, 2)


def test_fingerprint_is_stable_across_processes():
    code = f"import runpy; t = runpy.run_path({__file__!r}); print(*(t['digest'](c, 1) for c in t['CASES']))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.split() == [digest(case, 1) for case in CASES]


def test_deep_copy_has_same_fingerprint():
    rule = build_case(CASES[0], 1)
    assert compute_fingerprint(rule, type(rule)) == compute_fingerprint(copy.deepcopy(rule), type(rule))


def test_unreadable_state_raises():
    with pytest.raises(UnreadableStateError, match="generator"):
        digest("rule = Box(k for k in range(X))", 1)
