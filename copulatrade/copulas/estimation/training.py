"""Training windows, transformed by their margins once for all families."""

import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulatrade.config.names import normalize_margin_name
from copulatrade.copulas.estimation.observations import (
    Observations,
    RankedObservations,
    SharedSeriesObservations,
)
from copulatrade.copulas.margins import fit_margins
from copulatrade.copulas.margins.base import Margin
from copulatrade.copulas.margins.empirical import EmpiricalMargin
from copulatrade.copulas.margins.garch import GarchMargin
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.ranks import compute_ranks
from copulatrade.errors import InputError


def _zero_incomplete_rows(x: Array) -> tuple[Array, Array]:
    """Return `x` with zeros in rows that have a non-finite value, and a mask of the complete rows."""
    is_complete = np.asarray(np.isfinite(x).all(1))
    return (x if is_complete.all() else np.where(is_complete[:, None], x, 0.0)), is_complete


def _list_failures(tau: Array, is_complete: Array) -> dict[int, str]:
    reasons = "a training value is missing or infinite", "a leg is constant over the training window"
    return {int(row): reasons[int(is_complete[row])] for row in np.flatnonzero(np.isnan(tau))}


class TrainingBatch:
    """Training windows of a pair, with fitted margins.

    Parameters
    ----------
    x, y : ndarray of shape (window_count, n)
        Raw observations of legs A and B. They must not be modified afterwards.
    margins : str
        Margin name, such as "empirical" or "garch".
    seed : int
        Seed for neural margins.

    Attributes
    ----------
    u, v : ndarray of shape (window_count, n)
        The observations on the unit square; under GARCH, the standardised residuals' ranks.
    tau : ndarray of shape (window_count,)
        Kendall's tau-b of the observations, or of the residuals under GARCH.
    legs : tuple of Margin
        The fitted margins.
    fallbacks : ndarray of shape (window_count,)
        Number of legs whose GARCH or neural margin fell back to the empirical one.
    failures : dict of int to str
        Reason for each window that cannot be fitted.
    """

    def __init__(self, x: Array, y: Array, *, margins: str = "empirical", seed: int = 0) -> None:
        margins = normalize_margin_name(margins)
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        if x.ndim != 2 or x.shape != y.shape or x.shape[1] < 3:
            raise InputError(
                f"Both legs need the shape (windows, 3 or more bars), not {x.shape} and {y.shape}."
            )
        (self.x, x_complete), (self.y, y_complete) = _zero_incomplete_rows(x), _zero_incomplete_rows(y)
        self.raw: Iterable[Array] = self.x, self.y
        self.margins = margins
        self.legs: tuple[Margin, Margin]
        if margins == "empirical":
            (a, *sorted_x), (b, *sorted_y) = compute_ranks(self.x), compute_ranks(self.y)
            self.legs = EmpiricalMargin(*sorted_x), EmpiricalMargin(*sorted_y)
            self.data: Observations = RankedObservations(a, b)
        else:
            # As one array, so that a window which is leg A of one pair and leg B of another is fitted once.
            stacked_margins, rows = fit_margins(np.vstack([self.x, self.y]), margins, seed), np.arange(len(x))
            first, second = self.legs = stacked_margins.select(rows), stacked_margins.select(len(x) + rows)
            if isinstance(first, GarchMargin) and isinstance(second, GarchMargin):
                self.data = RankedObservations(
                    compute_ranks(first.residuals)[0], compute_ranks(second.residuals)[0]
                )
            else:
                ranks = compute_ranks(self.x)[0], compute_ranks(self.y)[0]
                self.data = Observations(first.cdf(self.x), second.cdf(self.y), ranks)
        self.fallbacks = self.legs[0].fallbacks.astype(int) + self.legs[1].fallbacks
        self.tau, self.failures = self.data.tau, _list_failures(self.data.tau, x_complete & y_complete)
        self._transform_cache: tuple[Array, ...] = ()

    @property
    def u(self) -> Array:
        return self.data.u

    @property
    def v(self) -> Array:
        return self.data.v

    def transform(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Transform trading bars to (u, v). The last result is cached for the next family.

        Parameters
        ----------
        x, y : ndarray of shape (window_count, bar_count)
            Raw observations of legs A and B.
        """
        cache = self._transform_cache
        if not (cache and cache[0] is x and cache[1] is y):
            cache = self._transform_cache = (x, y, self.legs[0].cdf(x), self.legs[1].cdf(y))
        return cache[2], cache[3]


@dataclass(frozen=True, eq=False)
class _IndexedLegs:
    series: Array
    legs: Array

    def __iter__(self) -> Iterator[Array]:
        return (self.series[leg] for leg in self.legs)

    def to_uniform(self, rows: Array) -> Array:
        """Return pseudo-observations by (leg, window, bar), ranking each distinct series once."""
        distinct_rows, inverse = np.unique(self.legs[:, rows], return_inverse=True)
        return compute_ranks(self.series[distinct_rows])[0].to_uniform()[inverse]


class SharedSeriesBatch(TrainingBatch):
    """Training windows under empirical margins that share series, each of which is ranked once.

    Parameters
    ----------
    series : ndarray of shape (series_count, n)
        Raw observations.
    legs : ndarray of shape (2, window_count)
        Each window's rows of `series`.
    """

    data: SharedSeriesObservations

    def __init__(self, series: Array, legs: Array) -> None:
        series, is_complete = _zero_incomplete_rows(series)
        ranks, *ordered = compute_ranks(series)
        self._margin, self._rows = EmpiricalMargin(*ordered), legs
        self.margins, self.raw, self.data = (
            "empirical",
            _IndexedLegs(series, legs),
            SharedSeriesObservations(ranks, *legs),
        )
        self.fallbacks, self._transform_cache = np.zeros(legs.shape[1], dtype=int), ()
        self.tau, self.failures = (
            self.data.tau,
            _list_failures(self.data.tau, is_complete[legs[0]] & is_complete[legs[1]]),
        )

    @property
    def legs(self) -> tuple[Margin, Margin]:  # type: ignore[override]
        return self._margin.select(self._rows[0]), self._margin.select(self._rows[1])

    def transform_series(self, trading_series: Array) -> tuple[Array, Array]:
        """Transform each series' trading bars once, and return (u, v) by window.

        Parameters
        ----------
        trading_series : ndarray of shape (series_count, bar_count)
            Raw observations after training.
        """
        u, v = self._margin.cdf(trading_series).take(self._rows, axis=0)
        return u, v


class RetainedMargins:
    """Margins that outlive their training batch, to which only a weak reference is held.

    After the batch is freed, empirical margins are rebuilt from the raw windows, which are usually views of
    one series and need no extra memory.

    Parameters
    ----------
    batch : TrainingBatch
        Training windows.
    refitted : tuple of Margin, optional
        Margins that replace the batch's.
    """

    def __init__(self, batch: TrainingBatch, refitted: tuple[Margin, Margin] | None = None) -> None:
        self._raw, self.fallbacks = batch.raw, batch.fallbacks
        self._legs = refitted or (None if batch.margins == "empirical" else batch.legs)
        self._batch = None if refitted else weakref.ref(batch)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_batch": None}

    @property
    def legs(self) -> tuple[Margin, Margin]:
        a, b = self._legs or (EmpiricalMargin(*compute_ranks(raw)[1:]) for raw in self._raw)
        return a, b

    def get_training_points(self, window: int) -> tuple[Array, Array]:
        """Return one window's training u and v.

        Parameters
        ----------
        window : int
            Window index.
        """
        u, v = self.transform_training_rows(np.array([window]))
        return u[0], v[0]

    def transform_training_rows(self, rows: Array) -> tuple[Array, Array]:
        """Return the training u and v of the selected windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        if self._legs is None and isinstance(self._raw, _IndexedLegs):
            u, v = self._raw.to_uniform(rows)
        elif self._legs is None:
            u, v = (compute_ranks(raw[rows])[0].to_uniform() for raw in self._raw)
        else:
            u, v = (
                leg.select(rows).training_cdf(x[rows]) for leg, x in zip(self._legs, self._raw, strict=True)
            )
        return u, v

    def transform(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Transform trading bars to (u, v).

        Parameters
        ----------
        x, y : ndarray of shape (window_count, bar_count)
            Raw observations of legs A and B.
        """
        if self._batch and (batch := self._batch()):
            return batch.transform(x, y)
        a, b = self.legs
        return a.cdf(x), b.cdf(y)
