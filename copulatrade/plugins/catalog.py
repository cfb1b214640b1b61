"""List the available components. Plug-ins are parsed and not imported, so none of their code runs."""

import ast
import importlib.util
import inspect
from pathlib import Path
from typing import Any, TypedDict

from copulatrade.config.names import COPULA_SUMMARIES
from copulatrade.plugins.components import get_parameters, is_builtin_name
from copulatrade.plugins.inspection import defines_kind, list_base_names, parse_component_classes
from copulatrade.plugins.kinds import COPULA, ComponentKind
from copulatrade.plugins.loading import find_entry_points, find_local_files


class CatalogEntry(TypedDict):
    """The description of one component."""

    #: "built-in", "installed" or the path of a file.
    source: str
    summary: str
    #: Default values by name. A copula has none, since its parameters are fitted.
    parameters: dict[str, Any]


def list_available_components(kind: ComponentKind) -> dict[str, CatalogEntry]:
    """Describe each component of a kind, by name.

    Parameters
    ----------
    kind : ComponentKind
        Kind to list.
    """
    entries = {name: _describe_builtin(kind, name) for name in kind.builtins if is_builtin_name(kind, name)}
    for name, entry_point in find_entry_points(kind).items():
        classes = _describe_classes(kind, _find_module_file(entry_point.module), "installed")
        entries.setdefault(
            name, classes.get(entry_point.attr) or _build_entry("installed", entry_point.value, {})
        )
    for name, path in find_local_files().items():
        classes = _describe_classes(kind, path, str(path))
        if not classes and defines_kind(path, kind):
            entries.setdefault(
                name, _build_entry(str(path), "No strategy class could be read from this file.", {})
            )
        for member, entry in classes.items():
            entries.setdefault(name if len(classes) == 1 else f"{name}:{member}", entry)
    return entries


def _describe_builtin(kind: ComponentKind, name: str) -> CatalogEntry:
    if kind is COPULA:  # Importing every family would load the optional neural network library.
        return _build_entry("built-in", COPULA_SUMMARIES[name], {})
    return _build_entry(
        "built-in", inspect.getdoc(kind.builtins[name]), get_parameters(kind.builtins[name]())
    )


def _build_entry(source: str, doc: str | None, defaults: dict[str, Any]) -> CatalogEntry:
    return {"source": source, "summary": (doc or "").partition("\n")[0], "parameters": defaults}


def _find_module_file(module: str) -> Path | None:
    # find_spec would import the parents of a dotted name, so walk down from the top package by hand.
    package, *submodules = module.split(".")
    spec = importlib.util.find_spec(package)
    if spec is None:
        return None
    if not submodules:
        return Path(spec.origin) if spec.origin else None
    stems = [Path(directory, *submodules) for directory in spec.submodule_search_locations or ()]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return next((file for file in files if file.is_file()), None)


def _describe_classes(kind: ComponentKind, path: Path | None, source: str) -> dict[str, CatalogEntry]:
    return {
        node.name: _build_entry(
            source, ast.get_docstring(node), {} if kind is COPULA else _parse_defaults(kind, node)
        )
        for node in parse_component_classes(path).get(kind, ())
    }


def _parse_defaults(kind: ComponentKind, node: ast.ClassDef) -> dict[str, Any]:
    """Return the defaults of a class's fields, and of any built-in class that it extends."""
    parent = next((base for base in kind.builtins.values() if base.__name__ in list_base_names(node)), None)
    defaults = get_parameters(parent()) if parent else {}
    for item in node.body:
        if isinstance(item, ast.AnnAssign) and isinstance(item.target, ast.Name):
            try:
                defaults[item.target.id] = item.value and ast.literal_eval(item.value)
            except ValueError:
                defaults[item.target.id] = item.value and ast.unparse(item.value)
    return defaults
