"""The `signal` function and its result."""

import os
from collections.abc import Sequence
from functools import cached_property
from itertools import filterfalse
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from copulatrade.config.commands import HoldingsOptions
from copulatrade.config.keywords import SignalKeywords
from copulatrade.config.messages import translate_errors
from copulatrade.config.options import get_option_names
from copulatrade.config.runtime import OrdersOutput
from copulatrade.config.source import SourceOptions
from copulatrade.data.loader import Prices
from copulatrade.data.tables import read_fills, read_holdings
from copulatrade.diagnostics import Diagnostic, is_note
from copulatrade.engine.inputs import format_run_title
from copulatrade.engine.serialization import serialize_config
from copulatrade.errors import InputError, format_list
from copulatrade.execution.run import Run
from copulatrade.reporting.result import BaseResult, ResultDisplay
from copulatrade.storage.portable import require_not_input
from copulatrade.validation.warnings import collect_run_warnings
from copulatrade.workflows.live.brokers import (
    build_alpaca_requests,
    build_ib_basket,
    compute_position_changes,
)
from copulatrade.workflows.live.clock import describe_old_prices, exclude_unfinished_bars
from copulatrade.workflows.live.data_checks import check_first_date, check_stale_prices
from copulatrade.workflows.live.order_file import (
    check_orders_file,
    require_distinct_from_inputs,
    write_orders,
)
from copulatrade.workflows.live.order_plan import OrderPlan, plan_orders
from copulatrade.workflows.live.orders import OrderTicket, build_ticket_table
from copulatrade.workflows.live.report.holdings import (
    print_holdings,
    print_orders,
    print_refit_schedule,
    print_triggers,
)
from copulatrade.workflows.live.shares import is_stock_market
from copulatrade.workflows.live.snapshot import size_on_signal
from copulatrade.workflows.live.status import compute_refit_schedule
from copulatrade.workflows.live.triggers import find_triggers
from copulatrade.workflows.public import document_options, emit_warnings
from copulatrade.workflows.request import parse_live_request, start_run

#: Kinds of backtest warning that affect today's orders. The others are in `notes`.
_ORDER_WARNING_KINDS = ("ruin", "pair ruin", "unused option", "unused series", "lots")


class Signal(BaseResult):
    """What to hold after the latest bar, and the orders that lead there.

    Attributes
    ----------
    orders : DataFrame
        A row for each order, netted over pairs: `copula`, `ticker`, `side` and `shares`. `price` is the
        latest close, and `value` the shares at that price. `bar` counts from the latest bar, and `when` says
        the same in words. `pair` and `why` give the cause, such as "entry". `--json` has these rows as
        `order_list`, and signed shares as `orders`.
    signals : dict
        By copula: its `position` and `signal`, the same as `shares` and `target_shares`, the strategy's
        `flags`, their `distance` to each threshold, and the window's `bars_left`.

    Notes
    -----
    `triggers` are found to within 0.05%, for moves of up to 16%. There are none on a window's last bars or
    with `hours`. A stop loss or a holding limit can close a trade sooner.
    """

    def __init__(
        self, run: Run, order_plan: OrderPlan, holdings_options: HoldingsOptions, source: SourceOptions
    ) -> None:
        self._run, self._order_plan, self._source = run, order_plan, source
        self._holdings_options, self._refit_schedule = holdings_options, compute_refit_schedule(run)
        self._metadata, self._capital = run.inputs.metadata, run.config.capital
        #: The latest bar of the backtest.
        self.date: str = self._metadata["last"]
        #: By copula: position, signal, the strategy's indicators, and current and target shares.
        self.signals = {name: status.to_dict() for name, status in order_plan.statuses.items()}
        #: A row for each order: copula, ticker, side, shares, price, value, bar, when, pair, why.
        self.orders = build_ticket_table(order_plan.tickets, run.config.fill)
        #: The `last` close that the model was fitted to, and the next: from the date `next`, or in `bars`.
        self.refit = self._refit_schedule._asdict()
        self._blockers = [*order_plan.blockers, *check_first_date(run, source)]
        #: What a trader can act on today; and facts, with the backtest's warnings about earlier bars.
        self.warnings, self.notes = self._collect_warnings()
        run_title = format_run_title(run.config, run.inputs)
        self._title = f"{run_title} after the close of {self.date}, for a capital of {self._capital:,.0f}"
        if run.config.trade_from:
            self._title += f" on {self._metadata['traded_from']}"

    @cached_property
    def triggers(self) -> dict[str, list[dict[str, Any]]]:
        """By row: each `move` of leg A on the next bar, with B unchanged, that turns the signal to `side`.

        Only a run of one pair has them. A row is omitted while the account overrides its strategy's signal,
        as after a stop loss.
        """
        run = self._run
        last_index = len(run.dates) - 1 - run.windows.trade_start[-1]
        signals = dict(zip(run.names, run.signals, strict=True))
        return {
            name: [trigger._asdict() for trigger in triggers]
            for name, triggers in find_triggers(run).items()
            if np.sign(signals[name][-1, last_index]) == np.sign(self.signals[name]["signal"])
        }

    def _collect_warnings(self) -> tuple[list[str], list[str]]:
        """Return the warnings that a trader can act on today, and the notes."""
        backtest_warnings, other_holdings = collect_run_warnings(self._run), self._order_plan.other_holdings
        main_warnings: list[str] = [
            *check_stale_prices(self._run),
            *self._order_plan.warnings,
            *self._blockers,
        ]
        if any(blocker.kind == "unconfirmed close" for blocker in self._blockers):  # the cause of staleness
            main_warnings = [*self._blockers, *self._order_plan.warnings]
        details = list(backtest_warnings.details)
        if self._metadata["source"] != "sample" and (message := describe_old_prices(self._run, self._source)):
            main_warnings.append(Diagnostic(message, "old prices"))
        if other_holdings:
            message = (
                f"This run does not trade {format_list(other_holdings, 8)}, so those holdings get no order."
            )
            if self.orders["why"].str.contains("missing leg").any():
                message += " If one is the missing leg under another symbol, rename it."
                main_warnings.append(Diagnostic(message, "other holdings", other_holdings))
            else:
                details.append(Diagnostic(message, "other holdings", other_holdings))
        input_kinds = {Diagnostic.from_text(warning).kind for warning in self._run.inputs.warnings}
        if not is_stock_market(self._run):  # A market that never closes always has an unfinished bar.
            input_kinds.discard("unfinished bar")
        for warning in backtest_warnings.main:
            is_actionable = Diagnostic.from_text(warning).kind in (*input_kinds, *_ORDER_WARNING_KINDS)
            (main_warnings if is_actionable else details).append(warning)
        return [*filterfalse(is_note, main_warnings)], [*filter(is_note, main_warnings), *details]

    @translate_errors
    def save(
        self,
        out: str | os.PathLike[str],
        *,
        broker: Literal["ib", "alpaca"] | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the orders to a file. Each order that the file omits is added to `warnings`.

        Parameters
        ----------
        out : path
            The file to write: JSON for Alpaca, and otherwise CSV.
        broker : {"ib", "alpaca"}, optional
            Write only the next bar's orders, in this broker's format.
        overwrite : bool
            Replace an existing file.

        Returns
        -------
        Path
            The file that was written.

        Raises
        ------
        InputError
            If the orders could be wrong. The message gives the remedy, and nothing is written.
        """
        output = OrdersOutput(orders=Path(out).expanduser(), broker=broker, overwrite=overwrite)
        path = Path(out).expanduser()
        require_distinct_from_inputs([path], [self._holdings_options.holdings, self._holdings_options.fills])
        settings = serialize_config(self._run.config, self._source, self._run.strategy)
        require_not_input([path], {"config": settings, "data": self._metadata})
        check_orders_file(path, overwrite, output.broker)
        self._require_reliable_orders(output.broker)
        name, fill = self._run.names[0], self._run.config.fill
        tickets = [ticket for ticket in self._order_plan.tickets[name] if not ticket.is_split_suspect]
        warnings = []
        if tickers := [ticket.ticker for ticket in self._order_plan.tickets[name] if ticket.is_split_suspect]:
            message = (
                f"The file omits the corrections that a split would make wrong: {format_list(tickers, 8)}. "
                "Export your positions again, and repeat this command."
            )
            warnings.append(Diagnostic(message, "left out", tickers))
        if output.broker:
            orders, broker_warnings = self._format_for_broker(output.broker, tickets)
            warnings.extend(broker_warnings)
        else:
            orders = build_ticket_table({name: tickets}, fill)
        write_orders(orders, path, overwrite)
        self.warnings[:0] = [warning for warning in warnings if warning not in self.warnings]
        return path

    def _require_reliable_orders(self, broker: str | None) -> None:
        """Raise `InputError` with every reason why the orders must not be written to a file."""
        if len(self._run.names) > 1:
            raise InputError(
                f"A file holds the orders of one strategy, and this run has {format_list(self._run.names)}. "
                "Name the one that you trade with --copula and --strategy, and drop any --baselines; or "
                "trade their mean with --blend."
            )
        if broker and not is_stock_market(self._run):  # BTC and ETH are also the symbols of US funds
            raise InputError(
                "--broker writes orders for US stocks and funds, and these prices trade on every day of the "
                "week. Drop --broker for a plain table of orders, or add --drop-filled if they are stocks."
            )
        reasons: list[str] = list(self._blockers)
        if broker and (message := describe_old_prices(self._run, self._source, us_sessions=True)):
            reasons.insert(0, message)
        if reasons:
            raise InputError(" ".join(["No orders were written.", *reasons]))

    def _format_for_broker(
        self, broker: str, tickets: Sequence[OrderTicket]
    ) -> tuple[pd.DataFrame | list[dict[str, Any]], list[Diagnostic]]:
        changes, warnings = compute_position_changes(tickets, self._order_plan.held[self._run.names[0]])
        if broker == "ib":
            return build_ib_basket(self._run, changes), warnings
        requests, flip_warnings = build_alpaca_requests(self._run, changes)
        return requests, [*warnings, *flip_warnings]

    def _build_json_payload(self) -> dict[str, object]:
        """Build the object that `--json` prints."""
        signed = self.orders["shares"].where(self.orders["side"] == "buy", -self.orders["shares"])
        net: dict[str, dict[str, float]] = {name: {} for name in self.signals}
        for (name, ticker), shares in (
            signed.groupby([self.orders["copula"], self.orders["ticker"]], sort=False).sum().items()
        ):
            if shares:
                net[name][ticker] = shares
        return {
            "date": self.date,
            "capital": self._capital,
            "data": self._metadata,
            "warnings": self.warnings,
            "notes": self.notes,
            "refit": self.refit,
            "signals": self.signals,
            "triggers": self.triggers,
            "orders": net,
            "order_list": self.orders.to_dict("records"),
        }

    def _print_summary(self) -> None:
        """Print the command's terminal output."""
        print_holdings(self._order_plan.statuses, self._title)
        print_triggers(self.triggers, self._run.tickers[self._run.windows.members[-1]].tolist())
        print_refit_schedule(self._refit_schedule)
        print_orders(self.orders)

    def _build_display(self) -> ResultDisplay:
        verdict = f"Orders to place: {len(self.orders):,}." if len(self.orders) else "No orders to place."
        return ResultDisplay(self._title, verdict, self.orders.round(2), self.warnings, show_index=False)


@emit_warnings
@document_options
def signal(
    prices: Prices = None, pair: Sequence[str] | None = None, **options: Unpack[SignalKeywords]
) -> Signal:
    """Compute the positions and orders after the latest bar, from the final state of the same `backtest`.

    Parameters
    ----------
    prices : DataFrame, path or list of paths, optional
        Prices by date and ticker. The default is the source that `data` names.
    pair : sequence of str, optional
        Tickers of legs A and B.

    Notes
    -----
    - Without `trade_from`, each trade is sized on `capital` at its signal's close, and keeps those shares.
      The windows must then be fixed by `refit` with `train` bars before the current one, or by a `start` that
      the prices reach. A netted account cannot rely on `refit`. `expanding` and a plug-in that remembers
      earlier windows need `start`, and `split` needs that and a date.
    - An `end` that comes from `config` is ignored.
    - A correction joins its ticker's next order, so an exit closes just what is held.
    - In a halt, the pair's orders are listed each day with a condition, such as `if BAC trades`.
    - After a delisting, the other legs are closed at `this close`. The delisted ticker is never ordered.
    - A holding that is off by a split's ratio is restated if the prices or the fills show that split.
      Otherwise the correction is printed, and stays out of files.
    - An order on the eve of a split is in old shares. `holdings` or `fills` correct any shortfall next day.
    """
    request = parse_live_request(prices, {"pair": pair, **options}, *get_option_names(HoldingsOptions))
    holdings_options = HoldingsOptions.from_mapping(request.command_options)
    holdings = None if holdings_options.holdings is None else read_holdings(holdings_options.holdings)
    fills = None if holdings_options.fills is None else read_fills(holdings_options.fills)
    run = size_on_signal(start_run(exclude_unfinished_bars(request)))
    return Signal(
        run,
        plan_orders(run, holdings, fills, holdings_options.min_order),
        holdings_options,
        request.loader.source,
    )
