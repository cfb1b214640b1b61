import numpy as np
import pandas as pd

from copulatrade.reporting.figures.basket import BasketPlotData, build_basket_figures


def test_the_weights_of_many_donors_sum_to_one_and_span_their_windows():
    dates = pd.bdate_range("2020-01-01", periods=200)
    starts, shares = dates[[0, 100]], np.random.default_rng(0).dirichlet(np.ones(55), 2)
    table = pd.DataFrame(shares, starts.rename("trade_start"), pd.Index(map(str, range(55)), name="ticker"))
    lines = pd.DataFrame({"a": 1.0}, dates)
    figures = build_basket_figures(BasketPlotData(table.stack().reset_index(name="weight"), lines, lines))
    (heatmap,) = figures["weights"]["data"]
    np.testing.assert_allclose(np.sum(heatmap["z"], axis=0), 1, atol=0.01)
    assert heatmap["x"] == [f"{date:%Y-%m-%d}" for date in (*starts, dates[-1])]
    assert "40 largest of 55" in figures["caption"]
