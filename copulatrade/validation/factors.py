"""Regression of a backtest's returns on factor returns (`factors`)."""

import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.data.tables import read_factors
from copulatrade.engine.formation import build_run_schedule
from copulatrade.engine.inputs import BacktestData
from copulatrade.execution.run import Run, get_periods_per_year
from copulatrade.stats.regression import (
    AlignedReturns,
    align_factors,
    fit_factor_regressions,
    fit_rolling_loadings,
)
from copulatrade.validation.results import FactorExposure, FactorResult


def load_factors(config: BacktestConfig, inputs: BacktestData) -> pd.DataFrame | None:
    """Read `config.factors` and check that it covers the trading bars. Return None if it is not set.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    inputs : BacktestData
        Its prices.
    """
    if config.factors is None:
        return None
    factors = read_factors(config.factors)
    trading_dates = inputs.prices.index[build_run_schedule(config, inputs).spans[0].trade_start :]
    align_factors(
        pd.DataFrame({"nothing": 0.0}, trading_dates), factors, get_periods_per_year(config, inputs)
    )
    return factors


def regress_on_factors(run: Run, factors: pd.DataFrame) -> dict[str, FactorResult]:
    """Regress each variant's excess returns on the factors, and return the fits by variant name.

    Parameters
    ----------
    run : Run
        The backtest.
    factors : DataFrame of shape (date_count, factor_count)
        Factor returns, as fractions.
    """
    fits = fit_factor_regressions(_align_run_returns(run, factors))
    return {name: FactorResult(**fit) for name, fit in fits.items()}


def compute_factor_exposures(run: Run, factors: pd.DataFrame) -> dict[str, FactorExposure]:
    """Compute each variant's rolling loadings on the factors, by variant name.

    Parameters
    ----------
    run : Run
        The backtest.
    factors : DataFrame of shape (date_count, factor_count)
        Factor returns, as fractions.
    """
    aligned = _align_run_returns(run, factors)
    rolling = fit_rolling_loadings(aligned)
    dates = rolling.periods.to_timestamp(how="end").strftime("%Y-%m-%d").tolist()
    return {
        name: FactorExposure(
            period_count=rolling.period_count,
            dates=dates,
            loadings=dict(zip(map(str, aligned.factors), loadings.round(5).tolist(), strict=True)),
        )
        for name, loadings in zip(run.names, rolling.loadings, strict=True)
    }


def _align_run_returns(run: Run, factors: pd.DataFrame) -> AlignedReturns:
    returns = pd.DataFrame(run.simulation.excess_returns.T, run.trading_dates, run.names)
    return align_factors(returns, factors, run.periods_per_year)
