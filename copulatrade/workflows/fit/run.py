"""Entry point of `fit`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import pandas as pd

from copulatrade.config.fitting import FitOptions
from copulatrade.config.keywords import FitKeywords
from copulatrade.config.options import pop_option_group
from copulatrade.config.runtime import ThreadOptions
from copulatrade.data.loader import Prices
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.workflows.fit.comparison import compare_copulas
from copulatrade.workflows.fit.plot_data import build_plot_data
from copulatrade.workflows.fit.result import Fit
from copulatrade.workflows.fit.returns import parse_returns_keywords
from copulatrade.workflows.fit.summary import FitSummary
from copulatrade.workflows.period import parse_period_keywords
from copulatrade.workflows.public import document_options, emit_warnings


@emit_warnings
@document_options
def fit(
    prices: Prices = None,
    pair: Sequence[str] | None = None,
    *,
    returns: pd.DataFrame | None = None,
    **options: Unpack[FitKeywords],
) -> Fit:
    """Compare copulas on one period of a pair, or of any number of `tickers`.

    Parameters
    ----------
    prices : DataFrame, path or str, optional
        Prices with a column for each ticker, or any value of `data`. By default they come from Yahoo.
    pair : sequence of str, optional
        Two tickers.
    returns : DataFrame, optional
        In place of `prices`: returns by date in any unit, fitted as given. By default all columns are used.
    **options
        Options of `copulatrade fit`, as keywords. An invalid value raises `InputError`.

    Notes
    -----
    Only the bars that every asset has are used. There must be 30, and two more than the assets. With
    `margins="garch"`, everything is measured on the standardised residuals. The empirical copula never wins a
    criterion, because it is made of the bars that would judge it. More than two assets have no `full-ml`
    estimator, and no `l2` or `kendall` criterion.

    The test of fit refits B = `replicates` samples from the fitted copula. If k of them fit no better than
    the real bars, p = (k + 1) / (B + 1). `empirical` and `dcc` get no test. Levels, `neural`, and samples on
    which it would be slow get one only if `replicates` is given.

    The log score's standard error is the Newey-West error of its difference from the highest score. The
    verdict ignores it for levels, or under 50 held-out bars.

    The output directory has `report.html`, `fit.json`, `plots.json` and `fit.csv`, whose columns `failure`
    and `untested` say why a value is missing.
    """
    keywords: dict[str, Any] = {"pair": pair, **options}
    thread_count = pop_option_group(keywords, ThreadOptions).threads
    if returns is None:
        comparison = compare_copulas(*parse_period_keywords(prices, keywords, FitOptions), thread_count)
    else:
        comparison = compare_copulas(returns, parse_returns_keywords(prices, returns, keywords), thread_count)
    copulas = {name: model.copula for name, model in comparison.models.items()}
    # Convert through the stored form, so that a fresh result and a reopened one hold identical values.
    summary = FitSummary.from_dict(convert_to_json_types(comparison.summary.to_dict()))
    return Fit(summary, copulas, partial(build_plot_data, comparison))
