"""Small tanh networks and their Adam training loop."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from copulatrade.copulas.numerics.arrays import Array

#: The (matrix, bias) of each layer.
Layers = list[tuple[Any, Any]]
#: Called with the weights, the data and the number of the step.
Loss = Callable[[Any, Any, Any], jax.Array]

BATCH_SIZE = 256


def initialize_layers(sizes: tuple[int, ...], rng: np.random.Generator) -> Layers:
    """Draw initial layers, with weights of variance 1 / input count.

    Parameters
    ----------
    sizes : tuple of int
        Layer widths, from input to output.
    rng : Generator
        Source of randomness.
    """
    return [(rng.normal(0, a**-0.5, (b, a)), rng.normal(0, 0.3, (b, 1))) for a, b in pairwise(sizes)]


def forward(layers: Layers, *inputs: Any) -> jax.Array:
    """Compute the network's linear output at each point.

    Parameters
    ----------
    layers : Layers
        Network weights.
    *inputs : array of shape (point_count,)
        One array per input unit.
    """
    activations = jnp.stack(inputs)
    for matrix, bias in layers[:-1]:
        activations = jnp.tanh(matrix @ activations + bias)
    matrix, bias = layers[-1]
    return (matrix @ activations + bias)[0]


def differentiate(function: Callable[[Any], Any], x: Any) -> jax.Array:
    """Differentiate an elementwise function.

    Parameters
    ----------
    function : callable
        Elementwise JAX function.
    x : array
        Points.
    """
    return jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def compute_mean_loglik(density: jax.Array) -> jax.Array:
    """Compute the mean log density, extended linearly below 0.01 so that negative values have a gradient.

    Parameters
    ----------
    density : array of shape (n,)
        Density at the observations.
    """
    return jnp.mean(jnp.log(jnp.maximum(density, 0.01)) + jnp.minimum(density - 0.01, 0) / 0.01)


def shuffle_and_pad(columns: Array, rng: np.random.Generator) -> tuple[Array, int]:
    """Shuffle observations and pad them to a power of two, which limits recompilation. Also return n.

    Parameters
    ----------
    columns : ndarray of shape (..., n)
        Observations.
    rng : Generator
        Source of randomness.
    """
    n = columns.shape[-1]
    size = max(16_384, 1 << (n - 1).bit_length())
    return columns[..., np.resize(rng.permutation(n), size)], n


def get_minibatch(padded_data: tuple[Any, Any], step: Any) -> jax.Array:
    """Return the observations for one training step.

    Parameters
    ----------
    padded_data : tuple
        Result of `shuffle_and_pad`.
    step : int
        Step index.
    """
    columns, n = padded_data
    return columns[..., (step * BATCH_SIZE + jnp.arange(BATCH_SIZE)) % n.astype(jnp.int32)]


@partial(jax.jit, static_argnums=0)
def _run_adam(loss: Loss, weights: Any, data: Any, steps: Any, rate: Any) -> Any:
    adam = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))

    def advance(step: Any, state: Any) -> Any:
        weights, optimizer_state = state
        direction, optimizer_state = adam.update(jax.grad(loss)(weights, data, step), optimizer_state)
        # A linear warm-up protects a warm start. Cosine decay to 0 follows.
        progress = (step + 1).astype(jnp.float32) / (steps + 1)
        step_size = rate * jnp.minimum(20 * progress, 1) * (1 + jnp.cos(jnp.pi * progress)) / 2
        return jax.tree.map(lambda w, d: w - step_size * d, weights, direction), optimizer_state

    return jax.lax.fori_loop(0, steps.astype(jnp.int32), advance, (weights, adam.init(weights)))[0]


def run_on_cpu(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a JAX function on the CPU in single precision, and return its result as NumPy doubles.

    Parameters
    ----------
    function : callable
        JAX function.
    *arguments : pytree
        Its arguments.
    """
    with jax.default_device(jax.devices("cpu")[0]):
        result = function(*jax.tree.map(lambda x: np.asarray(x, np.float32), arguments))
    return jax.tree.map(lambda x: np.asarray(x, float), result)


def train_weights(loss: Loss, weights: Any, data: Any, steps: int, learning_rate: float) -> Any:
    """Minimise a loss with Adam. Each loss is compiled once per shape of `weights` and `data`.

    Parameters
    ----------
    loss : Loss
        Function of the weights, the data and the step index.
    weights, data : pytree
        Initial weights, and training data.
    steps : int
        Number of steps.
    learning_rate : float
        Peak step size.
    """
    return run_on_cpu(partial(_run_adam, loss), weights, data, steps, learning_rate)
