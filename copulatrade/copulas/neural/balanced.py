"""The default architecture: a network models the log density, and Sinkhorn balancing makes it a copula.

At normal scores (x, y), with a and b their unit-variance sum and difference, the unnormalised density is
exp(network(a, b)) (1 + k q)^(-1 / 2k) / (phi(x) phi(y)), where q = s a^2 + t b^2. The second factor is an
elliptical baseline whose tails grow heavier with k, and the network learns the residual. Rows and columns are
then scaled to uniform margins, so any weights give a copula without a penalty term.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from copulatrade.copulas.neural import surface
from copulatrade.copulas.neural.candidates import Candidate
from copulatrade.copulas.neural.network import forward, initialize_layers, run_on_cpu, train_weights
from copulatrade.copulas.numerics.arrays import Array, compute_correlation

LAYER_SIZES = (2, 12, 12, 1)
STEP_COUNT, WARM_STEP_COUNT, LEARNING_RATE = 300, 200, 0.03
#: L2 penalty per squared weight, in total log-likelihood. It does not grow with n, so it shrinks the network
#: towards the elliptical baseline on short windows only.
WEIGHT_DECAY = 0.6
#: The knots cannot resolve a ridge narrower than this correlation's.
MAX_RHO = 0.998

_X, _Y = np.array(np.meshgrid(surface.SCORES, surface.SCORES, indexing="ij"), np.float32).reshape(2, -1)
_AREAS = surface.AREAS.astype(np.float32)


@jax.jit
def _compute_raw_density(weights: Any, rho: Any) -> jax.Array:
    layers, ellipse = weights
    a, b = (_X + _Y) / jnp.sqrt(2 + 2 * rho), (_X - _Y) / jnp.sqrt(2 - 2 * rho)
    s, t, k = jnp.exp(ellipse[0]), jnp.exp(ellipse[1]), jnp.exp(ellipse[2]) / 20
    logs = 3 * forward(layers, a / 2, b / 2) - jnp.log1p(k * (s * a * a + t * b * b)) / (2 * k)
    logs = (logs + (_X * _X + _Y * _Y) / 2).reshape(len(_AREAS), -1)
    # Balancing cancels any row factor, so each row is rescaled to avoid single-precision overflow.
    return jnp.exp(logs - jax.lax.stop_gradient(logs.max(1, keepdims=True))) + 1e-12


def _compute_penalty(weights: Any) -> Any:
    layers, ellipse = weights
    return WEIGHT_DECAY * (sum((matrix**2).sum() for matrix, _ in layers) + (ellipse**2).sum() / 10)


def _compute_loss(weights: Any, data: Any, _: Any) -> jax.Array:
    knot_weights, rho, n = data
    raw_density = _compute_raw_density(weights, rho)

    def compute_column_factors(row_factors: jax.Array) -> jax.Array:
        return 1 / ((row_factors * _AREAS) @ raw_density)

    # Twelve Sinkhorn iterations suffice for the gradient. The final density is balanced to convergence.
    row_factors = jax.lax.fori_loop(
        0,
        12,
        lambda _, row_factors: 1 / (raw_density @ (compute_column_factors(row_factors) * _AREAS)),
        1 / (raw_density @ _AREAS),
    )
    density = (
        row_factors[:, None] * raw_density * compute_column_factors(row_factors) + surface.INDEPENDENCE_WEIGHT
    )
    return _compute_penalty(weights) / n - (knot_weights * jnp.log(density)).sum()


def train_candidate(u: Array, v: Array, rng: np.random.Generator, start: Any, steps: int | None) -> Candidate:
    """Train one network.

    Parameters
    ----------
    u, v : array_like of shape (n,)
        Paired observations in (0, 1), such as `pseudo_observations` of returns.
    rng : Generator
        Source of randomness.
    start : pytree or None
        Weights for a warm start.
    steps : int or None
        Number of optimiser steps, or None for the default.
    """
    layers = initialize_layers(LAYER_SIZES, rng)
    layers[-1] = (layers[-1][0] / 10, layers[-1][1])
    weights = layers, np.zeros(3)
    if start is not None:
        # Average with random weights: units unused in the last window have decayed to 0 and get no gradient.
        weights = jax.tree.map(lambda old, new: (old + new) / 2, start, weights)
    # The data enter as knot weights, whose shape is independent of n, so JAX compiles once.
    knot_weights = surface.compute_knot_weights(u, v)
    rho = np.clip(compute_correlation(ndtri(u), ndtri(v)), -MAX_RHO, MAX_RHO)
    steps = steps or (STEP_COUNT if start is None else WARM_STEP_COUNT)
    weights = train_weights(_compute_loss, weights, (knot_weights, rho, len(u)), steps, LEARNING_RATE)
    density = surface.balance_density(run_on_cpu(_compute_raw_density, weights, rho))
    margins = np.stack([density @ surface.AREAS, surface.AREAS @ density])
    return Candidate(
        weights,
        density,
        loss=float(_compute_penalty(weights) / len(u) - (knot_weights * np.log(density)).sum()),
        boundary_error=float((np.abs(margins - 1) @ surface.AREAS).max()),
        negative_mass=float(surface.AREAS @ np.maximum(-density, 0) @ surface.AREAS),
    )
