"""The explorer's state: its starting options, the holdout, and the backtests that it has shown."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest.analysis import parse_after_option
from copulatrade.config.backtest.strategy import parse_params_option
from copulatrade.config.files import merge_options, resolve_path
from copulatrade.config.options import get_option_names
from copulatrade.config.source import SourceOptions, is_remote_source
from copulatrade.data.calendar import format_timestamp
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.plugins.kinds import KINDS
from copulatrade.selection.ranking import score_pairs
from copulatrade.storage.serialization import make_slug
from copulatrade.validation.saved_trials import TrialSources
from copulatrade.validation.trial_records import TrialRecord
from copulatrade.workflows.backtest.result import Result
from copulatrade.workflows.backtest.run import backtest, start_backtest
from copulatrade.workflows.explore.controls import (
    Control,
    ControlError,
    build_option_controls,
    build_parameter_controls,
    find_named_control,
    parse_overrides,
)
from copulatrade.workflows.explore.history import HistoryStore
from copulatrade.workflows.option_files import merge_option_files
from copulatrade.workflows.prices import load_prices
from copulatrade.workflows.request import parse_request

#: The values that differ from the starting options, as text by control name. The other keys are "a" and "b"
#: for the tickers, and "holdout", which is "show" to include the held-out bars.
type View = Mapping[str, str]

_HOLDOUT_FRACTION = 0.2
_DEFAULT_PAIR = ("KO", "PEP")
#: One copula, where `backtest` has seven, so that one change is one trial.
_DEFAULT_COPULA = "student"
_SELECTION_OPTIONS = ("pair", "pairs", "target", "universe")
_MAX_CACHED_RESULTS, _MAX_PARTNERS = 12, 8
#: A partner needs prices on this fraction of the ticker's bars.
_MIN_SHARED_FRACTION = 0.8


@dataclass(frozen=True)
class Status:
    """The trial count and the state of the holdout."""

    trial_count: int
    holdout_first: str
    holdout_last: str
    is_holdout_seen: bool


@dataclass(frozen=True)
class Partners:
    """A ticker's best partners."""

    ticker: str
    #: The period of the returns.
    first: str
    last: str
    #: Each partner and its Kendall's tau, best first.
    scores: list[tuple[str, float]]


class Session:
    """Runs the backtests of views, and records them as trials. It is not thread-safe.

    Parameters
    ----------
    directory : Path
        Holds the saved results and explore.json.
    flags : mapping
        The starting options of `backtest`, as the command line gave them.
    """

    def __init__(self, directory: Path, flags: Mapping[str, Any]) -> None:
        self.directory, self.history, self._flags = directory, HistoryStore(directory), dict(flags)
        if "params" in flags:
            self._flags["params"] = parse_params_option(flags["params"])
        merged = merge_option_files(flags)
        if not (merged.get("copulas") or merged.get("partners") or merged.get("preset")):
            self._flags["copulas"] = _DEFAULT_COPULA
        has_selection = any(merged.get(name) for name in _SELECTION_OPTIONS)
        default_selection = {} if has_selection else {"pair": list(_DEFAULT_PAIR)}
        request = parse_request(None, default_selection | self._flags)
        self.config, self._source = request.config, request.loader.source
        self._source_options = {
            name: merged[name] for name in get_option_names(SourceOptions) if name in merged
        }

        prices = self._load_starting_prices()
        #: The tickers of the source. For a download service, those of the starting options.
        self.tickers = [str(ticker) for ticker in prices.columns]
        if not has_selection:
            pair = _DEFAULT_PAIR if {*_DEFAULT_PAIR} <= {*self.tickers} else tuple(self.tickers[:2])
            self._flags, self.config = {"pair": list(pair), **self._flags}, replace(self.config, pair=pair)
        self._split_dates(pd.DatetimeIndex(prices.dropna(how="all").index))

        self._traded_tickers: set[str] = set()
        self.controls = build_option_controls(self.config)
        self.get_parameter_controls = cache(lambda name: build_parameter_controls(self.config, name))
        self.get_parameter_controls(self.controls["strategy"].value)  # Reject a bad plug-in at startup.
        self._run_cached = lru_cache(_MAX_CACHED_RESULTS)(lambda text: backtest(**json.loads(text)))

    def _load_starting_prices(self) -> pd.DataFrame:
        """Load all tickers of a local source, or those that the options name from a download service."""
        config = self.config
        named = [
            *config.pair,
            *(leg for pair in config.pairs for leg in pair),
            *config.universe,
            *config.donors,
        ]
        named = [ticker for ticker in dict.fromkeys([*named, config.target]) if ticker and ticker != "all"]
        prices = load_prices(tickers=named if self.is_remote else None, **self._source_options)
        #: Explains why the sample replaced Yahoo, if it did.
        self.source_notice, self.source_name = "", prices.attrs["source"]
        if self.source_name == "sample" and not self._source.data:
            self.source_notice = str(prices.attrs["warnings"][0])
            self._source = replace(self._source, data=("sample",))
            self._flags["data"] = self._source_options["data"] = ["sample"]
            prices = load_prices(**self._source_options)
        for options in (self._flags, self._source_options):
            options.pop("refresh", None)  # The cache is now up to date.
        return prices

    def _split_dates(self, dates: pd.DatetimeIndex) -> None:
        """Set the cutoff, which all pairs share: otherwise one pair would show another's holdout."""
        if len(dates) < 2:
            raise InputError(f"{self.source_name} has prices on {len(dates)} bar. Pass more with --data.")
        source, is_intraday = self._source, bool((dates != dates.normalize()).any())
        # A date without a time would include the rest of that day.
        format_bar = str if is_intraday else format_timestamp
        paths = [resolve_path(path, Path()) for path in source.data] or [self.source_name]
        source_key = json.dumps([paths, source.start, source.end, source.interval, source.resample])
        cutoff = dates[int(len(dates) * (1 - _HOLDOUT_FRACTION)) - 1]
        self.cutoff = self.history.pin_cutoff(source_key, format_bar(cutoff))
        if not dates[0] < pd.Timestamp(self.cutoff) < dates[-1]:  # The file now holds another period.
            self.cutoff = self.history.pin_cutoff(f"{source_key} {dates[0]} {dates[-1]}", format_bar(cutoff))
        self._holdout_dates = dates[dates > pd.Timestamp(self.cutoff)]
        self._last_bar = source.end or format_bar(dates[-1])

    @property
    def is_remote(self) -> bool:
        return not self._source.data or any(map(is_remote_source, self._source.data))

    def get_status(self) -> Status:
        """Return the trial count, and whether any trial has used the held-out bars."""
        records, (first, last) = self.history.records, map(format_timestamp, self._holdout_dates[[0, -1]])
        declared_records = map(TrialRecord.from_dict, self.config.after)
        is_seen = any(
            self.overlaps_holdout(record.first, record.last) for record in (*records, *declared_records)
        )
        return Status(self.history.trial_count, first, last, is_seen)

    def overlaps_holdout(self, first: str, last: str) -> bool:
        """Return whether a period includes a held-out bar.

        Parameters
        ----------
        first, last : str
            ISO timestamps of the period's first and last bars.
        """
        return pd.Timestamp(first) <= self._holdout_dates[-1] and pd.Timestamp(last) >= self._holdout_dates[0]

    def get_controls(self, view: View) -> dict[str, Control]:
        """Return the controls of the options and of the view's strategy, by name.

        Parameters
        ----------
        view : View
            A request's values.
        """
        control = self.controls["strategy"]
        return self.controls | self.get_parameter_controls(
            control.parse_value(view.get("strategy", control.value))
        )

    def build_options(self, view: View) -> dict[str, Any]:
        """Validate a view, and return the keyword arguments of its backtest.

        Parameters
        ----------
        view : View
            A request's values.
        """
        starting_values = {name: control.value for name, control in self.controls.items()}
        values = {
            name: text
            for name, text in view.items()
            if name not in ("a", "b", "holdout") and text != starting_values.get(name)
        }
        overrides, flags = parse_overrides(values, self.get_controls(view)), dict(self._flags)
        if "a" in view or "b" in view:
            starting_pair = dict(zip("ab", self.config.pair, strict=False))
            overrides["pair"] = [
                self.resolve_ticker(view.get(leg, starting_pair.get(leg, "")), leg) for leg in "ab"
            ]
        for kind in KINDS:
            if kind.option in overrides:  # The starting parameters belong to the starting component.
                flags.pop(kind.params_option, None)
        options = merge_options(flags, overrides)
        if not (options.get("config") or options.get("preset")):  # Nothing else can turn a switch on.
            options = {name: value for name, value in options.items() if value is not False}
        options["end"] = self._last_bar if view.get("holdout") == "show" else self.cutoff
        return {name: value for name, value in options.items() if not (name == "params" and not value)}

    def build_repeatable_options(self, view: View) -> dict[str, Any]:
        """Return `build_options` with the trial history in `after`.

        Parameters
        ----------
        view : View
            A request's values.
        """
        options = self.build_options(view)
        return options | {"after": [*parse_after_option(options.get("after")), str(self.history.path)]}

    def resolve_ticker(self, text: str, control_name: str) -> str:
        """Return a ticker as the source spells it.

        Parameters
        ----------
        text : str
            The ticker, in any case.
        control_name : str
            The control to which an error belongs.
        """
        if not (text := text.strip()):
            raise ControlError(control_name, "Enter a ticker.")
        matches = [ticker for ticker in self.tickers if ticker.casefold() == text.casefold()]
        if not (matches or self.is_remote):
            raise ControlError(control_name, str(make_unknown_name_error("ticker", text, self.tickers)))
        return text if text in matches else next(iter(matches), text.upper())

    def run_backtest(self, view: View) -> Result:
        """Run a view's backtest, or return the cached one. Call `record_trial` before showing it.

        Parameters
        ----------
        view : View
            A request's values.
        """
        options = self.build_options(view)
        try:
            return self._run_cached(json.dumps(options, sort_keys=True, default=os.fspath))
        except InputError as error:
            message = str(error)
            if options["end"] == self.cutoff and re.search(r"--end|--trade-from|Too few bars", message):
                message += f" The bars after {self.cutoff} are held out."
            raise ControlError(find_named_control(message, view), message) from error

    def clear_caches(self) -> None:
        """Discard the cached backtests and controls, since a plug-in or a price file may have changed."""
        self._run_cached.cache_clear()
        self.get_parameter_controls.cache_clear()
        vars(self).pop("_in_sample_prices", None)

    def record_trial(self, result: Result) -> TrialRecord:
        """Add a backtest to the trial history, and return its record.

        Parameters
        ----------
        result : Result
            Output of `run_backtest`.
        """
        record = replace(result._searches[0], name="the explorer", unsaved=0)
        self.history.add_records([record])
        self._traded_tickers.update(record.tickers)
        return record

    def run_checks(self, view: View) -> Result:
        """Repeat a view's backtest with the trial history, so that its verdict allows for every trial.

        As on the command line, the results in the directory that share two tickers with it count too.

        Parameters
        ----------
        view : View
            A request's values.
        """
        shown_result, options = self.run_backtest(view), self.build_options(view)
        own_record = self.record_trial(shown_result)
        records = self.history.records
        if [record for record in records if self.overlaps_holdout(record.first, record.last)] == [own_record]:
            # This is the only trial on the held-out bars. Declaring the others makes those bars a holdout.
            records = [replace(record, automatic=False) for record in records if record != own_record]
        sources = TrialSources.from_options(options, self.directory / "unsaved")
        options["after"] = [*parse_after_option(options.get("after")), *map(vars, records)]
        result = Result(start_backtest(None, options, sources))
        if not result.metrics.equals(shown_result.metrics):
            raise InputError(
                "A plug-in or an input file has changed since this backtest ran. Reload the page."
            )
        self.history.add_records(record for record in result._searches[1:] if record.automatic)
        return result

    def save_run(self, view: View) -> Path:
        """Save a view as an ordinary run, with the trial history, and return its output directory.

        Parameters
        ----------
        view : View
            A request's values.
        """
        result = self.run_checks(view)
        return result.save(self.directory / f"{make_slug(result._title)}-{datetime.now():%Y%m%d-%H%M%S}")

    def find_partners(self, text: str, control_name: str) -> Partners:
        """Rank the other tickers by Kendall's tau, on the last `train` returns before the holdout.

        Parameters
        ----------
        text : str
            The ticker, in any case.
        control_name : str
            The control to which an error belongs.
        """
        ticker = self.resolve_ticker(text, control_name)
        if self.is_remote:
            tickers = dict.fromkeys([ticker, *self.list_tickers()])
            prices = self._load_in_sample_prices(list(tickers))
        else:
            prices = self._in_sample_prices
        if ticker not in prices or prices[ticker].count() < 3:
            raise ControlError(
                control_name, f"{ticker} has too few prices before the holdout to rank partners."
            )
        prices = prices[prices[ticker].notna()].tail(self.config.train + 1)
        prices = prices.loc[:, prices.notna().mean() >= _MIN_SHARED_FRACTION]
        others = np.flatnonzero(prices.columns != ticker)
        levels = np.log(prices.where(prices > 0).to_numpy())
        taus = score_pairs("kendall", levels, np.full(len(others), list(prices).index(ticker)), others)
        best = pd.Series(taus, prices.columns[others]).dropna().nlargest(_MAX_PARTNERS)
        first, last = map(format_timestamp, prices.index[[0, -1]])
        return Partners(ticker, first, last, [(str(name), tau) for name, tau in best.items()])

    def list_tickers(self) -> list[str]:
        """List the tickers to pick from. A download service has no list, so those tried so far are added."""
        return sorted({*self.tickers, *self._traded_tickers})

    @cached_property
    def _in_sample_prices(self) -> pd.DataFrame:
        return self._load_in_sample_prices(None)

    def _load_in_sample_prices(self, tickers: list[str] | None) -> pd.DataFrame:
        options: dict[str, Any] = self._source_options | {"end": self.cutoff}
        return load_prices(tickers=tickers, **options)
