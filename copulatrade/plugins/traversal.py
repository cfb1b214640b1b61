"""Traverse the object graph of a plug-in, for copying, state snapshots and fingerprints.

The traversal handles Python's classes, functions and wrappers, and identifies user code. The caller supplies
the children of any other object, such as a list or a library's model.
"""

import dis
import functools
import gc
import inspect
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade.plugins import scope

SCALAR_TYPES = frozenset({type(None), bool, int, float, complex, str, bytes})
#: Immutable types, whose identity is an implementation detail.
VALUE_TYPES = (tuple, frozenset, types.CodeType, np.dtype)
#: Class attributes that the interpreter maintains.
_INTERNAL_ATTRIBUTES = (
    "_abc_impl",
    "_is_protocol",
    "_is_runtime_protocol",
    "__annotate__",
    "__annotate_func__",
)
_GENERATED_METHODS = ("__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__")
#: Py_TPFLAGS_IMMUTABLETYPE. Extension types may name a module that has no file.
_IMMUTABLE_TYPE_FLAG = 1 << 8

#: An object's children, in groups labelled for error messages.
Children = list[tuple[str, list[Any]]]


class TraversalScope(Enum):
    """The extent of a traversal."""

    #: Instance state only: no class, module, global or default argument.
    INSTANCE = 1
    #: Also user code, and the globals that it references.
    REFERENCED = 2
    #: Also all attributes of the user modules that this code references.
    REACHABLE = 3


class ObjectWalker:
    """Breadth-first traversal of an object graph.

    Parameters
    ----------
    user_class : type
        Its package counts as user code, even if installed.
    scope : TraversalScope
        Extent of the traversal.
    get_children : callable
        Returns the children of objects that the walker does not handle itself.
    """

    def __init__(
        self, user_class: type, scope: TraversalScope, get_children: Callable[[Any], Iterable[Any]]
    ) -> None:
        self._package, self._scope, self._get_other_children = (
            user_class.__module__.partition(".")[0],
            scope,
            get_children,
        )
        self._user_module_cache: dict[str | None, bool] = {}

    def traverse(self, root: Any) -> Iterator[tuple[str, Any, Children]]:
        """Yield (name, object, children) for each non-scalar object.

        As with `os.walk`, the caller may modify the children to prune the traversal. Instances of
        `VALUE_TYPES` may be yielded more than once.

        Parameters
        ----------
        root : object
            Starting object.
        """
        seen: dict[int, Any] = {}  # it keeps each alive, so that no id is used twice
        queue = deque([("self", root)])
        while queue:
            name, value = queue.popleft()
            if id(value) in seen and not isinstance(value, VALUE_TYPES):
                continue
            seen[id(value)] = value
            children = self._get_children(name, value)
            yield name, value, children
            queue += [
                (label, child)
                for label, group in children
                for child in group
                if type(child) not in SCALAR_TYPES
            ]

    def is_user_module(self, module: str | None) -> bool:
        """Return whether a module is user code, and not the standard library, copulatrade or an installed
        library.

        Parameters
        ----------
        module : str or None
            Module name.
        """
        if module not in self._user_module_cache:
            package = (module or "").partition(".")[0]
            files = (getattr(sys.modules.get(name), "__file__", None) for name in (module or "", package))
            file = next(filter(None, files), None)
            if package == "copulatrade":
                is_user_code = module == scope.__name__  # where the classes of plug-in files live
            elif package in (self._package, "__main__"):
                is_user_code = True
            else:
                is_user_code = not (is_installed(file) if file else package in sys.stdlib_module_names)
            self._user_module_cache[module] = is_user_code
        return self._user_module_cache[module]

    def is_user_class(self, class_: type) -> bool:
        """Return whether a class is defined in user code.

        Parameters
        ----------
        class_ : type
            Class to test.
        """
        return not class_.__flags__ & _IMMUTABLE_TYPE_FLAG and self.is_user_module(class_.__module__)

    def _get_children(self, name: str, value: Any) -> Children:
        if isinstance(value, type):
            if self._scope is TraversalScope.INSTANCE or not self.is_user_class(value):
                return []
            return [(name, list(value.__bases__)), *_get_attribute_children(value.__name__, value)]
        if isinstance(value, types.ModuleType):
            include_attributes = self._scope is TraversalScope.REACHABLE and self.is_user_module(
                value.__name__
            )
            return _get_attribute_children(value.__name__, value) if include_attributes else []
        if isinstance(value, types.FunctionType):
            return self._get_function_children(value)
        if isinstance(value, types.MethodType | types.BuiltinMethodType):
            return [(name, [value.__self__, getattr(value, "__func__", None)])]
        if isinstance(value, functools.partial | functools.partialmethod):
            return [(name, [value.func, *value.args, tuple(value.keywords.items())])]
        if isinstance(value, property | functools.cached_property):
            return [(name, [getattr(value, part, None) for part in ("fget", "fset", "func")])]
        if self.is_user_class(type(value)):
            return [
                (name, [type(value), *self._get_other_children(value)]),
                *get_instance_children(name, value),
            ]
        # Looked up statically, since a proxy makes up whatever attribute it is asked for.
        wraps = callable(value) or isinstance(value, classmethod)
        if wraps and inspect.getattr_static(value, "__wrapped__", None) is not None:
            return [(name, [value.__wrapped__])]  # a static method, or a function behind a cache or compiler
        return [(name, list(self._get_other_children(value)))]

    def _get_function_children(self, function: types.FunctionType) -> Children:
        # A cell has no referent if its variable has no value yet.
        children: Children = [(label, gc.get_referents(cell)) for label, cell in get_closure_cells(function)]
        is_user_code = self.is_user_module(function.__globals__.get("__name__"))
        if self._scope is TraversalScope.INSTANCE or not (
            is_user_code or self._scope is TraversalScope.REACHABLE
        ):
            return children
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        children += [(f"a default argument of {function.__name__}", defaults)]
        children += _get_attribute_children(function.__name__, function)
        used_names = find_used_names(function.__code__) if is_user_code else {}
        for name, is_global in used_names.items():
            value = function.__globals__.get(name)
            if self._scope is TraversalScope.REACHABLE:  # a module may also be imported inside the function
                children.append((f"the global {name}", [value, sys.modules.get(name)]))
            elif is_global:
                children.append((f"the global {name}", list(self._iterate_referenced(value, used_names, ()))))
        return children

    def _iterate_referenced(
        self, value: Any, used_names: Iterable[str], ancestors: tuple[Any, ...]
    ) -> Iterator[Any]:
        """Yield a global and, if it is a user module, its attributes among `used_names`."""
        yield value
        if (
            isinstance(value, types.ModuleType)
            and self.is_user_module(value.__name__)
            and value not in ancestors
        ):
            for name in used_names:
                if name in vars(value):
                    yield from self._iterate_referenced(vars(value)[name], used_names, (*ancestors, value))


def get_instance_children(name: str, instance: Any) -> Children:
    """Return the values of an instance's attributes and slots.

    Parameters
    ----------
    name : str
        Label of the instance.
    instance : object
        Instance to read.
    """
    children = _get_attribute_children(name, instance) if hasattr(instance, "__dict__") else []
    return children + [
        (f"{name}.{slot}", [getattr(instance, slot, None)]) for slot in get_slot_names(type(instance))
    ]


def get_slot_names(class_: type) -> list[str]:
    """Return the slot names of a class and its bases.

    Parameters
    ----------
    class_ : type
        Class to inspect.
    """
    namespaces = [vars(base) for base in class_.__mro__ if "__slots__" in vars(base)]
    return [
        name
        for namespace in namespaces
        for name in namespace
        if isinstance(namespace[name], types.MemberDescriptorType)
    ]


def get_closure_cells(function: types.FunctionType) -> list[tuple[str, types.CellType]]:
    """Return (label, cell) for each free variable.

    Parameters
    ----------
    function : FunctionType
        Function to inspect.
    """
    closure = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return [(f"the variable {name}", cell) for name, cell in closure]


@functools.lru_cache(maxsize=1024)
def find_used_names(code: types.CodeType) -> dict[str, bool]:
    """Map each name in the bytecode to whether it is used as a global and not only as an attribute.

    Parameters
    ----------
    code : CodeType
        Nested code objects are included.
    """
    instructions = dis.get_instructions(code)
    global_names = {
        instruction.argval
        for instruction in instructions
        if instruction.opname.endswith("_GLOBAL") or instruction.opname == "LOAD_NAME"
    }
    is_global_by_name = {name: name in global_names for name in code.co_names}
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            is_global_by_name |= {
                name: is_global or is_global_by_name.get(name, False)
                for name, is_global in find_used_names(constant).items()
            }
    return is_global_by_name


def is_installed(file: str | None) -> bool:
    """Return whether a file belongs to the standard library or an installed package.

    Parameters
    ----------
    file : str or None
        Path of a module.
    """
    path = Path(file or "")
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or path.is_relative_to(sysconfig.get_path("stdlib"))


def _get_attribute_children(name: str, owner: Any) -> Children:
    return [
        (f"{name}.{key}", [value]) for key, value in vars(owner).items() if _is_user_attribute(key, value)
    ]


def _is_user_attribute(name: str, member: Any) -> bool:
    """Return False for interpreter attributes and for methods that `dataclass` generates."""
    if name in _INTERNAL_ATTRIBUTES or isinstance(member, types.MemberDescriptorType):
        return False
    if name in _GENERATED_METHODS and isinstance(member, types.FunctionType):
        code = getattr(getattr(member, "__wrapped__", member), "__code__", None)
        return code is None or code.co_filename != "<string>"
    return callable(member) or not name.startswith("__")
