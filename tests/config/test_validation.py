"""Option validation, and the translation of its messages for Python callers."""

import json
import re

import numpy as np
import pytest

import copulatrade as ct
from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.files import ConfigFileOptions
from copulatrade.config.messages import translate_flags


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("--fee-bps must be a number.", "`fee_bps` must be a number."),
        ("Add --lag 1 --borrow-bps 2.5.", "Add lag=1 borrow_bps=2.5."),
        ("Choose another --out, or pass --overwrite.", "Choose another `out`, or pass overwrite=True."),
        ("Use --fill close, or --end none for today.", "Use fill='close', or end='none' for today."),
        ("As in --pair KO,PEP, not 'KO'.", "As in pair='KO,PEP', not 'KO'."),
        ('Pass --price-column "Adj Close".', 'Pass price_column="Adj Close".'),
        ("Use --copula vine or --hours 09:30-16:00.", "Use copulas='vine' or hours='09:30-16:00'."),
        ("At most --trade (126).", "At most `trade` (126)."),
        ("Run `copulatrade backtest --data x.csv`.", None),
        ("Cannot read runs/--end, a--end, '--end' or --end.csv with --unknown 3.", None),
    ],
)
def test_flags_are_translated_to_keywords(message, expected):
    assert translate_flags(message) == (expected or message)


def test_keyword_depends_on_command():
    assert translate_flags("--copula vine", "simulate") == "copula='vine'"


def test_python_error_names_keyword_and_command_line_error_names_flag(cli):
    with pytest.raises(ct.InputError, match=r"^`fee_bps` must be at most 2,000, not 5000"):
        ct.backtest("sample", "KO,PEP", fee_bps=5000)
    assert "--seed must be at least 0" in cli("fit", "--pair", "KO,PEP", "--seed", -1).err


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("trials", "1e6", 10**6),
        ("train", np.int64(100), 100),
        ("train", 100.0, 100),
        ("fee_bps", np.float32(2.5), 2.5),
        ("fee_bps", 2, 2.0),
        ("expanding", np.True_, True),
        ("expanding", "No", False),
        ("stop_loss", "None", None),
        ("benchmark", 7203, "7203"),
    ],
)
def test_option_is_converted_to_declared_type(name, value, expected):
    actual = getattr(BacktestConfig(pair="A,B", **{name: value}), name)
    assert (actual, type(actual)) == (expected, type(expected))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        *(("train", value, "a whole number") for value in (True, 100.5, "inf", [100], np.arange(2))),
        *(("fee_bps", value, "a number") for value in ("nan", "x", False)),
        ("capital", float("inf"), "at most"),
        ("expanding", 2, "true or false"),
        ("hedge", "nan", "finite number"),
    ],
)
def test_invalid_option_raises_input_error(name, value, message):
    with pytest.raises(ct.InputError, match=re.escape(message)):
        BacktestConfig(pair="A,B", **{name: value})


@pytest.mark.parametrize("is_release_0_3", [True, False])
def test_saved_grid_key_keeps_the_meaning_of_its_release(tmp_path, is_release_0_3):
    header = "format = 1\n" + ("" if is_release_0_3 else "adjusted = false\n")
    tables = "[params]\nleverage = 1\nlag = 1\n[grid]\nleverage = [2, 3]\nlag = [4, 5]\n"
    (tmp_path / "config.toml").write_text(header + tables)
    (tmp_path / "sweep.json").write_text(json.dumps({"best": {"copula": "frank", "leverage": 3, "lag": 5}}))
    options = ConfigFileOptions(config=tmp_path, best=True).merge_with({})
    assert (options["lag"], options["params"]["lag"]) == (5, 1)
    assert (options.get("leverage"), options["params"]["leverage"]) == (
        (None, 3) if is_release_0_3 else (3, 1)
    )
