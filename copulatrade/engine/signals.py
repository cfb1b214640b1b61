"""Run a strategy over every window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copulatrade import progress
from copulatrade.copulas.rotation import reflect_v
from copulatrade.data.calendar import format_timestamp
from copulatrade.engine.mispricing import Calibration
from copulatrade.engine.strategy_set import uses_copula
from copulatrade.engine.window_table import WindowTable
from copulatrade.parallel.threads import open_thread_executor
from copulatrade.plugins.copulas import find_user_families
from copulatrade.plugins.running import ComponentTask, run_strategy, stack_signal_results
from copulatrade.strategies import Gap, Graded
from copulatrade.strategies.base import SignalResult, VectorizedStrategy, is_builtin_strategy
from copulatrade.strategies.window import Bars, Strategy, Window

#: Signals per call of a strategy that reads only trading bars, so that its arrays stay in the CPU cache.
_BATCH_SIGNAL_COUNT = 2**17


class WindowStrategies(NamedTuple):
    """The instances of one strategy class that trade a window table. A pair's own `params` add instances."""

    instances: Sequence[Strategy]
    #: Each row's index into `instances`, of shape (window_count,).
    instance_indices: np.ndarray

    @classmethod
    def from_strategy(cls, strategy: Strategy, windows: WindowTable) -> WindowStrategies:
        """Assign one instance to every row.

        Parameters
        ----------
        strategy : Strategy
            Built-in or plug-in instance.
        windows : WindowTable
            Rows to trade.
        """
        return cls([strategy], np.zeros(len(windows), dtype=int))


@dataclass(frozen=True, eq=False)
class LazyIndicators(Mapping[str, np.ndarray]):
    """The indicators of a strategy that reads only `mi_a` and `mi_b`, recomputed on each access."""

    names: tuple[str, ...]
    variant: WindowStrategies
    calibration: Calibration

    def select_rows(self, rows: np.ndarray) -> Mapping[str, np.ndarray]:
        """Compute every indicator, each of shape (copula_count, len(rows), observation_count).

        Parameters
        ----------
        rows : ndarray of int
            Rows of the window table.
        """
        series = self.calibration.select_oriented_indices(rows)
        return _run_vectorized(self.variant, rows, series, keep_indicators=True).indicators

    def __getitem__(self, name: str) -> np.ndarray:
        return self.select_rows(np.arange(len(self.variant.instance_indices)))[name]

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def compute_strategy_signals(
    strategy: Strategy, name: str, windows: WindowTable, calibration: Calibration, cost_rate: float = 0.0
) -> SignalResult:
    """Compute signals of shape (copula_count, window_count, observation_count), ignoring pairs' `params`.

    The first axis has length 1 if the strategy uses no copula.

    Parameters
    ----------
    strategy : Strategy
        Built-in or plug-in instance.
    name, windows, calibration, cost_rate
        As in `compute_variant_signals`.
    """
    variant = WindowStrategies.from_strategy(strategy, windows)
    return compute_variant_signals([variant], name, windows, calibration, cost_rate)[0]


def compute_variant_signals(
    variants: Sequence[WindowStrategies],
    name: str,
    windows: WindowTable,
    calibration: Calibration,
    cost_rate: float = 0.0,
    thread_count: int | None = 1,
) -> list[SignalResult]:
    """Compute the signals of one strategy at several parameter settings.

    Parameters
    ----------
    variants : sequence of WindowStrategies
        Instances of one class. A vectorized strategy keeps its indicators only if there is a single variant.
    name : str
        Strategy name for error messages.
    windows : WindowTable
        Rows to trade.
    calibration : Calibration
        Copula fits of those rows.
    cost_rate : float
        Fee plus slippage of one fill, as a fraction of its value.
    thread_count : int or None
        Maximum number of threads of a built-in strategy. None uses every core.
    """
    strategy = variants[0].instances[0]
    if not is_builtin_strategy(strategy):
        return [
            _compute_plugin_signals(variant, name, windows, calibration, cost_rate) for variant in variants
        ]
    is_single, reads_training = len(variants) == 1, strategy.required_series != ("mi_a", "mi_b")
    if thread_count != 1 and find_user_families((*calibration.model.copulas, *calibration.model.candidates)):
        thread_count = 1  # A strategy may evaluate the fits, and a user's copula need not be thread-safe.

    def run_batch(rows: np.ndarray, fits: Sequence[Any]) -> list[SignalResult]:
        series = _collect_series(strategy, windows, calibration, rows, fits)
        keep_indicators = is_single and reads_training
        return [
            _run_vectorized(variant, rows, series, keep_indicators=keep_indicators) for variant in variants
        ]

    batches, results = _list_batches(strategy, calibration), dict[int, SignalResult]()
    with open_thread_executor(thread_count) as executor:
        for (rows, _), parts in zip(batches, executor.starmap(run_batch, batches), strict=True):
            for index, part in enumerate(parts):
                results[index] = _scatter_result(part, rows, results.get(index), len(windows))
    if is_single and not reads_training:
        indicators = LazyIndicators((), variants[0], calibration)
        names = tuple(indicators.select_rows(np.array([0])))
        return [replace(results[0], indicators=replace(indicators, names=names))]
    return list(results.values())


def compute_mispricing_zscore(windows: WindowTable, calibration: Calibration) -> np.ndarray:
    """Compute the `Graded` z-score with the shape of `mi_a`. Positive means leg A is cheap; padding is NaN.

    Parameters
    ----------
    windows : WindowTable
        Rows to evaluate.
    calibration : Calibration
        Copula fits of those rows.
    """
    return _compute_zscore(Graded(), windows, calibration)


def compute_gap_zscore(windows: WindowTable, calibration: Calibration) -> np.ndarray:
    """Compute the `Gap` z-score, of shape (1, window_count, observation_count).

    Parameters
    ----------
    windows : WindowTable
        Rows to evaluate.
    calibration : Calibration
        Supplies the direction and the batches.
    """
    return _compute_zscore(Gap(), windows, calibration)


def _compute_zscore(
    strategy: VectorizedStrategy, windows: WindowTable, calibration: Calibration
) -> np.ndarray:
    layer_count = len(calibration.mi_a) if uses_copula(strategy) else 1
    z = np.empty((layer_count, *windows.is_observed.shape))
    for rows, fits in _list_batches(strategy, calibration):
        series = _collect_series(strategy, windows, calibration, rows, fits)
        z[:, rows] = strategy.compute_signals(*series).indicators["z"]
    z[:, np.arange(z.shape[-1]) >= windows.trading_observation_count[:, None]] = np.nan
    return z


def _run_vectorized(
    variant: WindowStrategies, rows: np.ndarray, series: Sequence[np.ndarray], *, keep_indicators: bool
) -> SignalResult:
    """Run each instance on its own rows. Axis -2 of each array in `series` corresponds to `rows`."""
    instance_indices, result = variant.instance_indices[rows], None
    for index in np.flatnonzero(np.bincount(instance_indices)).tolist():
        strategy, positions = variant.instances[index], np.flatnonzero(instance_indices == index)
        assert isinstance(strategy, VectorizedStrategy)
        if len(positions) == len(rows):
            result = strategy.compute_signals(*series)
        else:
            part = strategy.compute_signals(*(values.take(positions, axis=-2) for values in series))
            result = _scatter_result(part, positions, result, len(rows))
    assert result is not None
    return result if keep_indicators else SignalResult(result.signal, {}, result.stopped)


def _scatter_result(
    part: SignalResult, rows: np.ndarray, result: SignalResult | None, window_count: int
) -> SignalResult:
    """Write `part` into the `rows` of `result`, which is allocated if it is None.

    Signals are stored as int8 for as long as all are integers, which takes an eighth of the memory.
    """
    shape = (*(part.signal.shape[:-2] or (1,)), window_count, part.signal.shape[-1])
    result = result or SignalResult(np.zeros(shape, dtype=np.int8))
    if result.signal.dtype == np.int8 and not np.array_equal(part.signal, np.rint(part.signal)):
        result = replace(result, signal=result.signal.astype(float))
    result.signal[:, rows] = part.signal
    if part.indicators and not result.indicators:
        result = replace(result, indicators={name: np.full(shape, np.nan) for name in part.indicators})
    for name, values in part.indicators.items():
        result.indicators[name][:, rows] = values
    if part.stopped is not None:
        stopped = np.zeros(shape, dtype=bool) if result.stopped is None else result.stopped
        stopped[:, rows] = part.stopped
        result = replace(result, stopped=stopped)
    return result


def _list_batches(
    strategy: VectorizedStrategy, calibration: Calibration
) -> list[tuple[np.ndarray, Sequence[Any]]]:
    """List the rows of each batch of windows, with their fits if the strategy reads training bars."""
    if strategy.required_series != ("mi_a", "mi_b"):
        # The number of training bars varies by window, and is equal within a batch of fits.
        return list(calibration.iterate_batches())
    window_count, batch_size = (
        len(calibration.tau),
        max(1, _BATCH_SIGNAL_COUNT // calibration.mi_a[:, 0].size),
    )
    return [
        (rows, ()) for rows in np.split(np.arange(window_count), range(batch_size, window_count, batch_size))
    ]


def _collect_series(
    strategy: VectorizedStrategy,
    windows: WindowTable,
    calibration: Calibration,
    rows: np.ndarray,
    fits: Sequence[Any],
) -> list[np.ndarray]:
    """Collect the `required_series` of a strategy for one batch of windows."""
    series: dict[str, np.ndarray] = {}
    required = strategy.required_series
    if "log_prices" in required:
        train, trade = _compute_log_prices(
            windows, calibration, rows, include_overnight=not isinstance(strategy, Gap)
        )
        series |= {"train_log_prices": train, "log_prices": trade[..., 1:]}
    if "train_mi_a" in required:
        mi_a, mi_b = map(np.stack, zip(*(fit.compute_training_mispricing()[2:] for fit in fits), strict=True))
        is_inverted = calibration.is_inverted[rows]
        mi_b[:, is_inverted] = 1 - mi_b[:, is_inverted]
        series |= {"train_mi_a": mi_a, "train_mi_b": mi_b}
    if "mi_a" in required:
        series["mi_a"], series["mi_b"] = calibration.select_oriented_indices(rows)
    return [series[name] for name in required]


def _compute_log_prices(
    windows: WindowTable, calibration: Calibration, rows: np.ndarray, *, include_overnight: bool
) -> Sequence[np.ndarray]:
    """Return training and trading log prices (leg, window, observation), each with one leading bar."""
    levels = (
        windows.compute_training_levels(rows, include_overnight=include_overnight),
        windows.compute_trading_levels(rows, include_overnight=include_overnight),
    )
    for level in levels:
        level[1] *= calibration.direction[rows, None]
    return levels


def _compute_training_indices(
    calibration: Calibration, rows: np.ndarray, fits: Sequence[Any]
) -> Sequence[np.ndarray]:
    """Return oriented u, v, mi_a and mi_b, each of shape (copula, window, training observation)."""
    by_copula = [fit.compute_training_mispricing() for fit in fits]
    return _orient_indices(calibration.is_inverted[rows], *map(np.stack, zip(*by_copula, strict=True)))


def _get_trading_indices(calibration: Calibration, rows: np.ndarray) -> Sequence[np.ndarray]:
    """Return oriented u, v, mi_a and mi_b, each of shape (copula, window, trading observation)."""
    return _orient_indices(
        calibration.is_inverted[rows],
        *(values[:, rows] for values in (calibration.u, calibration.v, calibration.mi_a, calibration.mi_b)),
    )


def _orient_indices(
    is_inverted: np.ndarray, u: np.ndarray, v: np.ndarray, mi_a: np.ndarray, mi_b: np.ndarray
) -> Sequence[np.ndarray]:
    v[:, is_inverted], mi_b[:, is_inverted] = 1 - v[:, is_inverted], 1 - mi_b[:, is_inverted]
    return u, v, mi_a, mi_b


def _compute_plugin_signals(
    variant: WindowStrategies, name: str, windows: WindowTable, calibration: Calibration, cost_rate: float
) -> SignalResult:
    has_copula = uses_copula(variant.instances[0])
    # Mask (window, copula) of those with a trading observation and a successful fit.
    is_traded = (windows.trading_observation_count > 0)[:, None]
    if has_copula:
        is_traded = is_traded & ~np.isnan(calibration.mi_a[:, :, 0].T)
    results, indices = [], []
    for index, strategy in enumerate(variant.instances):
        task_mask = is_traded & (variant.instance_indices == index)[:, None]
        generate_tasks = partial(
            _generate_tasks, windows, calibration, task_mask, has_copula, cost_rate, "Running the strategy"
        )
        results += run_strategy(strategy, name, generate_tasks)
        indices += np.argwhere(task_mask)[:, ::-1].tolist()
    result = stack_signal_results(results, indices, (is_traded.shape[1], *windows.is_observed.shape))
    # Plots and `signal` show the mispricing indices by default, and this strategy has none.
    return (
        result if has_copula or result.indicators else replace(result, indicators={"signal": result.signal})
    )


def generate_plain_tasks(
    windows: WindowTable, calibration: Calibration, cost_rate: float = 0.0
) -> Iterator[ComponentTask]:
    """Generate a task for each row with a trading observation, in chronological order.

    Each window has `copula=None`, and empty `u`, `v`, `mi_a` and `mi_b`.

    Parameters
    ----------
    windows, calibration, cost_rate
        As in `compute_variant_signals`.
    """
    task_mask = (windows.trading_observation_count > 0)[:, None]
    return _generate_tasks(windows, calibration, task_mask, False, cost_rate, "Estimating hedge ratios")


def _generate_tasks(
    windows: WindowTable,
    calibration: Calibration,
    task_mask: np.ndarray,
    has_copula: bool,
    cost_rate: float,
    progress_label: str,
) -> Iterator[ComponentTask]:
    """Generate a task for each true element of `task_mask`, which has shape (window_count, layer_count)."""
    # Tasks must be chronological and batches are not, so each batch is a lazy generator shared by its rows.
    has_tasks = task_mask.any(axis=1)
    batch_by_row: dict[int, Iterator[list[ComponentTask]]] = {}
    for rows, fits in calibration.iterate_batches():
        batch_by_row |= dict.fromkeys(
            rows[has_tasks[rows]].tolist(),
            _generate_batch_tasks(
                windows, calibration, rows, fits if has_copula else (), task_mask, cost_rate
            ),
        )
    for row in progress.track_progress(sorted(batch_by_row), progress_label):
        yield from next(batch_by_row.pop(row))


def _generate_batch_tasks(
    windows: WindowTable,
    calibration: Calibration,
    rows: np.ndarray,
    fits: Sequence[Any],
    task_mask: np.ndarray,
    cost_rate: float,
) -> Iterator[list[ComponentTask]]:
    """Yield the tasks of each row of one batch that has any. With no `fits`, the windows have no copula."""
    dates = windows.dates.to_numpy()
    train_bars, trade_bars = windows.get_training_bars(rows), windows.get_trading_bars(rows)
    # Shape (with and without overnight returns, leg, window, observation).
    log_prices = (
        _compute_log_prices(windows, calibration, rows, include_overnight=include_overnight)
        for include_overnight in (True, False)
    )
    train_logs, trade_logs = map(np.stack, zip(*log_prices, strict=True))
    if fits:
        training = _compute_training_indices(calibration, rows, fits)
        trading = _get_trading_indices(calibration, rows)
    else:
        training = trading = list(np.empty((4, 1, len(rows), 0)))

    def slice_market_data(bars: np.ndarray, logs: np.ndarray, columns: list[int]) -> dict[str, Any]:
        """Slice the fields common to all copulas. `bars` and `logs` have one leading observation."""
        data = {
            name: values[bars[1:]] if values.ndim == 1 else values[bars[1:, None], columns]
            for name, values in windows.data.items()
        }
        prices, returns = np.exp(logs[0].T[1:]), np.diff(logs[1].T, axis=0)
        return {
            "dates": dates[bars[1:]],
            "prices": prices,
            "returns": returns,
            "data": data,
            "cost_rate": cost_rate,
        }

    def slice_indices(
        arrays: Sequence[np.ndarray], copula_index: int, position: int, bars: int | None
    ) -> dict[str, Any]:
        return {
            key: array[copula_index, position, :bars]
            for key, array in zip(("u", "v", "mi_a", "mi_b"), arrays, strict=True)
        }

    for position, row in enumerate(rows.tolist()):
        if not task_mask[row].any():
            continue
        pair, observation_count = windows.labels[row], windows.trading_observation_count[row]
        columns = list(dict.fromkeys(windows.members[row].tolist()))  # a basket is padded with leg A
        train_data = slice_market_data(train_bars[position], train_logs[:, :, position], columns)
        trade_data = slice_market_data(
            trade_bars[position, : observation_count + 1],
            trade_logs[:, :, position, : observation_count + 1],
            columns,
        )
        tickers, row_tasks = tuple(windows.tickers[columns]), []
        first_date, last_date = map(format_timestamp, trade_data["dates"][[0, -1]])
        for copula_index in np.flatnonzero(task_mask[row]).tolist():
            copula, subject = None, pair
            if fits:
                copula = calibration.get_copula(copula_index, row)
                copula = reflect_v(copula) if calibration.is_inverted[row] else copula
                subject = f"{pair}, {calibration.model.copulas[copula_index]}"
            window = Window(
                **trade_data,
                **slice_indices(trading, copula_index, position, observation_count),
                copula=copula,
                train=Bars(**train_data, **slice_indices(training, copula_index, position, None)),
                tickers=tickers,
            )
            description = f"the window {first_date} to {last_date} ({subject})"
            row_tasks.append(
                ComponentTask(
                    window,
                    (copula_index, pair, windows.cohort[row], windows.date_limits[row].tobytes()),
                    description,
                )
            )
        yield row_tasks
