import numpy as np
import pandas as pd
import pytest

from copulatrade.storage.serialization import read_csv, write_csv, write_large_csv


@pytest.mark.parametrize("strings", [["=1+1", "NA", None], ['a,"b"', "x\ny", "é"], ["", "", ""]])
@pytest.mark.parametrize("frequency", ["D", "h", "ms"])
def test_large_csv_round_trips_like_write_csv(tmp_path, strings, frequency):
    table = pd.DataFrame(
        {"date": pd.date_range("2020", periods=3, freq=frequency), "name": pd.Series(strings, dtype=object)}
    )
    table = table.assign(value=[0.1 + 0.2, np.nan, -1e-300], count=[1, 2, 3], flag=[True, False, True])
    write_csv(table, tmp_path / "plain.csv")
    write_large_csv([table], tmp_path / "large.csv")
    plain, large = (read_csv(tmp_path / name, ["name"], ["date"]) for name in ("plain.csv", "large.csv"))
    pd.testing.assert_frame_equal(large, plain, check_exact=True)
