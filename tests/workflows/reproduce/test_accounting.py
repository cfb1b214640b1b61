import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from copulatrade.workflows.reproduce.accounting import (
    Conventions,
    compute_cumulative_return,
    compute_empirical_cdf,
    compute_profits,
    compute_table_row,
)


def compute_reference_curve(held, prices, same_bar, log_units):
    """Compute the cumulative return bar by bar from each leg's units."""
    equity, side, units, curve = 1.0, 0, np.zeros(2), []
    for bar, target_side in enumerate(held):
        previous, current = prices[bar], prices[bar + 1]
        move = np.log(current / previous) if log_units else current - previous
        if not same_bar:
            equity += units @ move
        if target_side != side:
            side = target_side
            size = 1 / np.log(current) if log_units else equity / (previous if same_bar else current)
            units = side * np.array([0.5, -0.5]) * size
        if same_bar:
            equity += units @ move
        curve.append(equity - 1)
    return curve


@given(
    st.lists(st.integers(-1, 1), min_size=1, max_size=40), st.booleans(), st.booleans(), st.integers(0, 99)
)
def test_profits_match_reference_loop(signals, same_bar, log_units, seed):
    held = np.repeat([0, *signals], 2)[1:]
    prices = 20 * np.exp(np.random.default_rng(seed).normal(0, 0.02, (len(held) + 1, 2)).cumsum(axis=0))
    conventions = Conventions(same_bar=same_bar, log_units=log_units)
    actual = compute_cumulative_return(compute_profits(held[None], prices, conventions), conventions)[0]
    assert actual == pytest.approx(compute_reference_curve(held, prices, same_bar, log_units), abs=1e-12)


def test_dollar_profits_stop_at_ruin():
    prices = np.array([[10, 10], [10, 10], [10, 20], [10, 40], [10, 10], [20, 10]], dtype=float)
    conventions = Conventions(same_bar=False, log_units=False)
    profit = compute_profits(np.ones((1, 5), dtype=int), prices, conventions)
    assert compute_cumulative_return(profit, conventions).tolist() == [[0, -0.5, -1, -1, -1]]


def test_margin_counts_ties_extrapolates_and_clips():
    actual = compute_empirical_cdf(np.array([3.0, 1, 2, 2]), np.array([2, 1.5, 0.75, -9, 3, 9]))
    assert actual == pytest.approx([0.75, 0.5, 0.125, 1e-5, 1 - 1e-5, 1 - 1e-5])


def test_columns_follow_the_papers_definitions():
    row = compute_table_row(np.array([0.0, 0.06, -0.01, -0.03, 0.03]), periods_per_year=100)
    deviation = np.sqrt(0.005 / 4)
    expected = [5, 100, 1000 * deviation, 0.1 / deviation, 0.1 / np.sqrt(2e-4), 25, 4, 60, 2.25, -2.6]
    assert list(row.values()) == pytest.approx(expected)


def test_ratios_are_undefined_without_trades():
    row = compute_table_row(np.zeros(9), periods_per_year=252)
    assert [key for key in row if np.isnan(row[key])] == ["sharpe", "sortino", "calmar", "profit_factor"]
