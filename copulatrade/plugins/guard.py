"""Detect look-ahead in a strategy or a hedge model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np

from copulatrade.data.calendar import format_timestamp
from copulatrade.errors import InputError
from copulatrade.plugins.calling import ComponentTask, WindowCaller
from copulatrade.plugins.copying import make_scalar_copier
from copulatrade.plugins.kinds import STRATEGY
from copulatrade.strategies.base import SignalResult
from copulatrade.strategies.window import Window

#: The first windows with a trade are truncated at every bar, up to a limit, and the others at a sample.
_EXHAUSTIVE_WINDOW_COUNT = 3
_EXHAUSTIVE_CUT_COUNT, _SAMPLED_CUT_COUNT = 256, 3
#: Sums round differently in arrays of different lengths. Signals are equal if they differ by less than
#: this fraction of the window's largest, which allows for single precision and is too small to exploit.
_RELATIVE_TOLERANCE = 1e-6


@dataclass
class LookAheadGuard(WindowCaller):
    """Check that truncating a window changes none of a component's earlier outputs.

    Only copies see truncated windows. They are made after `fit_window`, so they reuse its fit.
    """

    _exhaustive_remaining: int = field(default=_EXHAUSTIVE_WINDOW_COUNT, init=False)

    def evaluate(self, instance: Any, task: ComponentTask, training_output: None) -> SignalResult:
        window, description = task.argument, task.description
        pristine = self.copy_component(instance)
        make_copy = make_scalar_copier(pristine) or partial(self.copy_component, pristine)
        truncated_indicators: dict[int, dict[str, np.ndarray]] = {}

        def run_truncated(bar_count: int) -> np.ndarray | InputError:
            clone = make_copy()
            try:
                signal, returned = self._call_and_check_shape(clone, window.head(bar_count), description)
            except InputError as error:
                return error
            if isinstance(returned, SignalResult):
                truncated_indicators[bar_count] = _copy_indicators(returned, bar_count)
            return signal

        # Run the shortest first, so that external state, such as a file, cannot yet hold a later bar.
        results = {
            bar_count: run_truncated(bar_count) for bar_count in _choose_initial_cut_lengths(len(window))
        }
        output = self._compute_output(instance, window, description)
        full_signal = output.signal
        self.after()
        results |= {
            bar_count: run_truncated(bar_count)
            for bar_count in self._choose_cut_lengths(full_signal)
            if bar_count not in results
        }

        full_bytes = full_signal.tobytes()
        for bar_count, truncated_signal in sorted(results.items()):
            if isinstance(truncated_signal, np.ndarray):
                # Comparing bytes, and checking values only on a mismatch, halves the array calls of a check.
                if (
                    full_bytes.startswith(truncated_signal.tobytes())
                    or not _find_mismatches(truncated_signal, full_signal).size
                ):
                    continue
                if not (problem := self._describe_invalid_value(truncated_signal, window)):
                    raise self._make_mismatch_error(
                        pristine, window, description, full_signal, truncated_signal
                    )
                truncated_signal = self._make_invalid_output_error(instance, problem, description)
            if full_signal[:bar_count].any():  # otherwise too few bars to warm up, and no trade is at stake
                raise InputError(
                    f"{truncated_signal} This happened in the look-ahead check, with the window cut off "
                    f"after {format_timestamp(window.dates[bar_count - 1])}: a {self.kind.label} must work "
                    "on a window of any length."
                ) from truncated_signal
        for _, indicators in sorted(truncated_indicators.items()):
            self._require_equal_indicators(task, output.indicators, indicators)
        return output

    def _require_equal_indicators(
        self, task: ComponentTask, full: Mapping[str, np.ndarray], truncated: Mapping[str, np.ndarray]
    ) -> None:
        """Indicators change no trade, but reports quote them as the values that were known on a bar."""
        for name, values in truncated.items():
            if name not in full or full[name].tobytes().startswith(values.tobytes()):
                continue
            if (bars := _find_mismatches(values, full[name])).size:
                raise self._make_look_ahead_error(
                    task.argument, task.description, f"indicator {name!r}", full[name], values, bars[0]
                )

    def _choose_cut_lengths(self, signal: np.ndarray) -> list[int]:
        """Choose truncation lengths. Look-ahead is most visible when the window ends at a signal change."""
        changes = [0] * bool(signal[0]) + ((signal[1:] != signal[:-1]).nonzero()[0] + 1).tolist()
        count, ends = _SAMPLED_CUT_COUNT, set()
        if changes and self._exhaustive_remaining:
            self._exhaustive_remaining -= 1
            count, ends = (
                _EXHAUSTIVE_CUT_COUNT,
                set(_sample_evenly(range(len(signal)), _EXHAUSTIVE_CUT_COUNT)),
            )
        ends |= {end for change in _sample_evenly(changes, count) for end in (change - 1, change)}
        return [end + 1 for end in sorted(ends) if 0 <= end < len(signal) - 1]

    def _make_mismatch_error(
        self,
        pristine: Any,
        window: Window,
        description: str,
        full_signal: np.ndarray,
        truncated_signal: np.ndarray,
    ) -> InputError:
        if _find_mismatches(
            self._compute_output(self.copy_component(pristine), window, description).signal, full_signal
        ).size:
            return InputError(
                f"{self.subject} gave two different answers for {description}, so it cannot "
                "be checked for look-ahead. Seed its random numbers, and keep its state on self."
            )
        quantity = "signal" if self.kind is STRATEGY else "ratio"
        bar = _find_mismatches(truncated_signal, full_signal)[0]
        return self._make_look_ahead_error(window, description, quantity, full_signal, truncated_signal, bar)

    def _make_look_ahead_error(
        self,
        window: Window,
        description: str,
        quantity: str,
        full: np.ndarray,
        truncated: np.ndarray,
        bar: int,
    ) -> InputError:
        return InputError(
            f"{self.subject} has look-ahead. In {description}, its {quantity} on bar "
            f"{format_timestamp(window.dates[bar])} is {full[bar]:.7g} when it sees the whole window, "
            f"but {truncated[bar]:.7g} when the window ends on "
            f"{format_timestamp(window.dates[len(truncated) - 1])}. Use no later bar: no negative "
            "shift, centred average or statistic of the whole window. Keep any state on self."
        )


@lru_cache(maxsize=8)
def _choose_initial_cut_lengths(bar_count: int) -> list[int]:
    return [
        end + 1
        for end in sorted({0, *_sample_evenly(range(bar_count), _SAMPLED_CUT_COUNT)} - {bar_count - 1})
    ]


def _copy_indicators(result: SignalResult, bar_count: int) -> dict[str, np.ndarray]:
    """Copy the indicators that have one number per bar. Only the full window's output must be valid."""
    with suppress(AttributeError, TypeError, ValueError):
        arrays = {name: np.array(values, dtype=float) for name, values in result.indicators.items()}
        return {name: values for name, values in arrays.items() if values.shape == (bar_count,)}
    return {}


def _find_mismatches(truncated: np.ndarray, full: np.ndarray) -> np.ndarray:
    """Find the bars on which two outputs differ by more than the tolerance. NaN equals only NaN."""
    tolerance = _RELATIVE_TOLERANCE * np.abs(full).max(initial=0, where=np.isfinite(full))
    is_equal = np.isclose(truncated, full[: len(truncated)], rtol=0, atol=tolerance, equal_nan=True)
    return np.flatnonzero(~is_equal)


def _sample_evenly(values: Sequence[int], count: int) -> Sequence[int]:
    if len(values) <= count:
        return values
    return [values[int((index + 0.5) * len(values) / count)] for index in range(count)]
