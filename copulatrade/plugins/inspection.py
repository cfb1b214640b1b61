"""Find the components in a source file by parsing it, so that none of its code runs."""

import ast
from pathlib import Path

from copulatrade.copulas.registry import list_family_class_names
from copulatrade.plugins.kinds import COPULA, KINDS, STRATEGY, ComponentKind


def parse_component_classes(path: Path | None) -> dict[ComponentKind, list[ast.ClassDef]]:
    """Return the public component classes of a file, by kind. An unreadable file has none.

    Parameters
    ----------
    path : Path or None
        Python source file.
    """
    try:
        tree = ast.parse(path.read_bytes() if path else "")
    except OSError, SyntaxError, ValueError:
        return {}
    kinds_by_class: dict[str, list[ComponentKind]] = {}
    classes: dict[ComponentKind, list[ast.ClassDef]] = {}
    for node in tree.body:
        if isinstance(node, ast.ClassDef):
            kinds_by_class[node.name] = _infer_kinds(node, kinds_by_class)
            for kind in () if node.name.startswith("_") else kinds_by_class[node.name]:
                classes.setdefault(kind, []).append(node)
    return classes


def defines_kind(path: Path, kind: ComponentKind) -> bool:
    """Return whether a file defines a component of a kind. One with no recognizable class is a strategy.

    Parameters
    ----------
    path : Path
        Python source file.
    kind : ComponentKind
        Kind to look for.
    """
    return kind in (parse_component_classes(path) or [STRATEGY])


def list_base_names(node: ast.ClassDef) -> list[str]:
    """Return the unqualified names of a class's bases.

    Parameters
    ----------
    node : ClassDef
        Parsed class.
    """
    return [ast.unparse(base).rpartition(".")[2] for base in node.bases]


def _infer_kinds(node: ast.ClassDef, kinds_by_class: dict[str, list[ComponentKind]]) -> list[ComponentKind]:
    """Infer kinds from the class's own methods, or else from its bases."""
    methods, bases = {getattr(item, "name", None) for item in node.body}, list_base_names(node)
    return [kind for kind in KINDS if kind.method in methods] or [
        kind
        for kind in KINDS
        if any(kind in kinds_by_class.get(base, ()) or base in _list_class_names(kind) for base in bases)
    ]


def _list_class_names(kind: ComponentKind) -> list[str]:
    if kind is COPULA:  # Importing every family would load the optional neural network library.
        return list_family_class_names()
    return [component_class.__name__ for component_class in kind.builtins.values()]
