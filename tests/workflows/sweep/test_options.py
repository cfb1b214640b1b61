"""The options of real markets, in a sweep and on Dask."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import copulatrade as ct
from tests.simulated import simulate_universe

TABLES = {
    "costs": pd.DataFrame({"ticker": ["A", "C"], "fee_bps": [20, None], "borrow_bps": [None, 900]}),
    "members": pd.DataFrame(
        {"ticker": [*"ABCDEF"], "start": "2009-01-01", "end": [*[None] * 5, "2010-09-01"]}
    ),
    "groups": pd.DataFrame({"ticker": [*"ABCDEF"], "sector": [*"xxxyyx"]}),
}
CASES = [
    ({"pair": "A,B", "refit": "quarter"}, {"max_gap": [2, 30], "delisting_return": [0, -0.3]}),
    ({"pair": "A,C", "capital": 5000}, {"refit": [None, "month"], "lot": [None, 10], "min_fee": [0, 5]}),
    ({"target": "A", "donors": "all", "lot": 1}, {"hedge": ["dollar", "beta"], "fill": ["close", "open"]}),
    (
        {
            "universe": "all",
            "top": 3,
            "fill": "open",
            "min_fee": 2,
            "hedge": "volatility",
            "refit": "quarter",
        },
        {"leverage": [1, 3], "max_gap": [2, 30]},
    ),
]


def build_market():
    """With opens, a halt of A, and the delisting of B."""
    closes = simulate_universe(320)
    closes.iloc[150:154, 0] = closes.iloc[250:, 1] = np.nan
    opens = closes * np.exp(np.random.default_rng(1).normal(0, 0.004, closes.shape))
    return pd.concat({"Open": opens, "Close": closes}, axis=1)


def build_options(options):
    tables = {"costs": TABLES["costs"]} if "pair" in options else TABLES
    return {"copulas": "frank,gumbel", "train": 80, **tables, **options}


@pytest.fixture(scope="module")
def scheduler():
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize(("options", "grid"), CASES)
def test_each_row_equals_a_backtest_locally_and_on_dask(options, grid, scheduler):
    options = build_options(options)
    sweep = ct.sweep(build_market(), grid=grid, **options)
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    expected = pd.concat(ct.backtest(build_market(), **options | point).metrics for point in points)
    pd.testing.assert_frame_equal(sweep.table.set_index("copula")[expected.columns], expected, rtol=1e-9)
    assert expected["sharpe"].nunique() > len(expected) / 2
    remote = ct.sweep(build_market(), grid=grid, scheduler=scheduler, **options)
    pd.testing.assert_frame_equal(remote.table, sweep.table, check_exact=True)
    assert remote.verdict == sweep.verdict


def test_disabled_cost_option_has_a_walk_forward_row():
    walks = ct.sweep(
        simulate_universe(), "A,B", copulas="frank", train=80, grid={"lot": [None, 10]}
    ).walk_forward
    assert walks["lot"].isna().tolist() == [True, False]


def test_the_blocks_are_the_periods_of_a_refit_in_the_grid():
    run = {"pair": "A,B", "copulas": "frank", "train": 80}
    fixed = ct.sweep(simulate_universe(), grid={"open": [0.3, 0.6]}, refit="month", **run)
    in_grid = ct.sweep(simulate_universe(), grid={"open": [0.3, 0.6], "refit": ["month"]}, **run)
    assert in_grid.walk_forward["sharpe"].item() == fixed.walk_forward["sharpe"].item()


def test_strategy_parameter_named_like_a_cost_option_is_optimized():
    @dataclass
    class Rule:
        lot: float = 0.1

        def signals(self, window):
            return np.sign(window.mi_b - window.mi_a) * (abs(window.mi_b - window.mi_a) > self.lot)

    options = {"pair": "A,B", "copulas": "frank", "train": 60, "trade": 40, "strategy": Rule}
    walk = ct.sweep(simulate_universe(300), grid={"param.lot": [0.1, 0.5]}, **options).walk_forward
    assert walk["next_choice"].item().startswith("param.lot=") and "param.lot" not in walk
