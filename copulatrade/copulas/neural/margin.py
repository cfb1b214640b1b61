"""The published margin network: a tanh network with a sigmoid output is the CDF of min-max scaled data."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.margins.base import Margin
from copulatrade.copulas.neural.candidates import Candidate, select_best_candidate, spawn_rngs
from copulatrade.copulas.neural.network import (
    Layers,
    compute_mean_loglik,
    differentiate,
    forward,
    get_minibatch,
    initialize_layers,
    run_on_cpu,
    shuffle_and_pad,
    train_weights,
)
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.errors import InputError

LAYER_SIZES = (1, 5, 5, 5, 1)
STEP_COUNT, LEARNING_RATE = 3000, 0.02
#: Weights of the negative log-likelihood, the negative mass, |1 - total mass| and F(0) + |1 - F(1)|.
LOSS_WEIGHTS = np.array([0.1, 2, 0.2, 1], np.float32)
KNOTS = np.linspace(0, 1, 4097)

_GRID = (np.arange(256, dtype=np.float32) + 0.5) / 256
_ENDS = np.array([0, 1], np.float32)


@jax.jit
def _cdf(layers: Layers, x: Any) -> jax.Array:
    return jax.nn.sigmoid(5 * forward(layers, 4 * x - 2))


def _compute_loss(layers: Layers, padded_data: Any, step: Any) -> jax.Array:
    density = partial(differentiate, partial(_cdf, layers))
    grid_density = density(_GRID)
    terms = [
        -compute_mean_loglik(density(get_minibatch(padded_data, step))),
        jnp.maximum(-grid_density, 0).mean(),
        jnp.abs(1 - grid_density.mean()),
        jnp.abs(_cdf(layers, _ENDS) - _ENDS).sum(),
    ]
    return jnp.stack(terms) @ LOSS_WEIGHTS


def _train_candidate(scaled: Array, rng: np.random.Generator, steps: int) -> Candidate:
    layers = initialize_layers(LAYER_SIZES, rng)
    # Start with an output near 0.5: a saturated sigmoid has no gradient.
    layers[-1] = (layers[-1][0] / 10, layers[-1][1] / 10)
    layers = train_weights(_compute_loss, layers, shuffle_and_pad(scaled, rng), steps, LEARNING_RATE)
    levels = run_on_cpu(_cdf, layers, KNOTS)
    increments = np.maximum(np.diff(levels), 1e-12)
    counts = np.histogram(scaled, KNOTS)[0]
    return Candidate(
        layers,
        np.r_[0, increments.cumsum()] / increments.sum(),
        loss=float(-counts @ np.log(increments / increments.sum() * len(increments)) / len(scaled)),
        boundary_error=float(max(levels[0], 1 - levels[-1])),
        negative_mass=float(np.maximum(-np.diff(levels), 0).sum()),
    )


@dataclass(frozen=True, eq=False)
class NeuralMargin(Margin):
    """A marginal distribution learnt by a network. Create it with `fit`.

    Like the empirical margin, its CDF runs from 1 / (n + 1) to n / (n + 1) and is constant beyond the
    extremes.

    Parameters
    ----------
    values, levels : ndarray of shape (knot_count,)
        Knots on the scale of the data, and the CDF at each.
    """

    values: Array
    levels: Array

    @classmethod
    def fit(cls, x: ArrayLike, *, seed: int = 0, seeds: int = 3, steps: int | None = None) -> Self:
        """Train several networks, and keep the best one that is a CDF within the tolerance.

        Parameters
        ----------
        x : array_like of shape (n,)
            Finite raw observations, not all equal.
        seed, seeds : int
            Root seed, and number of networks.
        steps : int, optional
            Optimiser steps per network.
        """
        series = np.asarray(x, dtype=float)
        if series.ndim != 1 or series.size < 2 or not np.isfinite(series).all() or np.ptp(series) == 0:
            raise InputError("A margin network needs one series that varies. Drop any missing values.")
        low, span, n = series.min(), np.ptp(series), len(series)
        rngs = spawn_rngs(seed, seeds, steps)
        candidates = [_train_candidate((series - low) / span, rng, steps or STEP_COUNT) for rng in rngs]
        levels = select_best_candidate(candidates, "Use empirical margins, or more steps or seeds.").values
        return cls(low + span * KNOTS, (1 + (n - 1) * levels) / (n + 1))

    @property
    def window_count(self) -> int:
        """The number of windows, which is 1 after `fit`."""
        return 1

    @property
    def name(self) -> str:
        """The margin's name, as in the `margins` option."""
        return "neural"

    def select(self, rows: Array) -> Self:
        """Return the margins of a subset of the windows.

        Parameters
        ----------
        rows : ndarray of int
            Window indices.
        """
        return self

    def _cdf(self, x: Array) -> Array:
        return np.interp(x, self.values, self.levels)

    def _ppf(self, u: Array) -> Array:
        return np.interp(u, self.levels, self.values)
