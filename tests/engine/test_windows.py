import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulatrade as ct
from tests.simulated import simulate_pair

COLUMNS = ["train_start", "train_end", "trade_start", "trade_end"]


def get_window_bar_indices(prices, **options):
    windows = ct.backtest(prices, "A,B", copulas="frank", **options).windows
    return [prices.index.get_indexer(row).tolist() for row in windows[COLUMNS].to_numpy()]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"train": 40, "trade": 25}, [[1, 40, 41, 65], [26, 65, 66, 90], [51, 90, 91, 99]]),
        ({"train": 40, "trade": 25, "expanding": True}, [[1, 40, 41, 65], [1, 65, 66, 90], [1, 90, 91, 99]]),
        ({"split": 0.7}, [[1, 69, 70, 99]]),
        ({"split": "2010-03-01"}, [[1, 40, 41, 99]]),
        ({"train": 98}, [[1, 98, 99, 99]]),
    ],
)
def test_window_bounds_follow_options(options, expected):
    assert get_window_bar_indices(simulate_pair(100), **options) == expected


@pytest.mark.parametrize("kind", ["returns", "levels"])
def test_window_fits_match_scipy_and_pyvinecopulib(pv, kind):
    prices = ct.sample_prices().loc["1990":"1993", ["KO", "PEP"]]  # early prices have many tied returns
    result = ct.backtest(prices, "KO,PEP", copulas="clayton", input=kind)
    observed = np.log(prices).diff() if kind == "returns" else np.log(prices)
    daily = result.daily.set_index("date")
    for window in result.windows.itertuples():
        train = observed[window.train_start : window.train_end]
        trade, actual = (table[window.trade_start : window.trade_end] for table in (observed, daily))
        assert len(train) == 252
        tau = stats.kendalltau(*train.to_numpy().T).statistic
        assert (window.tau, window.theta) == pytest.approx((tau, max(2 * tau / (1 - tau), 0)), abs=1e-9)
        levels = train.rank() / 253
        points = np.column_stack(
            [np.interp(trade[leg], np.sort(train[leg]), np.sort(levels[leg])) for leg in prices]
        )
        np.testing.assert_allclose(actual[["u", "v"]], points, atol=1e-9)
        if 0 < window.theta < 28:
            copula = pv.Bicop(family=pv.BicopFamily.clayton, parameters=np.array([[window.theta]]))
            np.testing.assert_allclose(actual["mi_a"], copula.hfunc2(points), atol=1e-8)
            np.testing.assert_allclose(actual["mi_b"], copula.hfunc1(points), atol=1e-8)
        if len(trade) == 126:
            assert actual["signal"].iloc[-1] == 0


def test_results_do_not_depend_on_batch_size(monkeypatch):
    unbatched = ct.backtest(simulate_pair(), "A,B", train=60, trade=20, baselines=True)
    monkeypatch.setattr("copulatrade.copulas.model.BATCH_VALUES", 200)
    batched = ct.backtest(simulate_pair(), "A,B", train=60, trade=20, baselines=True)
    pd.testing.assert_frame_equal(unbatched.daily, batched.daily)
    pd.testing.assert_frame_equal(unbatched.windows, batched.windows)


def test_weak_dependence_and_clamped_fits_are_notes():
    prices = pd.concat([simulate_pair(900)["A"], simulate_pair(900, seed=1)["B"]], axis=1)
    result = ct.backtest(prices, "A,B")
    assert result.windows.groupby("copula")["clamped"].all()["n14"]
    assert [sum(word in note for note in result.notes) for word in ("weak", "clamped")] == [1, 1]
    assert not result.warnings


@pytest.mark.parametrize(("freq", "periods"), [("B", 252), ("D", 365), ("h", 365 * 24)])
def test_volatility_is_annualised_by_bar_frequency(freq, periods):
    result = ct.backtest(simulate_pair(600, freq=freq), "A,B", copulas="frank")
    equity = result.equity["frank"]
    deviation = (equity / equity.shift(fill_value=100_000) - 1).std()
    assert result.metrics["annual_volatility"].item() == pytest.approx(deviation * periods**0.5)
