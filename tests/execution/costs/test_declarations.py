"""The declaration of each cost drives its option, its column in the cost table, and its rate."""

import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.config.backtest.costs import TICKER_COSTS, CostOptions
from copulatrade.data.tables import read_costs


@pytest.mark.parametrize("cost", TICKER_COSTS, ids=lambda cost: cost.option)
def test_option_and_cost_table_have_the_same_bounds(cost):
    minimum, maximum = cost.bounds
    for value in (minimum, maximum):
        assert getattr(CostOptions(**{cost.option: value}), cost.option) == value
        assert (
            read_costs(pd.DataFrame({"ticker": ["A"], cost.option: [value]}))[0][cost.option].item() == value
        )
    for value in (minimum - 1, maximum * 2):
        with pytest.raises(ct.InputError, match="must be"):
            CostOptions(**{cost.option: value})
        with pytest.raises(ct.InputError, match="must be"):
            read_costs(pd.DataFrame({"ticker": ["A"], cost.option: [value]}))
