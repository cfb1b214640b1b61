"""Check that a user's copula reads no later bar, and name the window and the line of its errors."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from copulatrade.copulas import Copula, registry
from copulatrade.copulas.model import ModelSpec
from copulatrade.copulas.numerics.arrays import clip_probabilities
from copulatrade.data.calendar import format_timestamp
from copulatrade.engine.window_table import WindowTable
from copulatrade.errors import InputError, format_list
from copulatrade.plugins.copulas import find_user_families
from copulatrade.plugins.loading import format_exception
from copulatrade.plugins.running import PLUGIN_LOCK
from copulatrade.plugins.shared_state import StateSnapshot

#: The number of windows that are evaluated on truncated bars, and the number that are refitted alone.
_TRUNCATED_WINDOW_COUNT, _REFITTED_WINDOW_COUNT = 64, 3
#: Probabilities that differ by less than this are equal.
_TOLERANCE = 1e-6


class _Calibration(Protocol):
    @property
    def u(self) -> np.ndarray: ...
    @property
    def v(self) -> np.ndarray: ...
    @property
    def mi_a(self) -> np.ndarray: ...
    @property
    def mi_b(self) -> np.ndarray: ...
    def get_copula(self, copula_index: int, row: int, /) -> Any: ...


def calibrate_with_guard[T: _Calibration](
    windows: WindowTable,
    model: ModelSpec,
    calibrate: Callable[[], T],
    compute_window_indices: Callable[[ModelSpec, int], np.ndarray],
) -> T:
    """Calibrate every window, and raise InputError if a user's copula fails or looks ahead.

    Parameters
    ----------
    windows : WindowTable
        Rows to fit.
    model : ModelSpec
        Copulas and estimation options.
    calibrate : callable
        Returns the calibration of all windows.
    compute_window_indices : callable
        Fits a model of one copula to one row, and returns mi_a and mi_b with shape (2, observation_count).
    """
    # With partners, only the built-in multivariate families are fitted.
    names = model.copulas if windows.partners is None else ()
    families = {name: family for name in names for family in find_user_families([name]).values()}
    if not families:
        return calibrate()
    with PLUGIN_LOCK:
        guards = [
            _CopulaGuard(name, family_class, StateSnapshot(family), windows, model, compute_window_indices)
            for name, (family, family_class) in families.items()
        ]
        try:
            calibration = _calibrate_and_locate_error(calibrate, guards)
            final_states = [StateSnapshot(family) for family, _ in families.values()]
            for guard in guards:
                guard.check(calibration)
        except BaseException:
            for guard in guards:
                guard.initial_state.restore()  # Otherwise the next run would inherit this run's state.
            raise
        for state in final_states:
            state.restore()
    return calibration


def _calibrate_and_locate_error[T](calibrate: Callable[[], T], guards: list[_CopulaGuard]) -> T:
    """Calibrate. A batch's exception does not identify its window, so refit one by one to find it."""
    try:
        return calibrate()
    except Exception:
        for guard in guards:
            for row in range(len(guard.windows)):
                guard.refit_window(row)
        raise


@dataclass(frozen=True)
class _CopulaGuard:
    name: str
    family_class: type
    initial_state: StateSnapshot
    windows: WindowTable
    model: ModelSpec
    compute_window_indices: Callable[[ModelSpec, int], np.ndarray]

    def check(self, calibration: _Calibration) -> None:
        index, counts = self.model.copulas.index(self.name), self.windows.trading_observation_count
        rows = np.flatnonzero((counts > 0) & ~np.isnan(calibration.mi_a[index, :, 0]))
        changes = self.initial_state.find_changes()
        for row in _sample_rows(rows, _TRUNCATED_WINDOW_COUNT):
            u, v = (clip_probabilities(x[index, row, : counts[row]]) for x in (calibration.u, calibration.v))
            self._check_truncation(calibration.get_copula(index, row), row, u, v)
        if registry.get_family(self.name).warm_starts:  # Its fit depends on the earlier windows by design.
            rows = rows[rows == 0]
        for row in _sample_rows(rows, _REFITTED_WINDOW_COUNT):
            expected = np.stack([calibration.mi_a[index, row], calibration.mi_b[index, row]])
            if _find_mismatches(self.refit_window(row)[:, : counts[row]], expected).size:
                locations = list(dict.fromkeys(location.name for location in changes))[:3]
                cause = f" It keeps state in {format_list(locations)}." if locations else ""
                raise InputError(
                    f"The copula {self.name!r} gave two different answers for {self._describe_window(row)}, "
                    f"fitted alone and among the other windows.{cause} State that its fits share would show "
                    "one window another's future. Keep the parameters on the instance that fit returns, and "
                    "seed any random numbers inside fit."
                )

    def refit_window(self, row: int) -> np.ndarray:
        """Fit one window from the initial shared state, and return its mi_a and mi_b."""
        self.initial_state.restore()
        try:
            return self.compute_window_indices(self.model._replace(copulas=[self.name]), row)
        except Exception as error:
            raise self._make_failure_error(error, row) from error

    def _check_truncation(self, copula: Copula, row: int, u: np.ndarray, v: np.ndarray) -> None:
        def evaluate(bar_count: int) -> np.ndarray:
            try:
                methods = copula.u_given_v, copula.v_given_u
                return np.array([method(u[:bar_count].copy(), v[:bar_count].copy()) for method in methods])
            except Exception as error:
                raise self._make_failure_error(error, row) from error

        truncated = [evaluate(bar_count) for bar_count in sorted({1, len(u) // 2, len(u) - 1} - {0})]
        full = evaluate(len(u))
        for indices in truncated:
            if (bars := _find_mismatches(indices, full)).size:
                raise InputError(
                    f"The copula {self.name!r} has look-ahead. In {self._describe_window(row)}, its "
                    f"conditional probability for trading bar {bars[0] + 1} changes when the bars after "
                    f"bar {indices.shape[1]} are removed. u_given_v and v_given_u must compute each element "
                    "from no later element: use no shift, sort or statistic of the whole array."
                )

    def _make_failure_error(self, error: Exception, row: int) -> InputError:
        members = (getattr(member, "__func__", member) for member in vars(self.family_class).values())
        filename = next(
            (member.__code__.co_filename for member in members if inspect.isfunction(member)), None
        )
        reason = format_exception(error, filename).removesuffix(".")
        return InputError(f"The copula {self.name!r} failed in {self._describe_window(row)}: {reason}.")

    def _describe_window(self, row: int) -> str:
        windows = self.windows
        last_bar = min(windows.trade_end[row], len(windows.dates)) - 1
        start, end = (
            format_timestamp(windows.dates[bar])
            for bar in (min(windows.trade_start[row], last_bar), last_bar)
        )
        return f"the window {start} to {end} ({windows.labels[row]})"


def _sample_rows(rows: np.ndarray, count: int) -> list[int]:
    """Return up to `count` evenly spaced rows, including the first and the last."""
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows)), dtype=int)].tolist()


def _find_mismatches(indices: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Find the bars of `indices`, of shape (2, bar_count), that differ from the start of `expected`."""
    is_equal = np.isclose(indices, expected[:, : indices.shape[1]], rtol=0, atol=_TOLERANCE, equal_nan=True)
    return np.flatnonzero(~is_equal.all(axis=0))
