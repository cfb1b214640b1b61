"""The JSON endpoints that the page calls."""

import asyncio
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from plotly.io.json import to_json_plotly

from copulatrade import progress
from copulatrade.config.messages import keep_flags
from copulatrade.errors import InputError
from copulatrade.reporting.labels import format_base_names
from copulatrade.workflows.backtest.result import Result
from copulatrade.workflows.backtest.saved import SavedResult
from copulatrade.workflows.explore import content
from copulatrade.workflows.explore.commands import format_command, format_python_call
from copulatrade.workflows.explore.content import Backtest, TableQuery
from copulatrade.workflows.explore.saved import list_saved_results, load_saved_result
from copulatrade.workflows.explore.session import Session

_MAX_PINS = 6
#: The status code of a response that the client no longer waits for.
_CLIENT_CLOSED_REQUEST = 499

type Payload = dict[str, object]


class _RequestAbortedError(Exception):
    """The page has closed the connection, because a later request superseded this one."""


@dataclass(frozen=True)
class Query:
    """The body of every request. Each endpoint reads the fields that it needs."""

    view: dict[str, str] = field(default_factory=dict)
    #: The name of a saved result, which takes the place of `view`.
    saved: str | None = None
    row: str | None = None
    table: TableQuery = field(default_factory=TableQuery)
    window: int | None = None
    trade: int | None = None
    ticker: str = ""
    #: Pinned views. Each may have the extra key "row".
    pins: list[dict[str, str]] = field(default_factory=list)


class Endpoints:
    """The endpoints of one session. Each handler takes a `Query` and returns a payload.

    Parameters
    ----------
    session : Session
        The explorer's state.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        #: The fresh backtests that the current request's payload shows.
        self._shown_results: list[Result] = []
        #: Requests run one at a time, because the session is not thread-safe.
        self._lock = asyncio.Lock()
        self._is_aborted: Callable[[], bool] = lambda: False

    def build_router(self) -> APIRouter:
        """Build the routes, all of which are POST /api/NAME."""
        router = APIRouter(prefix="/api")
        handlers = {
            "setup": self._get_setup,
            "parameters": self._get_parameters,
            "backtest": self._get_backtest,
            "checks": self._get_checks,
            "pair": self._get_pair,
            "partners": self._get_partners,
            "table": self._get_table,
            "window": self._get_window,
            "pins": self._get_pins,
            "save": self._save_run,
            "saved": self._list_saved,
            "open": self._open_saved,
        }
        for name, handler in handlers.items():
            router.post(f"/{name}")(self._wrap_handler(handler))
        return router

    def _wrap_handler(self, handler: Callable[[Query], Payload]) -> Callable[..., Any]:
        async def respond(request: Request, query: Query) -> Response:
            # The body has been read, so the next message is the disconnection of an aborted request.
            disconnection = asyncio.ensure_future(request.receive())
            try:
                async with self._lock:
                    self._is_aborted = disconnection.done
                    return await run_in_threadpool(self._handle_query, handler, query)
            except _RequestAbortedError:
                return Response(status_code=_CLIENT_CLOSED_REQUEST)
            finally:
                disconnection.cancel()

        return respond

    def _raise_if_aborted(self, *_: object) -> None:
        if self._is_aborted():
            raise _RequestAbortedError

    def _handle_query(self, handler: Callable[[Query], Payload], query: Query) -> Response:
        """Run a handler and record its trials. An aborted request stops at its next progress report."""
        self._shown_results = []
        self._raise_if_aborted()
        with keep_flags(), progress.listener.set(self._raise_if_aborted):
            payload = handler(query)
        self._raise_if_aborted()
        for result in self._shown_results:
            self._session.record_trial(result)
        payload = _convert_dataclasses(payload | {"status": self._session.get_status()})
        return Response(to_json_plotly(payload), media_type="application/json")

    def _run_backtest(self, view: Mapping[str, str]) -> Result:
        self._shown_results.append(self._session.run_backtest(view))
        return self._shown_results[-1]

    def _load_saved(self, name: str) -> Any:
        result = load_saved_result(self._session.directory, name)
        self._session.history.add_records(getattr(result, "_searches", ()))
        return result

    def _get_result(self, query: Query) -> Backtest:
        if query.saved is None:
            return self._run_backtest(query.view)
        if not isinstance(result := self._load_saved(query.saved), SavedResult):
            raise InputError(f"{query.saved} is not a backtest, so it has no trades or windows.")
        return result

    def _get_setup(self, _: Query) -> Payload:
        session = self._session
        session.clear_caches()  # The page was loaded or reloaded.
        return {
            "controls": list(session.controls.values()),
            "pair": list(session.config.pair),
            "tickers": session.list_tickers(),
            "source": format_base_names(session.source_name),
            "source_notice": session.source_notice,
            "directory": str(session.directory),
            "max_pins": _MAX_PINS,
        }

    def _get_parameters(self, query: Query) -> Payload:
        controls = self._session.get_controls(query.view)
        return {
            "controls": [control for name, control in controls.items() if name not in self._session.controls]
        }

    def _get_backtest(self, query: Query) -> Payload:
        result, options = self._run_backtest(query.view), self._session.build_repeatable_options(query.view)
        return content.build_overview(result, query.row) | {
            "table": content.build_table_page(result, query.row, query.table),
            "command": format_command(options),
            "python": format_python_call(options),
            "tickers": self._session.list_tickers(),
        }

    def _get_checks(self, query: Query) -> Payload:
        result = self._session.run_checks(query.view)
        self._raise_if_aborted()
        return content.build_checks(result)

    def _get_pair(self, query: Query) -> Payload:
        return {"figures": content.build_pair_figures(self._run_backtest(query.view), query.row)}

    def _get_partners(self, query: Query) -> Payload:
        return {"partners": self._session.find_partners(query.ticker, "partners")}

    def _get_table(self, query: Query) -> Payload:
        return {"table": content.build_table_page(self._get_result(query), query.row, query.table)}

    def _get_window(self, query: Query) -> Payload:
        return content.build_window(self._get_result(query), query.row, query.window, query.trade)

    def _get_pins(self, query: Query) -> Payload:
        if not 1 <= len(query.pins) <= _MAX_PINS:
            raise InputError(f"From 1 to {_MAX_PINS} results can be pinned, not {len(query.pins)}.")
        results = {
            f"Pin {number}": (
                self._run_backtest({key: pin[key] for key in pin if key != "row"}),
                pin.get("row"),
            )
            for number, pin in enumerate(query.pins, 1)
        }
        return content.build_pin_comparison(results)

    def _save_run(self, query: Query) -> Payload:
        with progress.suppress_progress():  # A save completes even if the page is closed.
            return {"directory": str(self._session.save_run(query.view))}

    def _list_saved(self, _: Query) -> Payload:
        entries = list_saved_results(self._session.directory)
        overlaps = [
            bool(entry.last) and self._session.overlaps_holdout(entry.first, entry.last) for entry in entries
        ]
        return {"entries": entries, "overlaps_holdout": overlaps}

    def _open_saved(self, query: Query) -> Payload:
        if not isinstance(result := self._load_saved(query.saved or ""), SavedResult):
            return content.build_summary(result)
        table = content.build_table_page(result, query.row, query.table)
        return content.build_overview(result, query.row) | content.build_checks(result) | {"table": table}


def _convert_dataclasses(payload: Payload) -> Payload:
    """Convert the dataclasses among a payload's values, and in its lists, to dicts."""

    def convert(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(convert, value))
        return (
            dataclasses.asdict(value)
            if dataclasses.is_dataclass(value) and not isinstance(value, type)
            else value
        )

    return {key: convert(value) for key, value in payload.items()}
