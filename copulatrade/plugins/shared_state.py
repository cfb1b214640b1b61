"""Snapshot, compare and roll back the state that all instances of a plug-in share.

This is the state that its code can reach: class attributes, globals, closures, default arguments and caches.
Objects of third-party libraries are not inspected.
"""

import functools
import threading
import types
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from copulatrade.plugins.copying import LRU_CACHE_TYPE
from copulatrade.plugins.traversal import (
    ObjectWalker,
    TraversalScope,
    find_used_names,
    get_closure_cells,
    get_instance_children,
    get_slot_names,
)

#: A shallow check covers this many of the locations nearest to the plug-in, up to this many items each.
_MAX_SHALLOW_LOCATIONS, _MAX_SHALLOW_SIZE = 200, 1000
#: Larger arrays are assumed to be read-only data, and are not copied.
_MAX_ARRAY_BYTES = 2**24
#: Modules whose classes are plain containers.
_CONTAINER_MODULES = ("argparse", "cachetools", "collections", "queue", "types", "weakref")
_MISSING = object()

#: The rollback callback of each changed variable, attribute or container, by address.
RollbackActions = dict[Hashable, Callable[[], object]]


class StateLocation(NamedTuple):
    """A mutable location, with callbacks that compare and restore its saved value.

    Parameters
    ----------
    name : str
        Description for error messages.
    is_unchanged, restore : callable
        Compare with, and reset to, the saved value.
    size : int
        Number of items that a comparison reads.
    """

    name: str
    is_unchanged: Callable[[], bool]
    restore: Callable[[], object]
    #: Unique key of the location, stable across snapshots.
    address: Hashable
    size: int = 1
    #: For an object's attributes: returns one rollback action per changed attribute.
    get_attribute_rollbacks: Callable[[], RollbackActions] | None = None


class StateSnapshot:
    """The shared state of a component at one point in time.

    Parameters
    ----------
    component : type or object
        Root of the traversal.
    """

    def __init__(self, component: Any) -> None:
        self._locations = list(_find_locations(component))
        self._shallow_locations = [
            location
            for location in self._locations[:_MAX_SHALLOW_LOCATIONS]
            if location.size <= _MAX_SHALLOW_SIZE
        ]
        self._changed: dict[int, StateLocation] = {}

    def check_shallow(self) -> None:
        """Record changes in the nearest locations, which might revert before `find_changes` runs."""
        self._record_changes(self._shallow_locations)

    def find_changes(self) -> list[StateLocation]:
        """Return every location that differs now or differed at an earlier check."""
        self._record_changes(self._locations)
        return list(self._changed.values())

    def restore(self) -> None:
        """Reset every changed location to its saved value."""
        restore_locations(self._locations)

    def build_rollback_actions(self) -> RollbackActions:
        """Return a rollback callback for each changed location, by address."""
        actions: RollbackActions = {}
        for location in self._locations:
            if not location.is_unchanged():
                actions |= (
                    location.get_attribute_rollbacks()
                    if location.get_attribute_rollbacks
                    else {location.address: location.restore}
                )
        return actions

    def _record_changes(self, locations: Iterable[StateLocation]) -> None:
        self._changed |= {id(location): location for location in locations if not location.is_unchanged()}


def restore_locations(locations: Iterable[StateLocation]) -> None:
    """Reset the changed locations to their saved values.

    Parameters
    ----------
    locations : iterable of StateLocation
        Locations to check.
    """
    for location in locations:
        if not location.is_unchanged():
            location.restore()


def _find_locations(component: Any) -> Iterator[StateLocation]:
    """Yield every location that the component's code can reach, breadth first."""
    walker = ObjectWalker(
        component if isinstance(component, type) else type(component), TraversalScope.REACHABLE, _get_items
    )
    for name, value, children in walker.traverse(component):
        if isinstance(value, type):
            if walker.is_user_class(value):
                yield _track_attributes(value.__name__, value, type)
        elif isinstance(value, types.ModuleType):
            if walker.is_user_module(value.__name__):
                yield _track_attributes(value.__name__, value, types.ModuleType)
        elif isinstance(value, types.FunctionType):
            is_user_code = walker.is_user_module(value.__globals__.get("__name__"))
            if is_user_code or hasattr(value, "__wrapped__"):
                yield from _track_function(value, is_user_code)
            else:
                children.clear()
        elif isinstance(value, LRU_CACHE_TYPE):
            if walker.is_user_module(value.__module__):
                yield _track_cache(f"the cache of {getattr(value, '__name__', name)}", value)
        elif isinstance(value, np.ndarray):
            if value.flags.writeable and value.nbytes <= _MAX_ARRAY_BYTES:
                yield _track_array(name, value)
        else:
            if isinstance(value, dict | list | set | deque):
                yield _track_container(name, value)
            if is_container := type(value).__module__ in _CONTAINER_MODULES:
                children += get_instance_children(name, value)
            if (is_container or walker.is_user_class(type(value))) and not isinstance(value, threading.local):
                if hasattr(value, "__dict__"):
                    yield _track_attributes(name, value, object)
                yield from (
                    _track_variable(f"{name}.{slot}", value, slot) for slot in get_slot_names(type(value))
                )


def _get_items(value: Any) -> Iterable[Any]:
    if isinstance(value, threading.local):
        return [vars(value)]
    if isinstance(value, dict):
        return value.values()
    return value if isinstance(value, list | set | deque | tuple) else ()


def _track_function(function: types.FunctionType, is_user_code: bool) -> Iterator[StateLocation]:
    for name, cell in get_closure_cells(function):
        yield _track_variable(name, cell, "cell_contents")
    yield _track_attributes(function.__name__, function, object)
    for name, is_global in find_used_names(function.__code__).items() if is_user_code else ():
        if is_global or name in function.__globals__:
            yield _track_global(f"the global {name}", function.__globals__, name)


def _track_variable(name: str, owner: Any, attribute: str) -> StateLocation:
    def read() -> Any:
        try:
            return getattr(owner, attribute)
        except AttributeError, ValueError:  # an empty slot, an empty cell
            return _MISSING

    saved = read()
    roll_back = functools.partial(_assign_attribute, object, owner, attribute, saved)
    return StateLocation(name, lambda: read() is saved, roll_back, (id(owner), attribute))


def _track_attributes(name: str, owner: Any, base: type) -> StateLocation:
    def read() -> dict[str, Any]:
        # Python adds the like of __slotnames__ and __warningregistry__ of its own accord.
        return {key: value for key, value in vars(owner).items() if not key.startswith("__")}

    def is_unchanged() -> bool:
        if len(vars(owner)) == len(values) and all(map(is_, vars(owner).values(), values, strict=False)):
            return True
        current = read()
        return len(current) == len(saved) and all(current.get(key, _MISSING) is saved[key] for key in saved)

    def get_rollbacks() -> RollbackActions:
        current = read()
        return {
            (id(owner), key): functools.partial(_assign_attribute, base, owner, key, saved.get(key, _MISSING))
            for key in current | saved
            if current.get(key, _MISSING) is not saved.get(key, _MISSING)
        }

    def roll_back() -> None:
        for undo in get_rollbacks().values():
            undo()

    saved, values = read(), list(vars(owner).values())
    return StateLocation(
        f"an attribute of {name}", is_unchanged, roll_back, id(owner), len(saved), get_rollbacks
    )


def _assign_attribute(base: Any, owner: Any, attribute: str, value: Any) -> None:
    """Set or delete the attribute through `base`, since `owner` may be frozen."""
    if value is _MISSING:
        with suppress(AttributeError):  # a module's global is two places
            base.__delattr__(owner, attribute)
    else:
        base.__setattr__(owner, attribute, value)


def _track_global(name: str, namespace: dict[str, Any], key: str) -> StateLocation:
    saved = namespace.get(key, _MISSING)

    def roll_back() -> None:
        if saved is _MISSING:
            namespace.pop(key, None)
        else:
            namespace[key] = saved

    return StateLocation(name, lambda: namespace.get(key, _MISSING) is saved, roll_back, (id(namespace), key))


def _track_container(name: str, container: Any) -> StateLocation:
    is_mapping = isinstance(container, dict)
    items, values = list(container), list(container.values()) if is_mapping else []

    def is_unchanged() -> bool:
        if len(container) != len(items) or not all(map(is_, container, items, strict=False)):
            return False
        return not is_mapping or all(map(is_, container.values(), values, strict=False))

    def roll_back() -> None:
        container.clear()
        if is_mapping:
            for key, value in zip(items, values, strict=True):
                container[key] = value
        else:
            (container.update if isinstance(container, set) else container.extend)(items)

    return StateLocation(name, is_unchanged, roll_back, id(container), len(items))


def _track_array(name: str, array: np.ndarray) -> StateLocation:
    saved = array.copy()
    roll_back = functools.partial(np.copyto, array, saved)
    return StateLocation(name, lambda: array.tobytes() == saved.tobytes(), roll_back, id(array), array.size)


def _track_cache(name: str, function: Any) -> StateLocation:
    """Track an lru_cache by its miss count. Its entries cannot be read, so rollback clears it."""
    misses = function.cache_info().misses
    unchanged = True

    def is_unchanged() -> bool:
        nonlocal unchanged
        unchanged = unchanged and function.cache_info().misses == misses
        return unchanged

    return StateLocation(name, is_unchanged, function.cache_clear, id(function))
