"""The orders of each result row, from a run and a trader's holdings."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from copulatrade.data.tables import match_tickers, reindex_tickers
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import format_list
from copulatrade.execution.run import Run
from copulatrade.workflows.live.corrections import compare_holdings
from copulatrade.workflows.live.data_checks import check_unconfirmed_closes
from copulatrade.workflows.live.fills import align_fills, sum_holdings
from copulatrade.workflows.live.listings import resolve_holdings
from copulatrade.workflows.live.orders import OrderTicket, build_tickets
from copulatrade.workflows.live.snapshot import build_snapshot
from copulatrade.workflows.live.status import AccountStatus, build_status


class OrderPlan(NamedTuple):
    """Orders and diagnostics of the latest bar. The dicts are keyed by result row name."""

    statuses: dict[str, AccountStatus]
    tickets: dict[str, list[OrderTicket]]
    #: The shares of each ticker that the orders start from.
    held: dict[str, dict[str, float]]
    warnings: list[Diagnostic]
    #: Reasons why no order file may be written, each with its remedy.
    blockers: list[Diagnostic]
    #: Tickers that the trader holds and the run never trades. They get no order.
    other_holdings: list[str]


def plan_orders(
    run: Run, holdings: pd.Series | None, fills: pd.DataFrame | None, min_order: float
) -> OrderPlan:
    """Compute the orders that lead from the trader's holdings to the backtest's targets.

    Parameters
    ----------
    run : Run
        Result of `size_on_signal`.
    holdings : Series or None
        Result of `read_holdings`.
    fills : DataFrame or None
        Result of `read_fills`, as an alternative to `holdings`.
    min_order : float
        Minimum value of a standalone correction, in currency.
    """
    tickers, order_plan = run.tickers, OrderPlan({}, {}, {}, [], [], [])
    held = None
    if fills is not None:
        aligned = align_fills(run, fills)
        held = sum_holdings(run, aligned.table)
        order_plan.warnings.extend(aligned.warnings)
    elif holdings is not None:
        holdings = resolve_holdings(run, holdings)
        held = reindex_tickers(holdings, tickers).fillna(0).to_numpy(float)
        is_unknown = np.array([ticker is None for ticker in match_tickers(holdings.index, tickers)], bool)
        order_plan.other_holdings.extend(map(str, holdings.index[is_unknown & (holdings != 0)]))
    if held is not None:
        is_traded = np.isin(np.arange(len(tickers)), run.windows.members)
        order_plan.other_holdings.extend(tickers[~is_traded & (held != 0)])
        held = np.where(is_traded, held, 0.0)
    if held is not None and len(run.names) > 1:
        message = (
            f"Each of {format_list(run.names)} writes its own orders against the same holdings, so place "
            "those of one only. Name the one that you trade with --copula and --strategy, or trade "
            "their mean with --blend."
        )
        order_plan.warnings.append(Diagnostic(message, "several copulas"))

    for variant_index, name in enumerate(run.names):
        snapshot = build_snapshot(run, variant_index)
        holding_differences = compare_holdings(run, snapshot, held, is_from_fills=fills is not None)
        row_tickets, ticket_warnings = build_tickets(run, snapshot, holding_differences, min_order)
        order_plan.statuses[name] = build_status(run, variant_index, snapshot)
        order_plan.tickets[name] = row_tickets
        order_plan.held[name] = dict(zip(tickers, holding_differences.held.tolist(), strict=True))
        order_plan.warnings.extend([*holding_differences.warnings, *ticket_warnings])
        order_plan.blockers.extend(
            [
                *check_unconfirmed_closes(run, snapshot, holding_differences.held),
                *holding_differences.blockers,
            ]
        )
    order_plan.blockers[:] = dict.fromkeys(order_plan.blockers)
    return order_plan._replace(
        warnings=sorted(dict.fromkeys(order_plan.warnings), key=lambda warning: warning.kind != "split")
    )
