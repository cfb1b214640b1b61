"""Copula families by name: the built-in ones, their rotations, and those that other packages register."""

import sys
from collections.abc import Iterator, Mapping
from functools import lru_cache
from importlib import import_module
from typing import Any

from copulatrade.config.names import (
    BoundCopulaName,
    find_copula_entry_points,
    parse_copula_name,
    parse_fixed_nu,
)
from copulatrade.copulas.base import Copula
from copulatrade.copulas.rotation import Rotated, RotatedFamily
from copulatrade.errors import InputError, format_list

_BUILTIN_FAMILIES = {
    "gumbel": "families.archimedean.gumbel.Gumbel",
    "frank": "families.archimedean.frank.Frank",
    "clayton": "families.archimedean.clayton.Clayton",
    "joe": "families.archimedean.joe.Joe",
    "n14": "families.archimedean.n14.N14",
    "gaussian": "families.elliptical.gaussian.Gaussian",
    "student": "families.elliptical.student.StudentT",
    "n13": "families.archimedean.n13.N13",
    "bb1": "families.archimedean.bb.BB1",
    "bb6": "families.archimedean.bb.BB6",
    "bb7": "families.archimedean.bb.BB7",
    "bb8": "families.archimedean.bb.BB8",
    "tawn": "families.tawn.Tawn",
    "dcc": "families.elliptical.dcc.DCC",
    "fgm": "families.fgm.FGM",
    "independence": "families.independence.Independence",
    "empirical": "families.empirical.Empirical",
    "mixture": "families.mixture.Mixture",
    "neural": "neural.Neural",
    "auto": "estimation.model_selection.Auto",
}
_MULTIVARIATE_FAMILIES = {
    "gaussian": "multivariate.elliptical.MultivariateGaussian",
    "student": "multivariate.elliptical.MultivariateStudentT",
    "clayton": "multivariate.archimedean.MultivariateClayton",
    "gumbel": "multivariate.archimedean.MultivariateGumbel",
    "frank": "multivariate.archimedean.MultivariateFrank",
    "empirical": "multivariate.empirical.MultivariateEmpirical",
    "vine": "multivariate.vine.Vine",
}


class _BuiltinFamilies(Mapping[str, type]):
    """The built-in classes by name, each imported on first access."""

    def __getitem__(self, name: str) -> type:
        family: type = _import_builtin(_BUILTIN_FAMILIES[name])
        return family

    def __contains__(self, name: object) -> bool:
        return name in _BUILTIN_FAMILIES

    def __iter__(self) -> Iterator[str]:
        return iter(_BUILTIN_FAMILIES)

    def __len__(self) -> int:
        return len(_BUILTIN_FAMILIES)


BUILTIN_FAMILIES = _BuiltinFamilies()


def list_family_class_names() -> list[str]:
    """Return the names of the classes that a user's family may extend, without importing them."""
    return ["Copula", "Archimedean", *(path.rpartition(".")[2] for path in _BUILTIN_FAMILIES.values())]


def _import_builtin(dotted_path: str) -> Any:
    module, attribute = dotted_path.rsplit(".", 1)
    return getattr(import_module(f"{__package__}.{module}"), attribute)


@lru_cache(maxsize=1)
def _scan_plugin_names(_search_path: tuple[str, ...]) -> frozenset[str]:
    """Scan the entry points once per `sys.path`: a scan takes longer than a fit."""
    return frozenset(find_copula_entry_points())


def is_overridden(base_name: str) -> bool:
    """Return whether an installed family has a built-in family's name, and so takes precedence over it.

    Parameters
    ----------
    base_name : str
        Canonical name without rotation. "auto" and "vine" are selection procedures, and cannot be replaced.
    """
    is_family = (base_name in _BUILTIN_FAMILIES and base_name != "auto") or bool(parse_fixed_nu(base_name))
    return is_family and base_name in _scan_plugin_names(tuple(sys.path))


def _load_family(base_name: str) -> Any:
    if isinstance(base_name, BoundCopulaName):
        return base_name.family
    return _load_plugin(base_name) if is_overridden(base_name) else _load_builtin_family(base_name)


def _load_builtin_family(base_name: str) -> Any:
    if base_name in _BUILTIN_FAMILIES:
        return _import_builtin(_BUILTIN_FAMILIES[base_name])
    if base_name == "vine":
        raise InputError(
            "A vine joins more than two assets. Backtest it with --partners, or fit it to --tickers; "
            "for one pair, use auto."
        )
    if nu := parse_fixed_nu(base_name):
        return _import_builtin("families.elliptical.student.FixedNuFamily")(nu)
    if "+" in base_name:
        # The fit uses private methods, so a mixture's components are always the built-in families.
        components = (
            RotatedFamily(_load_builtin_family(name), degrees) if degrees else _load_builtin_family(name)
            for name, degrees in map(parse_copula_name, base_name.split("+"))
        )
        return _import_builtin("families.mixture.MixtureFamily")(tuple(components))
    return _load_plugin(base_name)


def _load_plugin(base_name: str) -> Any:
    entry_point = find_copula_entry_points()[base_name]
    remedy = f"Fix or uninstall the package that registers it as {entry_point.value!r}."
    try:
        plugin_class = entry_point.load()
    except Exception as error:
        raise InputError(
            f"Copula {base_name!r} failed to load ({type(error).__name__}: {error}). {remedy}"
        ) from error
    return validate_family_class(plugin_class, base_name, remedy)


def validate_family_class(plugin_class: Any, name: str, remedy: str) -> type[Copula]:
    """Return a user's class, or raise InputError unless it is a concrete subclass of `Copula`.

    Parameters
    ----------
    plugin_class : object
        The class to check.
    name, remedy : str
        Its name, and the last sentence of the error message.
    """
    if not (isinstance(plugin_class, type) and issubclass(plugin_class, Copula)):
        raise InputError(f"Copula {name!r} is not a subclass of copulatrade.copulas.Copula. {remedy}")
    if missing := sorted(plugin_class.__abstractmethods__):
        raise InputError(f"Copula {name!r} does not define {', '.join(missing)}. {remedy}")
    return plugin_class


def resolve_name(name: str) -> str:
    """Return the canonical copula name.

    A family that needs an extra or a plug-in is loaded here, so that it fails before any fitting.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    """
    base_name, degrees = parse_copula_name(name)
    if base_name == "neural" or base_name not in (*_BUILTIN_FAMILIES, "vine"):
        _load_family(base_name)
    return f"{base_name}{degrees}" if degrees else base_name


def get_family(name: str) -> Any:
    """Look up a bivariate family.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".

    Returns
    -------
    type or family object
        The class, or an object with its `fit` and `methods` for a composite name.
    """
    base_name, degrees = parse_copula_name(name)
    if not degrees:
        return _load_family(base_name)
    return RotatedFamily(_load_family(base_name), degrees)


def get_multivariate_family(name: str) -> Any:
    """Look up the d-dimensional form of a family, as a class or a family object.

    Parameters
    ----------
    name : str
        Copula name, such as "student5" or "vine".
    """
    if isinstance(name, BoundCopulaName):
        raise InputError(
            f"The copula {name!r} from {name.reference} joins two assets only. "
            f"For more, use one of the built-in {format_list(_MULTIVARIATE_FAMILIES)}."
        )
    base_name, degrees = parse_copula_name(name)
    if not degrees and base_name in _MULTIVARIATE_FAMILIES:
        return _import_builtin(_MULTIVARIATE_FAMILIES[base_name])
    if not degrees and (nu := parse_fixed_nu(base_name)):
        return _import_builtin("multivariate.elliptical.FixedNuFamily")(nu)
    raise InputError(
        f"The {base_name}{degrees or ''} copula joins two assets only. "
        f"For more, use one of {format_list(_MULTIVARIATE_FAMILIES)}."
    )


def find_builtin_name(family: type) -> str | None:
    """Return the name of a built-in class, or None for any other class, a subclass included.

    Parameters
    ----------
    family : type
        Class to look up.
    """
    names = (name for name, path in _BUILTIN_FAMILIES.items() if path.endswith(f".{family.__name__}"))
    is_own_class = family.__module__.startswith(f"{__package__}.")
    return next(names, None) if is_own_class else None


def get_family_name(copula: Copula) -> str:
    """Return the name of a copula's family, including its rotation.

    Parameters
    ----------
    copula : Copula
        Fitted copula.
    """
    if isinstance(copula, Rotated):
        return f"{get_family_name(copula.base)}{copula.degrees}"
    class_name = type(copula).__name__
    if class_name == "FixedStudentT":
        return f"student{copula.parameters['nu']:g}"
    return "student" if class_name == "StudentT" else class_name.lower()
