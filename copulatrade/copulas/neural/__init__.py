"""The neural copula. It needs JAX and optax, which nothing outside this package imports."""

from copulatrade.errors import InputError

try:
    import jax  # noqa: F401
    import optax  # noqa: F401
except ImportError as error:
    raise InputError(
        f"The neural copula needs JAX and optax ({error}). "
        'Install them with: pip install ".[neural]" (run it in your clone of copulatrade).'
    ) from error

from copulatrade.copulas.neural.copula import Neural
from copulatrade.copulas.neural.margin import NeuralMargin

__all__ = ["Neural", "NeuralMargin"]
