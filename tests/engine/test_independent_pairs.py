"""Pairs with separate accounts in one window table match their standalone backtests."""

import itertools

import numpy as np
import pytest

import copulatrade as ct
from copulatrade.engine.formation import Formation, build_model, build_planner
from copulatrade.engine.inputs import load_backtest_data
from copulatrade.engine.mispricing import calibrate_windows
from copulatrade.engine.planning import build_independent_pair_windows
from copulatrade.engine.rows import compute_run_signals
from copulatrade.execution.run import Run, compute_metrics
from copulatrade.parallel.mapper import map_in_process
from copulatrade.plugins.strategies import build_strategy
from copulatrade.workflows.request import parse_request
from tests.simulated import ScriptedStrategy, simulate_universe

PAIRS = np.array(list(itertools.combinations(range(4), 2)))
WINDOW_OPTIONS = {"train": 40, "trade": 20, "copulas": ["student", "frank"]}


def build_pair_windows(prices, pairs, **options):
    request = parse_request(prices, {"universe": "all", **options})
    inputs = load_backtest_data(request.loader, request.config)
    return (
        request.config,
        inputs,
        build_independent_pair_windows(build_planner(inputs, request.config, map_in_process), pairs),
    )


def build_joint_run(prices, **options):
    config, inputs, windows = build_pair_windows(prices, PAIRS, **options)
    strategy = build_strategy(config.strategy, config.params)
    formation = Formation(windows, calibrate_windows(windows, build_model(config, strategy)))
    return Run(config, inputs, formation, compute_run_signals(formation, config, strategy))


def simulate_halted_prices():
    prices = simulate_universe(170, 4)
    prices.iloc[78:86, 0] = np.nan  # across the end of a window
    prices.iloc[119:123, 2] = np.nan
    return prices


@pytest.mark.parametrize(
    ("prices", "options"),
    [
        (simulate_universe(170, 4), {"baselines": True, "hedge": "beta", "margins": "normal"}),
        (simulate_halted_prices(), {"input": "levels", "stop_loss": 0.01}),
        (simulate_halted_prices(), {"strategy": ScriptedStrategy((1, 1, -1)), "cohorts": 2}),
        (simulate_halted_prices(), {"strategy": ScriptedStrategy(), "lot": 10, "min_fee": 3, "cohorts": 2}),
        (simulate_universe(170, 4) ** 9, {"strategy": ScriptedStrategy(), "leverage": 10}),
    ],
)
def test_independent_pairs_match_standalone_backtests(prices, options):
    run = build_joint_run(prices, **WINDOW_OPTIONS, **options)
    outcome = run.simulate("trades")
    metrics = np.column_stack([*compute_metrics(outcome, run.periods_per_year).values()])
    assert outcome.accounts.shortfall.any() == ("leverage" in options)
    for pair_index, legs in enumerate(PAIRS):
        standalone = ct.backtest(prices, list(prices.columns[legs]), **WINDOW_OPTIONS, **options)
        rows = slice(pair_index, None, len(PAIRS))
        np.testing.assert_allclose(run.config.capital * outcome.equity[rows].T, standalone.equity, 1e-10)
        np.testing.assert_allclose(metrics[rows], standalone.metrics.astype(float), 1e-9, 1e-12)


def test_pair_without_tradeable_window_stays_flat():
    prices = simulate_universe(170, 4)
    prices.iloc[:165, 3] = np.nan
    run = build_joint_run(prices, **WINDOW_OPTIONS)
    is_late = (PAIRS == 3).any(axis=1)
    assert set(run.formation.windows.account_index) == set(np.flatnonzero(~is_late))
    np.testing.assert_array_equal((run.simulate("trades").equity == 1).all(axis=1), np.tile(is_late, 2))
    assert build_pair_windows(prices, PAIRS[is_late], **WINDOW_OPTIONS)[2] is None
