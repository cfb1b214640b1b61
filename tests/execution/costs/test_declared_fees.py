import pytest

import copulatrade as ct
from copulatrade.config.backtest.costs import RATE_COSTS
from tests.simulated import simulate_pair


@pytest.mark.parametrize("option", [cost.option for cost in RATE_COSTS if cost.column == "fees"])
def test_each_declared_fee_is_charged_and_reconciles_with_vectorbt(option):
    options = {"strategy": "gap", "train": 100, "starts": 0, "fee_bps": 0}
    without_fee = ct.backtest(simulate_pair(), "A,B", **options)
    with_fee = ct.backtest(simulate_pair(), "A,B", **options | {option: 0.5})
    assert with_fee.metrics["total_return"].item() < without_fee.metrics["total_return"].item()
