"""The confidence-band rule."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from copulatrade.compiling import compile_loop
from copulatrade.errors import InputError
from copulatrade.strategies.base import SignalResult, VectorizedStrategy, check_choice, flatten_windows


@dataclass(frozen=True)
class Bands(VectorizedStrategy):
    """Trade bars that fall outside the copula's quantile curves (Liew and Wu 2013).

    Parameters
    ----------
    level : float
        mi_a below 1 - level with mi_b above level buys the spread, and the reverse sells it.
    exit_rule : str
        Close when both indices ("and") or either ("or") have crossed back over 0.5.
    exit_band : float, optional
        Close within this distance of 0.5 instead.
    flip : bool
        Allow an opposite entry to reverse an open trade.
    """

    level: float = 0.95
    exit_rule: Literal["and", "or"] = "and"
    exit_band: float | None = None
    flip: bool = True

    centre = 0.5

    def __post_init__(self) -> None:
        if not 0.5 < self.level < 1:
            raise InputError(f"The bands rule needs a level between 0.5 and 1, not {self.level}.")
        if self.exit_band is not None and not 0 < self.exit_band < self.level - 0.5:
            raise InputError(
                f"The bands rule needs an exit_band between 0 and level - 0.5 ({self.level - 0.5:g}), "
                f"not {self.exit_band}."
            )
        check_choice("exit_rule", self.exit_rule, "and", "or")

    @property
    def thresholds(self) -> dict[str, float]:
        return {"open": self.level - 0.5} | ({} if self.exit_band is None else {"exit": self.exit_band})

    @property
    def explanations(self) -> dict[str, str]:
        low, high = f"below {1 - self.level:g}", f"above {self.level:g}"
        which = "both indices were" if self.exit_rule == "and" else "an index was"
        back = "back across 0.5" if self.exit_band is None else f"within {self.exit_band:g} of 0.5"
        return {
            "long": f"index A was {low} and index B was {high}",
            "short": f"index A was {high} and index B was {low}",
            "signal": f"{which} {back}",
            "flip": "the indices called for the other side",
        }

    def compute_signals(self, mi_a: np.ndarray, mi_b: np.ndarray) -> SignalResult:
        signal = np.empty(mi_a.shape)
        parameters = float(self.level), float(self.exit_band or 0), self.exit_rule == "and", bool(self.flip)
        _compute_positions(*flatten_windows(mi_a, mi_b, signal), *parameters)
        return SignalResult(signal, {"mi_a": mi_a, "mi_b": mi_b})


@compile_loop()
def _compute_positions(
    mi_a: np.ndarray,
    mi_b: np.ndarray,
    signal: np.ndarray,
    level: float,
    band: float,
    require_both: bool,
    flip: bool,
) -> None:
    for window in range(signal.shape[0]):
        position = 0.0
        for bar in range(signal.shape[1]):
            a, b = mi_a[window, bar], mi_b[window, bar]
            if band > 0:
                a_reverted, b_reverted = abs(a - 0.5) < band, abs(b - 0.5) < band
            else:
                a_reverted, b_reverted = position * (a - 0.5) >= 0, position * (b - 0.5) <= 0
            may_open = flip or position == 0
            if may_open and a < 1 - level and b > level:
                position = 1.0
            elif may_open and a > level and b < 1 - level:
                position = -1.0
            elif (a_reverted and b_reverted) if require_both else (a_reverted or b_reverted):
                position = 0.0
            signal[window, bar] = position
