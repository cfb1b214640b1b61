"""Copy a plug-in instance so that the copy shares no mutable state with the original."""

import copy
import functools
import gc
import io
import logging
import threading
import types
from collections import deque
from collections.abc import Callable
from typing import Any

from copulatrade.plugins.traversal import SCALAR_TYPES, ObjectWalker, TraversalScope

LRU_CACHE_TYPE = type(functools.cache(len))
#: These types cannot be copied and hold no readable price data, so copies share them.
_SHARED_TYPES = (type(threading.Lock()), type(threading.RLock()), logging.Filterer, types.ModuleType)


def copy_instance[T](original: T) -> T:
    """Deep-copy an instance, including one that holds locks, loggers or functions bound to it.

    Parameters
    ----------
    original : object
        Instance to copy.
    """
    return make_copy() if (make_copy := make_scalar_copier(original)) else deep_copy(original)


def make_scalar_copier[T](original: T) -> Callable[[], T] | None:
    """Return a factory of copies of `original`, or None unless all its attributes are scalars.

    The guard makes ten copies per window, and deep copies would add 50% to a plug-in's backtest.

    Parameters
    ----------
    original : object
        Instance whose current state is captured.
    """
    instance_type: Any = type(original)
    state = getattr(original, "__dict__", None)
    if state is None or not (
        SCALAR_TYPES.issuperset(map(type, state.values())) and _has_only_dict_state(instance_type)
    ):
        return None
    state = dict(state)

    def make_copy() -> T:
        clone: T = object.__new__(instance_type)
        clone.__dict__.update(state)
        return clone

    return make_copy


def deep_copy[T](original: T) -> T:
    """Deep-copy an object, including its closures, caches and bound container methods.

    Parameters
    ----------
    original : object
        Object to copy.
    """
    # deepcopy shares functions, so seed its memo with replacements and bind those to the copy afterwards.
    memo: dict[int, Any] = {}
    cells: dict[int, tuple[types.CellType, types.CellType]] = {}
    proxies: list[tuple[_MethodProxy, Any, str]] = []
    for _, value_to_copy, children in ObjectWalker(
        type(original), TraversalScope.INSTANCE, _get_referents
    ).traverse(original):
        if _is_shared(value_to_copy):
            memo[id(value_to_copy)] = value_to_copy
            children.clear()
        elif isinstance(value_to_copy, types.FunctionType) and value_to_copy.__closure__:
            closure = tuple(
                cells.setdefault(id(old_cell), (old_cell, types.CellType()))[1]
                for old_cell in value_to_copy.__closure__
            )
            clone = types.FunctionType(
                value_to_copy.__code__, value_to_copy.__globals__, None, value_to_copy.__defaults__, closure
            )
            clone.__kwdefaults__, clone.__dict__ = value_to_copy.__kwdefaults__, value_to_copy.__dict__
            memo[id(value_to_copy)] = clone
        elif isinstance(value_to_copy, LRU_CACHE_TYPE):
            memo[id(value_to_copy)] = functools.lru_cache(**value_to_copy.cache_parameters())(
                proxy := _MethodProxy()
            )
            proxies.append((proxy, value_to_copy.__wrapped__, "__call__"))
        elif _is_container_method(value_to_copy):
            memo[id(value_to_copy)] = proxy = _MethodProxy()
            proxies.append((proxy, value_to_copy.__self__, value_to_copy.__name__))

    replacements = dict(memo)

    def copy_value(value: Any) -> Any:
        return replacements[id(value)] if id(value) in replacements else copy.deepcopy(value, memo)

    result: T = copy_value(original)
    for old_cell, new_cell in cells.values():
        for value in gc.get_referents(old_cell):  # none, if the variable has no value yet
            new_cell.cell_contents = copy_value(value)
    for proxy, owner, method in proxies:
        proxy.owner, proxy.method = copy_value(owner), method
    if replacements:
        for key in memo.keys() - replacements.keys() - {id(memo)}:
            _replace_functions(replacements, memo[key])
    return result


def _replace_functions(replacements: dict[int, Any], copied: Any) -> None:
    """Replace the functions in `copied`: since Python 3.14, deepcopy returns them without consulting its
    memo.

    A function held in any other way, such as in a tuple, stays shared and is monitored as shared state.
    """
    container = copied if isinstance(copied, list | dict) else getattr(copied, "__dict__", {})
    for key, value in list(enumerate(container) if isinstance(container, list) else container.items()):
        if id(value) in replacements:
            container[key] = replacements[id(value)]


def find_uncopyable_attributes(original: Any) -> list[str]:
    """List the attributes that cannot be copied, as "self.NAME".

    Parameters
    ----------
    original : object
        Instance to inspect.
    """
    attribute_names = []
    for name, value in getattr(original, "__dict__", {}).items():
        try:
            deep_copy(value)
        except Exception:
            attribute_names.append(f"self.{name}")
    return attribute_names


class _MethodProxy:
    """Forward calls to a method whose owner is assigned later."""

    owner: Any
    method: str

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        call: Callable[..., Any] = getattr(self.owner, self.method)
        return call(*arguments, **keywords)


@functools.lru_cache(maxsize=8)
def _has_only_dict_state(instance_type: type) -> bool:
    """Return whether an instance's state is only its `__dict__`."""
    has_slots = any(vars(base).get("__slots__") for base in instance_type.__mro__)
    return not has_slots and instance_type.__new__ is object.__new__


def _is_shared(value: Any) -> bool:
    if isinstance(value, io.IOBase) and not isinstance(value, io.StringIO | io.BytesIO):
        return value.closed or value.writable()  # a log
    return isinstance(value, _SHARED_TYPES)


def _is_container_method(value: Any) -> bool:
    return isinstance(value, types.BuiltinMethodType) and isinstance(
        value.__self__, list | dict | set | deque
    )


def _get_referents(value: Any) -> list[Any]:
    return [] if isinstance(value, types.GeneratorType) else gc.get_referents(value)
