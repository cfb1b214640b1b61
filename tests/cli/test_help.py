import dataclasses
import shlex

import pytest

from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.options import format_flag

COMMANDS = ["backtest", "sweep", "screen", "signal", "track", "prices", "fit", "simulate", "reproduce"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_short_and_has_two_examples(cli, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli(command, "--help").out.splitlines()
    assert len(lines) <= 60
    assert sum(line.startswith(f"  copulatrade {command} ") for line in lines) == 2
    assert any(line.startswith("  --help-all") for line in lines)


def test_help_all_shows_every_option(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    words = cli("backtest", "--help-all").out.split()
    for group in COMMAND_OPTIONS["backtest"]:
        for field in dataclasses.fields(group):
            assert (field.metadata["flag"] or format_flag(field.name)) in words


@pytest.mark.parametrize("command", ["backtest", "sweep", "screen", "track"])
def test_first_help_example_runs(cli, command):
    example = cli(command, "--help").out.split("Examples:\n")[1].splitlines()[0]
    assert cli(*shlex.split(example)[1:], "--no-report").code == 0
