"""The built-in strategies. Each has `signals(window)`, so a plug-in can wrap one."""

from copulatrade.strategies.bands import Bands
from copulatrade.strategies.bollinger import Bollinger
from copulatrade.strategies.cmi import Cmi
from copulatrade.strategies.graded import Gap, Graded
from copulatrade.strategies.kalman import Kalman
from copulatrade.strategies.ou import OrnsteinUhlenbeck
from copulatrade.strategies.spreads import Cointegration, Distance

__all__ = [
    "Bands",
    "Bollinger",
    "Cmi",
    "Cointegration",
    "Distance",
    "Gap",
    "Graded",
    "Kalman",
    "OrnsteinUhlenbeck",
]
