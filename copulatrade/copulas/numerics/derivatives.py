"""Forward-mode automatic differentiation of NumPy formulas, to second order."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

#: Each function's first and second derivatives, from its argument x and its value y.
_DERIVATIVE_RULES: dict[Any, Callable[[Any, Any], tuple[Any, Any]]] = {
    np.negative: lambda x, y: (-1, 0),
    np.positive: lambda x, y: (1, 0),
    np.absolute: lambda x, y: (np.sign(x), 0),
    np.square: lambda x, y: (2 * x, 2),
    np.reciprocal: lambda x, y: (-y * y, 2 * y**3),
    np.sqrt: lambda x, y: (0.5 / y, -0.25 / (x * y)),
    np.exp: lambda x, y: (y, y),
    np.expm1: lambda x, y: (np.exp(x),) * 2,
    np.log: lambda x, y: (1 / x, -1 / (x * x)),
    np.log1p: lambda x, y: (1 / (1 + x), -1 / (1 + x) ** 2),
    np.sin: lambda x, y: (np.cos(x), -y),
    np.cos: lambda x, y: (-np.sin(x), -y),
    np.tan: lambda x, y: (1 + y * y, 2 * y * (1 + y * y)),
    np.sinh: lambda x, y: (np.cosh(x), y),
    np.cosh: lambda x, y: (np.sinh(x), y),
    np.tanh: lambda x, y: (np.cosh(x) ** -2, -2 * y * np.cosh(x) ** -2),
    np.arcsin: lambda x, y: ((1 - x * x) ** -0.5, x * (1 - x * x) ** -1.5),
    np.arctan: lambda x, y: (1 / (1 + x * x), -2 * x / (1 + x * x) ** 2),
}
SUPPORTED_FUNCTIONS = sorted(rule.__name__ for rule in _DERIVATIVE_RULES)


class Jet(NDArrayOperatorsMixin):
    """A value with its first two derivatives, propagated through arithmetic and `SUPPORTED_FUNCTIONS`.

    Parameters
    ----------
    value, first, second : array_like or LogNumber
        The value, and its first and second derivatives.
    """

    def __init__(self, value: Any, first: Any = 0, second: Any = 0) -> None:
        self.value, self.first, self.second = value, first, second

    def _apply_chain_rule(self, value: Any, first: Any, second: Any) -> Jet:
        return Jet(value, first * self.first, second * self.first * self.first + first * self.second)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if function in _DERIVATIVE_RULES:
            value = function(self.value)
            return self._apply_chain_rule(value, *_DERIVATIVE_RULES[function](self.value, value))
        if function is np.power and not isinstance(inputs[1], Jet):
            x, p = self.value, inputs[1]
            return self._apply_chain_rule(x**p, p * x ** (p - 1), p * (p - 1) * x ** (p - 2))
        if function is np.power:
            return np.exp(inputs[1] * np.log(inputs[0]))
        if function not in (np.add, np.subtract, np.multiply, np.divide):
            return NotImplemented
        a, b = (x if isinstance(x, Jet) else Jet(x) for x in inputs)
        value = function(a.value, b.value)
        if function is np.multiply:
            second = a.second * b.value + 2 * a.first * b.first + a.value * b.second
            return Jet(value, a.first * b.value + a.value * b.first, second)
        if function is np.divide:
            first = (a.first - value * b.first) / b.value
            return Jet(value, first, (a.second - 2 * first * b.first - value * b.second) / b.value)
        return Jet(value, function(a.first, b.first), function(a.second, b.second))
