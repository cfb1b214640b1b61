"""The hedge model protocol, and the base class of the models that can serve many windows in one call."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, TypeGuard, runtime_checkable

import numpy as np

from copulatrade.strategies.window import Window


@runtime_checkable
class HedgeModel(Protocol):
    """Any class with a `compute_hedge_ratio` method. Its dataclass fields are its parameters."""

    def compute_hedge_ratio(self, window: Window) -> float | np.ndarray:
        """Return the dollars of leg B per dollar of leg A: one number, or one for each trading bar.

        Parameters
        ----------
        window : Window
            It has no copula and no `cost_rate`. Each ratio may use only its own bar and earlier ones.
        """
        ...


class VectorizedHedgeModel(ABC):
    """A model whose ratio depends only on the training returns, which a screen computes in batches."""

    @abstractmethod
    def compute_batch_ratios(self, get_returns: Callable[[], np.ndarray]) -> float | np.ndarray:
        """Return one ratio for all windows, or an array of shape (window_count,).

        Parameters
        ----------
        get_returns : callable
            Returns the training log returns, of shape (2, window_count, bar_count).
        """

    def compute_hedge_ratio(self, window: Window) -> float | np.ndarray:
        """Return the dollars of leg B per dollar of leg A.

        Parameters
        ----------
        window : Window
            Supplies the training returns.
        """
        return np.asarray(self.compute_batch_ratios(lambda: window.train.returns.T[:, None])).item()


def is_vectorized(model: HedgeModel) -> TypeGuard[VectorizedHedgeModel]:
    """Return whether a model can run in batches. A user's subclass cannot, because it must be isolated.

    Parameters
    ----------
    model : HedgeModel
        Instance to test.
    """
    return (
        isinstance(model, VectorizedHedgeModel) and type(model).__module__.rpartition(".")[0] == __package__
    )
