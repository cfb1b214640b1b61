"""Writing of the order file: a CSV table, or a broker's requests as JSON."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from copulatrade.errors import InputError
from copulatrade.storage.serialization import write_csv
from copulatrade.storage.single_file import check_output_file, open_output_file


def check_orders_file(path: Path, overwrite: bool, broker: str | None = None) -> None:
    """Raise `InputError` unless an order file can be written.

    Parameters
    ----------
    path : Path
        File to write.
    overwrite : bool
        Whether it may exist.
    broker : {"ib", "alpaca"}, optional
        Determines the required suffix.
    """
    suffix = ".json" if broker == "alpaca" else ".csv"
    check_output_file(
        path, overwrite, f"the file of orders to write, such as orders{suffix}", suffixes=(suffix,)
    )


def require_distinct_from_inputs(outputs: Iterable[Path], inputs: Iterable[Any]) -> None:
    """Raise `InputError` if an output is the trader's fills or holdings file, even with `overwrite`.

    Parameters
    ----------
    outputs : iterable of Path
        Files to write.
    inputs : iterable
        Values of the input options. Those that are not paths are ignored.
    """
    input_paths = [Path(source).expanduser() for source in inputs if isinstance(source, str | Path)]
    for path in outputs:
        if path.exists() and any(
            input_path.exists() and path.samefile(input_path) for input_path in input_paths
        ):
            raise InputError(
                f"{path} holds your fills or holdings, and is never written to. Choose another --out."
            )


def write_orders(orders: pd.DataFrame | list[dict[str, Any]], path: Path, overwrite: bool = True) -> None:
    """Write the orders atomically.

    Parameters
    ----------
    orders : DataFrame or list of dict
        Written as CSV or as JSON, respectively.
    path : Path
        File to write.
    overwrite : bool
        Whether to replace an existing file.
    """
    with open_output_file(path, overwrite) as temp_path:
        if isinstance(orders, list):
            temp_path.write_text(json.dumps(orders, indent=2) + "\n", encoding="utf-8")
        else:
            write_csv(orders, temp_path)
