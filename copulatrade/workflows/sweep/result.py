"""The result of `sweep`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, filterfalse
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.diagnostics import Diagnostic, is_note, split_diagnostics
from copulatrade.engine.serialization import serialize_config
from copulatrade.execution.run import get_periods_per_year
from copulatrade.stats.deflation import Moments
from copulatrade.stats.metrics import METRIC_NAMES
from copulatrade.stats.multiple_testing import estimate_independent_trials
from copulatrade.stats.overfitting import compute_overfitting_probability
from copulatrade.stats.walk_forward import compute_sharpe_from_sums, select_variants
from copulatrade.storage.best_equity import build_best_equity
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.validation.results import TrialSignificance
from copulatrade.validation.saved_trials import record_trial_history
from copulatrade.validation.suite import evaluate_best_trial
from copulatrade.validation.trial_records import count_distinct_trials
from copulatrade.validation.verdict import EMPTY_VERDICT, Verdict, judge_sweep
from copulatrade.validation.warnings import collect_run_warnings
from copulatrade.version import __version__
from copulatrade.workflows.sweep.base import BaseSweepResult
from copulatrade.workflows.sweep.checks import (
    PointRunner,
    check_common_bars,
    check_start_dates,
    deduplicate_warnings,
    format_assumptions_finding,
    format_earlier_trials_finding,
    format_overfitting_finding,
)
from copulatrade.workflows.sweep.chunks import SweepChunk, compute_slice_edges, concatenate_chunks
from copulatrade.workflows.sweep.grid import GridPoint
from copulatrade.workflows.sweep.job import SweepJob
from copulatrade.workflows.sweep.report.content import SweepContent
from copulatrade.workflows.sweep.robustness import (
    build_walk_forward_table,
    format_plateau_finding,
    format_walk_forward_finding,
)
from copulatrade.workflows.sweep.storage import WalkForwardPath
from copulatrade.workflows.sweep.values import format_grid_value, format_grid_values
from copulatrade.workflows.sweep.walk_forward import TrialPath, compute_walk_forward_equity


class SweepResult(BaseSweepResult):
    """The result of a sweep. Tests and warnings are computed on first access, by rerunning a few points.

    Attributes
    ----------
    table : DataFrame
        sweep.csv: a row for each grid point and copula.
    best : dict or None
        Row with the highest Sharpe ratio, and the number of distinct `trials`. None if nothing traded.
    walk_forward : DataFrame
        Out-of-sample performance of selecting the point on past results only.

    Notes
    -----
    `table` has each trial's keys, `copula`, metrics, `deflated_sharpe` and `first_date`. `walk_forward` has a
    row for each copula, and `any`, which chooses the copula too. The output directory has `sweep.json`,
    `sweep.csv`, `best.csv`, `walk_forward.csv`, `walk_forward_equity.csv` and `walk_forward_choices.csv`, and
    finished work in `chunks/`.

    Rows with identical results count as one trial, and are no evidence of a plateau. The permutation test
    estimates the similarity of the others from their net returns in 64 periods. The deflated Sharpe ratio
    takes every difference between trials for luck, so a grid of costs makes it stricter. Beyond 1,000 trials,
    `pbo` uses 10 parts.
    """

    def __init__(self, job: SweepJob, chunks: Sequence[SweepChunk], resumed_count: int) -> None:
        config, inputs, points, block_edges, grid = (
            job.config,
            job.inputs,
            job.points,
            job.block_edges,
            job.serialized_grid,
        )
        merged, dates = concatenate_chunks(chunks), inputs.prices.index
        values = [points[point_id].values for point_id in merged.point]
        # A parameter may share its name with a result.
        reserved_names = ("copula", "deflated_sharpe", "first_date", *METRIC_NAMES)
        settings = pd.DataFrame(values).rename(columns={name: f"param.{name}" for name in reserved_names})
        metrics = pd.DataFrame(merged.metrics, columns=list(METRIC_NAMES)).astype({"trades": int})
        self.table = pd.concat([settings.assign(copula=merged.copula), metrics], axis=1)
        first_dates = {bar: format_timestamp(dates[bar]) for bar in set(job.first_trading_bars)}
        self._summary: dict[str, Any] = {
            "version": __version__,
            "subject": job.name,
            "config": serialize_config(config, inputs.source, job.strategy),
            "digests": job.digests,
            "grid": grid,
            "data": inputs.metadata | {"traded_from": first_dates[min(first_dates)]},
            "points": len(points),
            "resumed_points": resumed_count,
            "trials": len(values),
        }
        self._history = record_trial_history(
            self._summary, job.trial_sources, dates[min(first_dates) :], self.table
        )
        self._periods_per_year = get_periods_per_year(config, inputs)
        self.table["deflated_sharpe"] = self._history.compute_deflated_sharpe(
            Moments.from_sums(merged.powers.T), self._periods_per_year
        )
        self.table["first_date"] = [first_dates[bar] for bar in job.first_trading_bars[merged.point]]

        sharpes = self.table["sharpe"].dropna()
        self.best: dict[str, Any] | None = None
        if len(sharpes):
            self.best = self.table.loc[[sharpes.idxmax()]].to_dict("records")[0] | {
                "trials": count_distinct_trials(self.table["sharpe"])
            }
        block_lengths = np.diff(block_edges, append=len(inputs.prices))
        self.walk_forward = build_walk_forward_table(
            self.table, values, [*points[0].assumptions], merged.blocks, block_lengths, self._periods_per_year
        )

        self._inputs, self._rates, self._formations = inputs, inputs.rates, job.get_retained_formations()
        self._thread_count = job.thread_count
        self._runner = PointRunner(inputs, self._formations, job.thread_count)
        self._block_edges, self._block_totals = block_edges, merged.blocks
        self._factors, self._seed = job.factors, config.seed
        self._grid, self._trading_bar_counts = grid, merged.powers[:, 0]
        #: Grid point of each row.
        self._points = [points[point_id] for point_id in merged.point]
        #: Sums of returns and squared returns, with shape (row_count, 2, slice_count), and bars per slice.
        self._slice_sums, self._slice_lengths = (
            merged.slices,
            np.diff(compute_slice_edges(block_edges[0], len(dates)), append=len(dates)),
        )
        self._chunk_warnings = [Diagnostic(*row) for row in merged.warnings.tolist()]
        self._summary |= {
            "best": self.best,
            "walk_forward_start": inputs.prices.index[block_edges[1]] if len(block_edges) > 1 else None,
            "walk_forward": self.walk_forward.to_dict("records"),
        }

    @cached_property
    def pbo(self) -> float:
        """The probability of backtest overfitting, or NaN. It is 0.5 if selection has no skill.

        Only trials with the best trial's lag and costs compete, because a trader cannot select those.
        """
        return compute_overfitting_probability(self._slice_sums[self._comparable_rows], self._slice_lengths)

    @property
    def _comparable_rows(self) -> np.ndarray:
        """Indices of the rows with the best trial's lag and costs."""
        assumptions = self._best_point.assumptions
        return np.flatnonzero(
            [all(point.values[key] == value for key, value in assumptions.items()) for point in self._points]
        )

    @cached_property
    def _walk_path(self) -> WalkForwardPath | None:
        dates, edges, candidates = self._inputs.prices.index, self._block_edges, self._comparable_rows
        # The selection at the end of one block is traded in the next.
        selections = select_variants(self._block_totals[candidates], np.diff(edges, append=len(dates)))[:-1]
        if not (is_selected := selections >= 0).any():
            return None
        rows = np.where(is_selected, candidates[selections], -1).tolist()
        trials = self._simulate_trials(sorted(set(rows) - {-1}))
        equity, costs = compute_walk_forward_equity(
            [trials.get(row) for row in rows], edges, dates, self._best_point.config.capital
        )
        choices = self.table.loc[candidates[selections], [*self._tables.keys, "copula"]].reset_index(
            drop=True
        )
        choices.insert(0, "first_date", equity.index[edges[1:] - edges[1]])
        choices.insert(1, "last_date", equity.index[np.append(edges[2:], len(dates)) - edges[1] - 1])
        choices["switching_cost"] = costs
        return WalkForwardPath(equity, choices[is_selected].reset_index(drop=True))

    def _simulate_trials(self, rows: Sequence[int]) -> dict[int, TrialPath]:
        """Rerun `rows` of the table. Of the formations that this computes, only the best trial's is kept."""
        trials, best_key = {}, self._best_point.formation_key
        for key in dict.fromkeys(self._points[row].formation_key for row in rows):
            runner = (
                self._runner
                if key == best_key
                else PointRunner(self._inputs, self._formations, self._thread_count)
            )
            for row in (row for row in rows if self._points[row].formation_key == key):
                run = replace(runner.get_run(self._points[row]))  # A copy, so that its arrays are not cached.
                trials[row] = TrialPath.from_run(
                    run, self.table["copula"][row], self._block_edges, len(self._inputs.prices)
                )
        return trials

    @cached_property
    def significance(self) -> dict[str, Any] | None:
        """Significance tests of the best row, corrected for all trials."""
        if self.best is None:
            return None
        tests, _ = self._best_trial
        return tests.to_dict()

    @property
    def verdict(self) -> str:
        """The conclusion of the significance tests, by the same rule as for a backtest."""
        return str(self._verdict)

    @property
    def _verdict(self) -> Verdict:
        if self.best is None:
            return EMPTY_VERDICT
        best, settings = (
            self.best,
            format_grid_values(self._best_point.get_variant_values(self.best["copula"])),
        )
        tests, _ = self._best_trial
        trial_text = f"the best of {best['trials']:,} trials" if best["trials"] > 1 else "the one trial"
        run = self._runner.get_run(self._best_point)
        values_text = ", ".join(filter(None, (run.subjects[run.names.index(best["copula"])], settings)))
        return judge_sweep(f"{trial_text} ({values_text})", best, tests, self.pbo, self._history)

    @property
    def findings(self) -> dict[str, str]:
        """An explanation of each test's result, by test name."""
        if self.best is None:
            return {}
        findings, assumptions = {}, self._best_point.assumptions
        if plateau := format_plateau_finding(self.table, self._tables.keys, list(assumptions)):
            findings["plateau"] = plateau
        comparable = self.walk_forward
        for key, value in assumptions.items():
            comparable = comparable[comparable[key].map(format_grid_value) == format_grid_value(value)]
        findings["walk_forward"] = format_walk_forward_finding(
            comparable.iloc[-1], convert_to_json_types(self._summary["walk_forward_start"])
        )
        if (path := self._walk_path) is not None and path.choices["switching_cost"].any():
            net_return = path.equity.iloc[-1] / self._best_point.config.capital - 1
            findings["walk_forward"] += f" Net of switching costs, the walk-forward earned {net_return:z.1%}."
        findings["pbo"] = format_overfitting_finding(self.pbo)
        if self._history.earlier_trial_count:
            findings["earlier"] = format_earlier_trials_finding(self._history.earlier_trial_count)
        if varied_keys := [key for key in assumptions if len(self._grid[key]) > 1]:
            findings["deflated_sharpe"] = format_assumptions_finding(varied_keys)
        _, trial_findings = self._best_trial
        return findings | trial_findings

    @cached_property
    def warnings(self) -> list[str]:
        """Warnings of every calibration, and of the points that are most likely to have any."""
        best_point, table = self._best_point, self.table
        rows = [*table.index[table["trades"] == 0][:1], *table["max_drawdown"].nlargest(1).index]
        zero_lag_points = (point for point in self._points if point.config.lag == 0)
        points = [best_point, *(self._points[row] for row in rows)]
        points += [point for point in zero_lag_points if point.formation_key == best_point.formation_key][:1]
        rerun_warnings = self._runner.collect_warnings(points)
        data_warnings, _ = split_diagnostics(self._inputs.warnings)
        others = filterfalse(is_note, chain(self._chunk_warnings, rerun_warnings))
        overlap_warnings = check_common_bars(
            int(self._slice_lengths.sum()), int(self._trading_bar_counts.max())
        )
        common_sharpes = compute_sharpe_from_sums(
            self._slice_sums.sum(axis=2).T, self._slice_lengths.sum()
        ) * np.sqrt(self._periods_per_year)
        period_warnings = check_start_dates(table, self._points, common_sharpes)
        return deduplicate_warnings([*data_warnings, *period_warnings, *overlap_warnings, *others])

    @cached_property
    def notes(self) -> list[str]:
        """Facts that need no action: those of the best point, and the first of each other kind."""
        _, data_notes = split_diagnostics(self._inputs.warnings)
        notes = [*data_notes, *collect_run_warnings(self._runner.get_run(self._best_point)).details]
        kinds = {Diagnostic.from_text(note).kind for note in notes}
        others = (text for text in self._chunk_warnings if is_note(text) and text.kind not in kinds)
        return [*dict.fromkeys(notes), *deduplicate_warnings(others)]

    @cached_property
    def equity(self) -> pd.Series | None:
        """Equity of the best row after each trading bar, or None if nothing traded."""
        if self.best is None:
            return None
        run = self._runner.get_run(self._best_point)
        values = run.config.capital * run.simulation.equity[run.names.index(self.best["copula"])]
        return build_best_equity(values, run.dates[-len(values) :])

    @property
    def _best_point(self) -> GridPoint:
        return self._points[0 if self.best is None else int(self.table["sharpe"].argmax())]

    @cached_property
    def _best_trial(self) -> tuple[TrialSignificance, dict[str, str]]:
        """Tests of the best row, and their findings."""
        assert self.best is not None
        run = self._runner.get_run(self._best_point)
        name, deflated_sharpe = self.best["copula"], self.best["deflated_sharpe"]
        return evaluate_best_trial(
            run, name, self._slice_sums[:, 0], self._factors, self._history, deflated_sharpe
        )

    @property
    def _tables(self) -> SweepContent:
        return SweepContent(str(self._summary["subject"]), self._summary, self.table, self.walk_forward)

    @cached_property
    def _content(self) -> SweepContent:
        checks = {
            "warnings": self.warnings,
            "notes": self.notes,
            "significance": self.significance,
            "pbo": self.pbo,
            "findings": self.findings,
            **self._verdict.to_summary(),
            "independent_trials": estimate_independent_trials(self._slice_sums[:, 0], self._seed),
        }
        return self._tables._replace(summary=self._summary | checks, walk_path=self._walk_path)
