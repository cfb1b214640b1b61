"""Parse option and parameter values that may be given as strings."""

import ast
import functools
import math
import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal, SupportsFloat

from copulatrade.errors import InputError, make_unknown_name_error

if TYPE_CHECKING:
    from pydantic import TypeAdapter

_SCALAR_TYPES: dict[str, type] = {"bool": bool, "int": int, "float": float, "str": str}
_TYPE_DESCRIPTIONS = {bool: "true or false", int: "a whole number", float: "a number"}


def convert_value(
    value: Any,
    annotation: Any,
    label: str,
    *,
    choices: tuple[str, ...] = (),
    bounds: tuple[float, float] | None = None,
) -> Any:
    """Convert a value to the type of an annotation, and validate it.

    Parameters
    ----------
    value : object
        The value, possibly a string from the command line.
    annotation : type or str
        Target type, or its name.
    label : str
        Name of the value in error messages.
    choices : tuple of str
        Allowed values of a string.
    bounds : tuple of (float, float), optional
        Inclusive bounds of a number.
    """
    annotation_text = annotation.__name__ if isinstance(annotation, type) else str(annotation)
    type_names = set(
        annotation_text.replace("typing.Optional[", "None|").replace(" ", "").rstrip("]").split("|")
    )
    if "None" in type_names and (value is None or str(value).lower() == "none"):
        return None
    type_names.discard("None")
    if scalar_type := _SCALAR_TYPES.get("|".join(type_names)):
        return _validate_scalar(value, scalar_type, label, choices, bounds or (-math.inf, math.inf))
    try:
        return _parse_literal(value) if isinstance(value, str) and "str" not in type_names else value
    except ValueError, SyntaxError:
        return value


class _NonFiniteTransformer(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.expr:
        names = {"inf": math.inf, "nan": math.nan}
        return ast.Constant(names[node.id]) if node.id in names else node


def _parse_literal(text: str) -> Any:
    """Parse a Python literal, in which inf and nan are numbers."""
    return ast.literal_eval(_NonFiniteTransformer().visit(ast.parse(text.strip(), mode="eval")))


def _validate_scalar(
    value: object, scalar_type: type, label: str, choices: tuple[str, ...], bounds: tuple[float, float]
) -> object:
    """Validate with pydantic, and restate its error with the option's name and value."""
    from pydantic import ValidationError

    try:
        return _build_type_adapter(scalar_type, choices, bounds).validate_python(value)
    except ValidationError as error:
        details = error.errors()[0]
    if choices:
        raise make_unknown_name_error(label, str(value), choices)
    if details["type"] not in ("greater_than_equal", "less_than_equal"):
        raise InputError(f"{label} must be {_TYPE_DESCRIPTIONS[scalar_type]}, not {value!r}.")
    number = _parse_number(value)
    bound = f"at least {bounds[0]:g}" if number < bounds[0] else f"at most {bounds[1]:,.0f}"
    reason = " A negative lag would trade on the future." if label == "--lag" and number < 0 else ""
    raise InputError(f"{label} must be {bound}, not {number:g}.{reason}")


@functools.cache
def _build_type_adapter(
    scalar_type: type, choices: tuple[str, ...], bounds: tuple[float, float]
) -> TypeAdapter[Any]:
    """Build the pydantic validator of one scalar type and its constraints."""
    from pydantic import BeforeValidator, Field, TypeAdapter

    annotation: Any
    if scalar_type in (int, float):
        minimum, maximum = (bound if math.isfinite(bound) else None for bound in bounds)
        annotation = Annotated[scalar_type, Field(ge=minimum, le=maximum), BeforeValidator(_parse_number)]
    else:
        annotation = Annotated[Literal[choices] if choices else scalar_type, BeforeValidator(str)]
    return TypeAdapter(annotation)


def _parse_number(value: Any) -> float:
    """Accept "1e6" for an integer, and reject booleans and NaN. pydantic alone does the opposite."""
    if isinstance(value, bool) or not isinstance(value, str | SupportsFloat):
        raise ValueError("not a number")
    if isinstance(value, numbers.Integral):
        return int(value)
    try:
        number = float(value)
    except TypeError as error:  # An array of several numbers.
        raise ValueError("not a scalar") from error
    if math.isnan(number):
        raise ValueError("NaN")
    return number


def split_names(value: Any) -> tuple[str, ...]:
    """Return stripped, non-empty names.

    Parameters
    ----------
    value : str or iterable
        A comma-separated string, or items, which are not split.
    """
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    return tuple(name for item in items if (name := str(item).strip()))


def parse_assignments(texts: Iterable[str], label: str) -> dict[str, str]:
    """Parse KEY=VALUE strings. Hyphens in a key become underscores.

    Parameters
    ----------
    texts : iterable of str
        The assignments.
    label : str
        Name of the option in error messages.
    """
    assignments = {}
    for text in texts:
        key, equals, value = str(text).partition("=")
        if not (equals and key.strip()):
            raise InputError(f"{label} takes KEY=VALUE, not {text!r}.")
        assignments[key.strip().replace("-", "_")] = value.strip()
    return assignments


def split_class_name(name: str) -> tuple[str, str]:
    """Split FILE:Class into the file and the class name, which may be empty.

    Parameters
    ----------
    name : str
        The reference. The colon of a Windows drive is not a separator.
    """
    stem, colon, class_name = name.rpartition(":")
    return (stem, class_name) if colon and class_name.isidentifier() else (name, "")
