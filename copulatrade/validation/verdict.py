"""Classifies the best result of a backtest or a sweep, and formats the verdict."""

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from itertools import compress
from typing import Any

import numpy as np

from copulatrade.errors import format_count, format_list
from copulatrade.stats.deflation import Moments
from copulatrade.validation.findings import join_names
from copulatrade.validation.results import BacktestSignificance, CoreTests, HoldoutResult, TrialSignificance
from copulatrade.validation.trial_history import TrialHistory
from copulatrade.validation.trial_records import find_distinct_trials

#: A Sharpe ratio above the first limit, with a lower bound above the second, suggests look-ahead or bad data.
_IMPLAUSIBLE_SHARPE, _IMPLAUSIBLE_LOWER_BOUND = 5.0, 3.0
#: The upper limit of `max_trials`, which is also that of `--trials`.
_MAX_TRIALS = 10**12
type Metrics = Mapping[str, float]


class Answer(Enum):
    """The class of a verdict. Its value is the text with which the verdict begins."""

    REAL = "Unlikely to be luck on this data"
    UNCLEAR = "It cannot be told from luck"
    LOSES = "No, it does not make money"
    NOTHING = "Nothing to judge: too little was traded to give a Sharpe ratio."


NO_TRADES_VERDICT = Answer.NOTHING.value
_HOLDOUT_TEXT = {
    Answer.REAL: "that part is unlikely to be luck",
    Answer.UNCLEAR: "that part cannot be told from luck",
    Answer.LOSES: "that part does not make money",
}


@dataclass(frozen=True)
class Verdict:
    """The judgement of one row of results. `str` formats it."""

    answer: Answer
    #: A phrase that names the row.
    subject: str
    metrics: Metrics
    #: None only if the answer is NOTHING.
    checks: CoreTests | None
    history: TrialHistory | None = None
    #: The results on the bars that no earlier trial used, if those are only a part of the run.
    holdout: HoldoutResult | None = None
    #: The name of the test behind `checks.placebo_p_adjusted`.
    test_name: str = "permutation p-value"
    #: Clauses on start dates, other rows and overfitting, which follow the statistics.
    remarks: Sequence[str] = ()

    def __str__(self) -> str:
        return _join_sentences(self.format_conclusion(), self.format_statistics())

    def to_summary(self) -> dict[str, Any]:
        """Return the keys "verdict" and "verdict_parts" of a saved result."""
        parts = {
            "answer": self.answer.name.lower(),
            "conclusion": self.format_conclusion(),
            "statistics": self.format_statistics(),
        }
        return {"verdict": str(self), "verdict_parts": parts}

    def format_conclusion(self) -> str:
        """Format the answer, the return, and the trials that were allowed for."""
        if self.checks is None:
            return NO_TRADES_VERDICT
        sharpe, lower_bound = self.metrics["sharpe"], self.checks.sharpe_interval[0]
        is_implausible = sharpe > _IMPLAUSIBLE_SHARPE and lower_bound > _IMPLAUSIBLE_LOWER_BOUND
        return _join_sentences(
            f"{_format_leak_warning(sharpe)} Only then trust what follows." if is_implausible else "",
            f"{self.answer.value}: {self.subject} {_format_return(self.metrics, self.checks)}.",
            self.history.format_description() if self.history else "",
            self._format_undeclared_search(self.checks),
            self._format_holdout(),
        )

    def format_statistics(self) -> str:
        """Format the figures that the answer rests on, and the remarks."""
        if self.checks is None:
            return ""
        text = _format_tests(self.metrics["sharpe"], self.checks, self.test_name)
        return _join_sentences(
            f"Statistics: {'over the whole run, ' * bool(self.holdout)}{text}.",
            self._explain_answer(self.checks),
            *(f"{remark[0].upper()}{remark[1:]}." for remark in self.remarks),
        )

    def _explain_answer(self, checks: CoreTests) -> str:
        """Name the tests that an unclear result fails, or the one that replaced the deflated Sharpe ratio."""
        if self.answer is Answer.REAL and not checks.deflated_sharpe > 0.95:
            return "That is short of 0.95, but the profit passes a screen's false discovery rate test."
        if self.answer is not Answer.UNCLEAR or not (failures := _list_failed_tests(checks, self.history)):
            return ""
        return f"To pass, it needs {join_names(failures)}."

    def _format_undeclared_search(self, checks: CoreTests) -> str:
        if not (self.history and self.history.required_trials):
            return ""
        max_trials, required_trials = checks.max_trials or 0, self.history.required_trials
        if self.answer is Answer.REAL:
            limit = f"{max_trials:,}" if max_trials < 10**6 else "a million or more"
            return (
                f"No search was declared, but it would still pass as the best of {limit} independent trials."
            )
        if self.answer is Answer.LOSES or not _passes_tests(checks, self.history):
            return ""
        return (
            f"A search of only {format_count(max_trials + 1, 'independent trial')} could have produced it, "
            f"and with no search declared it must survive {required_trials:,}. Declare what you tried with "
            "--after or --trials, or pass --trials 0 if you tried nothing else."
        )

    def _format_holdout(self) -> str:
        if (holdout := self.holdout) is None:
            return ""
        dates = f"between {holdout.first} and {holdout.last}"
        bars = f"the {format_count(holdout.bars, 'bar')} {dates} that no earlier trial saw"
        metrics, tests = holdout.metrics, holdout.tests
        if tests is None or not np.isfinite(metrics["sharpe"]):
            return f"On {bars}, too little was traded to judge them as a holdout."
        return (
            f"Judged separately, as a holdout, on {bars}, it {_format_return(metrics, tests)}, with Sharpe "
            f"{metrics['sharpe']:z.2f}: {_HOLDOUT_TEXT[classify_result(metrics, tests)]}."
        )


EMPTY_VERDICT = Verdict(Answer.NOTHING, "", {}, None)


def judge_backtest(
    metrics: Mapping[str, Metrics],
    significance: Mapping[str, BacktestSignificance],
    history: TrialHistory | None = None,
    subjects: Mapping[str, str] | None = None,
) -> Verdict:
    """Judge the row with the highest Sharpe ratio.

    Parameters
    ----------
    metrics, significance : mapping
        Metrics and tests by row name.
    history : TrialHistory, optional
        Earlier trials. With None, the search is taken to be declared.
    subjects : mapping, optional
        `Run.subjects` by row name.
    """
    sharpes = {name: row["sharpe"] for name, row in metrics.items() if np.isfinite(row["sharpe"])}
    if not sharpes:
        return EMPTY_VERDICT
    best_name = max(sharpes, key=sharpes.__getitem__)
    is_distinct = find_distinct_trials([row["sharpe"] for row in metrics.values()])
    distinct = {name: significance[name] for name in compress(metrics, is_distinct)}
    tied_names = [name for name in sharpes if round(sharpes[name], 12) == round(sharpes[best_name], 12)]
    best_name = tied_names[0]
    subject, remarks = (subjects or {}).get(best_name, best_name), []
    if subject != best_name:
        remarks.append(f"the signals of {subject} are the same with every copula, so no copula contributed")
    elif len(tied_names) > 1:
        subject = f"a tie of {format_list(tied_names, 3)}"
    if len(distinct) > 1:
        subject = f"the best of {len(distinct)}, {subject},"
    if len(distinct) < len(metrics):
        remarks.append("identical rows count as one trial")
    remarks += [
        *_format_starts(significance[best_name]),
        *_format_other_rows(distinct, best_name, set(sharpes)),
    ]
    verdict = judge_row(subject, metrics[best_name], significance[best_name], history)
    return replace(verdict, holdout=significance[best_name].unseen, remarks=remarks)


def judge_sweep(
    subject: str, metrics: Metrics, checks: TrialSignificance, overfitting: float, history: TrialHistory
) -> Verdict:
    """Judge a sweep's best row.

    Parameters
    ----------
    subject, metrics, checks, history
        As for `judge_row`.
    overfitting : float
        Probability of backtest overfitting, or NaN.
    """
    remarks = _format_starts(checks)
    if np.isfinite(overfitting):
        remarks.append(f"the probability of backtest overfitting is {overfitting:.0%}")
    return replace(judge_row(subject, metrics, checks, history), remarks=remarks)


def judge_row(
    subject: str, metrics: Metrics, checks: CoreTests, history: TrialHistory | None = None
) -> Verdict:
    """Judge one row as the best of all its trials.

    Parameters
    ----------
    subject : str
        A phrase that names the row.
    metrics, checks, history
        As for `classify_result`.
    """
    return Verdict(classify_result(metrics, checks, history), subject, metrics, checks, history)


def classify_result(metrics: Metrics, checks: CoreTests, history: TrialHistory | None = None) -> Answer:
    """Apply the verdict's decision rule to one row.

    Parameters
    ----------
    metrics : mapping
        The row's "sharpe" and "total_return".
    checks : CoreTests
        Its tests, adjusted for all trials.
    history : TrialHistory, optional
        Earlier trials. With None, the search is taken to be declared.
    """
    if not metrics["sharpe"] > 0 or metrics["total_return"] < 0:  # a positive mean can compound to a loss
        return Answer.LOSES
    if history and history.required_trials and (checks.max_trials or 0) < history.required_trials:
        return Answer.UNCLEAR
    return Answer.REAL if _passes_tests(checks, history) else Answer.UNCLEAR


def compute_max_trials(checks: CoreTests, fine_p: float, returns: np.ndarray, periods_per_year: float) -> int:
    """Find the largest number of independent trials among which a row would pass the verdict's tests.

    Parameters
    ----------
    checks : CoreTests
        The row's tests. The adjusted statistics are not used.
    fine_p : float
        Its unadjusted permutation p-value, extrapolated below the resolution of the permutations.
    returns : ndarray of shape (bar_count,)
        The row's returns over the cash rate.
    periods_per_year : float
        Annualization factor.

    Returns
    -------
    int
        The count, which includes the row itself. It is 0 if the row fails as the only trial.
    """
    moments = Moments.from_returns(returns[None])

    def fails(unsaved_count: int) -> bool:
        history = TrialHistory(1, 1, unsaved_count=unsaved_count)
        adjusted = replace(
            checks,
            placebo_p_adjusted=history.adjust_pvalue(checks.placebo_p, fine_p),
            deflated_sharpe=history.compute_deflated_sharpe(moments, periods_per_year)[0],
        )
        return not _passes_tests(adjusted, history)

    return 0 if fails(0) else bisect.bisect_left(range(_MAX_TRIALS), True, lo=1, key=fails)


def _passes_tests(checks: CoreTests, history: TrialHistory | None) -> bool:
    return not _list_failed_tests(checks, history)


def _list_failed_tests(checks: CoreTests, history: TrialHistory | None) -> list[str]:
    """List the requirements of the verdict that a row does not meet."""
    is_discovery = history is not None and history.is_discovery(checks.profit_p)
    is_met = {
        "an interval above zero": checks.sharpe_interval[0] > 0,
        "a p-value below 0.05": checks.placebo_p_adjusted < 0.05,
        "a deflated Sharpe ratio above 0.95": checks.deflated_sharpe > 0.95 or is_discovery,
    }
    return [requirement for requirement, passes in is_met.items() if not passes]


def format_partial_verdict(subject: str, sharpe: float, deflated_sharpe: float) -> str:
    """Format the verdict of a stored sweep that has no confidence interval and no permutation test.

    Parameters
    ----------
    subject : str
        A phrase that names the row.
    sharpe : float
        Its annualized Sharpe ratio.
    deflated_sharpe : float
        Its deflated Sharpe ratio, a probability.
    """
    answer = (
        Answer.LOSES.value if sharpe <= 0 else "Undecided" if deflated_sharpe > 0.95 else Answer.UNCLEAR.value
    )
    return (
        f"{answer}: {subject} has Sharpe {sharpe:.2f}, deflated Sharpe {_format_number(deflated_sharpe)}. "
        "This directory has no other significance tests; the same sweep with the same --out adds them."
    )


def _format_return(metrics: Metrics, checks: CoreTests) -> str:
    total, annual = metrics["total_return"], metrics.get("annual_return")
    if total <= -1:
        return "is ruined"
    text = f"{'lost' if total < 0 else 'made'} {abs(total):,.1%} after costs"
    # A yearly rate would exaggerate less than a year's result.
    if annual is not None and abs(annual) < abs(total):
        text += f", or {abs(annual):,.1%} a year"
    if total > 0 and not metrics["sharpe"] > 0:
        text += ", which is no more than cash earned"
    elif total > 0 and (return_over_cash := checks.return_over_cash) is not None:
        text += f", or {return_over_cash:z,.1%} in all beyond the interest on cash"
    return text


def _format_leak_warning(sharpe: float) -> str:
    return (
        f"Too good to be true: a Sharpe ratio of {sharpe:.1f} is probably look-ahead bias, or bad "
        "data. Check that the strategy reads no later prices, that the legs' prices are simultaneous and "
        "are neither stale nor bouncing between bid and ask, that splits are adjusted, and that the profit "
        "survives a longer --lag."
    )


def _format_tests(sharpe: float, checks: CoreTests, test_name: str) -> str:
    (low, high), p = checks.sharpe_interval, checks.placebo_p_adjusted
    test_label = f"adjusted {test_name}" if checks.trials > 1 else test_name
    deflated = _format_number(checks.deflated_sharpe)
    return (
        f"the Sharpe ratio is {sharpe:z.2f} (95% interval {_format_number(low)} to {_format_number(high)}), "
        f"the {test_label} is {'below 0.01' if p < 0.01 else _format_number(p)}, and the deflated Sharpe "
        f"ratio is {deflated}"
    )


def _format_starts(checks: TrialSignificance) -> list[str]:
    sharpes = list(filter(np.isfinite, checks.start_luck.sharpe)) if checks.start_luck else []
    if len(sharpes) < 2:
        return []
    return [
        f"from {len(sharpes)} start dates its Sharpe ratio runs from {min(sharpes):z.2f} to "
        f"{max(sharpes):z.2f}"
    ]


def _format_other_rows(
    significance: Mapping[str, BacktestSignificance], best_name: str, traded_names: set[str]
) -> list[str]:
    memberships = [row.in_confidence_set for row in significance.values()]
    if len(memberships) < 2:
        return []
    if all(memberships):
        return ["no row is significantly worse than the best, so their order may be chance"]
    if not significance[best_name].in_confidence_set:
        better_name = next(name for name, row in significance.items() if row.in_confidence_set)
        return [
            "it earns significantly less than "
            f"{better_name if better_name in traded_names else 'holding nothing'}"
        ]
    worse_count = memberships.count(False)
    return [
        f"{worse_count} of the {len(memberships)} rows {'earns' if worse_count == 1 else 'earn'} "
        "significantly less than the best"
    ]


def _join_sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _format_number(value: float) -> str:
    return f"{value:z.2f}" if np.isfinite(value) else "-"
