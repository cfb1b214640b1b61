import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.execution import reconciliation as statement
from copulatrade.execution import vectorbt
from copulatrade.execution.vectorbt import import_vectorbt
from tests.simulated import simulate_pair, simulate_universe

FIRST_RUN = """
import os
import copulatrade as ct

assert ct.backtest(ct.sample_prices(), "KO,PEP", start="2020").metrics["trades"].all()
import numba
print(os.environ.get("NUMBA_CACHE_DIR", ""), numba.config.CACHE_DIR, sep="", end="")
"""


def test_run_without_cache_directory_restores_numba_config():
    # With only this locator and no directory set, numba cannot cache, as on a read-only install.
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    environment.pop("NUMBA_CACHE_DIR", None)
    process = subprocess.run(
        [sys.executable, "-c", FIRST_RUN], env=environment, capture_output=True, text=True
    )
    assert (process.returncode, process.stdout) == (0, ""), process.stderr


def test_vectorbt_global_settings_have_no_effect():
    expected = ct.backtest(simulate_pair(), "A,B", copulas="frank", train=100)
    user_settings = {
        "min_size": 1e9,
        "max_size": 1,
        "fixed_fees": 5,
        "size_granularity": 100,
        "reject_prob": 0.5,
    }
    user_settings |= {
        "lock_cash": True,
        "order_direction": "longonly",
        "cash_sharing": True,
        "init_cash": 1,
        "fees": 0.1,
    }
    settings = import_vectorbt().settings.portfolio
    original_settings = {key: settings[key] for key in user_settings}
    settings.update(user_settings)
    try:
        result = ct.backtest(simulate_pair(), "A,B", copulas="frank", train=100)
        orders = result.portfolio.order_records
    finally:
        settings.update(original_settings)
    assert result.equity.equals(expected.equity)
    assert orders.tolist() == expected.portfolio.order_records.tolist()


def test_results_are_the_same_without_the_rust_engine(monkeypatch):
    expected = ct.backtest(simulate_pair(), "A,B", train=100)
    monkeypatch.setitem(vectorbt._PINNED_OPTIONS, "engine", "numba")
    np.testing.assert_allclose(ct.backtest(simulate_pair(), "A,B", train=100).equity, expected.equity, 1e-13)


@pytest.mark.parametrize("account", ["separate", "netted"])
def test_equity_is_the_accounts_value_less_its_charges(account, tmp_path):
    options = {"universe": "all", "top": 5, "train": 100, "copulas": "frank,gumbel", "min_fee": 3}
    result = ct.backtest(simulate_universe(), account=account, **options)
    cumulative_charges = result.charges.set_index(["date", "copula"]).sum(axis=1).unstack().cumsum()
    np.testing.assert_allclose(result.account.value() - cumulative_charges, result.equity, 1e-13)
    assert (result.charges["crossing"].abs().max() > 1) == (account == "separate")

    held = result.positions.set_index(["date", "copula", "ticker"])["shares"]
    vectorbt_shares = result.account.assets().stack([0, 1]).rename_axis(held.index.names)
    pd.testing.assert_series_equal(
        held.sort_index(), vectorbt_shares[vectorbt_shares.abs() > 1e-8].sort_index(), check_names=False
    )
    saved = ct.load(result.save(tmp_path / "run", report=False))
    for name in ("orders", "positions", "charges"):
        pd.testing.assert_frame_equal(getattr(saved, name), getattr(result, name), check_dtype=False)


def test_a_disagreement_with_vectorbt_fails_the_run(monkeypatch):
    original = statement.from_orders
    monkeypatch.setattr(statement, "from_orders", lambda *a, **k: original(*a[:3], 1.01 * a[3], *a[4:], **k))
    with pytest.raises(RuntimeError, match="disagree"):
        ct.backtest(simulate_pair(), "A,B", train=100)
