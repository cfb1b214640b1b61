"""The specification of a copula model: families, margins, estimator and input."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.names import parse_copula_name

BATCH_VALUES = 2**17


class ModelSpec(NamedTuple):
    """The options that determine a calibration. Each field is the option of the same name."""

    copulas: Sequence[str]
    margins: str
    estimator: str | None
    criterion: str
    input: str
    seed: int
    candidates: Sequence[str]

    @classmethod
    def from_config(cls, config: BacktestConfig, copulas: Sequence[str]) -> Self:
        """Build the specification from a run's options.

        Parameters
        ----------
        config : Config
            Validated options.
        copulas : sequence of str
            Copula names to fit.
        """
        fit_options = config.margins, config.estimator, config.criterion, config.input
        return cls(copulas, *fit_options, config.seed, config.candidates)

    @property
    def batch_values(self) -> int:
        """The number of training values per batch, which bounds memory and the size of a worker's task."""
        base_names = {parse_copula_name(name)[0] for name in self.copulas}
        # Networks are trained window by window, so large batches save nothing.
        return 2**13 if "neural" in {self.margins, *base_names} else BATCH_VALUES

    def compute_observations(self, train: np.ndarray, trade: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert log prices to model input: log returns, or cumulative log returns for `input="levels"`.

        Parameters
        ----------
        train, trade : ndarray of shape (..., 1 + bar_count)
            Log prices of each period, preceded by the bar before it.

        Returns
        -------
        tuple of ndarray of shape (..., bar_count)
            Training and trading observations.
        """
        if self.input == "levels":
            return train[..., 1:] - train[..., :1], trade[..., 1:] - train[..., :1]
        return np.diff(train), np.diff(trade)
