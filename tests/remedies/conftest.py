import functools
import re
import shlex
import tempfile
from pathlib import Path

import pytest
import typer.main

from copulatrade.cli.app import app
from tests.remedies.flags import FLAG_PATTERN, list_flags
from tests.remedies.inputs import SHARED_FILES


@pytest.fixture(scope="session")
def get_cached_command():
    """Build the command-line parser once. Building it takes longer than most of these commands."""
    return functools.cache(typer.main.get_command)


@pytest.fixture(scope="session")
def successful_runs():
    """The arguments and input files of each corrected command that succeeded. Many cases share one."""
    return set()


@pytest.fixture
def run_command(cli, monkeypatch, get_cached_command):
    """Return a function that writes the input files that a command line names, and runs it."""
    monkeypatch.setattr(typer.main, "get_command", get_cached_command)

    def run(command, files=None):
        for name, content in select_files(command, files).items():
            if not (path := Path(name)).exists():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
        # --copula accumulates, so remove all but the last, which then overrides as other options do.
        return cli(*shlex.split(re.sub(r"--copula \S+ (?=.*--copula )", "", command)))

    return run


@pytest.fixture
def follow_remedies(run_command, get_cached_command, successful_runs, tmp_path, monkeypatch):
    """Return a function that requires a command to fail, and to succeed after each remedy that it names.

    The function takes the common arguments, the faulty arguments, and a dict from the text of each remedy to
    the arguments that replace the faulty ones. `files` maps names to contents, and `corrected_files`
    overrides it after the failure. Each command runs in a new directory, and must have every flag that its
    error names.
    """

    # Saving a directory takes half of a small command's time. test_saved_results.py has its remedies.
    for module_name in ("backtest", "output"):
        monkeypatch.setattr(f"copulatrade.cli.{module_name}.print_and_save", lambda *_, **__: None)

    def run_in_new_directory(command, files):
        monkeypatch.chdir(tempfile.mkdtemp(dir=tmp_path))
        return run_command(command, files)

    def follow(common, faulty, remedies, files=None, corrected_files=None):
        failure = run_in_new_directory(f"{common} {faulty}", files)
        assert failure.code == 2, failure.out
        command_flags = list_flags(get_cached_command(app).commands[common.partition(" ")[0]])
        assert set(FLAG_PATTERN.findall(failure.err)) <= command_flags, failure.err
        files = (files or {}) | (corrected_files or {})
        for remedy, corrected in remedies.items():
            assert remedy in failure.err
            command = f"{common} {corrected}"
            run_key = (*shlex.split(command), *select_files(command, files).items())
            if run_key not in successful_runs:
                success = run_in_new_directory(command, files)
                assert success.code == 0, f"{failure.err}{command}\n{success.err}"
                successful_runs.add(run_key)

    return follow


def select_files(command, files):
    """Select the files whose name, or directory, is in `command`."""
    all_files = SHARED_FILES | (files or {})
    return {name: content for name, content in all_files.items() if name.partition("/")[0] in command}
