"""Simulate joint asset returns from a copula and marginal distributions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from copulatrade import progress
from copulatrade.copulas import Copula
from copulatrade.copulas.margins import Margin

#: Draws per batch. Changing either batch size changes every seeded result.
_BATCH_SIZE = 1 << 14
#: Values per batch for serially dependent models, whose Python loop over bars is vectorized over paths. At a
#: horizon of 1,000, the larger batch is over ten times faster.
_SERIAL_BATCH_SIZE = 1 << 21


def draw_paths(
    copula: Any, path_count: int, bar_count: int, rng: np.random.Generator, sampler: str | None = None
) -> np.ndarray:
    """Draw uniform points of shape (path_count, bar_count, asset_count).

    Parameters
    ----------
    copula : Copula or multivariate copula
        Model of two or more assets.
    path_count, bar_count : int
        Number and length of the paths.
    rng : numpy.random.Generator
        Random number generator.
    sampler : str, optional
        One of the copula's `samplers`.
    """
    if isinstance(copula, Copula):
        points = copula.paths(path_count, bar_count, rng, sampler)
    else:
        points = copula.sample(path_count * bar_count, rng, sampler).reshape(path_count, bar_count, -1)
    if not np.isfinite(points).all():
        raise ValueError("it drew values that are not numbers")
    return points


@dataclass(frozen=True, eq=False)
class ReturnModel:
    """A copula and its margins. With normal margins and a static copula, prices are geometric Brownian
    motions.
    """

    copula: Any
    margins: Sequence[Margin]
    sampler: str | None = None
    #: Maximum absolute log return per bar, of shape (asset_count,).
    caps: np.ndarray | None = None

    @property
    def _moves(self) -> bool:
        return getattr(self.copula, "_is_dynamic", False)

    def iter_batches(
        self, path_count: int, horizon: int, rng: np.random.Generator, label: str
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the paths in batches, as a slice of path indices and the result of `draw_paths`.

        Parameters
        ----------
        path_count, horizon : int
            Number and length of the paths.
        rng : numpy.random.Generator
            Random number generator.
        label : str
            Label of the progress display.
        """
        is_serial = self._moves or any(margin.name == "garch" for margin in self.margins)
        batch_size = max(
            1, (_SERIAL_BATCH_SIZE // len(self.margins) if is_serial else _BATCH_SIZE) // horizon
        )
        for start in range(0, path_count, batch_size):
            progress.report_progress(label, start, path_count)
            size = min(batch_size, path_count - start)
            yield slice(start, start + size), draw_paths(self.copula, size, horizon, rng, self.sampler)
        progress.report_progress(label, path_count, path_count)

    def compute_log_returns(self, points: np.ndarray) -> np.ndarray:
        """Map uniform points to log returns. Each path continues from the end of the history.

        Parameters
        ----------
        points : ndarray of shape (path_count, bar_count, asset_count)
            Copula draws.
        """
        log_returns = np.stack(
            [margin.simulate_paths(points[..., index]) for index, margin in enumerate(self.margins)], axis=-1
        )
        return (
            log_returns if self.caps is None else np.clip(log_returns, -self.caps, self.caps, out=log_returns)
        )

    def simulate_prices(
        self, initial_prices: np.ndarray, bar_count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Simulate one path of prices, with shape (bar_count, asset_count).

        Parameters
        ----------
        initial_prices : ndarray of shape (asset_count,)
            Prices on the first bar.
        bar_count : int
            Length of the path.
        rng : numpy.random.Generator
            Random number generator.
        """
        # Independent bars are drawn in batches.
        path_count, length = (1, bar_count - 1) if self._moves else (bar_count - 1, 1)
        points = np.concatenate(
            [batch for _, batch in self.iter_batches(path_count, length, rng, "Drawing prices")]
        )
        log_returns = self.compute_log_returns(points.reshape(1, bar_count - 1, -1))[0]
        with np.errstate(over="ignore"):
            return initial_prices * np.exp(
                np.vstack([np.zeros(len(initial_prices)), log_returns.cumsum(axis=0)])
            )
