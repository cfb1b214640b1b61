"""Fit each copula on the training bars of every window, and compute mispricing on the trading bars."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from copulatrade.copulas import Copula, registry
from copulatrade.copulas.estimation.calibration import WindowFits
from copulatrade.copulas.estimation.training import TrainingBatch
from copulatrade.copulas.model import ModelSpec
from copulatrade.engine.copula_guard import calibrate_with_guard
from copulatrade.engine.pair_fits import (
    compute_direction,
    fit_pairs,
    fit_spreads,
    generate_pair_tasks,
    generate_spread_tasks,
)
from copulatrade.engine.partner_fits import PartnerFits, fit_partners, generate_partner_tasks
from copulatrade.engine.window_table import WindowTable
from copulatrade.parallel.mapper import Mapper, map_in_process, run_tasks

#: If one batch has more than this share of the windows, contention for the GIL costs more than threads save.
_MAX_PARALLEL_BATCH_SHARE = 0.9
#: By `fitted_to`: the function that fits a batch of windows, and the generator of its arguments.
_FITTERS: dict[str, tuple[Callable[..., Any], Callable[..., Iterable[tuple[Any, ...]]]]] = {
    "legs": (fit_pairs, generate_pair_tasks),
    "spreads": (fit_spreads, generate_spread_tasks),
    "partners": (fit_partners, generate_partner_tasks),
}


@dataclass(frozen=True, eq=False)
class Calibration:
    """Copula fits and mispricing indices for every row of a window table.

    Parameters
    ----------
    model : ModelSpec
        Copulas and estimation options.
    tau : ndarray of shape (window_count,)
        Kendall's tau on the training observations.
    u, v, mi_a, mi_b : ndarray of shape (copula_count, window_count, observation_count)
        Uniform margins and conditional probabilities on the trading observations.
    """

    model: ModelSpec
    tau: np.ndarray
    #: +1 where leg B is traded against leg A. -1 where their returns are negatively dependent, so that
    #: both legs are held on the same side and strategies see leg B inverted.
    direction: np.ndarray
    #: True where strategies also see `v` and `mi_b` inverted. Never true for partners.
    is_inverted: np.ndarray
    u: np.ndarray
    v: np.ndarray
    mi_a: np.ndarray
    mi_b: np.ndarray
    #: Window indices of each batch, and its fits by copula.
    _batches: list[np.ndarray]
    _fits: list[list[WindowFits | PartnerFits]]

    def iterate_batches(self) -> Iterator[tuple[np.ndarray, list[WindowFits | PartnerFits]]]:
        """Iterate over (window indices, fits by copula) for each batch."""
        return zip(self._batches, self._fits, strict=True)

    @cached_property
    def _batch_positions(self) -> np.ndarray:
        """Batch index and position within the batch, of shape (window_count, 2)."""
        positions = np.empty((len(self.tau), 2), dtype=int)
        for batch_index, rows in enumerate(self._batches):
            positions[rows, 0], positions[rows, 1] = batch_index, np.arange(len(rows))
        return positions

    def get_copula(self, copula_index: int, window_index: int) -> Copula:
        """Return one fitted copula.

        Parameters
        ----------
        copula_index : int
            Index into `model.copulas`.
        window_index : int
            Row of the window table.
        """
        batch_index, batch_position = self._batch_positions[window_index].tolist()
        return self._fits[batch_index][copula_index].get_copula(batch_position)

    def get_training_points(self, window_index: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the training `u` and `v` of the first copula, each of shape (observation_count,).

        Parameters
        ----------
        window_index : int
            Row of the window table.
        """
        batch_index, batch_position = self._batch_positions[window_index].tolist()
        return (
            self._fits[batch_index][0].get_training_points(batch_position)
            if self.model.copulas
            else (np.empty(0),) * 2
        )

    def collect_attribute(self, name: str) -> np.ndarray:
        """Collect one attribute of the fits into shape (copula_count, window_count).

        Parameters
        ----------
        name : str
            Attribute name, such as "theta".
        """
        values = np.hstack([[getattr(fit, name) for fit in batch] for batch in self._fits])
        return values[:, np.argsort(np.concatenate(self._batches))]

    def collect_parameters(self) -> dict[str, np.ndarray]:
        """Collect each parameter by name into shape (copula_count, window_count), with NaN where absent."""
        parameters: dict[str, np.ndarray] = {}
        for rows, batch in self.iterate_batches():
            for copula_index, fit in enumerate(batch):
                for name, values in fit.parameters.items():
                    parameters.setdefault(name, np.full(self.mi_a.shape[:2], np.nan))[copula_index, rows] = (
                        values
                    )
        return parameters

    def compute_log_density(self) -> np.ndarray:
        """Compute the copula log density of each trading observation, with the shape of `mi_a`."""
        densities = np.empty(self.mi_a.shape)
        for rows, batch in self.iterate_batches():
            for copula_index, fit in enumerate(batch):
                densities[copula_index, rows] = fit.compute_log_density(
                    self.u[copula_index, rows], self.v[copula_index, rows]
                )
        return densities

    def collect_failures(self, copula_index: int) -> dict[int, str]:
        """Return the reason for each failed fit, by window index.

        Parameters
        ----------
        copula_index : int
            Index into `model.copulas`.
        """
        return {
            int(rows[batch_position]): reason
            for rows, batch in self.iterate_batches()
            for batch_position, reason in batch[copula_index].failures.items()
        }

    def select_oriented_indices(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Copy `mi_a` and `mi_b` as strategies see them, with shape (copula_count, len(rows), ...).

        Parameters
        ----------
        rows : ndarray of int
            Rows of the window table.
        """
        mi_b, is_inverted = self.mi_b.take(rows, axis=1), self.is_inverted[rows]
        mi_b[:, is_inverted] = 1 - mi_b[:, is_inverted]
        return self.mi_a.take(rows, axis=1), mi_b


def calibrate_windows(windows: WindowTable, model: ModelSpec, mapper: Mapper = map_in_process) -> Calibration:
    """Fit every copula to every window, and compute the mispricing indices.

    Parameters
    ----------
    windows : WindowTable
        Rows to fit.
    model : ModelSpec
        Copulas and estimation options.
    mapper : Mapper
        Executor of the batches.
    """
    calibrate = partial(_calibrate_all_windows, windows, model, mapper)
    return calibrate_with_guard(windows, model, calibrate, partial(_compute_window_indices, windows))


def _compute_window_indices(windows: WindowTable, model: ModelSpec, row: int) -> np.ndarray:
    """Fit one copula to one row, and return mi_a and mi_b with shape (2, observation_count)."""
    fit_batch, generate_tasks = _FITTERS[windows.selector.fitted_to]
    (arguments,) = generate_tasks(windows, [np.array([row])], model, {})
    ((_, _, mi_a, mi_b),) = fit_batch(*arguments)[-1]
    return np.concatenate([mi_a, mi_b])


def _calibrate_all_windows(windows: WindowTable, model: ModelSpec, mapper: Mapper) -> Calibration:
    tau, sign = np.empty(len(windows)), np.empty(len(windows), dtype=np.int8)
    shape = len(model.copulas), len(windows), windows.max_trading_bars
    # Families share their margins, unless those are fitted with the copula.
    uniforms = np.empty((2, shape[0] if model.estimator == "full-ml" else 1, *shape[1:]))
    mi_a, mi_b = np.empty(shape), np.empty(shape)
    fits: list[list[WindowFits | PartnerFits]] = []
    initial_copulas: dict[str, Copula] = {}
    if warm_start_names := [
        name for name in model.copulas if windows.partners is None and registry.get_family(name).warm_starts
    ]:
        mapper = map_in_process  # each batch starts from the last fit of the one before
    batches = list(windows.iterate_batches(in_order=bool(warm_start_names), max_values=model.batch_values))
    if max(map(len, batches)) > _MAX_PARALLEL_BATCH_SHARE * len(windows):
        mapper = map_in_process

    fit_batch, generate_tasks = _FITTERS[windows.selector.fitted_to]
    results = run_tasks(
        mapper,
        fit_batch,
        generate_tasks(windows, batches, model, initial_copulas),
        len(batches),
        "Fitting copulas",
    )
    for rows, result in zip(batches, results, strict=True):
        tau[rows], sign[rows], batch_fits, values = result
        for copula_index, (u, v, a, b) in enumerate(values):
            mi_a[copula_index, rows], mi_b[copula_index, rows] = a, b
            if copula_index < uniforms.shape[1]:
                uniforms[0, copula_index, rows], uniforms[1, copula_index, rows] = u, v
        fits.append(batch_fits)
        last_position = len(rows) - 1
        for name, fit in zip(model.copulas, batch_fits, strict=True):
            if name in warm_start_names and last_position not in fit.failures:
                initial_copulas[name] = fit.get_copula(last_position)
    u, v = np.broadcast_to(uniforms, (2, *shape))
    is_inverted = sign < 0
    if windows.partners is not None and not windows.leg_b_label:  # --against, which no copula has seen
        for rows in batches:
            sign[rows] = compute_direction(
                TrainingBatch(*np.diff(windows.compute_training_levels(rows, include_overnight=False)))
            )
    return Calibration(model, tau, sign, is_inverted, u, v, mi_a, mi_b, batches, fits)
