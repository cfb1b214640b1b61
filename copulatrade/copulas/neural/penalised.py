"""The published architecture (Zeng and Wang 2022, arXiv:2205.15031).

A tanh network with a sigmoid output is the CDF, its mixed derivative is the density, and penalties push it
towards being a copula.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.neural import surface
from copulatrade.copulas.neural.candidates import Candidate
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

LAYER_SIZES = (2, 16, 16, 16, 1)
STEP_COUNT, WARM_STEP_COUNT, LEARNING_RATE = 5000, 2500, 0.02
#: Multiples of these fill the unit square evenly (the powers -1 and -2 of the plastic number).
_SHIFTS = np.array([0.7548777, 0.5698403], np.float32)


class LossTerms(NamedTuple):
    """The terms of the loss, or their weights."""

    likelihood: Any  # negative, per observation
    negative: Any  # the mass of the density's negative part
    total: Any  # |1 - the integral of the density|
    boundary: Any  # the mean error on each of the four edges, added up
    distance: Any  # mean absolute, from the empirical copula
    squares: Any  # the same, squared; for pre-training only


LOSS_WEIGHTS = LossTerms(0.05, 3, 0.05, 1, 1, 0)
#: The loss with which each scheme first learns the independence copula.
PRETRAINING = {
    "cold": None,
    "full": LOSS_WEIGHTS,
    "constraints": LOSS_WEIGHTS._replace(likelihood=0),
    "squares": LossTerms(0, 0, 0, 0, 0, 100),
}


def _build_grid(point_count: int, step: Any = 1) -> tuple[Any, Any, Any]:
    """Return points u and v, concentrated near the edges, and their areas.

    The grid shifts at each step, because a network can learn negative density between fixed points.
    """
    s, t = (
        (jnp.arange(point_count, dtype=jnp.float32) + step * shift % 1) / point_count for shift in _SHIFTS
    )
    s, t = jnp.repeat(s, point_count), jnp.tile(t, point_count)
    return s * s * (3 - 2 * s), t * t * (3 - 2 * t), 36 * s * (1 - s) * t * (1 - t) / point_count**2


def _build_boundary_points(point_count: int) -> tuple[Array, Array]:
    along = (1 - np.cos(np.linspace(0, np.pi, point_count))) / 2
    low, high = np.zeros(point_count), np.ones(point_count)
    return np.r_[along, low, along, high], np.r_[low, along, high, along]


def _cdf(layers: Layers, u: Any, v: Any) -> jax.Array:
    return jax.nn.sigmoid(3 * forward(layers, 4 * u - 2, 4 * v - 2))


def _pdf(layers: Layers, u: Any, v: Any) -> jax.Array:
    return differentiate(lambda u: differentiate(lambda v: _cdf(layers, u, v), v), u)


def _compute_loss_terms(layers: Layers, observed: Any, grid: Any, edges: Any) -> LossTerms:
    """`observed` is u, v and the empirical copula there; `grid` is u, v and areas; `edges` is u and v."""
    u, v, empirical = observed
    raw_density, residuals = _pdf(layers, *grid[:2]), _cdf(layers, u, v) - empirical
    return LossTerms(
        likelihood=-compute_mean_loglik(_pdf(layers, u, v)),
        negative=jnp.maximum(-raw_density, 0) @ grid[2],
        total=jnp.abs(1 - raw_density @ grid[2]),
        boundary=4 * jnp.abs(_cdf(layers, *edges) - edges[0] * edges[1]).mean(),  # C = uv on all four
        distance=jnp.abs(residuals).mean(),
        squares=(residuals**2).mean(),
    )


def _compute_loss(layers: Layers, data: Any, step: Any) -> jax.Array:
    padded_data, edges, weights = data
    grid = _build_grid(20, step.astype(jnp.float32))
    return jnp.stack(_compute_loss_terms(layers, get_minibatch(padded_data, step), grid, edges)) @ jnp.stack(
        weights
    )


@jax.jit
def _measure_errors(layers: Layers, edges: Any, knots: Any) -> tuple[Any, ...]:
    grid = _build_grid(200)
    negative = jnp.maximum(-_pdf(layers, *grid[:2]), 0) @ grid[2]
    return jnp.abs(_cdf(layers, *edges) - edges[0] * edges[1]).max(), negative, _pdf(layers, *knots)


def _train(
    layers: Layers, observed: Array, weights: LossTerms, steps: int, rng: np.random.Generator
) -> Layers:
    return train_weights(
        _compute_loss,
        layers,
        (shuffle_and_pad(observed, rng), _build_boundary_points(33), weights),
        steps,
        LEARNING_RATE,
    )


def train_candidate(
    u: Array, v: Array, rng: np.random.Generator, start: Any, steps: int | None, pretrain: str
) -> Candidate:
    """Train one network.

    Parameters
    ----------
    u, v : array_like of shape (n,)
        Paired observations in (0, 1), such as `pseudo_observations` of returns.
    rng : Generator
        Source of randomness.
    start : Layers or None
        Weights for a warm start.
    steps : int or None
        Number of optimiser steps, or None for the default.
    pretrain : str
        A key of `PRETRAINING`. It is ignored on a warm start.
    """
    steps = steps or (STEP_COUNT if start is None else WARM_STEP_COUNT)
    layers = initialize_layers(LAYER_SIZES, rng) if start is None else start
    if start is None and (scheme := PRETRAINING[pretrain]):
        a, b = rng.random((2, 16_384))
        layers = _train(layers, np.stack([a, b, a * b]), scheme, steps // 4, rng)
    empirical = Observations.from_sample(u, v).empirical_copula[0]
    layers = _train(layers, np.stack([u, v, empirical]), LOSS_WEIGHTS, steps, rng)

    # The tolerance is checked on a finer grid than the training one.
    knots = np.reshape(np.meshgrid(surface.KNOTS, surface.KNOTS, indexing="ij"), (2, -1))
    boundary_error, negative_mass, raw_density = run_on_cpu(
        _measure_errors, layers, _build_boundary_points(501), knots
    )
    # Even within the tolerance, the conditionals may decrease or exceed 1, so the density is clipped to
    # positive values and balanced.
    values = surface.balance_density(
        np.maximum(raw_density, surface.INDEPENDENCE_WEIGHT).reshape(len(surface.KNOTS), -1)
    )
    loss = -(surface.compute_knot_weights(u, v) * np.log(values)).sum()
    return Candidate(layers, values, float(loss), float(boundary_error), float(negative_mass))
