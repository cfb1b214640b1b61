"""Write scenarios as a CSV or Parquet file with one column per ticker."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from copulatrade.storage.serialization import write_csv
from copulatrade.storage.single_file import check_output_file, open_output_file

_FLAG = "--save-scenarios"


def check_scenario_file(path: Path, overwrite: bool) -> None:
    """Raise InputError unless a scenario file can be written.

    Parameters
    ----------
    path : Path
        A .csv or .parquet file.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    description = "the file to write, such as scenarios.csv or scenarios.parquet"
    check_output_file(path, overwrite, description, _FLAG, (".csv", ".parquet"))


def write_scenarios(scenarios: pd.DataFrame, path: Path, overwrite: bool) -> None:
    """Write scenarios atomically.

    Parameters
    ----------
    scenarios : DataFrame of shape (scenario_count, ticker_count)
        Simple returns over the horizon.
    path : Path
        A .csv or .parquet file.
    overwrite : bool
        Whether an existing file may be replaced.
    """
    check_scenario_file(path, overwrite)
    with open_output_file(path, overwrite, _FLAG) as temp_path:
        if path.suffix.lower() == ".parquet":
            scenarios.to_parquet(temp_path, index=False)
            return
        write_csv(scenarios.iloc[:0], temp_path)
        # Arrow formats numbers ten times faster than pandas.
        with temp_path.open("ab") as file:
            rows = pa.Table.from_pandas(scenarios, preserve_index=False)
            csv.write_csv(rows, file, csv.WriteOptions(include_header=False))
