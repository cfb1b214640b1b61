"""Hedge models: the dollars of leg B that hedge one dollar of leg A."""

from copulatrade.hedging.base import HedgeModel
from copulatrade.hedging.levels import JohansenHedge, KalmanHedge, TotalLeastSquaresHedge
from copulatrade.hedging.ratios import BetaHedge, DollarHedge, VolatilityHedge

__all__ = [
    "BetaHedge",
    "DollarHedge",
    "HedgeModel",
    "JohansenHedge",
    "KalmanHedge",
    "TotalLeastSquaresHedge",
    "VolatilityHedge",
]

BUILTIN_HEDGE_MODELS: dict[str, type] = {
    "dollar": DollarHedge,
    "beta": BetaHedge,
    "volatility": VolatilityHedge,
    "tls": TotalLeastSquaresHedge,
    "johansen": JohansenHedge,
    "kalman": KalmanHedge,
}
