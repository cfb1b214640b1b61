"""Access to the ledger's `BarSummary` output, one variant at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from copulatrade.execution.records import BarSummary

SUMMARY_FIELDS: tuple[str, ...] = BarSummary.get_dtype().names or ()


@dataclass(frozen=True, eq=False)
class BarSummaries:
    """The `BarSummary` fields of each variant. A long run stores only their totals."""

    #: Sum of each field over the bars, with shape (variant_count,).
    totals: dict[str, np.ndarray]
    #: Shape (variant_count, field_count, trading_bar_count). Axis 1 is empty if they are not stored.
    stored_columns: np.ndarray
    #: Reruns the ledger for a variant index and field indices, and returns their columns.
    recompute_columns: Callable[[int, Sequence[int]], np.ndarray]

    def load_columns(self, variant_index: int, *fields: str) -> np.ndarray:
        """Return a copy of some fields, with shape (len(fields), trading_bar_count).

        Parameters
        ----------
        variant_index : int
            Result row.
        *fields : str
            Fields of `BarSummary`. Each call may rerun the ledger, so name all that are needed.
        """
        field_indices = [SUMMARY_FIELDS.index(field) for field in fields]
        if self.stored_columns.size:
            return self.stored_columns[variant_index, field_indices]
        return self.recompute_columns(variant_index, field_indices)
