"""Try it with --strategy cautious --series skip=FILE, where the file has a 1 on each date to sit out."""

import numpy as np

import copulatrade as ct
from copulatrade.strategies import Cmi, Graded


class Cautious:
    """Take cmi's side, in the size that graded agrees with, and ask for nothing on the dates to skip."""

    def signals(self, window: ct.Window) -> np.ndarray:
        side = Cmi().signals(window)
        conviction = np.clip(side * Graded().signals(window), 0, 1)
        skip = window.data.get("skip", np.zeros(len(window)))
        is_skipped = (skip == 1).reshape(len(window), -1).any(axis=1)  # for either leg
        return np.where(is_skipped, 0, side * conviction)
