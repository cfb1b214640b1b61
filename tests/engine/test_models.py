"""The richer families and margins, from prices to the tables of a run."""

import numpy as np
import pytest
from arch import arch_model

import copulatrade as ct
from copulatrade import progress
from copulatrade.copulas.margins import garch
from tests.simulated import build_price_table, simulate_pair

RUN_OPTIONS = {"pair": "A,B", "train": 120, "trade": 40}


def test_windows_table_has_all_family_parameters():
    names = "gaussian,bb1,tawn,student5,dcc,clayton+student+gumbel"
    result = ct.backtest(simulate_pair(200), copulas=names, baselines=True, **RUN_OPTIONS)
    windows, calibration = result.windows.set_index("copula"), result._run.formation.calibration
    for copula_index, name in enumerate(names.split(",")):
        for row in range(2):
            parameters = calibration.get_copula(copula_index, row).parameters
            assert windows.loc[name].iloc[row][list(parameters)].to_dict() == pytest.approx(parameters)
    parameter_columns = windows.columns[
        windows.columns.get_loc("family") + 1 : windows.columns.get_loc("half_life")
    ]
    assert len(parameter_columns) > 5
    assert windows.loc[["gaussian", "distance"], parameter_columns].isna().all().all()


def test_garch_filters_trading_bars_with_training_parameters():
    returns = np.diff(np.log(simulate_pair(701)), axis=0, prepend=np.log(100))
    returns *= np.r_[np.tile(np.repeat([1, 2.5], 50), 5), 1, np.full(200, 4)][:, None]
    prices, options = (
        build_price_table(returns.cumsum(axis=0)),
        RUN_OPTIONS | {"train": 500, "trade": 200, "copulas": "gaussian"},
    )
    u = ct.backtest(prices, margins="garch", **options).daily["u"]

    x = 100 * returns[1:, 0]
    trained = arch_model(x[:500], mean="ar", lags=1).fit(disp="off")
    trading_residuals = arch_model(x, mean="ar", lags=1).fix(trained.params).std_resid[500:]
    expected = np.searchsorted(np.sort(trained.std_resid[1:]), trading_residuals) / 500
    np.testing.assert_allclose(u, expected, atol=0.01)
    fixed = ct.backtest(prices, **options).daily["u"]
    assert (abs(u - 0.5) > 0.45).mean() < 0.2 < 0.3 < (abs(fixed - 0.5) > 0.45).mean()


def test_plugin_receives_garch_training_points():
    class Checking:
        def signals(self, window):
            loglik = window.copula.logpdf(window.train.u, window.train.v).sum()
            return np.full(len(window), int(np.isclose(loglik, expected)))

    options = RUN_OPTIONS | {"copulas": "frank", "margins": "garch"}
    expected = ct.backtest(simulate_pair(150), **options).windows["loglik"].item()
    assert ct.backtest(simulate_pair(150), strategy=Checking(), **options).daily["signal"].all()


def test_margin_fallbacks_produce_one_warning(monkeypatch):
    monkeypatch.setattr(garch, "_MIN_BAR_COUNT", 1000)
    result, empirical = (
        ct.backtest(simulate_pair(240), margins=name, **RUN_OPTIONS) for name in ("garch", "empirical")
    )
    (warning,) = [text for text in result.notes if "garch" in text]
    assert warning.startswith("6 garch margins could not be fitted, in 3 of 3 windows")
    np.testing.assert_allclose(result.daily["mi_a"], empirical.daily["mi_a"], atol=1e-6)


def test_candidate_and_margin_sweep_matches_backtests():
    grid = {
        "candidates": [["n13", "bb7"], ["clayton+gumbel", "dcc"]],
        "margins": ["garch", ["normal", "cauchy"]],
    }
    rows = ct.sweep(simulate_pair(200), grid=grid, copulas="auto", **RUN_OPTIONS).table
    assert len(rows) == 4
    for row in rows.itertuples():
        standalone = ct.backtest(
            simulate_pair(200), copulas="auto", candidates=row.candidates, margins=row.margins, **RUN_OPTIONS
        )
        assert standalone.windows["family"].isin(standalone._run.config.candidates).all()
        assert row.sharpe == pytest.approx(standalone.metrics["sharpe"].item())


def test_fits_report_progress_per_batch():
    events = []
    token = progress.listener.set(lambda *step: events.append(step))
    try:
        ct.backtest(
            simulate_pair(5100),
            copulas="gaussian",
            **RUN_OPTIONS | {"train": 4000, "trade": 10},
        )
    finally:
        progress.listener.reset(token)
    assert [step for step in events if step[0].startswith("Fitting")] == [
        ("Fitting copulas", done, 4) for done in range(5)
    ]
