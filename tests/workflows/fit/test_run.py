"""`ct.fit` on a pair."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import copulatrade as ct
from copulatrade.copulas import Clayton
from copulatrade.stats.regression import fit_newey_west
from copulatrade.workflows.fit.holdout import compute_newey_west_error

PAIR = ("KO", "PEP")


@pytest.fixture(scope="module")
def prices():
    return ct.sample_prices().loc["2021":, list(PAIR)]


@pytest.fixture(scope="module")
def returns(prices):
    return np.log(prices).diff().dropna()


def fit_pair(prices, copulas, **options):
    return ct.fit(prices, PAIR, copulas=copulas, **{"replicates": 0, **options})


def test_the_function_and_the_command_give_the_same_table(cli, prices):
    result = fit_pair(prices, ["clayton", "student"])
    flags = ("--start", 2021, "--copula", "clayton,student", "--replicates", 0, "--no-report", "--out", "run")
    assert cli("fit", "--tickers", "KO,PEP", "--data", "sample", *flags).code == 0
    written = Path("run/fit.csv").read_text().replace("'--", "--")  # guarded against spreadsheets
    assert result.table.to_csv(index=False, lineterminator="\n") == written
    assert result.copulas["clayton"] == Clayton(float(result.table.parameters[0].removeprefix("theta=")))
    assert result.verdict == json.loads(Path("run/fit.json").read_text())["verdict"]
    assert "holdout" in inspect.signature(ct.fit).parameters
    with pytest.raises(ct.InputError, match="Did you mean 'copulas'"):
        ct.fit(prices, PAIR, copula="joe")


def test_log_score_is_mean_log_density_of_holdout(pv, prices, returns):
    result = fit_pair(prices, "gumbel,gaussian,independence", margins="normal", estimator=None, holdout=0.3)
    table, holdout_count = result.table.set_index("copula"), round(0.3 * len(returns))
    earlier = fit_pair(prices[:-holdout_count], "gumbel,gaussian", margins="normal", holdout=0)
    later = stats.norm(returns[:-holdout_count].mean(), returns[:-holdout_count].std(ddof=0)).cdf(
        returns[-holdout_count:]
    )
    for name, copula in earlier.copulas.items():
        oracle = pv.Bicop(
            family=getattr(pv.BicopFamily, name), parameters=np.array([[*copula.parameters.values()]])
        )
        assert table.log_score[name] == pytest.approx(np.log(oracle.pdf(later)).mean())
    assert table.log_score["independence"] == 0 == table.log_score_error[table.log_score.idxmax()]
    assert (
        f"last {holdout_count} bars, held out, {table.log_score.idxmax()} has the highest" in result.verdict
    )
    assert earlier.table.log_score.isna().all()


def test_held_out_bars_do_not_flatter_the_empirical_copula(prices):
    table = fit_pair(prices, "student,empirical").table.set_index("copula")
    assert (table.loglik.idxmax(), table.log_score.idxmax()) == ("empirical", "student")
    assert fit_pair(prices[:100], "student,empirical").verdict.endswith("has the highest log score.")
    assert "No log scores" in fit_pair(prices[:35], "student").warnings[-1]


@given(st.integers(10, 600), st.integers(0, 1000))
def test_the_standard_error_is_newey_and_wests(bars, seed):
    series = np.convolve(np.random.default_rng(seed).normal(size=bars), [1, 0.5])
    assert compute_newey_west_error(series) == pytest.approx(
        fit_newey_west(series, np.empty((len(series), 0))).standard_errors[0]
    )


def test_garch_fits_are_measured_on_the_residuals(prices, returns):
    from arch import arch_model

    result = fit_pair(prices, "gaussian", margins="garch")
    residuals = pd.DataFrame(
        {t: arch_model(100 * returns[t], mean="ar", lags=1).fit(disp="off").std_resid for t in PAIR}
    )
    row, points = result.table.iloc[0], residuals.dropna().rank() / len(residuals)
    assert row.loglik == pytest.approx(
        result.copulas["gaussian"].logpdf(*points.to_numpy().T).sum(), rel=0.01
    )
    assert row.aic == pytest.approx(2 - 2 * row.loglik)
    observed = result.plot("points").data[0]
    np.testing.assert_allclose(observed.x[20:], points["KO"][19:], atol=0.01)


def test_non_default_families_are_fitted_scored_and_plotted(prices):
    names = "n13,bb1,bb6,bb7,bb8180,tawn,tawn180,student5,dcc,clayton+student+gumbel,auto,vine"
    result = fit_pair(prices["2022":], names, candidates="joe,n13")
    table = result.table.set_index("copula")
    assert table.failure.isna().all() and (table.log_score > 0.2).all()
    np.testing.assert_allclose(table.aic, 2 * table.n_parameters.astype(int) - 2 * table.loglik)
    assert table.family["auto"] == table.family["vine"] == "n13"
    for name in table.index:
        simulated = result.plot("normal", name).data[1]
        assert stats.kendalltau(simulated.x, simulated.y).statistic == pytest.approx(table.tau[name], abs=0.1)
    assert len(result.plot("correlation").data[0].y) == len(prices["2022":]) - 1


def test_goodness_of_fit_skips_dcc_and_slow_families_on_long_samples():
    result = ct.fit(
        "sample", PAIR, start="2020", copulas="dcc,tawn,joe+frank,auto", candidates="joe,bb1", holdout=0
    )
    assert result.table.p_value.isna().all()
    assert "independent bars" in result.table.untested[0]
    assert "No goodness-of-fit test for tawn, joe+frank, auto: on over" in result.notes[-1]


@pytest.mark.parametrize("margins", ["logistic", "cauchy", ["normal", "logistic"]])
def test_the_margin_plot_has_the_fitted_quantiles(prices, returns, margins):
    _, normal, fitted_trace = fit_pair(prices, "frank", margins=margins).plot("margins", tickers="pep").data
    ordered, family = np.sort(returns["PEP"]), getattr(stats, fitted_trace.name)
    levels = (np.abs(ordered - np.array(fitted_trace.y)[:, None]).argmin(axis=1) + 1) / (len(ordered) + 1)
    assert (fitted_trace.y[0], fitted_trace.y[-1]) == pytest.approx((ordered[0], ordered[-1]), abs=1e-8)
    np.testing.assert_allclose(fitted_trace.x, family(*family.fit(ordered)).ppf(levels), rtol=0.01, atol=1e-4)
    np.testing.assert_allclose(normal.x, stats.norm(*stats.norm.fit(ordered)).ppf(levels), atol=1e-4)


def test_the_tail_plot_counts_joint_extremes(prices, returns):
    result = fit_pair(prices, "clayton")
    fitted, lower, _, upper = result.plot("tails").data
    depths, theta = np.array(lower.x), result.copulas["clayton"].theta
    for trace, ranks in ((lower, returns.rank()), (upper, (-returns).rank())):
        counts = (depths * len(returns)).round()
        np.testing.assert_allclose(trace.y, [(ranks <= k).all(axis=1).sum() / k for k in counts], atol=1e-4)
    np.testing.assert_allclose(fitted.y, (2 * depths**-theta - 1) ** (-1 / theta) / depths, atol=1e-4)


def test_a_notebook_shows_users_text_as_text(prices):
    result = ct.fit(
        prices.set_axis(["<b>x</b>", "$y$"], axis=1), tickers="all", copulas="frank", replicates=0
    )
    assert "&lt;b&gt;x&lt;/b&gt;" in result._repr_html_() and result.verdict in result._repr_html_()
    assert "<b>" not in json.dumps([result.plot(kind).to_dict() for kind in ("points", "tau", "margins")])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("tals",), "Did you mean 'tails'"),
        (("points", "joe"), "Unknown copula"),
        (("points", None, "KO"), "takes 2 of the tickers"),
        (("tau", None, PAIR), "Drop the tickers"),
        (("correlation",), "Add dcc"),
    ],
)
def test_invalid_plot_arguments_raise_input_error(prices, arguments, message):
    with pytest.raises(ct.InputError, match=message):
        fit_pair(prices, "frank", holdout=0).plot(*arguments)
