"""Causal plug-ins that keep state from their previous window."""

import logging
import threading

import numpy as np


def compute_spread(window):
    return np.log(window.prices[:, 0] / window.prices[:, 1])


def trade_toward(level, spread):
    return (spread < level) * 1 - (spread > level)


class LastMedian:
    """Trade back toward the median spread of the last window seen."""

    median = np.nan

    def signals(self, window):
        spread = compute_spread(window)
        level, self.median = self.median, np.median(spread)
        return trade_toward(level, spread)


class LockedLastMedian(LastMedian):
    def __init__(self):
        self.tools = {"lock": threading.Lock(), "log": logging.getLogger("median"), "maths": np}

    def signals(self, window):
        with self.tools["lock"]:
            self.tools["log"].debug("%d bars", len(window))
            return super().signals(window)
