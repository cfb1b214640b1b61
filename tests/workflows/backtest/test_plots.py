"""`result.plot`, and what a result shows in a notebook."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair, simulate_universe


@pytest.fixture(scope="module")
def prices():
    prices = simulate_pair(700)
    prices.iloc[[300, 301, 450], 1] = np.nan
    return prices


@pytest.fixture(scope="module")
def result(prices):
    return ct.backtest(prices, "A,B", copulas="clayton,dcc", baselines=True, lag=2)


def get_trace_series(figure, name, axis=None):
    (trace,) = figure.select_traces({"name": name} | ({"yaxis": axis} if axis else {}))
    return pd.Series(trace.y, pd.DatetimeIndex(trace.x))


def test_equity_and_drawdown_plots_match_tables(result):
    assert [trace.name for trace in result.plot().data] == list(result.metrics.index)
    np.testing.assert_array_equal(result.plot("equity", "Clayton").data[0].y, result.equity["clayton"])
    deepest = [-trace.y.min() for trace in result.plot("drawdown").data]
    assert deepest == pytest.approx(list(result.metrics["max_drawdown"]))


def test_the_markers_on_the_prices_are_the_trades(result, prices):
    figure, trades = result.plot("prices", "clayton"), result.trades.query("copula == 'clayton'")
    np.testing.assert_array_equal(get_trace_series(figure, "B"), prices["B"][result.equity.index])
    for side, on_a, on_b in (("long", "buy", "sell"), ("short", "sell", "buy")):
        entries = trades[trades["side"] == side].set_index("entry_date")
        assert get_trace_series(figure, on_a, "y3").to_dict() == entries["entry_price_a"].to_dict() != {}
        assert get_trace_series(figure, on_b, "y4").to_dict() == entries["entry_price_b"].to_dict()
    assert list(get_trace_series(figure, "close", "y3").index) == list(
        trades.query("reason != 'open'")["exit_date"]
    )


def test_a_window_shows_its_own_bars_and_signals(result):
    window = result.windows.iloc[1]
    daily = result.daily.query("copula == 'clayton'").set_index("date")
    daily = daily[window["trade_start"] : window["trade_end"]]
    trading = result.plot("copula", "clayton", 1).data[1]
    points = pd.DataFrame({"u": trading.x, "v": trading.y}).dropna()
    np.testing.assert_array_equal(points, daily[["u", "v"]].dropna())

    flags = result.plot("flags", "clayton", str(window["trade_end"].date()))
    assert get_trace_series(flags, "flag A").dropna().iloc[0] == pytest.approx(daily["mi_a"].iloc[0] - 0.5)
    bought = get_trace_series(flags, "buy")
    assert list(bought.index) == list(daily.index[(daily["signal"] == 1) & (daily["signal"].diff() != 0)])
    assert bought.max() <= -0.6


def test_parameter_plot_shows_fits_and_dynamic_correlation(result):
    fits = result.windows.query("copula == 'clayton'")
    np.testing.assert_array_equal(result.plot("parameters", "clayton").data[1].y, fits["theta"])
    daily = result.daily.query("copula == 'dcc'").set_index("date").iloc[126:252].dropna()
    path = result._run.formation.calibration.get_copula(1, 1).correlations(daily["u"], daily["v"])
    np.testing.assert_allclose(result.plot("parameters", "dcc", 1).data[0].y[1:].astype(float)[:5], path[:5])
    whole = get_trace_series(result.plot("parameters", "dcc"), "correlation by bar")
    np.testing.assert_allclose(whole[daily.index], path)


def test_a_portfolios_window_is_chosen_by_pair_and_date():
    prices = simulate_universe()
    result = ct.backtest(prices, universe="all", top=2, train=100, copulas="frank")
    window = result.windows.iloc[3]
    with pytest.raises(ct.InputError, match="Several pairs trade"):
        result.plot("prices", window=window["trade_start"])
    figure = result.plot("prices", window=window["trade_start"], pair=window["pair"])
    leg = get_trace_series(figure, window["pair"][0])
    assert leg.index[0] == window["train_end"]
    np.testing.assert_array_equal(leg, prices[window["pair"][0]][leg.index])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["equty"], "equity"),
        (["flags", "joe"], "clayton"),
        (["flags", None, 4], "from 0 to 3"),
        (["flags", None, "1999"], "No window trades"),
        (["flags", None, 0.5], "A window is a number"),
        (["equity", None, 0], "takes no window"),
        (["copula", "distance"], "fits no copula"),
        (["spreads"], "with a reference"),
    ],
)
def test_invalid_plot_arguments_raise(result, arguments, message):
    with pytest.raises(ct.InputError, match=message):
        result.plot(*arguments)


def test_notebook_html_has_escaped_table_verdict_and_warnings():
    prices = simulate_pair(names=["<b>x", "B"])
    result = ct.backtest(prices, list(prices), copulas="joe", lag=0)
    html = result._repr_html_()
    assert "<b>x" not in html
    assert f"<td>{result.metrics['sharpe'].iloc[0]:.2f}</td>" in html
    assert result.verdict[:30] in html
    assert html.count("<li>") == len(result.warnings) > 0
