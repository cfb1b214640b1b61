"""Sensitivity of a backtest to the bar on which its first window begins (rebalance timing luck)."""

from typing import NamedTuple

import numpy as np

from copulatrade import progress
from copulatrade.config.names import DEFAULT_COPULAS, MULTIPARAMETER_COPULAS, parse_copula_name
from copulatrade.engine.formation import build_run_schedule, run_formation
from copulatrade.engine.rows import compute_run_signals
from copulatrade.engine.slicing import get_fixed_leg_closes, slice_bars
from copulatrade.engine.strategy_set import is_vectorized
from copulatrade.errors import InputError
from copulatrade.execution.run import Run
from copulatrade.stats.metrics import compute_sharpe
from copulatrade.validation.results import StartDateResult

DEFAULT_START_COUNT = 8
#: Work is counted, not timed, so that a run gives the same results on any machine. The unit is one training
#: bar under one simple family. The default pair of 33 years is 220,000, and seven more of it take 0.4 s.
_MAX_WORK = 600_000
_FAMILY_WORK = dict.fromkeys((*DEFAULT_COPULAS, "n13", "fgm", "independence"), 1) | dict.fromkeys(
    MULTIPARAMETER_COPULAS, 30
)
_BATCH_WORK, _RANKING_WORK, _DONOR_WORK = 7000, 0.1, 20


class StartDateSensitivity(NamedTuple):
    """Sharpe ratios of the backtest when its first `offsets` bars are dropped."""

    offsets: list[int]
    #: Shape (variant_count, start_count). NaN where the variant did not trade.
    sharpes: np.ndarray

    @property
    def win_counts(self) -> np.ndarray:
        """For each variant, the count of starts at which no other has a higher Sharpe ratio."""
        return (self.sharpes >= np.fmax.reduce(self.sharpes, axis=0) - 1e-12).sum(axis=1)

    def get_result(self, variant_index: int) -> StartDateResult:
        """Return the results of the variant at `variant_index`."""
        return StartDateResult(
            offsets=self.offsets,
            sharpe=self.sharpes[variant_index].tolist(),
            first=int(self.win_counts[variant_index]),
        )


def compute_start_date_sensitivity(run: Run) -> StartDateSensitivity | str:
    """Repeat the backtest from several start dates, or return a sentence on why that was skipped.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    config = run.config
    if config.split is not None:
        return "The start-date test does not apply: --split makes one window, which begins where you said."
    if config.starts is not None and config.starts < 2:
        return f"The start-date test was skipped, as asked. --starts {DEFAULT_START_COUNT} measures it."
    offsets = _choose_offsets(run, config.starts or DEFAULT_START_COUNT)
    if len(offsets) < 2:
        cause = "a window begins on every bar" if _compute_stride(run) < 2 else "too few bars are traded"
        return f"The start-date test does not apply: {cause}."
    if config.starts is None and _estimate_work(run) > _MAX_WORK:
        return (
            "The start-date test was skipped, because each start date repeats the whole backtest. "
            f"Ask for it with --starts {DEFAULT_START_COUNT}."
        )
    shifted_sharpes = [
        _compute_sharpes_at_offset(run, offset)
        for offset in progress.track_progress(offsets[1:], "Trying other start dates")
    ]
    return StartDateSensitivity(
        offsets,
        np.column_stack(
            [compute_sharpe(run.simulation.excess_returns, run.periods_per_year), *shifted_sharpes]
        ),
    )


def _compute_stride(run: Run) -> int:
    """Return the median number of bars between consecutive window starts, over all cohorts."""
    lengths = [span.trade_end - span.trade_start for span in run.windows.schedule.spans]
    return int(np.median(lengths[:-1] or lengths)) // run.config.cohorts


def _choose_offsets(run: Run, count: int) -> list[int]:
    """Space the offsets evenly over one stride, after which the schedule repeats.

    At least half of the trading bars remain. Each offset is a bar on which the named legs have prices,
    since a backtest can begin on no other.
    """
    config, prices = run.config, run.inputs.prices
    max_offset = min(_compute_stride(run), (len(prices) - run.first_trading_bar) // 2)
    legs = get_fixed_leg_closes(config, run.inputs).iloc[: max_offset + 1]
    priced_bars = np.flatnonzero(legs.notna().all(axis=1))
    indices = np.searchsorted(priced_bars, np.arange(count) * max_offset // count)
    return sorted({0, *priced_bars[indices[indices < len(priced_bars)]].tolist()})


def _compute_sharpes_at_offset(run: Run, offset: int) -> np.ndarray:
    config, inputs = run.config, slice_bars(run.inputs, slice(offset, None))
    listener_token = progress.listener.set(lambda *_: None)
    try:
        try:
            # Windows keep their bar indices, so with `refit` they shift off the calendar dates too.
            schedule = build_run_schedule(config, slice_bars(run.inputs, slice(-offset)))
            formation = run_formation(inputs, config, run.calibration.model, schedule=schedule)
        except InputError:  # no window of this start has anything to trade
            return np.full(len(run.names), np.nan)
        shifted_run = Run(
            config,
            inputs,
            formation,
            compute_run_signals(formation, config, run.strategy),
        )
        return compute_sharpe(shifted_run.simulate().excess_returns, shifted_run.periods_per_year)
    finally:
        progress.listener.reset(listener_token)


def _estimate_work(run: Run) -> float:
    """Estimate the work of one more start. It is infinite where it is unknown, as for a plug-in."""
    windows, model = run.windows, run.calibration.model
    if (
        not is_vectorized(run.strategy)
        or windows.kind not in ("pair", "basket", "portfolio")
        or windows.partners is not None
        or (model.copulas and (model.margins not in ("empirical", "normal") or model.estimator == "full-ml"))
    ):
        return np.inf
    names = [
        candidate for name in model.copulas for candidate in (model.candidates if name == "auto" else [name])
    ]
    family_work = sum(_FAMILY_WORK.get(parse_copula_name(name)[0], np.inf) for name in names)
    fit_work = family_work * windows.training_observation_count.sum() + _BATCH_WORK * len(names) * sum(
        1 for _ in windows.iterate_batches()
    )
    ticker_count, training_bar_count = (
        len(windows.tickers),
        sum(span.trade_start - span.train_start for span in windows.schedule.spans),
    )
    selection_work = _DONOR_WORK * ticker_count if run.config.target else _RANKING_WORK * ticker_count**2
    return fit_work + selection_work * training_bar_count + len(run.names) * windows.is_observed.size
