"""Per-bar plot data of each window of a backtest."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter

import numpy as np

from copulatrade.copulas.estimation.calibration import WindowFits
from copulatrade.engine.pair_fits import compute_spreads
from copulatrade.execution.run import Run
from copulatrade.reporting.plot_data import CURVE_GRID, CURVE_LEVELS, WindowBars

#: A longer training sample is downsampled evenly.
_MAX_TRAINING_POINTS = 1500
#: Limit on windows times bars in a batch.
_MAX_BATCH_BAR_COUNT = 2**15


class WindowBarsBuilder:
    """Slices `WindowBars` from a run's arrays.

    Parameters
    ----------
    run : Run
        The backtest.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._windows, self._calibration = run, run.windows, run.calibration
        self._hedge = run.formation.get_hedge(run.config)
        self._curves: dict[int, np.ndarray] = {}

    @cached_property
    def lengths(self) -> np.ndarray:
        """Each window's bar count, extended to its last fill."""
        windows, trades = self._windows, self._run.simulation.trades
        lengths = np.minimum(windows.trade_end, len(windows.dates)) - windows.trade_start
        np.maximum.at(lengths, trades.row, trades.exit - windows.trade_start[trades.row] + 1)
        return lengths

    @cached_property
    def correlations(self) -> dict[str, np.ndarray]:
        """Correlations of shape (window_count, observation_count), for each dynamic copula."""
        fit = self._calibration
        paths: dict[str, np.ndarray] = {}
        for window_indices, batch in fit.iterate_batches():
            for copula_index, (name, fits) in enumerate(zip(fit.model.copulas, batch, strict=True)):
                if "dcc" in fits.family:
                    path = paths.setdefault(name, np.full(self._windows.is_observed.shape, np.nan))
                    path[window_indices] = fits.compute_correlations(
                        fit.u[copula_index, window_indices], fit.v[copula_index, window_indices]
                    )
        return paths

    def select_indicators(self, rows: np.ndarray) -> list[dict[str, np.ndarray]]:
        """Return each variant's indicators (for a plug-in, the indices) of `rows`, by (row, observation)."""
        indicators, fit = [], self._calibration
        for strategy_signals, layers in groupby(self._run.list_signal_layers(), itemgetter(0)):
            selected = dict(strategy_signals.select_indicators(rows)) or {
                "mi_a": fit.mi_a[:, rows],
                "mi_b": fit.mi_b[:, rows],
            }
            indicators += [{name: values[layer] for name, values in selected.items()} for _, layer in layers]
        return indicators

    @cached_property
    def is_fractional(self) -> list[bool]:
        """For each variant, whether any signal is fractional."""
        return [
            not self._run.has_integer_signals and bool((signal != np.rint(signal)).any())
            for signal in self._run.signals
        ]

    def split_rows(self, rows: np.ndarray) -> list[np.ndarray]:
        """Split window indices into batches whose series take little memory."""
        batch_size = max(1, _MAX_BATCH_BAR_COUNT // self._windows.max_trading_bars)
        return [rows[start : start + batch_size] for start in range(0, len(rows), batch_size)]

    def build_windows(self, window_indices: Iterable[int]) -> dict[int, WindowBars]:
        """Build the `WindowBars` of each of `window_indices`, by index."""
        requested = np.fromiter(window_indices, int)
        bars: dict[int, WindowBars] = {}
        self._cache_curves(np.setdiff1d(requested, list(self._curves)))
        for rows in self.split_rows(requested):
            bars |= zip(rows.tolist(), self._build_batch(rows), strict=True)
        return bars

    def compute_legs(self, rows: np.ndarray, bar_count: int) -> np.ndarray:
        """Compute `WindowBars.legs`, with shape (3, len(rows), 1 + bar_count).

        A basket's price is a weighted geometric mean. Prices are constant after the last bar of the run.
        """
        windows = self._windows
        bars = np.minimum(windows.trade_start[rows, None] + np.arange(-1, bar_count), len(windows.dates) - 1)
        marks = windows.price_matrix.mark_prices[bars[:, None], windows.members[rows, :, None]]
        log_marks = np.log(marks)
        log_a, log_b = log_marks[:, 0], np.einsum("wm,wmb->wb", windows.weights[rows], log_marks[:, 1:])
        ratios = self._hedge.direction[rows, None] * self._hedge.get_ratios(rows[:, None], bars[:, :-1])
        spread = np.pad((np.diff(log_a) - ratios * np.diff(log_b)).cumsum(axis=1), ((0, 0), (1, 0)))
        return np.stack(
            [marks[:, 0], np.where(windows.is_basket[rows, None], np.exp(log_b), marks[:, 1]), spread]
        )

    def _build_batch(self, rows: np.ndarray) -> list[WindowBars]:
        windows, fit, lengths = self._windows, self._calibration, self.lengths[rows]
        shape = len(rows), windows.max_trading_bars
        bar_count, is_observed = max(lengths.max(), shape[1]), windows.is_observed[rows]
        is_observation = np.arange(shape[1]) < is_observed.sum(axis=1, keepdims=True)

        def align_to_bars(values: np.ndarray) -> np.ndarray:
            aligned = np.full((*values.shape[:-1], 1 + bar_count), np.nan)
            aligned[..., 1 : 1 + shape[1]][..., is_observed] = values[..., is_observation]
            return aligned

        indicators = np.full((len(self._run.names), 2, *shape), np.nan)
        for variant_indicators, named_indicators in zip(
            indicators, self.select_indicators(rows), strict=True
        ):
            for target, values in zip(variant_indicators, named_indicators.values(), strict=False):
                target[:] = values
        margins = slice(None if fit.model.estimator == "full-ml" else 1)
        spreads = np.empty((0, *shape))
        if windows.reference_column is not None:  # one window at a time, since training lengths differ
            spreads = np.hstack([compute_spreads(windows, row)[1][..., 1:] for row in rows[:, None]])
        layers = self._run.list_signal_layers() if any(self.is_fractional) else []
        signals = [strategy_signals.signal_result.signal[layer, rows] for strategy_signals, layer in layers]
        series = {
            "units": np.stack([fit.u[margins, rows], fit.v[margins, rows]], axis=1),
            "gauges": indicators,
            "correlation": np.reshape([path[rows] for path in self.correlations.values()], (-1, *shape)),
            "spreads": spreads,
            "signals": np.reshape(signals, (-1, *shape)),
        }
        series = {name: align_to_bars(values) for name, values in series.items()}
        series["legs"] = self.compute_legs(rows, bar_count)
        return [
            WindowBars(
                **{name: values[..., position, : 1 + length] for name, values in series.items()},
                training=self._sample_training_points(row),
                curves=self._curves[row],
            )
            for position, (row, length) in enumerate(zip(rows.tolist(), lengths.tolist(), strict=True))
        ]

    def _sample_training_points(self, window_index: int) -> np.ndarray:
        points = np.array(self._calibration.get_training_points(window_index))
        return points[:, :: points.shape[1] // _MAX_TRAINING_POINTS + 1]

    def _cache_curves(self, requested: np.ndarray) -> None:
        is_requested = np.isin(np.arange(len(self._windows)), requested)
        for rows, batch in self._calibration.iterate_batches():
            if (positions := np.flatnonzero(is_requested[rows])).size:
                curves = np.full((len(positions), len(batch), len(CURVE_LEVELS), len(CURVE_GRID)), np.nan)
                for copula_index, fits in enumerate(batch):
                    if isinstance(fits, WindowFits):  # a copula of four tickers has no such curves
                        v_given_u = partial(fits.v_given_u, windows=positions)
                        curves[:, copula_index] = compute_quantile_curves(v_given_u, len(positions))
                self._curves.update(zip(rows[positions].tolist(), curves, strict=True))


def compute_quantile_curves(
    v_given_u: Callable[[np.ndarray, np.ndarray], np.ndarray], window_count: int
) -> np.ndarray:
    """Invert the conditional distribution by bisection, to three decimals.

    Bisecting all windows at once is many times faster than calling each copula's `quantile_curve`.

    Parameters
    ----------
    v_given_u : callable
        P(V <= v | U = u), for arrays of shape (window_count, point_count).
    window_count : int
        Number of fitted copulas.

    Returns
    -------
    ndarray of shape (window_count, level_count, grid_size)
        NaN where the fit failed.
    """
    u = np.tile(CURVE_GRID, (window_count, len(CURVE_LEVELS)))
    levels, v = np.repeat(CURVE_LEVELS, len(CURVE_GRID)), np.full(u.shape, 0.5)
    failed = np.zeros(u.shape, dtype=bool)
    for step in 0.25 / 2 ** np.arange(10):
        probabilities = v_given_u(u, v)
        failed |= np.isnan(probabilities)
        v += np.where(probabilities < levels, step, -step)
    return np.where(failed, np.nan, v).reshape(window_count, len(CURVE_LEVELS), -1)
