"""Write the typed keywords and the option reference, which derive from the option declarations.

With --check, write nothing, and fail if either is out of date.
"""

import dataclasses
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))

from copulatrade.config import runtime as running  # noqa: E402
from copulatrade.config.commands import COMMAND_OPTIONS  # noqa: E402
from copulatrade.config.explore import ServerOptions  # noqa: E402
from copulatrade.config.options import format_flag  # noqa: E402

KEYWORDS_HEADER = '''"""Typed keywords of each command. `python .ci/generate.py` writes this file."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    import pandas as pd

    type File = str | os.PathLike[str]
    type Table = File | pd.DataFrame | pd.Series | Mapping[str, Any]
    type When = str | int | datetime.date
'''
REFERENCE_HEADER = """# Options

Each option is a flag, a key of a [config file](cli.md#config-files) and a [Python keyword](python.md), with
underscores for hyphens. "Grid" marks those that a [sweep](sweeps.md) can vary. Output options are the command
line's alone. A [screen](screen.md#edge-cases) makes its own pairs, so it does not use those that choose them.

<!-- python .ci/generate.py writes this page from the option declarations. -->
"""
#: Arguments that the functions name themselves.
POSITIONAL_OPTIONS = {"pair"}
PYTHON_TYPE_OVERRIDES = {
    "start": "When",
    "end": "When",
    "data": "File | Sequence[File]",
    "sheet": "str | int",
}
COMMANDS_BY_OUTPUT_GROUP = {
    running.BacktestOutput: ["backtest"],
    running.DirectoryOutput: ["sweep", "screen", "compare", "track", "fit", "reproduce"],
    running.OrdersOutput: ["signal"],
    ServerOptions: ["explore"],
}


def format_python_type(field):
    annotation = field.metadata["python"] or PYTHON_TYPE_OVERRIDES.get(field.name)
    if not annotation and isinstance(field.default, tuple):
        annotation = "str | Sequence[str]"
    if not annotation:
        annotation = field.type.__name__ if isinstance(field.type, type) else str(field.type)
        annotation = annotation.replace("pathlib.Path", "File")
    return annotation.removesuffix(" | None") + " | None"


def generate_keywords_module():
    """Generate a TypedDict for each option group, and one for each command that joins its groups."""
    parts, names = (
        [KEYWORDS_HEADER],
        {command: f"{command.title().replace('_', '')}Keywords" for command in COMMAND_OPTIONS},
    )
    for group in dict.fromkeys(group for groups in COMMAND_OPTIONS.values() for group in groups):
        fields = [field for field in dataclasses.fields(group) if field.name not in POSITIONAL_OPTIONS]
        lines = "".join(f"    {field.name}: {format_python_type(field)}\n" for field in fields)
        parts.append(f"class _{group.__name__}(TypedDict, total=False):\n{lines}")
    for command, groups in COMMAND_OPTIONS.items():
        bases = ", ".join(f"_{group.__name__}" for group in groups)
        parts.append(f"class {names[command]}({bases}):\n    pass\n")
    entries = "".join(f'    "{command}": {name},\n' for command, name in names.items())
    return "\n\n".join([*parts, f"KEYWORDS_BY_COMMAND: dict[str, Any] = {{\n{entries}}}\n"])


def format_row(field):
    metadata, default = field.metadata, field.default
    name = f"{metadata['flag'] or format_flag(field.name)} {metadata['metavar'] or ''}".strip()
    name = name.replace("|", "\\|")  # A bare one ends the cell, even in backticks.
    keyword = f" (`{field.name}`)" if metadata["flag"] and metadata["panel"] != "Output" else ""
    default_text = ", ".join(default) if isinstance(default, tuple) else str(default).removesuffix(".0")
    if default is None or default is False or default is dataclasses.MISSING:
        default_text = ""
    return (
        f"`{name}`{keyword}",
        default_text,
        metadata["help"].replace("|", "/"),
        "yes" if metadata["grid"] else "",
    )


def format_table(commands, rows):
    """Format the options that `commands` share. The column "grid" is omitted if it is empty."""
    column_count = 4 if any(cells[3] for cells in rows) else 3
    lines = [("option", "default", "meaning", "grid"), ("---",) * 4, *rows]
    body = "".join(f"| {' | '.join(cells[:column_count])} |\n" for cells in lines)
    return f"For {', '.join(f'`{command}`' for command in commands)}:\n\n{body}"


def generate_option_reference():
    panels = {}
    group_commands = [
        (group, command.removeprefix("load_"))
        for command, groups in COMMAND_OPTIONS.items()
        for group in groups
    ]
    for group, command in group_commands + [
        (group, command) for group, commands in COMMANDS_BY_OUTPUT_GROUP.items() for command in commands
    ]:
        for field in dataclasses.fields(group):
            commands = panels.setdefault(field.metadata["panel"], {}).setdefault(format_row(field), [])
            commands.append(command)
    parts = [REFERENCE_HEADER]
    for panel, rows in panels.items():
        rows_by_commands = {}
        for cells, commands in rows.items():
            rows_by_commands.setdefault(tuple(commands), []).append(cells)
        parts += [
            f"## {panel}\n",
            *(format_table(commands, group) for commands, group in rows_by_commands.items()),
        ]
    return "\n".join(parts)


for name, text in {
    "copulatrade/config/keywords.py": generate_keywords_module(),
    "docs/options.md": generate_option_reference(),
}.items():
    path = ROOT / name
    if "--check" not in sys.argv:
        path.write_text(text, encoding="utf-8")
    elif not path.exists() or path.read_text(encoding="utf-8") != text:
        sys.exit(f"{name} is out of date. Run python .ci/generate.py")
