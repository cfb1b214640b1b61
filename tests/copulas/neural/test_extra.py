"""Behaviour when the `neural` extra is not installed. These tests do not need JAX."""

import subprocess
import sys
from pathlib import Path

import pytest

from copulatrade.copulas import registry
from copulatrade.errors import InputError


@pytest.mark.parametrize("missing", ["jax", "optax"])
def test_missing_package_error_gives_install_command(missing, monkeypatch):
    monkeypatch.setitem(sys.modules, missing, None)
    monkeypatch.delitem(sys.modules, "copulatrade.copulas.neural", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[neural\]"'):
        registry.resolve_name("neural")


def test_the_other_families_do_not_import_jax():
    script = (
        "import sys; from copulatrade.copulas import *; "
        "from copulatrade.copulas.estimation import calibration; "
        "calibration.validate_model('student', 'empirical', None); print({'jax', 'optax'} & set(sys.modules))"
    )
    root = Path(__file__).parents[3]
    process = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert process.stdout.strip() == "set()", process.stderr


def test_a_backtest_without_jax_exits_with_the_remedy(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    monkeypatch.delitem(sys.modules, "copulatrade.copulas.neural", raising=False)
    process = cli("backtest", "--pair", "KO,PEP", "--data", "sample", "--copula", "student,neural")
    assert process.code == 2 and ".[neural]" in process.err and not process.out
