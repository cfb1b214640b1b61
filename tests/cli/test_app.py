"""Behaviour common to all commands."""

import io
import json
import sys

import numpy as np
import pytest
import typer

from copulatrade.cli.app import main
from copulatrade.cli.flags import with_flags
from copulatrade.config.screen import ScreenFilters
from copulatrade.data import loader
from copulatrade.data.sample import sample_prices


@pytest.mark.parametrize("command", ["backtest", "signal", "fit", "prices"])
@pytest.mark.parametrize("as_json", [[], ["--json"]])
def test_unencodable_characters_are_escaped_in_output(tmp_path, monkeypatch, command, as_json):
    monkeypatch.chdir(tmp_path)
    sample_prices()[["KO", "PEP"]].tail(200).set_axis(["茅台", "B"], axis=1).to_csv("p.csv")
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252") for _ in "12")
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    model = ["--copula", "frank"] * (command != "prices") + ["--no-report"] * (command in ("backtest", "fit"))
    train = ["--train", "60"] * (command in ("backtest", "signal"))
    with pytest.raises(SystemExit) as exit_info:
        main([command, "--pair", "茅台,B", "--data", "p.csv", *model, *train, *as_json])
    text = out.buffer.getvalue().decode("cp1252")
    assert (exit_info.value.code, out.errors) == (0, "strict")
    assert "茅台" in str(json.loads(text)) if as_json else "\\u8305\\u53f0" in text


def test_memory_error_prints_one_line(cli, monkeypatch):
    monkeypatch.setattr(loader, "load_prices", lambda *_: np.empty(2**60, np.uint8))
    outcome = cli("backtest", "--pair", "A,B", "--no-report")
    assert (outcome.code, outcome.err.count("\n")) == (1, 1)
    assert outcome.err.startswith("Error: out of memory")


def test_hidden_flags_are_accepted_but_omitted_from_help(capsys):
    app, received = typer.Typer(), []
    app.command()(with_flags(ScreenFilters, hidden=["min_tau"])(lambda typed: received.append(typed)))
    for arguments in (["--help"], ["--min-tau", "0.5"]):
        with pytest.raises(SystemExit):
            app(arguments)
    help_text = capsys.readouterr().out
    assert ("min-bars" in help_text, "min-tau" in help_text, received) == (True, False, [{"min_tau": "0.5"}])
