"""Try it with: copulatrade backtest --pair KO,PEP --data sample --strategy fading --param half_life=20"""

from dataclasses import dataclass

import numpy as np

import copulatrade as ct


@dataclass(frozen=True)
class Fading:
    """Like cmi with one flag, which forgets old mispricing instead of being reset."""

    half_life: float = 10.0
    open: float = 1.0

    def signals(self, window: ct.Window) -> np.ndarray:
        decay = 0.5 ** (1 / self.half_life)
        flag, side, sides = 0.0, 0, []
        for cheapness in ((window.mi_b - window.mi_a) / 2).tolist():
            flag = decay * flag + cheapness
            if abs(flag) >= self.open:
                side = 1 if flag > 0 else -1
            elif flag * side <= 0:
                side = 0
            sides.append(side)
        return np.array(sides)
