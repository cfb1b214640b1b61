"""The single declaration of each cost: its option, bounds, rate, cost-table header and output column.

To add a cost, add a `Cost` to `COSTS` and a field to `CostOptions`, then write its formula in
`execution.costs.charges`.
"""

import numbers
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from copulatrade.config.options import OptionGroup, option, parse_table_option, table_option
from copulatrade.config.values import convert_value
from copulatrade.errors import InputError

PANEL = "Execution"
_BPS_PER_UNIT = 1e4
_FEE, _SLIPPAGE, _BORROW = "(?:fees?|commissions?)", "slip(?:page)?", "borrow(?:ing)?(?:fee|cost|rate)?"
_IN_BPS = "(?:in)?(?:bps?|basispoints)"
#: Matches a header that is probably meant as a cost, so that a misspelt one is rejected, not ignored.
COST_HEADER_STEMS = f"{_FEE}|{_SLIPPAGE}|{_BORROW}|bps$|pershare$"


class Cost(NamedTuple):
    """Declaration of one cost, or of the lot size.

    Parameters
    ----------
    column : str
        Name under which the ledger accumulates and reports the amounts. Empty for the lot size.
    option : str
        The numeric option that sets the rate. Empty if the rate is a series by bar.
    rate : str
        Field of `CostRates` that holds the option's value over `divisor`.
    bounds : tuple of (float, float)
        Inclusive bounds of the option, and of its column in the cost table.
    divisor : float
        Option units per unit of the rate.
    header_pattern : str
        Regular expression for its normalized header in the cost table. Empty if it cannot vary by ticker.
    """

    column: str
    option: str = ""
    rate: str = ""
    bounds: tuple[float, float] = (0, 0)
    divisor: float = 1
    header_pattern: str = ""


#: The order is that of the columns of the cost table and of charges.csv.
COSTS = (
    Cost("fees", "fee_bps", "fee", (-100, 2000), _BPS_PER_UNIT, _FEE + _IN_BPS),
    Cost("slippage", "slippage_bps", "slippage", (0, 2000), _BPS_PER_UNIT, _SLIPPAGE + _IN_BPS),
    Cost("borrow", "borrow_bps", "borrow", (0, 100_000), _BPS_PER_UNIT, _BORROW + _IN_BPS),
    Cost("", "lot", "lot", (1e-12, 1e12), header_pattern="(?:board|round)?lots?(?:size)?|stepsize"),
    Cost("fees", "fee_per_share", "fee_per_share", (-1, 1e6), header_pattern=f"{_FEE}pershare"),
    Cost("fees", "min_fee", "min_fee", (0, 1e12)),
    Cost("interest"),
    Cost("margin", "margin_bps", "margin", (0, 100_000), _BPS_PER_UNIT),
    Cost("funding"),
    Cost("dividends"),
    Cost("impact", "impact", "impact", (0, 1000)),
)
#: Costs with a field in `CostRates`, and those of them that the cost table can set by ticker.
RATE_COSTS = tuple(cost for cost in COSTS if cost.rate)
TICKER_COSTS = tuple(cost for cost in COSTS if cost.header_pattern)
#: Output columns: all, those that vectorbt computes itself, and the rest, which are in charges.csv.
COST_COLUMNS = tuple(dict.fromkeys(cost.column for cost in COSTS if cost.column))
COMMISSION_COLUMNS = ("fees", "slippage")
CHARGE_COLUMNS = tuple(column for column in COST_COLUMNS if column not in COMMISSION_COLUMNS)


def _create_option(name: str, default: float | None, help: str, **metadata: Any) -> Any:
    """Declare the option of an entry of `COSTS`, with that entry's bounds."""
    (bounds,) = (cost.bounds for cost in COSTS if cost.option == name)
    metadata = {"metavar": "X", "grid": "rest"} | metadata
    return option(default, help, panel=PANEL, within=bounds, assumed=True, **metadata)


def _parse_cash_rate(value: Any) -> Any:
    """Parse an annual rate (0.045 or "4.5%"), or else a table of rates by date."""
    text = value.strip() if isinstance(value, str) else ""
    if not (isinstance(value, numbers.Number) or re.fullmatch(r"[-+]?[\d.]+(?:e[-+]?\d+)?\s*%?", text)):
        return 0.0 if (table := parse_table_option(value)) is None else table
    rate = convert_value(text.removesuffix("%") or value, float, "--cash-rate") / (100 if "%" in text else 1)
    if not -0.1 <= rate < 1:
        raise InputError(
            f"--cash-rate is a yearly fraction from -0.1 to below 1, not {rate:g}. For 4.5%, give 0.045."
        )
    return rate


@dataclass(frozen=True)
class CostOptions(OptionGroup):
    """Options of lot size, trading costs and financing."""

    lot: float | None = _create_option(
        "lot", None, "Round shares toward zero to a multiple of this.", metavar="N", grid="orders"
    )
    fee_bps: float = _create_option("fee_bps", 1.0, "Fee on each leg's traded value. A rebate is negative.")
    slippage_bps: float = _create_option("slippage_bps", 4.0, "Slippage on each leg's traded value.")
    borrow_bps: float = _create_option("borrow_bps", 25.0, "Yearly fee on short value.")
    margin_bps: float = _create_option("margin_bps", 0.0, "Yearly interest on long value beyond equity.")
    fee_per_share: float = _create_option("fee_per_share", 0.0, "Fee on each traded share, in money.")
    min_fee: float = _create_option("min_fee", 0.0, "The least fee of one leg's order, in money.")
    impact: float = _create_option(
        "impact", 0.0, "The factor of square-root market impact, such as 1. It needs volumes."
    )
    costs: Any = table_option(
        f"By ticker, and by date if need be: {', '.join(cost.option for cost in TICKER_COSTS)}.", panel=PANEL
    )
    cash_rate: Any = option(
        0.0,
        "Yearly interest on cash, such as 0.04, or a file of rates by date.",
        panel=PANEL,
        metavar="X|FILE",
        parse=_parse_cash_rate,
        python="float | Table",
        grid="rest",
        assumed=True,
    )
    funding: Any = table_option(
        "Funding rates by time and ticker; or exchange, with --data ccxt:NAME.", panel=PANEL
    )
    funding_timezone: str | None = option(
        None,
        "The zone of the times in --funding, such as UTC+8.",
        panel=PANEL,
        metavar="ZONE",
        needs="funding",
    )

    @property
    def cost_values(self) -> dict[str, float | None]:
        """The option of each of `RATE_COSTS`, by name."""
        return {cost.option: getattr(self, cost.option) for cost in RATE_COSTS}
