"""The bundled prices: 20 US stocks, 1990 to 2022."""

from pathlib import Path

import pandas as pd

from copulatrade.data.quality.splits import list_real_moves


def sample_prices() -> pd.DataFrame:
    """Load the daily adjusted closes of 20 US stocks from 1990 to 2022, with one column per ticker."""
    module_path = Path(__file__).resolve()
    wheel_path = module_path.with_name("sample.csv.gz")
    path = wheel_path if wheel_path.exists() else module_path.parents[2] / "data" / "sample.csv.gz"
    prices = pd.read_csv(path, index_col=0, parse_dates=True, date_format="%Y-%m-%d").rename_axis("date")
    prices.attrs["real_moves"] = list_real_moves(prices)
    return prices
