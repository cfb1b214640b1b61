"""Resolve a component of any kind and instantiate it. Only the named plug-in is imported.

A name is looked up among the entry points, then the files in ./strategies, then the built-in components.
"""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from copulatrade.config.redaction import compute_digest, is_digest
from copulatrade.config.values import convert_value, split_class_name
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.plugins.attributes import build_with_attributes
from copulatrade.plugins.inspection import defines_kind
from copulatrade.plugins.kinds import COPULA, ComponentKind
from copulatrade.plugins.loading import (
    find_entry_points,
    find_local_files,
    format_exception,
    load_class_from_file,
)


class BoundFileName(str):
    """A name or FILE.py[:Class] whose class is loaded, so that no later stage or worker reads the file again.

    Attributes
    ----------
    component_class : type
        The class as it was when the run started.
    location : tuple of (Path, str)
        Absolute path of the file, and the requested class name or "".
    """

    component_class: type
    location: tuple[Path, str]


def bind_file(kind: ComponentKind, requested: Any) -> Any:
    """Return a `BoundFileName` if `requested` names a file, and otherwise `requested`.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    requested : object
        Value of the kind's option.
    """
    if type(requested) is not str or not (location := locate_file(kind, requested)):
        return requested
    name = BoundFileName(requested)
    name.component_class = load_class_from_file(*location, kind)
    name.location = location[0].resolve(), location[1]
    return name


def is_builtin_name(kind: ComponentKind, name: str) -> bool:
    """Return whether a name resolves to a built-in component. A user's of that name takes precedence.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    name : str
        Name of the component.
    """
    return not isinstance(name, BoundFileName) and name in kind.builtins and find_override(kind, name) is None


def is_builtin_component(kind: ComponentKind, component: object) -> bool:
    """Return whether an instance is of a built-in class, and not of a subclass.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    component : object
        Instance to test.
    """
    return type(component) in kind.builtins.values()


def find_override(kind: ComponentKind, name: str) -> str | None:
    """Return the entry point or file that replaces a built-in component, or None.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    name : str
        Name of the component.
    """
    if name not in kind.builtins:
        return None
    if entry_point := find_entry_points(kind).get(name):
        return entry_point.value
    path = find_local_files().get(name)
    return str(path) if path and defines_kind(path, kind) else None


def locate_file(kind: ComponentKind, name: str) -> tuple[Path, str] | None:
    """Return the file and class name (or "") of a component, or None if it is built in or installed.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    name : str
        Name, or FILE.py[:Class].
    """
    if isinstance(name, BoundFileName):
        return name.location
    if is_builtin_name(kind, name):
        return None
    stem, class_name = split_class_name(name)
    if stem.endswith(".py"):
        return Path(stem).expanduser(), class_name
    if name in find_entry_points(kind):
        return None
    local_files = find_local_files()
    if stem in local_files:
        return local_files[stem], class_name
    local_names = [local_name for local_name, path in local_files.items() if defines_kind(path, kind)]
    error = make_unknown_name_error(
        kind.label, name, [*kind.builtins, *find_entry_points(kind), *local_names]
    )
    raise InputError(f"{error} For a class of your own, give {kind.flag} FILE.py[:Class].")


def load_component_class(kind: ComponentKind, name: str) -> type:
    """Load the class of a component.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    name : str
        Name, or FILE.py[:Class].
    """
    if isinstance(name, BoundFileName):
        return name.component_class
    if is_builtin_name(kind, name):
        return kind.builtins[name]
    if location := locate_file(kind, name):
        return load_class_from_file(*location, kind)
    try:
        component_class: type = find_entry_points(kind)[name].load()
    except Exception as error:
        raise InputError(
            f"The installed {kind.label} {name!r} failed to load: {format_exception(error)}"
        ) from error
    return component_class


def build_component(kind: ComponentKind, requested: Any, params: Mapping[str, Any]) -> Any:
    """Instantiate a component with parameters.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    requested : str, type or object
        Name, FILE.py[:Class], class or instance.
    params : Mapping
        Parameter values, converted to their annotated types.
    """
    template = load_component_class(kind, requested) if isinstance(requested, str) else requested
    name = get_component_name(kind, requested)
    if not callable(getattr(template, kind.method, None)):
        raise InputError(f"The {kind.label} {name!r} has no {kind.signature} method.")
    fields = get_parameter_fields(template)
    is_plain_class = isinstance(template, type) and not dataclasses.is_dataclass(template)
    if not is_plain_class and (unknown_keys := [key for key in params if key not in fields]):
        raise make_unknown_name_error(f"{name} parameter", unknown_keys[0], fields)
    try:
        if is_plain_class and params:
            return build_with_attributes(template, params, kind)
        digests = {key: value for key, value in params.items() if is_digest(value)}
        for key, digest in digests.items():
            _require_matching_default(kind, template, fields[key], digest)
        values = {
            key: convert_value(value, fields[key].type, f"The parameter {key}")
            for key, value in params.items()
            if key not in digests
        }
        if isinstance(template, type):
            return template(**values)
        return dataclasses.replace(template, **values) if values else template
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The {kind.label} {name!r} could not be set up: {format_exception(error)}"
        ) from error


def _require_matching_default(
    kind: ComponentKind, template: Any, field: dataclasses.Field[Any], digest: str
) -> None:
    """Raise InputError unless the value that `template` supplies for `field` has the saved `digest`."""
    if isinstance(template, type):
        value = field.default_factory() if callable(field.default_factory) else field.default
    else:
        value = getattr(template, field.name)
    # A tuple is recorded as a list, or as its repr.
    forms = [value, list(value)] if isinstance(value, tuple) else [value]
    if digest not in map(compute_digest, forms):
        raise InputError(
            f"The parameter {field.name} is private or secret, so only its digest was saved, and its default "
            f"does not match. Pass {kind.params_flag} {field.name}=VALUE."
        )


def get_component_name(kind: ComponentKind, requested: Any) -> str:
    """Return the display name of a component.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    requested : str, type or object
        Name, FILE.py[:Class], class or instance.
    """
    if isinstance(requested, str):
        return requested
    component_class = requested if isinstance(requested, type) else type(requested)
    return next(
        (name for name, builtin_class in kind.builtins.items() if component_class is builtin_class),
        component_class.__name__,
    )


def get_parameter_fields(component: Any) -> dict[str, dataclasses.Field[Any]]:
    """Return the dataclass fields that `__init__` accepts, by name.

    Parameters
    ----------
    component : type or object
        Has no fields unless it is a dataclass.
    """
    fields = dataclasses.fields(component) if dataclasses.is_dataclass(component) else ()
    return {field.name: field for field in fields if field.init}


def get_parameters(component: Any) -> dict[str, Any]:
    """Return the parameter values of a component, by name.

    Parameters
    ----------
    component : object
        Instance to read.
    """
    return {name: getattr(component, name) for name in get_parameter_fields(component)}


def is_object_reference(kind: ComponentKind, saved: Any) -> bool:
    """Return whether a saved option names a class or an instance, which has no command-line form.

    Parameters
    ----------
    kind : ComponentKind
        Kind of component.
    saved : object
        The saved value of its option: a name, a number, or a list or dict of names.
    """
    if isinstance(saved, list | dict):
        references = saved.values() if isinstance(saved, dict) else saved
        return any(is_object_reference(kind, reference) for reference in references)
    if not isinstance(saved, str) or ".py" in saved:
        return False
    if kind is COPULA:
        return saved.startswith("<")
    return saved not in kind.builtins and saved not in find_entry_points(kind)
