"""Runs all significance and robustness tests of a backtest."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.engine.serialization import serialize_config
from copulatrade.execution.run import Run, compute_metrics
from copulatrade.parallel.threads import map_in_threads
from copulatrade.plugins.copulas import find_user_families
from copulatrade.stats.comparison import compute_confidence_set
from copulatrade.stats.deflation import Moments
from copulatrade.stats.multiple_testing import (
    adjust_pvalue_for_search,
    estimate_independent_trials,
    extrapolate_permutation_pvalue,
    sum_blocks,
)
from copulatrade.stats.permutation import compute_null_histograms
from copulatrade.validation import findings
from copulatrade.validation.capacity import CapacityAnalysis
from copulatrade.validation.copula_value import CopulaValueAnalysis
from copulatrade.validation.digests import compute_digests
from copulatrade.validation.factors import compute_factor_exposures, load_factors, regress_on_factors
from copulatrade.validation.forecasts import ForecastScores, score_forecasts
from copulatrade.validation.holdout import evaluate_holdout
from copulatrade.validation.prediction import PredictionAnalysis
from copulatrade.validation.results import BacktestSignificance, CoreTests, ForecastResult, TrialSignificance
from copulatrade.validation.saved_trials import TrialSources, record_trial_history
from copulatrade.validation.significance import (
    Alternatives,
    CostSensitivity,
    analyze_costs,
    collect_sharpes_by_lag,
    compute_core_tests,
    compute_timing_scores,
    regress_on_benchmark,
    simulate_alternatives,
)
from copulatrade.validation.start_dates import StartDateSensitivity, compute_start_date_sensitivity
from copulatrade.validation.trial_history import TrialHistory
from copulatrade.validation.trial_records import TrialRecord, build_trial_records
from copulatrade.validation.verdict import Verdict, compute_max_trials, judge_backtest


class _TimingTests(NamedTuple):
    """What is kept of the permutation scores, which have a value for every bar. Each list is by variant."""

    core_tests: list[CoreTests]
    fine_pvalues: list[float]
    histograms: list[dict[str, Any] | None]


def get_copula_thread_count(run: Run) -> int | None:
    """Return the thread limit of tasks that evaluate a run's copulas. It is 1 with a user's family."""
    model = run.calibration.model
    return 1 if find_user_families([*model.copulas, *model.candidates]) else run.thread_count


def add_saved_trials(run: Run, sources: TrialSources, digests: dict[str, str] | None = None) -> Run:
    """Return `run` with the trial records found in `sources` added to `config.after`, or itself if none are.

    Parameters
    ----------
    run : Run
        The backtest.
    sources : TrialSources
        Where to look for saved results.
    digests : dict of str to str, optional
        Digests of the plug-ins and tables when the run read them. By default they are computed now.
    """
    if sources == TrialSources():
        return run
    summary = _describe_trials(run, compute_digests(run.config, run.strategy) if digests is None else digests)
    record_trial_history(summary, sources, run.trading_dates)
    if len(summary["config"]["after"]) == len(run.config.after):
        return run
    return replace(run, config=replace(run.config, after=summary["config"]["after"]))


def _describe_trials(run: Run, digests: dict[str, str]) -> dict[str, Any]:
    """Build the part of run.json that identifies the run's trials. It needs no ledger."""
    return {
        "config": serialize_config(run.config, run.inputs.source, run.strategy),
        "data": run.inputs.metadata,
        "digests": digests,
        "metrics": {name: {"sharpe": np.nan} for name in run.names},
    }


def evaluate_best_trial(
    run: Run,
    name: str,
    trial_returns: np.ndarray,
    factors: pd.DataFrame | None,
    history: TrialHistory,
    deflated_sharpe: float,
) -> tuple[TrialSignificance, dict[str, str]]:
    """Test a sweep's best row, and return its tests and their findings.

    Parameters
    ----------
    run : Run
        The backtest of the best grid point.
    name : str
        The best row's name in `run`.
    trial_returns : ndarray of shape (trial_count, block_count)
        Block sums of the returns of all the sweep's rows.
    factors : DataFrame or None
        Output of `load_factors`.
    history : TrialHistory
        The sweep's trials and the earlier ones.
    deflated_sharpe : float
        The row's deflated Sharpe ratio among those trials.
    """
    index, scores = run.names.index(name), compute_timing_scores(run)
    tests, fine_p = compute_core_tests(run, scores)[index], extrapolate_permutation_pvalue(scores[index])
    if len(trial_returns) > len(run.names):
        # A wider search never gives a smaller p-value than the row has in its own backtest.
        search_p = adjust_pvalue_for_search(fine_p, trial_returns, run.config.seed)
        tests = replace(tests, placebo_p_adjusted=max(tests.placebo_p_adjusted, search_p))
    starts, start_result, fit = compute_start_date_sensitivity(run), None, None
    if not isinstance(starts, str):
        starts = starts._replace(sharpes=starts.sharpes[[index]])
        start_result = replace(starts.get_result(0), first=None)
    texts = {"start_luck": findings.format_start_date_finding(starts, [name], 0, run.config)}
    if factors is not None:
        fit = regress_on_factors(run, factors)[name]
        texts["factors"] = findings.format_factor_finding(name, fit, factors.attrs["units"])
    significance = TrialSignificance(
        **_adjust_tests(run, index, tests, fine_p, deflated_sharpe, history).to_dict(),
        fine_placebo_p=fine_p,
        required_trials=history.required_trials,
        start_luck=start_result,
        factors=fit,
    )
    return significance, texts


def _adjust_tests(
    run: Run, index: int, tests: CoreTests, fine_p: float, deflated_sharpe: float, history: TrialHistory
) -> CoreTests:
    """Adjust the `tests` of the variant at `index` for all trials in `history`, and add `max_trials`."""
    return replace(
        tests,
        placebo_p_adjusted=history.adjust_pvalue(tests.placebo_p_adjusted, fine_p),
        deflated_sharpe=deflated_sharpe,
        trials=history.trial_count,
        max_trials=compute_max_trials(
            tests, fine_p, run.simulation.excess_returns[index], run.periods_per_year
        ),
    )


class SignificanceTests:
    """The tests of one backtest. Each is computed on first access; input files are read at construction.

    Parameters
    ----------
    run : Run
        The backtest.
    original : SignificanceTests, optional
        Tests of the same backtest with fewer trials. Its input files are reused, since they may have changed.
    """

    def __init__(self, run: Run, original: SignificanceTests | None = None) -> None:
        self.run = run
        self._factors: pd.DataFrame | None = (
            original._factors if original else load_factors(run.config, run.inputs)
        )
        self._digests: dict[str, str] = (
            original._digests if original else compute_digests(run.config, run.strategy)
        )

    def count_saved_trials(self, sources: TrialSources) -> SignificanceTests:
        """Return tests that also count the saved results in `sources`, or these tests if none is new.

        Parameters
        ----------
        sources : TrialSources
            Where to look for saved results.
        """
        run = add_saved_trials(self.run, sources, self._digests)
        return self if run is self.run else SignificanceTests(run, self)

    @cached_property
    def results(self) -> dict[str, BacktestSignificance]:
        """The tests of each variant, by name."""
        run, history, starts = self.run, self.trial_history, self._start_dates
        self.run_analyses()
        timing, costs = self._timing_tests, self._costs
        sharpes_by_lag = collect_sharpes_by_lag(run, self.alternatives)
        moments = Moments.from_returns(run.simulation.excess_returns)
        deflated_sharpes = history.compute_deflated_sharpe(moments, run.periods_per_year)
        mask = history.holdout_mask
        holdouts = evaluate_holdout(run, mask) if mask is not None and history.is_partial_holdout else []
        regressions = {} if self._factors is None else regress_on_factors(run, self._factors)
        forecasts = {
            name: ForecastResult(log_score=forecast.log_score, tail_rate=forecast.tail_rate)
            for name, forecast in self._forecasts_by_variant.items()
        }
        results = {}
        for index, name in enumerate(run.names):
            tests, fine_p = timing.core_tests[index], timing.fine_pvalues[index]
            adjusted = _adjust_tests(run, index, tests, fine_p, float(deflated_sharpes[index]), history)
            results[name] = BacktestSignificance(
                **adjusted.to_dict(),
                fine_placebo_p=fine_p,
                required_trials=history.required_trials,
                start_luck=None if isinstance(starts, str) else starts.get_result(index),
                factors=regressions.get(name),
                sharpe_by_lag=sharpes_by_lag[index],
                breakeven_cost_bps=float(costs.breakeven_bps[index]),
                paid_cost_bps=float(costs.paid_bps[index]),
                in_confidence_set=bool(self._in_confidence_set[index]),
                forecast=forecasts.get(name),
                prediction=self._predictions.get_result(name),
                benchmark=regress_on_benchmark(run, index),
                capacity=self._capacity.get_result(index),
                copula_value=self._copula_value.results.get(name),
                unseen=holdouts[index] if holdouts else None,
            )
        return results

    def run_analyses(self, *other_tasks: Callable[[], object]) -> None:
        """Fill the cached properties that are independent of each other, on threads.

        Parameters
        ----------
        *other_tasks : callable
            Independent work of the caller, which shares the threads.
        """
        _ = self.metrics, self.trial_history  # Shared by the tasks, so computed once beforehand.
        tasks = [  # The first and the third need the most memory, so they start apart.
            lambda: self._timing_tests,
            lambda: self._costs,
            lambda: self._prediction_findings,
            lambda: self._forecasts,
            lambda: self._copula_value,
            lambda: self._capacity,
            lambda: self._in_confidence_set,
            *other_tasks,
        ]
        map_in_threads(operator.call, tasks, "Testing the result", get_copula_thread_count(self.run))

    @cached_property
    def significance(self) -> dict[str, dict[str, Any]]:
        """`results` in their public and stored form."""
        return {name: result.to_dict() for name, result in self.results.items()}

    @property
    def judgement(self) -> Verdict:
        """The verdict on the variant with the highest Sharpe ratio."""
        return judge_backtest(
            self._metrics,
            self.results,
            self.trial_history,
            dict(zip(self.run.names, self.run.subjects, strict=True)),
        )

    @property
    def verdict(self) -> str:
        """`judgement` as text."""
        return str(self.judgement)

    @cached_property
    def trial_records(self) -> list[TrialRecord]:
        """The record of this run's trials, followed by those of earlier results."""
        figures = {"metrics": self._metrics, "independent_trials": self._independent_trials}
        return build_trial_records(_describe_trials(self.run, self._digests) | figures)

    @cached_property
    def trial_history(self) -> TrialHistory:
        """The earlier trials that this run is adjusted for."""
        summary = _describe_trials(self.run, self._digests) | {"metrics": self._metrics}
        return TrialHistory.from_summary(summary, self.run.trading_dates)

    @cached_property
    def findings(self) -> dict[str, str]:
        """A description of each test's outcome, by its key in `significance`."""
        run, returns = self.run, self.run.simulation.excess_returns
        best_index = int(np.nan_to_num(self._sharpes, nan=-np.inf).argmax())
        best_texts = self._describe_variant(best_index)
        texts = {"start_luck": best_texts["start_luck"]}
        if len(run.names) > 1 and returns.any():
            inside = self._in_confidence_set
            texts["confidence_set"] = findings.format_confidence_set_finding(run.names, inside, returns)
        texts["prediction"] = best_texts["prediction"]
        if self._copula_value.results:
            texts["copula_value"] = self._copula_value.format_finding()
        if "capacity" in best_texts:
            texts["capacity"] = best_texts["capacity"]
        if self._forecasts:
            texts["forecast"] = findings.format_forecast_finding(self._forecasts)
        return texts | best_texts

    def _describe_variant(self, variant_index: int) -> dict[str, str]:
        """Format the findings that are about one variant."""
        run, name = self.run, self.run.names[variant_index]
        texts = {
            "start_luck": findings.format_start_date_finding(
                self._start_dates, run.subjects, variant_index, run.config
            ),
            "prediction": self._prediction_findings[variant_index],
        }
        if text := self._capacity.format_finding(variant_index):
            texts["capacity"] = text
        if self._factors is not None and (fit := self.results[name].factors):
            units = self._factors.attrs["units"]
            texts["factors"] = findings.format_factor_finding(run.subjects[variant_index], fit, units)
        return texts

    @cached_property
    def curves(self) -> dict[str, dict[str, Any]]:
        """Plot data of the tests, by variant name."""
        run = self.run
        placebos, costs = self._timing_tests.histograms, self._costs.curves
        shares = {name: forecast.index_shares for name, forecast in self._forecasts_by_variant.items()}
        curves: dict[str, dict[str, Any]] = {
            name: {"placebo": placebo, "costs": cost.to_dict(), "index_shares": shares.get(name)}
            for name, placebo, cost in zip(run.names, placebos, costs, strict=True)
        }
        for variant_index, name in enumerate(run.names):
            curves[name]["findings"] = self._describe_variant(variant_index)
        if self._factors is not None:
            for name, exposure in compute_factor_exposures(run, self._factors).items():
                curves[name]["factor_exposure"] = exposure.to_dict()
        return curves

    def to_summary(self) -> dict[str, Any]:
        """Return the keys of run.json that hold the tests."""
        return {
            "significance": self.significance,
            **self.judgement.to_summary(),
            "digests": self._digests,
            "findings": self.findings,
            "evidence": self.curves,
            "independent_trials": self._independent_trials,
        }

    @cached_property
    def metrics(self) -> dict[str, np.ndarray]:
        """Each metric of the run, with shape (variant_count,)."""
        return compute_metrics(self.run.simulation, self.run.periods_per_year)

    @cached_property
    def _metrics(self) -> dict[str, dict[str, float]]:
        return {
            name: {key: float(values[index]) for key, values in self.metrics.items()}
            for index, name in enumerate(self.run.names)
        }

    @cached_property
    def _independent_trials(self) -> float:
        return estimate_independent_trials(
            sum_blocks(self.run.simulation.excess_returns), self.run.config.seed
        )

    @property
    def _sharpes(self) -> np.ndarray:
        return self.metrics["sharpe"]

    @cached_property
    def _timing_tests(self) -> _TimingTests:
        run, scores = self.run, compute_timing_scores(self.run)
        return _TimingTests(
            compute_core_tests(run, scores),
            list(map(extrapolate_permutation_pvalue, scores)),
            compute_null_histograms(scores, len(run.trading_dates), run.periods_per_year),
        )

    @cached_property
    def _costs(self) -> CostSensitivity:
        return analyze_costs(self.run, self.alternatives)

    @cached_property
    def alternatives(self) -> Alternatives:
        """Results at other lags and fees."""
        return simulate_alternatives(self.run)

    @cached_property
    def _start_dates(self) -> StartDateSensitivity | str:
        return compute_start_date_sensitivity(self.run)

    @cached_property
    def _in_confidence_set(self) -> np.ndarray:
        return compute_confidence_set(self.run.simulation.excess_returns, self.run.config.seed)

    @cached_property
    def _capacity(self) -> CapacityAnalysis:
        return CapacityAnalysis(self.run)

    @cached_property
    def _predictions(self) -> PredictionAnalysis:
        return PredictionAnalysis(self.run)

    @cached_property
    def _prediction_findings(self) -> list[str]:
        return [
            self._predictions.format_finding(name, sharpe, self.trial_history)
            for name, sharpe in zip(self.run.names, self._sharpes, strict=True)
        ]

    @cached_property
    def _forecasts(self) -> dict[str, ForecastScores]:
        return score_forecasts(self.run)

    @property
    def _forecasts_by_variant(self) -> dict[str, ForecastScores]:
        run = self.run
        return {
            name: self._forecasts[run.copulas[index]]
            for name, index in zip(run.names, run.copula_indices, strict=True)
            if index is not None
        }

    @cached_property
    def _copula_value(self) -> CopulaValueAnalysis:
        return CopulaValueAnalysis(self.run)
