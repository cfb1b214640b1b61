"""Directories saved by earlier releases still load. A new format requires a new fixture."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from copulatrade.stats.metrics import METRIC_NAMES

FIXTURES = Path(__file__).parent / "fixtures"
MONETARY_COLUMNS = ("equity", "shares_a", "shares_b", "costs", "profit", "return")


def compute_cvar(directory):
    """Return each copula's mean of exactly the worst 5% of the saved returns."""
    equity = pd.read_csv(directory / "daily.csv").pivot(index="date", columns="copula", values="equity")
    returns = equity / equity.shift(fill_value=100_000) - 1
    # With 20 copies of each return, 5% is a whole number of them.
    return returns.apply(lambda column: column.repeat(20).nsmallest(len(column)).mean())


def assert_tables_match(expected_directory, actual_directory):
    """Monetary columns have a tolerance, because borrow is now paid from cash, by calendar day."""
    tables = sorted(expected_directory.glob("*.csv"))
    assert tables
    for path in tables:
        expected = pd.read_csv(path)
        if path.name == "metrics.csv":  # Format 1 averaged a whole number of returns, which exceeded 5%.
            expected["cvar_95"] = expected["copula"].map(compute_cvar(expected_directory))
        actual = pd.read_csv(Path(actual_directory, path.name))[expected.columns]
        monetary_columns = expected.select_dtypes(float).columns.intersection(
            [*METRIC_NAMES, *MONETARY_COLUMNS]
        )
        pd.testing.assert_frame_equal(
            actual.drop(columns=monetary_columns), expected.drop(columns=monetary_columns), rtol=1e-7
        )
        for name in monetary_columns:
            tolerance = 1e-4 if name in ("equity", "shares_a", "shares_b") else 2e-2
            np.testing.assert_allclose(
                actual[name], expected[name], 0, tolerance * expected[name].abs().max()
            )


@pytest.mark.parametrize("file", ["", "run.json"])
def test_a_format_1_run_is_repeated(cli, file):
    old = FIXTURES / "run-v1"
    outcome = cli("backtest", "--config", old / file, "--out", "new", "--no-report", "--json")
    stored, current = json.loads((old / "run.json").read_text()), json.loads(outcome.out)
    assert stored.keys() <= current.keys()
    assert stored["config"].pop("params").items() <= current["config"]["params"].items()
    assert stored["config"].items() <= current["config"].items()
    assert stored["data"].items() <= current["data"].items()
    assert_tables_match(old, "new")


def test_the_infinite_stop_that_format_1_saved_as_none_is_repeated(cli):
    saved = (FIXTURES / "run-v1/config.toml").read_text()
    Path("old.toml").write_text(re.sub(r"(?m)^stop = .*", 'stop = "none"', saved))
    outcome = cli("backtest", "--config", "old.toml", "--no-report", "--json")
    assert json.loads(outcome.out)["config"]["params"]["stop"] == "inf"
