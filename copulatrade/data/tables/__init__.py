"""Readers of the side tables: members, groups, costs, rates, factors, funding, holdings, fills and series."""

from copulatrade.data.tables.costs import expand_costs, read_costs
from copulatrade.data.tables.factors import read_factors
from copulatrade.data.tables.fills import read_fills
from copulatrade.data.tables.funding import read_funding
from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.groups import read_groups
from copulatrade.data.tables.holdings import read_holdings
from copulatrade.data.tables.members import Membership, read_members
from copulatrade.data.tables.rates import read_rates
from copulatrade.data.tables.series import read_series
from copulatrade.data.tables.tickers import match_tickers, reindex_tickers

__all__ = [
    "Membership",
    "TableSource",
    "expand_costs",
    "match_tickers",
    "read_costs",
    "read_factors",
    "read_fills",
    "read_funding",
    "read_groups",
    "read_holdings",
    "read_members",
    "read_rates",
    "read_series",
    "reindex_tickers",
]
