"""The entry function `copulatrade.backtest`."""

from collections.abc import Sequence
from typing import Any, Unpack

from copulatrade.config.keywords import BacktestKeywords
from copulatrade.data.loader import Prices
from copulatrade.execution.run import Run
from copulatrade.validation.factors import load_factors
from copulatrade.validation.saved_trials import TrialSources, counts_saved_results
from copulatrade.validation.suite import add_saved_trials
from copulatrade.workflows.backtest.result import Result
from copulatrade.workflows.public import document_options, emit_warnings
from copulatrade.workflows.request import parse_request, start_run


@emit_warnings
@document_options
def backtest(
    prices: Prices = None, pair: Sequence[str] | None = None, **options: Unpack[BacktestKeywords]
) -> Result:
    """Backtest a pair, a target against donors, or a universe, with each copula.

    `prices` is a frame with a column for each ticker, or anything that `--data` takes; without it, Yahoo is
    asked. `strategy` may be a name, a class or an instance. Bad input raises InputError.
    """
    run = start_backtest(prices, {"pair": pair, **options}, TrialSources.from_options(options))
    return Result(run, counts_siblings=counts_saved_results(options))


def start_backtest(prices: Prices, options: dict[str, Any], sources: TrialSources) -> Run:
    """Load the data, fit the copulas and compute the signals, without simulating any account.

    Parameters
    ----------
    prices : DataFrame, path or None
        As for `backtest`.
    options : dict
        Keyword options of `backtest`.
    sources : TrialSources
        Where to look for undeclared earlier trials.
    """
    return add_saved_trials(start_run(parse_request(prices, options), load_factors), sources)
