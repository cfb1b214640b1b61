"""Hash an object's state and the user code behind it, reproducibly across processes.

The hash covers attributes, containers, arrays, base classes, closures, defaults and referenced globals. Code
is hashed by bytecode, so an interactively defined class needs no source. Installed libraries are hashed by
name.
"""

import copyreg
import dis
import hashlib
import logging
import threading
import types
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.plugins.traversal import (
    SCALAR_TYPES,
    VALUE_TYPES,
    ObjectWalker,
    TraversalScope,
    is_installed,
)

_LOCK_TYPES = (type(threading.Lock()), type(threading.RLock()))
#: An object may create new objects on every read, which would make the traversal infinite.
_MAX_OBJECT_COUNT = 2_000_000


class UnreadableStateError(Exception):
    """Raised when an object's state cannot be read."""


def compute_fingerprint(value: Any, user_class: type) -> str:
    """Compute the SHA-256 hex digest of an object graph.

    Parameters
    ----------
    value : object
        Root of the graph.
    user_class : type
        Its package counts as user code, even if installed.
    """
    try:
        return _hash_graph(value, user_class)
    except UnreadableStateError, MemoryError:
        raise
    except Exception as error:  # the user's objects may raise anything when they are read
        raise UnreadableStateError(f"something that cannot be read ({type(error).__name__})") from error


def _hash_graph(root: Any, user_class: type) -> str:
    """Hash one line per object: its type and its children, with references as traversal indices."""
    walker, digest = (
        ObjectWalker(user_class, TraversalScope.REFERENCED, partial(_get_children, user_class=user_class)),
        hashlib.sha256(),
    )
    object_indices: dict[int, int] = {}

    def format_reference(part: Any) -> str:
        if type(part) in SCALAR_TYPES:
            return repr(part)
        return (
            "value"
            if isinstance(part, VALUE_TYPES)
            else f"@{object_indices.setdefault(id(part), len(object_indices))}"
        )

    for _, value, children in walker.traverse((root,)):
        if len(object_indices) > _MAX_OBJECT_COUNT:
            raise UnreadableStateError(f"over {_MAX_OBJECT_COUNT:,} objects")
        children.append(("code", _get_code_identity(value, walker)))
        # Some libraries replace the class of loggers as they are imported.
        value_type = logging.Logger if isinstance(value, logging.Logger) else type(value)
        line = value_type.__qualname__, [(name, [*map(format_reference, group)]) for name, group in children]
        digest.update(ascii(line).encode())
    return digest.hexdigest()


def _get_code_identity(value: Any, walker: ObjectWalker) -> list[Any]:
    """Return what identifies a module, class or function, apart from its children."""
    if isinstance(value, types.ModuleType):
        file = getattr(value, "__file__", None) if walker.is_user_module(value.__name__) else None
        return [value.__name__, Path(file).read_bytes() if file else None]
    if isinstance(value, type):
        return [value.__qualname__, None if walker.is_user_class(value) else str(value.__module__)]
    if isinstance(value, types.BuiltinFunctionType):
        return [value.__module__, value.__qualname__]
    if not isinstance(value, types.FunctionType):
        return []
    module = value.__globals__.get("__name__")
    if walker.is_user_module(module):
        return [value.__code__, *_read_imported_sources(value.__code__)]
    return [module, value.__code__.co_qualname]


def _read_imported_sources(code: types.CodeType) -> Iterator[bytes]:
    """The source of the user's modules that are imported inside a function."""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME" and instruction.argval:
            spec = find_spec(instruction.argval.partition(".")[0])
            if spec and spec.origin and spec.has_location and not is_installed(spec.origin):
                yield Path(spec.origin).read_bytes()
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _read_imported_sources(constant)


def _get_children(value: Any, user_class: type) -> list[Any]:
    value_type = type(value)
    if value_type in (list, tuple):
        return list(value)
    if value_type in (dict, types.MappingProxyType):
        return [part for item in value.items() for part in item]
    if value_type in (set, frozenset):
        return sorted(_hash_graph(item, user_class) for item in value)
    if value_type is types.CodeType:
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable]
    if value_type is np.ndarray or isinstance(value, np.generic):
        content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
        return [str(value.dtype), value.shape, content]
    if value_type is pd.DataFrame:
        return [value.columns, value.index, *(column for _, column in value.items())]
    if value_type is pd.Series or isinstance(value, pd.Index):
        return [
            str(value.dtype),
            value.name,
            value.index if value_type is pd.Series else None,
            value.to_numpy(),
        ]
    if isinstance(value, np.dtype | PurePath | range | types.EllipsisType):
        return [str(value)]
    return [] if isinstance(value, _LOCK_TYPES) else _reduce_object(value)


def _reduce_object(value: Any) -> list[Any]:
    """Return the state that pickle would save."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception as error:
        raise UnreadableStateError(f"a {type(value).__name__}, whose state cannot be read") from error
    if isinstance(reduced, str):
        return [getattr(value, "__module__", None), reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
