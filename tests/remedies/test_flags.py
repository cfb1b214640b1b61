import ast
from pathlib import Path

import copulatrade
from copulatrade.cli.app import app
from tests.remedies.flags import FLAG_PATTERN, list_flags


def test_every_flag_in_a_string_exists(get_cached_command):
    root_command = get_cached_command(app)
    known_flags = {"--help"}.union(*map(list_flags, [root_command, *root_command.commands.values()]))
    unknown_flags = {
        (path.name, flag)
        for path in Path(copulatrade.__file__).parent.rglob("*.py")
        # Parsing every file is slow, so parse only those whose text has an unknown flag.
        if not known_flags.issuperset(FLAG_PATTERN.findall(source := path.read_text("utf-8")))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for flag in FLAG_PATTERN.findall(node.value)
        if flag not in known_flags
    }
    assert not unknown_flags
