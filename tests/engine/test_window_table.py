import numpy as np
import pytest

from copulatrade.workflows.request import parse_request, start_run
from tests.simulated import simulate_universe


@pytest.mark.parametrize("seed", range(4))
def test_observations_are_bars_where_both_legs_have_prices(seed):
    prices, rng = simulate_universe(330, 6, seed), np.random.default_rng(seed)
    prices.iloc[1:, :3] = prices.iloc[1:, :3].mask(rng.random((len(prices) - 1, 3)) < 0.06)
    prices.iloc[200:, 5] = np.nan
    options = {"universe": "all", "top": 15, "train": 80, "trade": 20, "strategy": "distance"}
    windows = start_run(parse_request(prices, options)).formation.windows
    values = rng.random(windows.is_observed.shape)
    trade_bars, expanded, forward_filled = (
        windows.get_trading_bars(),
        windows.expand_to_bars(values, -1),
        windows.expand_to_bars(values, -1, forward_fill=True),
    )
    assert (
        windows.is_observed.all(axis=1).any()
        and (windows.trading_observation_count < windows.active_bar_count).any()
    )

    for rows in windows.iterate_batches():
        np.testing.assert_array_equal(windows.get_trading_bars(rows), trade_bars[rows])
        for row, train_bars in zip(rows, windows.get_training_bars(rows), strict=True):
            common_bars = np.flatnonzero(~np.isnan(windows.prices[:, windows.members[row]]).any(axis=1))
            start, count = windows.trade_start[row], windows.trading_observation_count[row]
            trading = common_bars[
                (common_bars >= start) & (common_bars < start + windows.active_bar_count[row])
            ]
            assert (
                train_bars.tolist()
                == common_bars[(common_bars >= windows.train_start[row]) & (common_bars < start)].tolist()
            )
            observed = [train_bars[-1], *trading]
            assert trade_bars[row].tolist() == observed + observed[-1:] * (windows.max_trading_bars - count)
            by_bar, latest = dict(zip(trading - start, values[row], strict=False)), -1
            for bar in range(windows.max_trading_bars):
                latest = by_bar.get(bar, latest)
                assert (expanded[row, bar], forward_filled[row, bar]) == (by_bar.get(bar, -1), latest)
