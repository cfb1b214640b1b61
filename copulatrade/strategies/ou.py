"""The strategy that models the spread as an Ornstein-Uhlenbeck process."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from copulatrade.errors import InputError
from copulatrade.stats.ornstein_uhlenbeck import compute_bertram_level, fit_ornstein_uhlenbeck
from copulatrade.strategies.base import MIN_SPREAD_STD, SignalResult, check_choice
from copulatrade.strategies.thresholds import compute_threshold_positions
from copulatrade.strategies.window import Window

_MIN_LOOKBACK = 10
#: A round trip buys and sells each of two legs.
_FILLS_PER_ROUND_TRIP = 4


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    """Fit an Ornstein-Uhlenbeck process to log price A less log price B, and trade its s-score.

    The s-score is the spread's distance from its long-run mean, in stationary standard deviations. The
    default thresholds are those of Avellaneda and Lee (2010).

    Parameters
    ----------
    levels : {"s-score", "bertram"}
        Trade the thresholds below, or reverse the position at Bertram's (2010) levels for the run's costs.
    open : float
        Entry threshold of the s-score, on either side.
    close_long, close_short : float
        A long closes at an s-score of -`close_long`, and a short at `close_short`.
    max_half_life : float
        Hold no position if the fitted half-life is longer, in bars.
    lookback : int
        Refit on each bar, on this many returns (fewer than `train`). With 0, fit once on the training bars.
    detrend : bool
        Remove the spread's mean return from each refit. It needs `lookback`.

    Notes
    -----
    A short `lookback` understates the half-life, so even a random walk often passes `max_half_life`.

    Bertram's levels assume fills with no lag, and a round trip that costs 4 * `Window.cost_rate`. That omits
    borrow, market impact and fees by the share, and is too low for a basket whose members add up to more than
    a dollar.
    """

    levels: Literal["s-score", "bertram"] = "s-score"
    open: float = 1.25
    close_long: float = 0.5
    close_short: float = 0.75
    max_half_life: float = 20.8
    lookback: int = 0
    detrend: bool = False

    uses_copula: ClassVar[bool] = False
    centre: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        check_choice("levels", self.levels, "s-score", "bertram")
        for name, value in (("open", self.open), ("max_half_life", self.max_half_life)):
            if not value > 0:
                raise InputError(f"The parameter {name} must be positive, not {value}.")
        for name, value in (("close_long", self.close_long), ("close_short", self.close_short)):
            if not value >= -self.open:
                raise InputError(f"The parameter {name} must be at least -open ({-self.open}), not {value}.")
        if self.lookback and self.lookback < _MIN_LOOKBACK:
            raise InputError(
                f"The parameter lookback must be 0 or at least {_MIN_LOOKBACK}, not {self.lookback}."
            )
        if self.detrend and not self.lookback:
            raise InputError("The parameter detrend needs a lookback, such as lookback=60.")

    @property
    def thresholds(self) -> dict[str, float]:
        """Distance of the indicator from zero that opens a trade."""
        return {"open": 1.0 if self.levels == "bertram" else self.open}

    @property
    def explanations(self) -> dict[str, str]:
        """Clauses that explain each entry and exit."""
        if self.levels == "bertram":
            return {
                "long": "the spread was below Bertram's lower level",
                "short": "the spread was above Bertram's upper level",
                "signal": "the spread reverted too slowly",
                "flip": "the spread had reached the level on the other side",
            }
        return {
            "long": f"the s-score was below -{self.open:g}",
            "short": f"the s-score was above {self.open:g}",
            "signal": "the s-score had come back to its exit level"
            + ", or the spread reverted too slowly" * bool(self.lookback),
            "flip": "the s-score had jumped past the threshold on the other side",
        }

    def signals(self, window: Window) -> SignalResult:
        """Compute the signal and the s-score on each trading bar. The s-score is NaN where none is traded.

        Parameters
        ----------
        window : Window
            Trading and training bars.
        """
        train, spread = (np.log(bars.prices[:, 0] / bars.prices[:, 1]) for bars in (window.train, window))
        if self.lookback:
            history = train[-self.lookback :]
            fit = fit_ornstein_uhlenbeck(
                np.concatenate([history, spread]), len(history) + 1, detrend=self.detrend
            )
        else:
            fit = fit_ornstein_uhlenbeck(train, len(train), detrend=False)
        std = np.where((fit.half_life <= self.max_half_life) & (fit.std >= MIN_SPREAD_STD), fit.std, np.nan)
        score = (spread - fit.mean) / std
        if self.levels == "bertram":
            score /= compute_bertram_level(_FILLS_PER_ROUND_TRIP * window.cost_rate / std)
            return SignalResult(compute_threshold_positions(score, 1, -1, -1), {"score_over_level": score})
        signal = compute_threshold_positions(score, self.open, self.close_long, self.close_short)
        return SignalResult(signal, {"s_score": score})
