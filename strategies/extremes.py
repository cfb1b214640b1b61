"""Try it with: copulatrade backtest --pair KO,PEP --data sample --strategy extremes --param hold=3"""

from dataclasses import dataclass

import numpy as np

import copulatrade as ct


@dataclass(frozen=True)
class Extremes:
    """Bet against a leg that did improbably well given the other, for `hold` bars."""

    level: float = 0.95
    hold: int = 5

    def signals(self, window: ct.Window) -> np.ndarray:
        entries = (window.mi_b > self.level) * 1 - (window.mi_a > self.level)
        bar = np.arange(len(entries))
        latest = np.maximum.accumulate(np.where(entries != 0, bar, 0))
        return np.where(bar - latest < self.hold, entries[latest], 0)
