"""The multiple-testing correction: how many trials a result is the best of, and its adjusted statistics."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.errors import format_count, format_list
from copulatrade.stats.deflation import Moments, compute_expected_max_sharpe, compute_probabilistic_sharpe
from copulatrade.stats.discoveries import FALSE_DISCOVERY_RATE
from copulatrade.validation.trial_records import (
    TrialRecord,
    build_trial_records,
    count_distinct_trials,
    deduplicate_records,
    resolve_trial,
    summarize_sharpes,
)

type OptionSet = frozenset[tuple[str, str]]

#: When the search is undeclared, a result must survive at least this many independent trials.
MIN_UNDECLARED_TRIALS = 1000


@dataclass(frozen=True, eq=False)
class TrialHistory:
    """The trials that used a result's trading bars before it was chosen."""

    #: The result's count of distinct rows, and how many of those rows were not tried before.
    row_count: int
    new_row_count: int
    #: Earlier records that overlap the trading bars, each with the count of trials that it adds.
    overlapping: Sequence[tuple[TrialRecord, int]] = ()
    #: Earlier records that overlap no trading bar. They are not counted.
    disjoint: Sequence[TrialRecord] = ()
    #: Count of unsaved trials: the result's own `trials`, plus those of the overlapping records.
    unsaved_count: int = 0
    #: True on each trading bar that no earlier trial used. None with no earlier or no declared trial.
    holdout_mask: np.ndarray | None = None
    #: The `max_trials` that a positive verdict requires. It is 0 if the search was declared or screened.
    required_trials: int = 0

    @classmethod
    def from_summary(
        cls, summary: Mapping[str, Any], dates: Any, table: pd.DataFrame | None = None
    ) -> TrialHistory:
        """Build the trial history of a result.

        Parameters
        ----------
        summary : mapping
            Content of run.json, sweep.json or screen.json.
        dates : DatetimeIndex
            Trading bars of the result.
        table : DataFrame, optional
            Rows of a sweep.
        """
        own_record, *earlier_records = build_trial_records(summary, table)
        history, config = (
            cls.from_records(deduplicate_records(earlier_records), dates, own_record),
            summary["config"],
        )
        if config.get("trials") is not None or not all(record.automatic for record in earlier_records):
            return history
        ticker_count = summary["data"].get("source_ticker_count", 0) if config.get("pair") else 0
        if config.get("pair") and any(
            record.kind == "screen"
            and {*record.tickers} >= {*own_record.tickers}
            and len(record.tickers) >= ticker_count
            for record, _ in history.overlapping
        ):
            # A counted screen of all the tickers in the data accounts for the choice of the pair.
            return replace(history, holdout_mask=None)
        pair_count = math.comb(ticker_count, 2)
        return replace(history, holdout_mask=None, required_trials=max(MIN_UNDECLARED_TRIALS, pair_count))

    @classmethod
    def from_records(
        cls, earlier_records: Sequence[TrialRecord], dates: Any, own_record: TrialRecord | None = None
    ) -> TrialHistory:
        """Build the trial history from records.

        Parameters
        ----------
        earlier_records : sequence of TrialRecord
            Distinct records of earlier results.
        dates : DatetimeIndex
            Trading bars of the result.
        own_record : TrialRecord, optional
            The result's own record.
        """
        dates, declared_count = (
            pd.DatetimeIndex(dates).tz_localize(None),
            own_record.unsaved if own_record else 0,
        )
        overlap_masks = [
            (dates >= record.period[0]) & (dates <= record.period[1]) for record in earlier_records
        ]
        disjoint = [
            record for record, mask in zip(earlier_records, overlap_masks, strict=True) if not mask.any()
        ]
        overlapping = _sort_for_counting(record for record in earlier_records if record not in disjoint)
        counter = _TrialCounter()
        counts = [(record, counter.add(record)) for record in overlapping]
        unsaved_count = sum(record.unsaved for record in overlapping if record != own_record) + declared_count
        # The dates of an unsaved trial are unknown, so it is assumed to overlap every bar.
        holdout_mask = (
            ~np.any([*overlap_masks, np.full(len(dates), declared_count > 0)], axis=0)
            if earlier_records or declared_count
            else None
        )
        return cls(
            own_record.trials if own_record else 0,
            counter.add(own_record) if own_record else 0,
            counts,
            disjoint,
            unsaved_count,
            holdout_mask,
        )

    @property
    def trial_count(self) -> int:
        return max(
            self.row_count, self.new_row_count + self.unsaved_count + sum(new for _, new in self.overlapping)
        )

    @property
    def earlier_trial_count(self) -> int:
        """The count of trials other than the result's own rows."""
        return self.trial_count - self.row_count

    @property
    def is_holdout(self) -> bool:
        return self.holdout_mask is not None and bool(self.holdout_mask.all())

    @property
    def is_partial_holdout(self) -> bool:
        return self.holdout_mask is not None and bool(self.holdout_mask.any()) and not self.is_holdout

    def adjust_pvalue(self, row_adjusted_p: float, unadjusted_p: float) -> float:
        """Adjust a row's p-value for all trials (Sidak).

        Parameters
        ----------
        row_adjusted_p : float
            The p-value adjusted for the result's own rows.
        unadjusted_p : float
            The p-value of the row as a single trial.
        """
        if not self.earlier_trial_count:
            return row_adjusted_p
        independent_count = self.unsaved_count + sum(
            new_count * min(record.independent / record.trials or 1, 1)
            for record, new_count in self.overlapping
            if new_count
        )
        earlier_p = (
            -math.expm1(independent_count * math.log1p(-unadjusted_p)) if unadjusted_p < 1 else unadjusted_p
        )
        if not self.new_row_count:
            return max(row_adjusted_p, earlier_p)
        return 1 - (1 - row_adjusted_p) * (1 - earlier_p)

    def compute_deflated_sharpe(self, moments: Moments, periods_per_year: float) -> np.ndarray:
        """Compute each row's deflated Sharpe ratio, which is non-increasing in the trial count.

        Parameters
        ----------
        moments : Moments
            Return moments of the result's rows.
        periods_per_year : float
            Annualization factor.
        """
        annual_sharpes = moments.sharpe * np.sqrt(periods_per_year)
        own_statistics = summarize_sharpes(annual_sharpes)
        threshold = compute_expected_max_sharpe(own_statistics[2], count_distinct_trials(annual_sharpes))
        if self.earlier_trial_count:
            threshold = max(
                threshold,
                compute_expected_max_sharpe(
                    self._compute_sharpe_variance(own_statistics, moments.bar_count.max() / periods_per_year),
                    self.trial_count,
                ),
            )
        return compute_probabilistic_sharpe(moments, threshold / np.sqrt(periods_per_year))

    def is_discovery(self, p: float) -> bool:
        """Return whether the result was chosen among unrelated trials, and a screen would discover `p`.

        Among many unrelated trials, a deflated Sharpe ratio of 0.95 is a far stricter test than a screen's
        false discovery rate, and a real edge raises that threshold by increasing the variance of the trials.

        Parameters
        ----------
        p : float
            One-sided p-value of the mean return.
        """
        ticker_sets = {(*record.tickers, record.options.get("tickers")) for record, _ in self.overlapping}
        has_screen = any(record.kind == "screen" for record, _ in self.overlapping)
        is_screened = has_screen or len(ticker_sets) > 1 or self.unsaved_count > 0
        harmonic = math.log(self.trial_count + 0.5) + np.euler_gamma
        rank = max([1, *(record.discoveries for record, _ in self.overlapping)])
        return (
            is_screened and p * self.trial_count * harmonic / rank < FALSE_DISCOVERY_RATE
        )  # Benjamini and Yekutieli's q-value

    def format_description(self) -> str:
        """Describe the trials that were counted, or return "" if there were no others."""
        if not (self.is_holdout or self.overlapping or self.unsaved_count):
            return ""
        if self.is_holdout:
            return (
                f"This is a holdout: none of the {format_count(count_trials(self.disjoint), 'trial')} before "
                f"it saw these bars, so nothing is deducted for {_format_record_names(self.disjoint)}."
            )
        if self.trial_count == 1 and not self.disjoint:
            return ""
        sources = (
            [f"those of {_format_record_names(record for record, _ in self.overlapping)}"]
            if self.overlapping
            else []
        )
        if self.unsaved_count:
            sources.append(f"{self.unsaved_count:,} not saved")
        text = (
            f"The tests are adjusted for {format_count(self.trial_count, 'trial')} in all, including "
            f"{', and '.join(sources)}"
        )
        if self.disjoint:
            text += f", but not for {_format_record_names(self.disjoint)}, which saw none of these bars"
        return text + "."

    def _compute_sharpe_variance(self, own_statistics: Sequence[float], years: float) -> float:
        """Pool the variance of all trials' annual Sharpe ratios. An unknown one has variance 1 / years."""
        groups, unknown_count = (
            [(self.new_row_count / max(self.row_count, 1), *own_statistics)],
            self.unsaved_count,
        )
        for record, new_count in self.overlapping:
            if not record.sharpes:
                unknown_count += new_count
            elif new_count:
                # Sharpe ratios of a shorter history have a larger variance: rescale them to `years`.
                scale, (count, mean, variance) = min(1, record.years / years), record.sharpes
                groups.append((new_count / record.trials, count, mean * math.sqrt(scale), variance * scale))
        weights, counts, means, variances = np.array(groups).T
        known_count = weights @ counts
        grand_mean = (weights * counts) @ means / known_count if known_count else 0.0
        sum_of_squares = weights @ (
            np.maximum(counts - 1, 0) * variances + counts * (means - grand_mean) ** 2
        )
        return float(
            (sum_of_squares + unknown_count / years) / max(max(known_count - 1, 0) + unknown_count, 1)
        )


def count_trials(records: Iterable[TrialRecord]) -> int:
    """Count the distinct trials.

    Parameters
    ----------
    records : iterable of TrialRecord
        Records, which may share trials.
    """
    counter = _TrialCounter()
    return sum(
        counter.add(record) + record.unsaved for record in _sort_for_counting(deduplicate_records(records))
    )


def select_new_records(
    counted_records: Sequence[TrialRecord], candidates: Iterable[TrialRecord]
) -> list[TrialRecord]:
    """Return the candidates that add a trial, marked as automatic.

    `trials` is usually repeated from run to run, so a candidate adds only its excess over the total so far.

    Parameters
    ----------
    counted_records : sequence of TrialRecord
        Records that are already counted.
    candidates : iterable of TrialRecord
        Records found in saved results.
    """
    counter, selected = _TrialCounter(), []
    for record in _sort_for_counting(counted_records):
        counter.add(record)
    unsaved_count = sum(record.unsaved for record in deduplicate_records(counted_records))
    for record in _sort_for_counting(candidates):
        extra_unsaved = max(record.unsaved - unsaved_count, 0)
        if counter.add(record) or extra_unsaved:
            selected.append(replace(record, unsaved=extra_unsaved, automatic=True))
            unsaved_count += extra_unsaved
    return selected


def _format_record_names(records: Iterable[TrialRecord]) -> str:
    names = list(dict.fromkeys(record.name for record in records))
    return f"{format_list(names[:-1])} and {names[-1]}" if 1 < len(names) <= 3 else format_list(names, 3)


def _sort_for_counting(records: Iterable[TrialRecord]) -> list[TrialRecord]:
    """Sort screens first, since a pair is matched to a counted screen, and then by descending size."""
    return sorted(records, key=lambda record: (record.kind != "screen", -record.trials))


class _TrialCounter:
    """Counts distinct trials. A trial that cannot be matched to a counted one counts again."""

    def __init__(self) -> None:
        self._trials: set[tuple[OptionSet, tuple[str, ...], str]] = set()
        #: By (options, row): the screens that tried it, each with its tickers.
        self._screens: dict[tuple[OptionSet, str], list[tuple[TrialRecord, set[str]]]] = defaultdict(list)

    def add(self, record: TrialRecord) -> int:
        """Add `record`, and return how many of its trials are new."""
        if record.kind == "screen":
            return self._add_screen(record)
        legs = tuple(record.tickers)
        resolved = itertools.starmap(resolve_trial, itertools.product(_iter_option_sets(record), record.rows))
        trials = {(setting, legs, row) for setting, row in resolved}
        new_trials = [trial for trial in trials - self._trials if not self._is_screened(*trial)]
        self._trials |= trials
        return round(record.trials * len(new_trials) / max(len(trials), 1))

    def _is_screened(self, setting: OptionSet, legs: tuple[str, ...], row: str) -> bool:
        screens = self._screens.get((setting, row), ())
        return len(legs) == 2 and any(tickers.issuperset(legs) for _, tickers in screens)

    def _add_screen(self, screen: TrialRecord) -> int:
        setting = frozenset(item for item in next(_iter_option_sets(screen)) if item[0] != "groups")
        pair_count, tickers, new_count = screen.trials // len(screen.rows), set(screen.tickers), 0
        for key in (resolve_trial(setting, row) for row in screen.rows):
            shared_counts = [
                min(math.comb(len(tickers & other_tickers), 2), other.trials // len(other.rows))
                for other, other_tickers in self._screens[key]
                if other.options == screen.options
                and ("groups" not in other.options or tickers <= other_tickers)
            ]
            new_count += max(pair_count - max(shared_counts, default=0), 0)
            self._screens[key].append((screen, tickers))
        return new_count


def _iter_option_sets(record: TrialRecord) -> Iterator[OptionSet]:
    """Yield the options of each grid point. The dates are included: other dates make another trial."""
    fixed = [*record.options.items(), ("first", record.first), ("last", record.last)]
    for values in itertools.product(*record.grid.values()):
        yield frozenset([*fixed, *(item for item in zip(record.grid, values, strict=True) if item[1])])
