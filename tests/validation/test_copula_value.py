import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS, add_constant
from statsmodels.regression.rolling import RollingOLS

import copulatrade as ct
from benchmarks.copula_value import simulate_linear_pair, simulate_nonlinear_pair
from copulatrade.reporting.figures.attribution import build_copula_value_figure, build_factor_exposure_figure
from tests.simulated import simulate_pair

CAPITAL = 100_000
OPTIONS = {
    "capital": CAPITAL,
    "pair": "A,B",
    "copulas": "gaussian,clayton",
    "train": 100,
    "trade": 100,
    "starts": 0,
}


def test_copula_rows_are_regressed_on_the_rows_without_one_and_the_blend_is_left_out():
    result = ct.backtest(simulate_pair(500), strategy="ou,graded", baselines=True, blend=True, **OPTIONS)
    equity = result.equity
    returns = equity / equity.shift(fill_value=CAPITAL) - 1
    values = {name: row["copula_value"] for name, row in result.significance.items() if "copula_value" in row}
    assert list(values) == ["graded:gaussian", "graded:clayton"]
    design = add_constant(returns[["ou", "distance", "cointegration", "gap"]])
    for name, value in values.items():
        fit = OLS(returns[name], design).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
        assert [value["alpha"], value["t"]] == pytest.approx(
            [252 * fit.params["const"], fit.tvalues["const"]]
        )
    best = max(values, key=lambda name: values[name]["t"])
    assert f"{best} has an alpha of {values[best]['alpha']:.2%}" in result.findings["copula_value"]
    traces = build_copula_value_figure(result.significance)["data"]
    assert [trace["x"] for trace in traces] == [[value["alpha"]] for value in values.values()]


@pytest.mark.parametrize("options", [{}, {"strategy": "ou", "baselines": True}])
def test_run_with_one_kind_of_row_has_no_copula_value(options):
    result = ct.backtest(simulate_pair(250), **OPTIONS, **options)
    assert "copula_value" not in result.findings
    assert not any("copula_value" in row for row in result.significance.values())


def test_rolling_factor_exposure_matches_statsmodels():
    prices = simulate_pair(500)
    factors = prices.pct_change().dropna()
    result = ct.backtest(prices, factors=factors, **OPTIONS)
    exposure = result._tests.curves["clayton"]["factor_exposure"]
    equity = result.equity["clayton"]
    returns = equity / equity.shift(fill_value=CAPITAL) - 1
    assert exposure["period_count"] == len(returns) // 4
    fit = RollingOLS(returns, add_constant(factors.loc[returns.index]), exposure["period_count"]).fit()
    traces = build_factor_exposure_figure(exposure)["data"]
    assert [trace["name"] for trace in traces] == ["A", "B"]
    for trace in traces:
        expected = fit.params.loc[pd.to_datetime(trace["x"]), trace["name"]]
        np.testing.assert_allclose(trace["y"], expected, atol=1e-5)


def test_alpha_from_a_second_rule_on_a_linear_edge_is_not_credited_to_the_copula():
    result = ct.backtest(simulate_linear_pair(17, 0.9), "A,B", copulas="gaussian", baselines=True, starts=0)
    value = result.significance["gaussian"]["copula_value"]
    assert value["t"] > 2 and value["p"] > 0.05
    assert result.findings["copula_value"].startswith("There is no evidence")
    assert "linear rules" in result.findings["copula_value"]


def test_nonlinear_edge_is_credited_to_the_copula():
    options = {"strategy": "graded", "copulas": "clayton", "baselines": True, "starts": 0}
    result = ct.backtest(simulate_nonlinear_pair(1, 0.04), "A,B", **options)
    assert result.significance["clayton"]["copula_value"]["p"] < 0.01
    assert result.findings["copula_value"].startswith("The copula earned")
