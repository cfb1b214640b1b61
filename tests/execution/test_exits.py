import numpy as np
import pytest

import copulatrade as ct
from tests.execution.test_ledger import ZERO_COSTS, run_scripted


def test_max_hold_closes_and_waits_for_a_new_signal():
    result = run_scripted([[100 + bar, 100] for bar in range(9)], (1, 1, 1, 1, 1, 0, 1, -1, -1), max_hold=3)
    assert result.daily["signal"].tolist() == [1, 1, 1, 0, 0, 0, 1, -1, -1]
    assert result.trades[["bars", "reason"]].to_numpy().tolist() == [
        [3, "max_hold"],
        [1, "flip"],
        [1, "open"],
    ]


@pytest.mark.parametrize(("lag", "profit"), [(0, -60), (1, -150)])
def test_a_stop_loss_is_filled_at_the_lag_like_any_order(lag, profit):
    later = [[price, 100] for price in (100, 100, 92, 88, 70, 120, 130)]
    result = run_scripted(later, (1,), stop_loss=0.05, lag=lag, **ZERO_COSTS)
    assert result.daily["signal"].tolist() == [1, 1, 1, 0, 0, 0, 0]
    assert result.trades["reason"].tolist() == ["stop_loss"]
    assert result.trades["profit"].item() == pytest.approx(profit)


def test_stop_loss_ignores_move_before_fill():
    result = run_scripted([[100, 100], [70, 100], [69, 100], [71, 100]], (1,), stop_loss=0.05, lag=1)
    assert result.trades["reason"].tolist() == ["open"]


def test_exit_reasons_on_sample_prices():
    result = ct.backtest(ct.sample_prices(), "KO,PEP", copulas="student", lag=0)
    trades = result.trades.set_index("reason")
    assert {"signal", "flag_stop", "window_end"} <= set(trades.index)
    assert np.isin(trades.loc["window_end", "exit_date"], result.windows["trade_end"]).all()
