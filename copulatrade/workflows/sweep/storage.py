"""The files of a walk-forward's equity curve and choices. Earlier releases did not write them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from copulatrade.storage.best_equity import build_best_equity
from copulatrade.storage.serialization import read_csv, write_csv

WALK_FORWARD_FILES = _EQUITY_FILE, _CHOICES_FILE = ("walk_forward_equity.csv", "walk_forward_choices.csv")


class WalkForwardPath(NamedTuple):
    """The equity curve of a walk-forward, and the trial that it traded in each block."""

    equity: pd.Series
    choices: pd.DataFrame


def write_walk_forward_path(directory: Path, path: WalkForwardPath | None) -> None:
    """Write `WALK_FORWARD_FILES`.

    Parameters
    ----------
    directory : Path
        Destination.
    path : WalkForwardPath or None
        With None, nothing is written.
    """
    if path is not None:
        write_csv(path.equity.reset_index(), directory / _EQUITY_FILE)
        write_csv(path.choices, directory / _CHOICES_FILE)


def read_walk_forward_path(directory: Path, text_columns: Sequence[str]) -> WalkForwardPath | None:
    """Read `WALK_FORWARD_FILES`, or return None if neither exists.

    Parameters
    ----------
    directory : Path
        A saved sweep.
    text_columns : sequence of str
        Columns of the choices that hold text.
    """
    if not any((directory / name).exists() for name in WALK_FORWARD_FILES):
        return None
    table = read_csv(directory / _EQUITY_FILE, (), ("date",))
    equity = build_best_equity(table["equity"].to_numpy(dtype=float), pd.Index(table["date"]))
    choices = read_csv(directory / _CHOICES_FILE, text_columns, ("first_date", "last_date"))
    if equity.empty or choices["last_date"].max() != equity.index[-1]:
        raise ValueError(f"{_EQUITY_FILE} and {_CHOICES_FILE} end on different dates")
    return WalkForwardPath(equity, choices.astype({"switching_cost": float}))
