"""The verdict on the best of several saved results, adjusted for all their trials."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.stats.bootstrap import estimate_sharpe_interval
from copulatrade.stats.deflation import Moments, compute_probabilistic_sharpe
from copulatrade.stats.discoveries import compute_pvalues
from copulatrade.stats.metrics import compute_return_metrics
from copulatrade.validation.results import CoreTests
from copulatrade.validation.trial_history import TrialHistory
from copulatrade.validation.trial_records import TrialRecord, deduplicate_records
from copulatrade.validation.verdict import EMPTY_VERDICT, Verdict, compute_max_trials, judge_row


def judge_comparison(
    name: str,
    returns: pd.Series,
    periods_per_year: float,
    records: Sequence[TrialRecord],
    checks: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> tuple[Verdict, dict[str, Any]]:
    """Judge the best row of a comparison, and return the verdict and its statistics.

    A permutation test needs positions by ticker, which are not stored. So the adjusted p-value is the larger
    of the returns' p-value and the stored permutation p-value. The deflated Sharpe ratio is at most the
    stored one, because pooling with similar trials can lower the variance that sets its threshold.

    Parameters
    ----------
    name : str
        A phrase that names the row.
    returns : Series
        Its excess returns by date.
    periods_per_year : float
        Annualization factor.
    records : sequence of TrialRecord
        The trials of all compared results.
    checks : mapping, optional
        The row's stored entry of `significance`.
    seed : int
        Seed of the bootstrap.
    """
    values = returns.to_numpy(dtype=float)[None]
    metrics = {key: float(row[0]) for key, row in compute_return_metrics(values, periods_per_year).items()}
    if not np.isfinite(metrics["sharpe"]):
        return EMPTY_VERDICT, {}
    # The row is one of the recorded trials, so it does not add a new one.
    history, moments = (
        replace(TrialHistory.from_records(deduplicate_records(records), returns.index), row_count=1),
        Moments.from_returns(values),
    )
    confidence, saved = float(compute_probabilistic_sharpe(moments)[0]), checks or {}
    unadjusted_p = max(
        1 - confidence, _replace_missing_pvalue(saved.get("fine_placebo_p", saved.get("placebo_p")))
    )
    row_adjusted_p = max(unadjusted_p, _replace_missing_pvalue(saved.get("placebo_p_adjusted")))
    deflated_sharpe = float(history.compute_deflated_sharpe(moments, periods_per_year)[0])
    if (saved_deflated_sharpe := saved.get("deflated_sharpe")) is not None:
        deflated_sharpe = float(np.fmin(deflated_sharpe, saved_deflated_sharpe))
    tests = CoreTests(
        sharpe_interval=estimate_sharpe_interval(values, periods_per_year, seed)[0].tolist(),
        placebo_p=unadjusted_p,
        placebo_p_adjusted=history.adjust_pvalue(row_adjusted_p, unadjusted_p),
        profit_p=float(compute_pvalues(values)[0]),
        probabilistic_sharpe=confidence,
        deflated_sharpe=deflated_sharpe,
        trials=history.trial_count,
    )
    tests = replace(tests, max_trials=compute_max_trials(tests, unadjusted_p, values[0], periods_per_year))
    declared = [record for record in records if not record.automatic]
    ticker_sets = {(*record.tickers, record.options.get("tickers")) for record in declared}
    if len(ticker_sets) == 1 and all(record.kind != "screen" for record in declared):
        # Variants of one pair or universe do not declare how those tickers were chosen.
        history = replace(history, required_trials=saved.get("required_trials", 0))
    verdict = replace(
        judge_row(name, metrics, tests, history),
        test_name="p-value (the larger of those for timing and for profit)",
    )
    stored = {key: metrics[key] for key in ("sharpe", "total_return", "annual_return")} | tests.to_dict()
    del stored["placebo_p"]  # no permutation test was run here
    return verdict, stored


def _replace_missing_pvalue(p: float | None) -> float:
    return 0.0 if p is None or np.isnan(p) else p
