"""The price series of a basket, beside that of its target."""

import numpy as np
import pandas as pd


def build_synthetic_table(prices: pd.DataFrame, weights: pd.DataFrame, windows: pd.DataFrame) -> pd.DataFrame:
    """Build the rows of synthetic.csv, from the first training bar on.

    On each bar the series earns its members' log returns, with the weights of the latest window. The first
    window's weights also cover its training bars, where the series is scaled to the target's mean log price.
    It is NaN on a bar on which a member has no price.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, ticker_count)
        Closes. The target is the first column.
    weights, windows : DataFrame
        The rows of weights.csv and windows.csv.
    """
    window_weights = weights.pivot_table(
        index="trade_start", columns="ticker", values="weight", fill_value=0.0
    )
    first_return = prices.index.searchsorted(windows["train_start"].iloc[0])
    prices = prices.iloc[max(first_return - 1, 0) :]
    log_prices = np.log(prices.where(prices > 0))
    target, members = log_prices.iloc[:, 0], log_prices[window_weights.columns]

    bar_weights = window_weights.reindex(prices.index, method="ffill").fillna(window_weights.iloc[0])
    log_level = (members.ffill().diff() * bar_weights).sum(axis=1).cumsum()
    log_level = log_level.mask((members.isna() & (bar_weights != 0)).any(axis=1))
    log_level += (target - log_level)[prices.index < window_weights.index[0]].mean()
    columns = {"date": prices.index, "target": prices.iloc[:, 0], "synthetic": np.exp(log_level)}
    return pd.DataFrame(columns).reset_index(drop=True)
