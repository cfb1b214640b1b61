"""Select pairs and baskets from training bars only."""

from copulatrade.config.backtest import BacktestConfig
from copulatrade.selection.base import BaseSelector
from copulatrade.selection.basket import BasketSelector
from copulatrade.selection.factors import ETF, PCA
from copulatrade.selection.named_pairs import NamedPairsSelector, SinglePairSelector
from copulatrade.selection.partner_selectors import RankedTargetsSelector, TargetPartnersSelector
from copulatrade.selection.protocol import FormationData, Pair, PairSelector
from copulatrade.selection.requested import UniverseSelector
from copulatrade.selection.spreads import SpreadSelector
from copulatrade.selection.universe import Cointegration, Distance, Kendall, Spearman

__all__ = ["BUILTIN_SELECTORS", "BaseSelector", "FormationData", "Pair", "PairSelector", "create_selector"]

#: The selectors that --select names.
BUILTIN_SELECTORS: dict[str, type] = {
    "kendall": Kendall,
    "spearman": Spearman,
    "distance": Distance,
    "cointegration": Cointegration,
    "pca": PCA,
    "etf": ETF,
}


def create_selector(config: BacktestConfig) -> BaseSelector:
    """Create the selector that the options describe.

    Parameters
    ----------
    config : BacktestConfig
        Backtest options.
    """
    if config.pair:
        return SinglePairSelector(*config.pair)
    if config.pairs:
        return NamedPairsSelector(config.pairs)
    if config.reference:
        return SpreadSelector(config.universe, config.reference, config.gate)
    if config.partners and config.target:
        return TargetPartnersSelector(config.target, config.donors, config.partners, config.against)
    if config.partners:
        return RankedTargetsSelector.from_config(config)
    if config.target:
        return BasketSelector(config.target, config.donors, config.max_donors)
    return UniverseSelector(config)
