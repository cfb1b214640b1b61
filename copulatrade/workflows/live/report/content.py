"""Tables of a track record, for the terminal, the HTML report and exports."""

from typing import Any, NamedTuple

import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.reporting.export.document import Table
from copulatrade.reporting.labels import format_number
from copulatrade.workflows.live.shares import format_shares
from copulatrade.workflows.live.tracking import GAP_LABELS

#: Statuses of orders whose filled shares differ from the backtest's.
DEVIATIONS = ("missed", "partial", "not asked")


class TrackContent(NamedTuple):
    """The summary, equity curves and order table of a track record."""

    summary: dict[str, Any]
    curves: pd.DataFrame
    table: pd.DataFrame

    @property
    def title(self) -> str:
        return f"{self.summary['subject']}: the {'paper' if self.summary['paper'] else 'live'} record"

    @property
    def period(self) -> str:
        first_date, last_date = (format_timestamp(self.curves.index[index]) for index in (0, -1))
        return f"{self.summary['copula']}, {first_date} to {last_date}"

    def build_gap_table(self) -> Table:
        """Build the table that reconciles the backtest's equity with live equity."""
        equity, gap, capital = (self.summary[key] for key in ("equity", "gap", "capital"))

        def format_total(name: str, value: float) -> list[str]:
            return [name, format_number(value, ",.2f"), format(value / capital - 1, "+z.2%")]

        rows = [
            [cause.capitalize(), format(gap[part], "+z,.2f"), format(gap[part] / capital, "+z.2%")]
            for part, cause in GAP_LABELS.items()
        ]
        rows = [format_total("Backtest", equity["backtest"]), *rows, format_total("Live", equity["live"])]
        return Table("From the backtest's equity to yours", ["Part", "Money", "Of capital"], rows)

    def build_order_table(self, max_rows: int, include_deviations: bool = False) -> Table:
        """Build the table of the latest orders.

        Parameters
        ----------
        max_rows : int
            Number of latest orders.
        include_deviations : bool
            Whether to add up to `max_rows` orders of each status in `DEVIATIONS`.
        """
        shown = self.table.tail(max_rows)
        if include_deviations:
            deviations = self.table[self.table["status"].isin(DEVIATIONS)].groupby("status").tail(max_rows)
            shown = self.table.loc[shown.index.union(deviations.index)]
        columns = {
            "Date": map(format_timestamp, shown["date"]),
            "Ticker": shown["ticker"],
            "Status": shown["status"],
            "Asked": map(format_shares, shown["asked"]),
            "Filled": map(format_shares, shown["filled"]),
            "Price": (format_number(price, ",.6g") for price in shown["price"]),
            "Fill price": (format_number(price, ",.6g") for price in shown["fill_price"]),
            "Extra slippage, bps": (format_number(bps, ".1f") for bps in shown["slippage_bps"]),
            "Fee": (format_number(fee, ",.2f") for fee in shown["fee"]),
        }
        if "cost" in shown and shown["cost"].notna().any():  # records saved by 0.3.0 have no such column
            columns["Cost"] = (format_number(cost, ",.2f") for cost in shown["cost"])
        if self.summary["paper"]:
            columns = {name: columns[name] for name in ("Date", "Ticker", "Asked", "Price")}
        counts = ", ".join(f"{count:,} {name}" for name, count in self.table["status"].value_counts().items())
        title = f"Orders: {len(self.table):,}" if self.summary["paper"] else f"Orders: {counts or 'none'}"
        earlier = (
            f" and {len(shown) - max_rows:,} earlier missed, partial or unasked"
            if len(shown) > max_rows
            else ""
        )
        note = (
            f"These are the latest {max_rows:,}{earlier}, and track.csv has all."
            if len(self.table) > len(shown)
            else ""
        )
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return Table(title, list(columns), rows, 2 if self.summary["paper"] else 3, note)

    def describe_statuses(self) -> dict[str, str]:
        """Return a label for each status that occurs, with its order count and any total cost."""
        labels = {}
        for status, orders in self.table.groupby("status"):
            has_cost = status in DEVIATIONS and "cost" in orders
            cost_text = f", cost {orders['cost'].sum():z,.2f}" if has_cost else ""
            labels[str(status)] = f"{status} ({len(orders):,}{cost_text})"
        return labels

    def build_tables(self, max_rows: int, include_deviations: bool = False) -> dict[str, Table]:
        """Build all tables, by name.

        Parameters
        ----------
        max_rows, include_deviations
            As for `build_order_table`.
        """
        orders = self.build_order_table(max_rows, include_deviations)
        return ({} if self.summary["paper"] else {"gap": self.build_gap_table()}) | {"orders": orders}
