"""Read volumes on the adjustment basis of the closes, and unadjusted closes."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from copulatrade.data.corporate_actions import classify_splits, compute_split_factors
from copulatrade.data.parsers.adjustments import ColumnReader
from copulatrade.data.parsers.columns.blocks import ColumnBlock
from copulatrade.data.parsers.columns.ohlc import is_within_range
from copulatrade.data.parsers.columns.price_column import find_nonempty_columns
from copulatrade.data.parsers.columns.roles import QUOTED_ROLES, Role
from copulatrade.data.parsers.columns.schema import TableSchema
from copulatrade.data.parsers.columns.vendors import CASH_DIVIDENDS, SPLIT_RATIOS, VOLUME_NAMES
from copulatrade.data.parsers.table import fold_text, normalize_name

_SHARE_VOLUME_PATTERN = (
    "(?:px|dly|total)?(?:v|vol|volumes?|volumen)(?:traded|shares)?|(?:shares|quantity)traded"
)
_NOTIONAL_VOLUME_PATTERN = "(?:dollar|quote|quoteasset)volume|vol(?:ume)?(?:in)?(?:usd[tc]?|eur|gbp|currency)"
#: A larger step in log(close / adjusted close) is a split, not a dividend.
_MIN_SPLIT_LOG_STEP = np.log(1.45)


@dataclass(frozen=True)
class AuxiliaryColumns:
    """Indices of a block's volume, price and event columns; None where a column is absent.

    Parameters
    ----------
    shares, adjusted_shares, notional : int or None
        Volume in shares, in adjusted shares and in currency.
    quoted, unadjusted : int or None
        The quoted close, which may be split-adjusted, and an explicitly unadjusted close.
    splits, dividends : int or None
        Split ratios and cash dividends.
    price : int
        The selected price column.
    """

    shares: int | None
    adjusted_shares: int | None
    notional: int | None
    quoted: int | None
    unadjusted: int | None
    splits: int | None
    dividends: int | None
    price: int

    @classmethod
    def from_block(cls, schema: TableSchema, block: ColumnBlock, price: int) -> AuxiliaryColumns:
        """Locate the auxiliary columns of a block.

        Parameters
        ----------
        schema : TableSchema
            Detected column layout.
        block : ColumnBlock
            Columns of one security.
        price : int
            Index of the selected price column.
        """
        names = {column: normalize_name(name) for column, name in block.fields.items() if column != price}

        def find_by_name(pattern: str) -> int | None:
            return next((column for column, name in names.items() if re.fullmatch(pattern, name)), None)

        def find_by_role(*roles: Role) -> int | None:
            return next(iter(find_nonempty_columns(schema, block, *roles)), None)

        unadjusted = find_by_name("traded(?:close)?")
        return cls(
            find_by_name(_build_volume_pattern()) if schema.has_header else _find_kline_volume(schema, block),
            find_by_name("adj(?:usted)?vol(?:ume)?"),
            find_by_name(_NOTIONAL_VOLUME_PATTERN),
            price if block.roles.get(price) in QUOTED_ROLES else find_by_role(*QUOTED_ROLES),
            find_by_role(Role.UNADJUSTED) if unadjusted is None else unadjusted,
            find_by_name(SPLIT_RATIOS),
            find_by_name(CASH_DIVIDENDS),
            price,
        )

    def read_volumes(self, prices: np.ndarray, read_column: ColumnReader) -> np.ndarray | None:
        """Return traded value divided by `prices`, or None if there is no positive volume.

        Parameters
        ----------
        prices : ndarray of shape (bar_count,)
            Selected closes. A plain volume is assumed to be on the basis of the quoted close.
        read_column : callable
            Maps a column index to its values on the same bars.
        """
        prices = np.where(prices != 0, np.abs(prices), np.nan)  # CRSP signs its midpoints
        if self.shares is not None:
            volumes = read_column(self.shares)
            volumes = (
                volumes if self.quoted is None else volumes * (np.abs(read_column(self.quoted)) / prices)
            )
        elif self.adjusted_shares is not None:
            volumes = read_column(self.adjusted_shares)
        elif self.notional is not None:
            volumes = read_column(self.notional) / prices
        else:
            return None
        volumes = np.where((volumes >= 0) & (volumes < np.inf), volumes, np.nan)
        return volumes if (volumes > 0).any() else None  # an index or a currency has zeros throughout

    def read_unadjusted_closes(
        self,
        prices: np.ndarray,
        read_column: ColumnReader,
        read_history: Callable[[], tuple[ColumnReader, np.ndarray]],
    ) -> np.ndarray | None:
        """Return the unadjusted closes, or None if the table does not determine them.

        Parameters
        ----------
        prices : ndarray of shape (bar_count,)
            Selected closes.
        read_column : callable
            Maps a column index to its values on the same bars.
        read_history : callable
            Returns a reader of all dates and the indices of these bars, since later splits also scale them.
        """
        if self.unadjusted is not None:
            traded = read_column(self.unadjusted)
        elif self.quoted is None:
            return None
        elif self.splits is not None:
            read_full_column, bar_indices = read_history()
            if np.isnan(ratios := read_full_column(self.splits)).all():
                return None
            # Yahoo's close is adjusted for the splits beside it, and Tiingo's is not.
            closes = np.abs(read_full_column(self.quoted))
            adjusted = 1.0 if self.quoted == self.price else read_full_column(self.price)
            ratios, is_unadjusted = classify_splits(
                closes / np.where(adjusted > 0, adjusted, np.nan), ratios, self.dividends is not None
            )
            traded = (closes * compute_split_factors(np.where(is_unadjusted, 1.0, ratios)))[bar_indices]
        else:
            traded = np.abs(read_column(self.quoted))
            if self.dividends is None and not _has_split_steps(traded, prices):
                return None
        return np.where(traded > 0, traded, np.nan)


@functools.cache
def _build_volume_pattern() -> str:
    return "|".join(
        [_SHARE_VOLUME_PATTERN, *(normalize_name(fold_text(word)) for word in VOLUME_NAMES.split())]
    )


def _find_kline_volume(schema: TableSchema, block: ColumnBlock) -> int | None:
    """Find a headerless volume column: traded value divided by it lies within the bar's range."""
    range_columns, unknown_columns = (
        block.get_columns(Role.LOW, Role.HIGH),
        block.get_columns(Role.UNKNOWN)[:4],
    )
    if len(range_columns) != 2 or len(unknown_columns) < 2:
        return None
    low, high, shares, *values = schema.sample_numbers([*range_columns, *unknown_columns])
    mean_prices = np.array(values) / np.where(shares > 0, shares, np.nan)
    return unknown_columns[0] if is_within_range(mean_prices, low * 0.999, high * 1.001).any() else None


def _has_split_steps(quoted: np.ndarray, adjusted: np.ndarray) -> bool:
    is_valid = (quoted > 0) & (adjusted > 0)
    return bool((np.abs(np.diff(np.log(quoted[is_valid] / adjusted[is_valid]))) > _MIN_SPLIT_LOG_STEP).any())
