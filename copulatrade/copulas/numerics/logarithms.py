"""Log-space numbers, on which a NumPy formula neither overflows nor underflows.

A number near 1 has a logarithm near 0, where doubles are densest, so `1 - x` keeps its precision for tiny x.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.derivatives import Jet

#: For ln |x| below this, sin x, ln(1 + x) and similar functions equal x in double precision.
_LINEAR_LOG_THRESHOLD = -40.0
#: A larger logarithm has too few fractional digits, and is treated as an overflow.
MAX_LOG = 1e10


class LogNumber(NDArrayOperatorsMixin):
    """An array stored as sign * e^log. Use it with NumPy's floating-point warnings disabled.

    Parameters
    ----------
    sign, log : array_like
        Sign (1 or -1) and logarithm of the magnitude. Zero has `log = -inf`.
    linear_value : ndarray, optional
        The exact value, if known.
    """

    def __init__(self, sign: Any, log: Any, linear_value: Any = None) -> None:
        self.sign, self.log, self._linear_value = sign, log, linear_value

    @classmethod
    def from_value(cls, number: Any) -> LogNumber:
        """Convert to log space.

        Parameters
        ----------
        number : array_like or LogNumber
            A `LogNumber` is returned unchanged.
        """
        if isinstance(number, LogNumber):
            return number
        number = np.asarray(number, float)
        return cls(np.copysign(1.0, number), np.log(np.abs(number)), number)

    @property
    def linear_value(self) -> Array:
        """The value as doubles, which may overflow."""
        return self.sign * np.exp(self.log) if self._linear_value is None else self._linear_value

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.linear_value, dtype)

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if options or any(isinstance(operand, Jet) for operand in inputs):
            return NotImplemented
        if method != "__call__" or function not in _UFUNC_RULES:
            return getattr(function, method)(*map(np.asarray, inputs))
        # Most derivatives in a `Jet` are the integer 0 or 1.
        for index, operand in enumerate(inputs):
            if type(operand) is int and (function, operand) in ((np.add, 0), (np.multiply, 1)):
                return inputs[1 - index]
            if type(operand) is int and (function, operand) == (np.multiply, 0):
                return 0
        return _UFUNC_RULES[function](*map(LogNumber.from_value, inputs))


def _add(a: LogNumber, b: LogNumber) -> LogNumber:
    max_log = np.maximum(a.log, b.log)
    log_ratio = np.fmin(np.minimum(a.log, b.log) - max_log, 0)
    signs = a.sign * b.sign
    correction = np.log1p(signs * np.exp(log_ratio))
    if (cancels := (signs < 0) & (log_ratio > -0.5)).any():
        correction = np.where(cancels, np.log(-np.expm1(log_ratio)), correction)
    return LogNumber(np.where(a.log >= b.log, a.sign, b.sign), max_log + correction)


def _power(x: LogNumber, exponent: LogNumber) -> LogNumber:
    p = exponent.linear_value
    sign = x.sign
    if np.any(sign < 0):  # only a whole power of a negative number is real
        sign = np.where(x.log == -np.inf, 1.0, sign**p)
    log = np.where(p == 0, 0.0, p * x.log)
    return LogNumber(sign, np.where(np.isnan(sign), np.nan, log))


def _exp(x: LogNumber) -> LogNumber:
    log = x.linear_value
    return LogNumber(1.0, np.where(np.abs(log) > MAX_LOG, log * np.inf, log))


def _log(x: LogNumber) -> LogNumber:
    return LogNumber.from_value(np.where((x.sign > 0) | (x.log == -np.inf), x.log, np.nan))


def _linearize_near_zero(function: Callable[[Any], Any]) -> Callable[[LogNumber], LogNumber]:
    def rule(x: LogNumber) -> LogNumber:
        y, is_tiny = LogNumber.from_value(function(x)), x.log < _LINEAR_LOG_THRESHOLD
        return LogNumber(np.where(is_tiny, x.sign, y.sign), np.where(is_tiny, x.log, y.log))

    return rule


def _wrap_linear_function(function: Callable[[Array], Array]) -> Callable[[LogNumber], LogNumber]:
    return _linearize_near_zero(lambda x: function(x.linear_value))


_UFUNC_RULES: dict[Any, Callable[..., Any]] = {
    np.add: _add,
    np.subtract: lambda a, b: _add(a, LogNumber(-b.sign, b.log)),
    np.multiply: lambda a, b: LogNumber(a.sign * b.sign, a.log + b.log),
    np.divide: lambda a, b: LogNumber(a.sign * b.sign, a.log - b.log),
    np.power: _power,
    np.negative: lambda x: LogNumber(-x.sign, x.log, None if x._linear_value is None else -x._linear_value),
    np.positive: lambda x: x,
    np.absolute: lambda x: LogNumber(1.0, x.log),
    np.sign: lambda x: x.sign,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: LogNumber(x.sign, -x.log),
    np.sqrt: lambda x: x**0.5,
    np.exp: _exp,
    np.log: _log,
    np.expm1: _linearize_near_zero(lambda x: _exp(x) - 1),
    np.log1p: _linearize_near_zero(lambda x: _log(1 + x)),
    np.sinh: lambda x: (np.expm1(x) - np.expm1(-x)) / 2,
    np.cosh: lambda x: (_exp(x) + _exp(-x)) / 2,
    **{
        function: _wrap_linear_function(function)
        for function in (np.sin, np.tan, np.tanh, np.arcsin, np.arctan)
    },
}
