import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import copulatrade as ct

PAIR, TICKERS, WEIGHTS = ("KO", "PEP"), ["KO", "PEP", "XOM", "JPM"], np.array([0.5, -0.2, 0.3, 0.4])


@pytest.fixture(scope="module")
def prices():
    return ct.sample_prices().loc["2019":, TICKERS]


@pytest.fixture(scope="module")
def simulation(prices):
    return ct.simulate(
        prices, tickers=TICKERS, weights=WEIGHTS, copula="student", level=0.99, scenarios=50_000
    )


def test_the_risk_and_its_shares_are_those_of_the_scenarios(simulation, prices):
    for returns, row, column in (
        (simulation.scenarios, "monte_carlo", "share"),
        (prices.pct_change()[1:], "historical", "historical_share"),
    ):
        portfolio_returns = returns @ WEIGHTS
        # With 100 copies of each outcome, 1% is a whole number of outcomes.
        tail = (
            returns.iloc[portfolio_returns.to_numpy().argsort().repeat(100)[: len(portfolio_returns)]]
            * WEIGHTS
        )
        assert simulation.risk.loc[row, "var"] == pytest.approx(portfolio_returns.quantile(0.01))
        assert simulation.risk.loc[row, "expected_shortfall"] == pytest.approx(tail.mean().sum())
        np.testing.assert_allclose(simulation.assets[column], tail.mean() / tail.mean().sum())
    assert list(simulation.scenarios) == TICKERS and simulation.assets.share["PEP"] < 0
    np.testing.assert_allclose(
        simulation.scenarios[:5000].corr("kendall"), prices.pct_change().corr("kendall"), atol=0.03
    )


def test_reference_rows_equal_separate_simulations(simulation, prices):
    for row, copula, process in (
        ("normal_margins", "student", "gbm"),
        ("gaussian_copula", "gaussian", "margins"),
    ):
        separate = ct.simulate(
            prices,
            tickers=TICKERS,
            weights=WEIGHTS,
            copula=copula,
            process=process,
            level=0.99,
            scenarios=50_000,
        )
        expected, actual = separate.risk.loc["monte_carlo"], simulation.risk.loc[row]
        assert (
            abs(expected.expected_shortfall - actual.expected_shortfall)
            < 4 * expected.expected_shortfall_error
        )
    returns = np.log(prices).diff().dropna()
    correlation = np.corrcoef(stats.norm.ppf(returns.rank() / (len(returns) + 1)).T)
    normal = stats.multivariate_normal(
        returns.mean(), correlation * np.outer(returns.std(), returns.std()), seed=1
    )
    gaussian_normal = simulation.risk.loc["gaussian_normal"]
    assert (
        abs(gaussian_normal["var"] - np.quantile(np.expm1(normal.rvs(200_000)) @ WEIGHTS, 0.01))
        < 4 * gaussian_normal.var_error
    )
    shortfall = simulation.risk.expected_shortfall
    assert (
        shortfall.monte_carlo
        < shortfall.gaussian_copula
        < shortfall.normal_margins
        < shortfall.gaussian_normal
    )


def test_weights_come_in_order_or_by_ticker(prices):
    def get_weights(**options):
        return ct.simulate(prices, copula="gaussian", scenarios=200, **options).assets.weight.to_dict()

    expected = {"KO": 0.5, "PEP": -0.25, "XOM": 1}
    assert (
        expected == get_weights(weights=expected) == get_weights(tickers="ko,pep,xom", weights="0.5,-0.25,1")
    )
    assert expected == get_weights(tickers=["XOM", "KO", "PEP"], weights=pd.Series(expected))
    assert expected == get_weights(weights="xom=1, KO=0.5,PEP=-0.25")
    assert get_weights(tickers="all") == dict.fromkeys(TICKERS, 0.25)
    assert get_weights(pair=PAIR) == {"KO": 0.5, "PEP": -0.5}
    assert "100 times its capital" in ct.simulate(prices, PAIR, weights=[60, 40], scenarios=200).warnings[0]


def measure_clustering(series):
    return series.corr(series.rolling(20).mean().shift(), "spearman")


@pytest.mark.parametrize("tickers", [PAIR, TICKERS])
def test_garch_paths_cluster(prices, tickers):
    plain, garch = (
        ct.simulate(prices, tickers=tickers, copula="gaussian", margins=margins, bars=5000, scenarios=200)
        for margins in ("empirical", "garch")
    )
    sizes = [np.log(result.prices["KO"]).diff().dropna().abs() for result in (plain, garch)]
    assert abs(measure_clustering(sizes[0])) < 0.04 < 0.08 < measure_clustering(sizes[1])


def test_garch_scenarios_start_from_the_latest_volatility_and_revert(prices):
    from arch import arch_model

    crash = prices[:"2020-03-20"]
    simulation = ct.simulate(crash, PAIR, copula="gaussian", margins="garch", horizon=5, scenarios=20_000)
    model = arch_model(100 * np.log(crash["KO"]).diff().dropna(), mean="ar", lags=1).fit(disp="off")
    paths = model.forecast(
        horizon=5, method="bootstrap", simulations=20_000, random_state=np.random.RandomState(0)
    )
    expected = stats.iqr(paths.simulations.values[-1].sum(axis=1) / 100)
    assert stats.iqr(np.log1p(simulation.scenarios["KO"])) == pytest.approx(expected, rel=0.1)
    assert simulation.risk["var"].monte_carlo < 2 * simulation.risk["var"].normal_margins
    assert "latest volatility" in simulation.verdict


def test_dcc_path_has_time_varying_correlation(prices):
    def measure_correlation_drift(copula):
        returns = np.log(
            ct.simulate(prices, ("KO", "XOM"), copula=copula, bars=8000, scenarios=200).prices
        ).diff()
        ranks = returns.rank()
        return ranks["KO"].rolling(50).corr(ranks["XOM"]).std()

    assert measure_correlation_drift("dcc") > 1.3 * measure_correlation_drift("student")


def test_cauchy_draws_are_capped(prices):
    simulation = ct.simulate(prices, PAIR, copula="frank", margins="cauchy", scenarios=20_000)
    largest = np.log(prices[list(PAIR)]).diff().abs().max()
    np.testing.assert_allclose(np.log1p(simulation.scenarios).abs().max(), 2 * largest)
    assert "capped at 2 times" in simulation.warnings[0]
    assert (
        -0.2 < simulation.risk.expected_shortfall.monte_carlo < simulation.risk.expected_shortfall.historical
    )
    assert np.isfinite(simulation.prices).all(axis=None)


@pytest.mark.parametrize(
    ("tickers", "copula", "options"),
    [
        *(
            (PAIR, name, {})
            for name in ("n13", "bb1", "bb6180", "bb7", "bb8", "tawn", "student5", "joe+frank", "vine")
        ),
        (PAIR, "auto", {"candidates": "bb1,n13", "margins": ["normal", "logistic"]}),
        *((TICKERS[:3], name, {}) for name in ("vine", "empirical", "student5", "auto")),
        (TICKERS[:3], "student", {"sampler": "conditional", "margins": "laplace"}),
    ],
)
def test_scenarios_have_the_fitted_dependence(prices, tickers, copula, options):
    simulation = ct.simulate(prices["2022":], tickers=tickers, copula=copula, scenarios=3000, **options)
    tau = simulation.copula.tau if len(tickers) == 2 else simulation.copula.tau[0, 1]
    assert stats.kendalltau(
        simulation.scenarios["KO"], simulation.scenarios["PEP"]
    ).statistic == pytest.approx(tau, abs=0.03)


def test_one_parameter_copula_warns_when_pair_dependence_differs(prices):
    assert (
        "every pair the same"
        in ct.simulate(prices, tickers="all", copula="clayton", scenarios=200).warnings[0]
    )


@pytest.mark.parametrize("file", ["scenarios.csv", "scenarios.parquet"])
def test_the_command_saves_what_the_function_returns(cli, prices, file):
    prices = prices.rename(columns={"XOM": "=1+1"})
    prices.to_csv("prices.csv")
    arguments = (
        "--tickers",
        ",".join(prices),
        "--weights",
        "-1,1,1,1",
        "--data",
        "prices.csv",
        "--scenarios",
        500,
    )
    completed = cli("simulate", *arguments, "--save-scenarios", file, "--out", "path.csv", "--json")
    simulation = ct.simulate("prices.csv", tickers=list(prices), weights=[-1, 1, 1, 1], scenarios=500)
    saved = pd.read_csv(file) if file.endswith("csv") else pd.read_parquet(file)
    assert saved.columns[2] == ("'=1+1" if file.endswith("csv") else "=1+1")
    np.testing.assert_allclose(saved, simulation.scenarios, atol=1e-15)
    np.testing.assert_allclose(pd.read_csv("path.csv", index_col=0), simulation.prices)
    assert json.loads(completed.out)["assets"] == simulation.assets.to_dict("index")
    before = Path(file).read_bytes()
    assert "already exists" in cli("simulate", *arguments, "--seed", 1, "--save-scenarios", file).err
    assert Path(file).read_bytes() == before


def test_the_plots_show_the_results(simulation):
    risk = simulation.plot()
    assert [shape.x0 for shape in risk.layout.shapes] == list(simulation.risk.loc["monte_carlo"][:2])
    assert sum(risk.data[0].y) == pytest.approx(0.999, abs=1e-3)
    bars = simulation.plot("shares").data[0]
    assert dict(zip(bars.x, bars.y, strict=True)) == pytest.approx(
        simulation.assets.share.to_dict(), abs=1e-4
    )
    historical, simulated = simulation.plot("scenarios", ["JPM", "KO"]).data
    np.testing.assert_allclose(simulated.x, simulation.scenarios["JPM"][: len(historical.x)], atol=1e-6)
    assert [trace.y[0] for trace in simulation.plot("prices").data] == [100] * 4
    assert simulation.verdict in simulation._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": 2_000_000}, "to 1,000,000"),
        ({"horizon": 101}, "limit for 50 assets is 10,000,000"),
        ({"copula": "vine", "horizon": 10}, "A vine of 50 assets is limited"),
        ({"copula": "empirical", "sampler": "conditional"}, "no 'conditional' sampler"),
    ],
)
def test_size_limits_are_checked_before_prices_are_read(options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.simulate("missing.csv", tickers=[f"T{n}" for n in range(50)], **options)
