"""Tests whether the variants with a copula earned anything that the methods without one did not."""

from dataclasses import replace

import numpy as np

from copulatrade.engine.rows import StrategySignals
from copulatrade.engine.signals import compute_strategy_signals
from copulatrade.execution.run import Run
from copulatrade.stats.spanning import compute_alpha_pvalues, estimate_alphas, select_long_only_benchmarks
from copulatrade.strategies import Gap
from copulatrade.validation.findings import join_names
from copulatrade.validation.results import CopulaValueResult

_SIGNIFICANCE_LEVEL = 0.05
#: Their mixtures approximate any smooth linear filter of the spread's past returns. They are rarely clipped.
_LINEAR_RULES = tuple(Gap(halflife, full=3.0) for halflife in (1.0, 4.0, 16.0, 64.0))
#: For each of the three tests, the clause to add if it is the first that is not significant.
_FAILURE_CLAUSES = (
    "",
    ", which rests on selling short a row that loses",
    ", which linear rules on the spread's past returns can explain",
)


class CopulaValueAnalysis:
    """The regression of each copula variant's net returns on those of the variants with no copula.

    A positive intercept has two causes that are no merit of a copula, so the p-value is the largest of three
    (an intersection-union test). The first is that of the intercept. The second leaves out the variants that
    would have to be sold short, which does not earn their costs. The third is before fees and adds linear
    rules to the regressors, because two different rules on one linear edge each have an alpha over the other.

    Parameters
    ----------
    run : Run
        The backtest. A blend of both kinds is on neither side of the regression.
    """

    def __init__(self, run: Run) -> None:
        #: By variant name. It is empty unless the run has both kinds.
        self.results: dict[str, CopulaValueResult] = {}
        is_benchmark = ~np.array(run.depends_on_copula)
        is_candidate = ~is_benchmark & [index is not None for index in run.copula_indices]
        if not (is_benchmark.any() and is_candidate.any()):
            return
        self._benchmark_names = list(dict.fromkeys(np.array(run.subjects, dtype=object)[is_benchmark]))
        net, gross = run.simulation.excess_returns, run.zero_fee_simulation.excess_returns
        regressions = (
            (net[is_candidate], net[is_benchmark]),
            (net[is_candidate], select_long_only_benchmarks(net[is_benchmark])),
            (gross[is_candidate], np.vstack([gross[is_benchmark], _simulate_linear_rules(run)])),
        )
        self._pvalues = np.array([compute_alpha_pvalues(y, x, run.config.seed) for y, x in regressions])
        columns = *estimate_alphas(*regressions[0]), self._pvalues.max(axis=0)
        for name, alpha, t, p in zip(np.array(run.names, dtype=object)[is_candidate], *columns, strict=True):
            self.results[name] = CopulaValueResult(
                alpha=float(alpha * run.periods_per_year), t=float(t), p=float(p)
            )

    def format_finding(self) -> str:
        """Describe the variant with the strongest evidence, in one sentence. `results` must not be empty."""
        names, results = list(self.results), list(self.results.values())
        benchmarks = join_names(self._benchmark_names)
        if np.isnan(self._pvalues).any():
            return f"There are too few bars to tell whether a copula adds anything to {benchmarks}."
        t = np.nan_to_num([result.t for result in results], nan=-np.inf)
        passes = self._pvalues < _SIGNIFICANCE_LEVEL
        index = int(np.lexsort((t, passes.all(axis=0)))[-1])
        name, best = names[index], results[index]
        if np.isnan(best.t):
            return f"The copula added nothing to {benchmarks}: no copula row has returns of its own."
        choice = f" as the best of {len(names)}" * (len(names) > 1)
        details = (
            f"{name} has an alpha of {best.alpha:z.2%} a year (t = {best.t:z.1f}, p = {best.p:.3f}{choice})"
        )
        if passes[:, index].all():
            return f"The copula earned something that {benchmarks} did not: {details}."
        cause = _FAILURE_CLAUSES[passes[:, index].argmin()]
        return f"There is no evidence that the copula earned anything beyond {benchmarks}: {details}{cause}."


def _simulate_linear_rules(run: Run) -> np.ndarray:
    """Trade `_LINEAR_RULES` in the run's account, and return their excess returns before fees."""
    windows = run.windows
    results = (compute_strategy_signals(rule, "gap", windows, run.calibration) for rule in _LINEAR_RULES)
    signals = [
        StrategySignals(["gap"], rule, replace(result, indicators={}), windows, "gap")
        for rule, result in zip(_LINEAR_RULES, results, strict=True)
    ]
    # `replace_options` shares the run's simulation input.
    return replace(run.replace_options(), strategy_signals=signals).zero_fee_simulation.excess_returns
