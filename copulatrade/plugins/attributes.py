"""Serialize and restore the attributes of a component that is not a dataclass."""

import ast
import inspect
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from copulatrade.config.redaction import is_digest, is_secret, redact_parameter, redact_parameters
from copulatrade.errors import InputError, format_list
from copulatrade.plugins.kinds import STRATEGY, ComponentKind

_MAX_REPR_LENGTH = 200


def serialize_attributes(component: Any) -> dict[str, str]:
    """Serialize each attribute as a literal, or else as its type name, such as <Lock>.

    Arrays include a checksum. Private and secret attributes become digests.

    Parameters
    ----------
    component : object
        Instance to serialize.
    """
    state = object.__getstate__(component)
    parts: Any = state if isinstance(state, tuple) else [state]  # with __slots__, there are two
    return {
        name: redact_parameter(name, _format_value(value))
        for part in parts
        for name, value in (part or {}).items()
    }


def build_with_attributes(
    component_class: type, saved: Mapping[str, Any], kind: ComponentKind = STRATEGY
) -> Any:
    """Instantiate a class, with defaults or with the saved values as arguments, so that its attributes match.

    Parameters
    ----------
    component_class : type
        A class that is not a dataclass.
    saved : Mapping
        Output of `serialize_attributes`, or values from --param.
    kind : ComponentKind
        Names the options in error messages.
    """
    expected = {
        name: value if isinstance(value, str) else _format_value(value) for name, value in saved.items()
    }
    arguments, actual = {}, {}
    for name in expected.keys() & inspect.signature(component_class).parameters.keys():
        with suppress(ValueError, SyntaxError):
            arguments[name] = ast.literal_eval(expected[name])
        if name not in arguments and is_secret(name, saved[name]) and not is_digest(saved[name]):
            arguments[name], expected[name] = (
                saved[name],
                _format_value(saved[name]),
            )  # --param has no quotes.
    # A secret is in plain text if it was typed, or saved by release 0.3.
    expected = redact_parameters(expected)
    for keywords in ({}, arguments):
        with suppress(TypeError):  # an argument is lacking
            actual = serialize_attributes(instance := component_class(**keywords))
            if expected.items() <= actual.items():
                return instance
    differing = [f"{name}={text}" for name, text in expected.items() if actual.get(name) != text]
    for name in sorted(expected.keys() & inspect.signature(component_class).parameters.keys()):
        if is_digest(saved[name]) and actual.get(name) != expected[name]:
            raise InputError(
                f"The parameter {name} is private or secret, so only its digest was saved, and its default "
                f"does not match. Pass {kind.params_flag} {name}=VALUE."
            )
    raise InputError(
        f"{component_class.__name__} cannot be made with {format_list(differing)}: no argument of the same "
        "name sets that. Make it a dataclass, whose fields are its parameters, or pass an instance as "
        f"{kind.option}= in Python."
    )


def _format_value(value: Any) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"<ndarray {zlib.crc32(value.tobytes()):08x}>"
    if isinstance(value, float):
        return repr(value)
    if (
        isinstance(value, str | int | list | tuple | dict | None)
        and len(text := repr(value)) <= _MAX_REPR_LENGTH
    ):
        with suppress(ValueError, SyntaxError):
            ast.literal_eval(text)
            return text
    return f"<{type(value).__name__}>"
