"""Bind the copulas that a user passes as a file, a class or an instance to the names of their rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from copulatrade.config.names import (
    BoundCopulaName,
    find_copula_entry_points,
    normalize_copula_name,
    parse_copula_name,
)
from copulatrade.config.values import split_class_name
from copulatrade.copulas import Copula, registry
from copulatrade.errors import InputError
from copulatrade.plugins.components import locate_file
from copulatrade.plugins.copying import copy_instance
from copulatrade.plugins.inspection import defines_kind
from copulatrade.plugins.kinds import COPULA
from copulatrade.plugins.loading import find_local_files, load_class_from_file

#: Row names that mean a selection procedure, a baseline or the blend.
_RESERVED_NAMES = ("auto", "vine", "distance", "cointegration", "gap", "blend")


@dataclass(frozen=True)
class FixedFamily:
    """The family of a copula instance, whose parameters are the same in every window.

    Parameters
    ----------
    copula : Copula
        The instance.
    """

    copula: Copula
    methods: ClassVar[tuple[str, ...]] = ()
    warm_starts: ClassVar[bool] = False

    def fit(self, u: ArrayLike, v: ArrayLike) -> Copula:
        """Return a copy of the instance, whatever the training observations `u` and `v`."""
        return copy_instance(self.copula)


def bind_copulas(requested: Iterable[Any], builtin_names: Iterable[str] = ()) -> tuple[str, ...]:
    """Replace each file, class and instance by a name that carries its family. Other names are unchanged.

    Parameters
    ----------
    requested : iterable of str, type or Copula
        Items of the option `copulas`.
    builtin_names : iterable of str
        Names that no file in ./strategies may replace.
    """
    pinned = set(builtin_names)
    names = tuple(
        item if isinstance(item, str) and item in pinned else _bind_copula(item) for item in requested
    )
    for index, name in enumerate(names):
        others = (*names[:index], *names[index + 1 :])
        if isinstance(name, BoundCopulaName) and name in map(normalize_copula_name, others):
            raise InputError(
                f"--copula has two rows named {name!r}, one of them from {name.reference}. A row is named by "
                "its class, so rename or subclass one of them."
            )
    return names


def find_user_families(names: Iterable[str]) -> dict[str, tuple[Any, type]]:
    """Return the class or instance that the user supplied for each copula, and its class, by unrotated name.

    Parameters
    ----------
    names : iterable of str
        Copula names. The built-in ones are omitted from the result.
    """
    families: dict[str, tuple[Any, type]] = {}
    for base_name, _ in map(parse_copula_name, names):
        if base_name != "vine":
            family = registry.get_family(base_name)
            if isinstance(family, FixedFamily):
                families[base_name] = family.copula, type(family.copula)
            elif not family.__module__.startswith("copulatrade.copulas."):
                families[base_name] = family, family
    return families


def _bind_copula(requested: Any) -> str:
    if isinstance(requested, BoundCopulaName):
        return requested
    if not isinstance(requested, str):
        return _bind_object(requested)
    if requested.startswith("<"):
        raise InputError(
            f"The saved run's copula {requested} was a Python object. Pass it again in copulas=, or give "
            f"--copula FILE.py:{requested.strip('<>')}."
        )
    stem = split_class_name(requested)[0]
    path = find_local_files().get(stem)
    is_local = path and defines_kind(path, COPULA) and stem not in find_copula_entry_points()
    if not (stem.endswith(".py") or is_local) or not (location := locate_file(COPULA, requested)):
        return requested
    family = load_class_from_file(*location, COPULA)
    reference = f"{location[0].resolve()}:{family.__name__}"
    return _create_name(family, family, reference, requested if requested in COPULA.builtins else None)


def _bind_object(requested: Any) -> str:
    if not isinstance(requested, type):
        return _create_name(type(requested), FixedFamily(requested), f"<{type(requested).__name__}>", None)
    builtin_name = registry.find_builtin_name(requested)
    if builtin_name and not registry.is_overridden(builtin_name):
        return builtin_name
    return _create_name(requested, requested, f"<{requested.__name__}>", None)


def _create_name(copula_class: type, family: Any, reference: str, replaces: str | None) -> BoundCopulaName:
    remedy = "See the manual's page Extending for an example."
    registry.validate_family_class(copula_class, copula_class.__name__, remedy)
    builtin_name = registry.find_builtin_name(copula_class)
    name = BoundCopulaName(builtin_name or copula_class.__name__.lower())
    if name in _RESERVED_NAMES:
        raise InputError(
            f"A copula's row cannot be named {name!r}. Rename the class {copula_class.__name__}."
        )
    name.family, name.reference = family, reference
    name.replaces = replaces or (str(name) if name in COPULA.builtins and not builtin_name else None)
    return name
