"""Tests whether the mispricing predicts the spread's return, independently of the strategy and costs."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from copulatrade.engine.signals import compute_gap_zscore, compute_mispricing_zscore
from copulatrade.errors import format_count
from copulatrade.execution.run import Run
from copulatrade.stats.multiple_testing import adjust_pvalue_for_search
from copulatrade.stats.prediction import HORIZONS, Prediction, Spreads, regress_on_scores
from copulatrade.strategies import Graded
from copulatrade.validation.results import HorizonStatistics, PredictionResult
from copulatrade.validation.trading_costs import compute_round_trip_bps
from copulatrade.validation.trial_history import TrialHistory

_CRITICAL_T, _REVERSAL_T = 1.96, -3.0
#: With `input="levels"`, std(z) is far above 1. Above this value, costs are compared at std(z), not at 1.
_MAX_UNIT_DEVIATION = 2.0
#: Significance levels of a variant's first predictor, and of its traded signal as a second one.
_FIRST_LEVEL, _SECOND_LEVEL = 0.05, 0.01


class _Predictor(NamedTuple):
    """One score of a set of regressions, and its name in a finding."""

    regression: Prediction
    score_index: int
    description: str
    is_traded_signal: bool = False

    @property
    def t(self) -> np.ndarray:
        return self.regression.t[self.score_index]

    @property
    def horizon_index(self) -> int:
        """Index of the significant horizon with the largest slope, or else of the largest t."""
        t = np.nan_to_num(self.t, nan=-np.inf)
        is_significant = t > _CRITICAL_T
        return int(
            np.where(is_significant, self.regression.slope[self.score_index], -np.inf).argmax()
            if is_significant.any()
            else t.argmax()
        )


class PredictionAnalysis:
    """Predictive regressions on each copula's mispricing, the return spread, and the traded signals.

    Parameters
    ----------
    run : Run
        The backtest.
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    def get_result(self, name: str) -> PredictionResult:
        """Return the regressions of the variant `name`: those of the return spread if it has no copula."""
        predictor = self._get_index_predictor(name)
        return PredictionResult(
            **self._get_statistics(predictor.score_index).to_dict(),
            horizons=list(HORIZONS),
            horizon=HORIZONS[predictor.horizon_index],
            index="gap" if predictor.score_index < 0 else "copula",
            gap=self._get_statistics(-1),
            round_trip_bps=self._round_trip_bps[name],
        )

    def has_signal(self, name: str, history: TrialHistory) -> bool:
        """Return whether a predictor of the variant `name` is significant, after the trials in `history`."""
        return self._find_significant_predictor(name, history) is not None

    def format_finding(self, name: str, sharpe: float, history: TrialHistory) -> str:
        """Describe a variant's signal, and compare it with the costs.

        Parameters
        ----------
        name : str
            Variant name.
        sharpe : float
            Its annualized Sharpe ratio after costs.
        history : TrialHistory
            The trials to adjust for.
        """
        predictor = self._find_significant_predictor(name, history)
        if predictor is None:
            return self._format_no_signal(name, history)
        regression, score_index = predictor.regression, predictor.score_index
        t, horizon_index = predictor.t, predictor.horizon_index
        deviation, cost = regression.deviation[score_index, horizon_index], self._round_trip_bps[name]
        size = deviation if deviation > _MAX_UNIT_DEVIATION else 1.0
        bps = 1e4 * size * regression.slope[score_index, horizon_index]
        amount = f"a usual {size:.1f} standard deviations" if size > 1 else "one standard deviation"
        details = (
            f"{'a full position' if predictor.is_traded_signal else amount} of {predictor.description} earns "
            f"{bps:.1f} bps in {format_count(HORIZONS[horizon_index], 'bar')} (t = {t[horizon_index]:.1f})"
        )
        if np.isnan(cost):
            return f"The signal is significant, but no order of a full position is filled: {details}."
        details += f", and a round trip costs {cost:.1f} bps"
        if score_index >= 0 and not predictor.is_traded_signal and size == 1:
            gap = 1e4 * regression.slope[-1, horizon_index]
            details += (
                f". Without a copula, the return spread earns {gap:z.1f} bps "
                f"(t = {regression.t[-1, horizon_index]:z.1f})"
            )
        if bps < cost:
            return f"The signal is significant, but smaller than the costs: {details}."
        # The Sharpe ratio, after costs, of buying z on every bar and holding it for the horizon.
        net_fraction = 1 - cost * regression.mean_size[score_index, horizon_index] / (
            1e4 * regression.slope[score_index, horizon_index] * deviation**2
        )
        holding_sharpe = (
            net_fraction
            * t[horizon_index]
            * np.sqrt(self._run.periods_per_year / len(self._run.trading_dates))
        )
        if sharpe > max(holding_sharpe / 2, 0):
            return f"The signal is significant, and the strategy captures it: {details}."
        return f"The signal is significant, but the strategy captures little of it: {details}."

    def _format_no_signal(self, name: str, history: TrialHistory) -> str:
        predictors = list(self._iterate_predictors(name))
        t, description = predictors[0].t, predictors[0].description
        if np.isnan(t).all():
            return f"There are too few bars to tell whether {description} predicts anything."
        if np.nanmin(t) < _REVERSAL_T:
            return f"No signal: after {description}, the spread widens further (t = {np.nanmin(t):.1f})."
        null_text = (
            f"the luckiest of {history.trial_count:,} trials" if history.earlier_trial_count else "luck"
        )
        subject = description + " or the traded signal" * (len(predictors) > 1)
        return (
            f"No signal: at no horizon does {subject} predict the spread better than {null_text} would "
            f"(the highest t-statistic is {np.nanmax([predictor.t for predictor in predictors]):z.1f})."
        )

    def _get_index_predictor(self, name: str) -> _Predictor:
        """Return the mispricing of the variant's copula, or the return spread if it has none."""
        copula_index = self._run.copula_indices[self._run.names.index(name)]
        if copula_index is None:
            return _Predictor(self._regression, -1, "the return spread")
        return _Predictor(self._regression, copula_index, f"the mispricing of {name}")

    def _iterate_predictors(self, name: str) -> Iterator[_Predictor]:
        """Yield the mispricing if the variant uses one or never trades, and then its traded signal."""
        run, index = self._run, self._run.names.index(name)
        has_signals = run.signals[index].any()
        if (run.depends_on_copula[index] and run.copula_indices[index] is not None) or not has_signals:
            yield self._get_index_predictor(name)
        if has_signals:
            yield _Predictor(self._signal_regression, index, f"the signal of {run.subjects[index]}", True)

    def _find_significant_predictor(self, name: str, history: TrialHistory) -> _Predictor | None:
        for level, predictor in zip(
            (_FIRST_LEVEL, _SECOND_LEVEL), self._iterate_predictors(name), strict=False
        ):
            if not np.isnan(predictor.t).all() and self._compute_pvalue(predictor, history) < level:
                return predictor
        return None

    def _get_statistics(self, score_index: int) -> HorizonStatistics:
        regression = self._regression
        return HorizonStatistics(
            bps=(1e4 * regression.slope[score_index]).tolist(),
            t=regression.t[score_index].tolist(),
            quintile_bps=(1e4 * regression.by_quintile[score_index]).round(3).tolist(),
        )

    def _compute_pvalue(self, predictor: _Predictor, history: TrialHistory) -> float:
        """Compute the best horizon's p-value, adjusted for all horizons, scores and earlier trials."""
        regression, score_index, seed = predictor.regression, predictor.score_index, self._run.config.seed
        min_p = float(ndtr(-np.nanmax(regression.t[score_index])))
        blocks = regression.block_profits
        row_adjusted_p = adjust_pvalue_for_search(min_p, blocks.reshape(-1, blocks.shape[-1]), seed)
        return history.adjust_pvalue(
            row_adjusted_p,
            adjust_pvalue_for_search(min_p, blocks[score_index], seed)
            if history.earlier_trial_count
            else min_p,
        )

    @cached_property
    def _regression(self) -> Prediction:
        """Regressions on each copula's mispricing and, at the last index, on the return spread."""
        run = self._run
        scores = [self._compute_mispricing()] if run.copulas else []
        scores.append(compute_gap_zscore(run.windows, run.calibration))
        layers = [layer for z in scores for layer in z]
        return self._regress_on_scores(layers, lambda z: run.windows.expand_to_bars(z, np.nan))

    @cached_property
    def _signal_regression(self) -> Prediction:
        """Regressions on each variant's traded signal."""
        is_observed = self._run.windows.is_observed
        return self._regress_on_scores(
            self._run.signals, lambda signal: np.where(is_observed, signal, np.nan)
        )

    @cached_property
    def _spreads(self) -> Spreads:
        run = self._run
        windows, config = run.windows, run.config
        prices = windows.price_matrix.get_fill_prices(config.fill)
        marks = run.mark_prices
        if config.fill == "open":  # a bar with no open is marked at the close before it
            marks = np.where(np.isnan(prices), pd.DataFrame(marks).shift().to_numpy(), prices)
        if config.hours:
            marks = _remove_returns(marks, run.is_outside_session)
        # Use C order for every array, so that numba compiles one specialization.
        side_weights = run.formation.get_hedge(config).compute_side_weights(1.0)
        first_fill_bars = windows.trade_start + config.lag
        parts = prices, marks, first_fill_bars, windows.members, windows.weights, side_weights
        return Spreads(*(np.require(part, requirements=["C", "W"]) for part in parts))

    def _regress_on_scores(
        self, layers: Sequence[np.ndarray], align_to_bars: Callable[[np.ndarray], np.ndarray]
    ) -> Prediction:
        """Regress on each layer where an order can follow. `align_to_bars` gives it by (window, bar)."""
        run, spreads = self._run, self._spreads

        def regress_on_layer(layer: np.ndarray) -> Prediction:
            scores = align_to_bars(layer)
            if run.config.hours:
                is_outside_session = run.is_signal_blocked.take(run.windows.get_bar_indices(), mode="clip")
                scores = np.where(is_outside_session, np.nan, scores)
            return regress_on_scores(
                np.ascontiguousarray(scores[None], float), spreads, run.first_trading_bar
            )

        regressions = map(regress_on_layer, layers)
        return Prediction(*map(np.concatenate, zip(*regressions, strict=True)))

    def _compute_mispricing(self) -> np.ndarray:
        signals = self._run.strategy_signals[0]
        instances = signals.window_strategies.instances if signals.window_strategies else [signals.strategy]
        has_default_halflife = all(
            type(item) is Graded and item.halflife == Graded().halflife for item in instances
        )
        if has_default_halflife and "z" in signals.signal_result.indicators:
            return signals.signal_result.indicators["z"]
        return compute_mispricing_zscore(self._run.windows, self._run.calibration)

    @cached_property
    def _round_trip_bps(self) -> dict[str, float]:
        return dict(zip(self._run.names, compute_round_trip_bps(self._run).tolist(), strict=True))


def _remove_returns(marks: np.ndarray, bar_mask: np.ndarray) -> np.ndarray:
    """Return `marks` (bar_count, ticker_count) with a zero return on the bars in `bar_mask`."""
    growth = np.ones_like(marks)
    growth[1:] = marks[1:] / marks[:-1]
    return marks / np.cumprod(np.where(bar_mask[:, None] & np.isfinite(growth), growth, 1), axis=0)
