"""Find the plug-ins that are installed or in ./strategies, and load a class from a file."""

import ast
import inspect
import sys
import traceback
import types
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from copulatrade.errors import InputError, format_list, make_unknown_name_error
from copulatrade.plugins import scope
from copulatrade.plugins.kinds import STRATEGY, ComponentKind


def find_entry_points(kind: ComponentKind = STRATEGY) -> dict[str, EntryPoint]:
    """Return the installed entry points of one kind of component, by name.

    Parameters
    ----------
    kind : ComponentKind
        Selects the entry point group.
    """
    return _scan_entry_points(kind.entry_point_group, tuple(sys.path))


@lru_cache(maxsize=4)
def _scan_entry_points(group: str, _search_path: tuple[str, ...]) -> dict[str, EntryPoint]:
    """Scan the installed packages once per `sys.path`, since every run looks up its components' names."""
    return {entry_point.name: entry_point for entry_point in entry_points(group=group)}


def find_local_files() -> dict[str, Path]:
    """Return the Python files in ./strategies, by stem."""
    directory = Path("strategies")
    return {path.stem: path for path in sorted(directory.glob("[!_.]*.py"))} if directory.is_dir() else {}


def format_exception(error: BaseException, filename: str | None = None) -> str:
    """Format an exception with the innermost line of `filename` in its traceback.

    Parameters
    ----------
    error : BaseException
        Exception to format.
    filename : str, optional
        Path of the user's file.
    """
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
    location = f" at line {frames[-1].lineno} of {filename}" if frames else ""
    return f"{type(error).__name__}{location}: {error}"


def load_class_from_file(path: Path, class_name: str, kind: ComponentKind = STRATEGY) -> type:
    """Execute a file and return a component class that it defines.

    Parameters
    ----------
    path : Path
        Python source file.
    class_name : str
        If empty, the file must define exactly one public class of that kind.
    kind : ComponentKind
        Classes of other kinds are ignored.
    """
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the {kind.label} file {path}: {error.strerror}.") from error
    module = types.ModuleType(scope.__name__)
    module.__file__ = str(path)
    try:
        tree = _normalize_dataclass_markers(ast.parse(source, str(path)))
        exec(compile(tree, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"The {kind.label} file {path} failed to load: {format_exception(error, str(path))}"
        ) from error

    classes = {
        name: component_class
        for name, component_class in inspect.getmembers(module, inspect.isclass)
        if component_class.__module__ == module.__name__ and hasattr(component_class, kind.method)
    }
    if class_name:
        if class_name not in classes:
            raise make_unknown_name_error(f"{kind.label} class in {path}", class_name, classes)
        return classes[class_name]
    public = [name for name in classes if not name.startswith("_")]
    if not public:
        raise InputError(f"{path} defines no class with a {kind.signature} method.")
    if len(public) > 1:
        raise InputError(f"{path} defines {format_list(public)}. Name one, as in {path}:{public[0]}.")
    return classes[public[0]]


def _normalize_dataclass_markers(tree: ast.Module) -> ast.Module:
    """With string annotations, rewrite aliases such as `t.ClassVar` to the names that `scope` defines."""
    imported = [name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for name in node.names]
    original_names = {name.asname or name.name: name.name for name in imported}
    if "annotations" not in original_names:
        return tree
    for node in ast.walk(tree):
        if isinstance(node, ast.AnnAssign):
            head, bracket, rest = ast.unparse(node.annotation).partition("[")
            marker = original_names.get(head, head).rpartition(".")[2]
            if marker in ("ClassVar", "InitVar", "KW_ONLY"):
                node.annotation = ast.parse(marker + bracket + rest, mode="eval").body
    return tree
