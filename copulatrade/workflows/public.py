"""The decorators of the public functions: documented options, and warnings."""

import dataclasses
import functools
import inspect
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from copulatrade.config import keywords
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.messages import translate_errors, translate_flags
from copulatrade.errors import CopulatradeWarning


def document_options[Function: Callable[..., Any]](function: Function) -> Function:
    """Expand `**options` in a function's signature and docstring, for `help()` and notebooks.

    Parameters
    ----------
    function : callable
        A public function that is named after its command.
    """
    signature = inspect.signature(function)
    parameters = [
        parameter
        for parameter in signature.parameters.values()
        if parameter.kind is not parameter.VAR_KEYWORD
    ]
    types, lines = keywords.KEYWORDS_BY_COMMAND[function.__name__].__annotations__, []
    for field in (
        field for group in COMMAND_OPTIONS[function.__name__] for field in dataclasses.fields(group)
    ):
        if field.name not in types:
            continue
        default = None if field.default in ((), dataclasses.MISSING) else field.default
        annotation = types[field.name].__forward_arg__
        parameters.append(
            inspect.Parameter(
                field.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
            )
        )
        lines += [
            f"{field.name} : {annotation}",
            textwrap.indent(textwrap.fill(field.metadata["help"], 100), "    "),
        ]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    function.__doc__ = "\n".join(
        [inspect.getdoc(function) or "", "", "Other Parameters", "----------------", *lines]
    )
    return function


def emit_warnings[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Emit the warnings of a function's result as `CopulatradeWarning`.

    In these warnings and in each `InputError`, flags are translated to Python keywords.

    Parameters
    ----------
    function : callable
        A public function. Internal callers that report the warnings themselves use `__wrapped__`.
    """
    translating_function = translate_errors(function)

    @functools.wraps(function)
    def call_and_warn(*args: P.args, **kwargs: P.kwargs) -> R:
        result = translating_function(*args, **kwargs)
        for message in _get_warnings(result):
            warnings.warn(translate_flags(message, function.__name__), CopulatradeWarning, stacklevel=2)
        return result

    return call_and_warn


def _get_warnings(result: Any) -> list[str]:
    """Return the warnings of a result, or of a DataFrame of prices."""
    return list(result.attrs["warnings"] if isinstance(result, pd.DataFrame) else result.warnings)
