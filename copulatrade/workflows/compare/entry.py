"""The data that a comparison needs from one backtest, sweep or screen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.validation.trial_records import TrialRecord


@dataclass(frozen=True, eq=False)
class Entry:
    """One compared result: all rows of a backtest, or the best row of a sweep or a screen."""

    name: str
    #: Its own trials, followed by those that its `after` names.
    trial_records: Sequence[TrialRecord]
    #: The `config` and `data` sections of its summary.
    config: Mapping[str, Any]
    data: Mapping[str, Any]
    #: By copula, over its own period.
    metrics: pd.DataFrame
    #: Shape (bar_count, row_count), in currency units. None for sweeps and screens saved without it.
    equity: pd.DataFrame | None
    #: Returns a row's significance tests.
    get_significance: Callable[[str], Mapping[str, Any] | None]
    #: With `--cash-rate`, the growth of idle cash on the same bars.
    cash_growth: pd.Series | None = None

    @property
    def kind(self) -> str:
        return self.trial_records[0].kind

    @property
    def periods_per_year(self) -> float:
        return float(self.config.get("periods_per_year") or self.data["periods_per_year"])

    def format_row_name(self, copula: str) -> str:
        """Format the name of one of the entry's rows in the comparison.

        Parameters
        ----------
        copula : str
            Name of the row within the entry.
        """
        return f"{self.name}: {copula}"


def compute_cash_growth(rate: float | pd.Series, dates: pd.Index) -> pd.Series:
    """Compute the growth of 1 in cash, accrued as the ledger does: ACT/365 at the previous close's rate.

    Parameters
    ----------
    rate : float or Series
        Annual rate as a fraction, constant or by date.
    dates : Index of shape (bar_count,)
        Trading bars.
    """
    if isinstance(rate, int | float):
        annual_rates = np.full(len(dates), rate)
    else:
        annual_rates = rate.reindex(dates, method="ffill").fillna(0.0).to_numpy()
    years = np.diff(dates.to_numpy()) / np.timedelta64(365, "D")
    return pd.Series(np.cumprod(np.append(1.0, 1 + annual_rates[:-1] * years)), dates)
