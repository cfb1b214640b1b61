"""Each warning names a remedy, and following that remedy removes the warning."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import ScriptedStrategy, simulate_pair, simulate_universe

PAIR, UNIVERSE = simulate_pair(260), simulate_universe(260, 4)
DATES, TICKERS = PAIR.index, list(UNIVERSE)
INVERSE = PAIR.assign(B=1e4 / PAIR["B"])
TWINS = UNIVERSE.assign(TWIN=UNIVERSE.iloc[:, 0] * np.exp(np.random.default_rng(0).normal(0, 2e-4, 260)))
WITH_GAP = PAIR.drop(DATES[5:20])
DELISTED = PAIR.assign(A=PAIR["A"].iloc[:200])
VOLUMES = pd.concat({"Close": PAIR, "Volume": PAIR * 0 + 1000}, axis=1)
RATES = pd.Series(0.02, DATES)
MEMBERS = pd.DataFrame({"ticker": TICKERS, "start": "2000-01-01", "end": None})
WITH_UNPRICED_MEMBER = pd.concat([MEMBERS, MEMBERS.head(1).assign(ticker="NEW")])
WITH_NEW_TICKER = UNIVERSE.assign(NEW=PAIR["A"])
GROUPS = pd.DataFrame({"ticker": TICKERS, "group": "all"})
FILLS = pd.DataFrame(
    {"date": DATES[[200]], "ticker": "A", "shares": 10, "price": PAIR["A"].iloc[200], "fee": 1}
)


def format_date(bar):
    return f"{DATES[bar]:%Y-%m-%d}"


WINDOWS = {"train": 80, "trade": 60, "copulas": "gaussian"}
backtest = partial(ct.backtest, prices=PAIR, pair="A,B", starts=0, **WINDOWS)
portfolio = partial(ct.backtest, prices=UNIVERSE, universe="all", top=2, starts=0, **WINDOWS)
screen = partial(ct.screen, prices=UNIVERSE, min_bars=50, **WINDOWS)
signal = partial(ct.signal, prices=PAIR, pair="A,B", trade_from=format_date(180), **WINDOWS)
track = partial(ct.track, prices=PAIR, pair="A,B", trade_from=format_date(180), fills=FILLS, **WINDOWS)
fit = partial(ct.fit, prices=PAIR, pair="A,B", copulas="gaussian", replicates=0)
simulate = partial(ct.simulate, prices=PAIR, pair="A,B", copula="gaussian", scenarios=2000, level=0.9)


def sweep(**options):
    options = {"pair": "A,B", "starts": 0, "copulas": "gaussian", "trade": 60} | options
    return ct.sweep(PAIR, **options)


def compare(**options):
    return ct.compare({"first": backtest(), "second": backtest(**options)})


class Case(NamedTuple):
    command: Callable
    options: dict
    #: A part of the warning that identifies it, and a part of its remedy.
    cause: str
    remedy: str
    #: The options that follow the remedy.
    changes: dict


CASES = {
    "zero-lag": Case(backtest, {"lag": 0}, "With --lag 0", "--lag 1", {"lag": 1}),
    "gap": Case(backtest, {"prices": WITH_GAP}, "has a gap", "--start", {"start": format_date(20)}),
    "ruin": Case(
        backtest, {"leverage": 100, "fee_bps": 200}, "reached zero", "Lower --leverage", {"leverage": 1}
    ),
    "lots": Case(backtest, {"lot": 100, "capital": 100}, "rounds to no", "Raise --capital", {"capital": 1e6}),
    "adjusted-shares": Case(
        backtest,
        {"lot": 1},
        "adjusted shares",
        "traded closes",
        {"prices": pd.concat({"Adj Close": PAIR, "Close": PAIR, "Stock Splits": PAIR * 0}, axis=1)},
    ),
    "entry-threshold": Case(
        backtest, {"params": {"open": 50, "stop": 60}}, "No trades", "lower entry threshold", {"params": {}}
    ),
    "half-life": Case(
        backtest,
        {"strategy": "ou", "params": {"max_half_life": 0.5}},
        "No trades",
        "at most 0.5 bars. Raise max_half_life",
        {"params": {"max_half_life": 100}},
    ),
    "half-life-bertram": Case(
        backtest,
        {"strategy": "ou", "params": {"levels": "bertram", "max_half_life": 0.5}},
        "No trades",
        "Raise max_half_life",
        {"params": {"levels": "bertram", "max_half_life": 100}},
    ),
    "candidates": Case(
        backtest, {"candidates": "frank,joe"}, "--candidates", "--copula auto", {"copulas": "auto"}
    ),
    "series": Case(
        backtest,
        {"series": {"vix": RATES}},
        "--series has no",
        "--strategy",
        {"strategy": ScriptedStrategy()},
    ),
    "series-tickers": Case(
        backtest,
        {"series": {"size": PAIR[["A"]]}, "strategy": ScriptedStrategy()},
        "has nothing for B",
        "Add their columns",
        {"series": {"size": PAIR}},
    ),
    "negative-dependence": Case(
        backtest, {"prices": INVERSE, "copulas": "gumbel"}, "is negative", "frank", {"copulas": "frank"}
    ),
    "late-cash-rate": Case(
        backtest,
        {"cash_rate": RATES[150:]},
        "no rate before",
        "--trade-from",
        {"trade_from": format_date(150)},
    ),
    "stale-cash-rate": Case(
        backtest, {"cash_rate": RATES[:150]}, "--cash-rate ends", "--end", {"end": format_date(150)}
    ),
    "large-orders": Case(backtest, {"prices": VOLUMES}, "over a tenth", "lower --capital", {"capital": 1000}),
    "delisting": Case(
        backtest,
        {"prices": DELISTED, "strategy": ScriptedStrategy(), "trade": 200},
        "count as delisted",
        "--delisting-return",
        {"delisting_return": -0.3},
    ),
    "survivorship": Case(portfolio, {}, "survivorship", "--members", {"members": MEMBERS}),
    "member-coverage": Case(
        portfolio,
        {"members": WITH_UNPRICED_MEMBER},
        "of the members",
        "Add their prices",
        {"prices": WITH_NEW_TICKER},
    ),
    "ungrouped": Case(portfolio, {"groups": GROUPS[:3]}, "has no group", "Add them", {"groups": GROUPS}),
    "twins": Case(portfolio, {"prices": TWINS}, "round trip", "--exclude", {"exclude": "TWIN"}),
    "max-gross": Case(
        portfolio, {"account": "netted", "leverage": 8}, "scaled down", "Raise --max-gross", {"max_gross": 20}
    ),
    "buffer": Case(
        portfolio,
        {"account": "netted", "lot": 1e6},
        "No order was filled",
        "raise --capital",
        {"capital": 1e10},
    ),
    "screen-lag": Case(screen, {"lag": 0}, "With --lag 0", "--lag 1", {"lag": 1}),
    "screen-survivorship": Case(screen, {}, "survivorship", "--members", {"members": MEMBERS}),
    "screen-coverage": Case(
        screen, {"members": WITH_UNPRICED_MEMBER}, "of the members", "Add their", {"prices": WITH_NEW_TICKER}
    ),
    "screen-twins": Case(screen, {"prices": TWINS}, "round trip", "--exclude", {"exclude": "TWIN"}),
    "screen-filters": Case(
        screen, {"prices": TWINS, "min_tau": 0.8}, "Filters", "Drop the filters", {"min_tau": None}
    ),
    "screen-unused": Case(screen, {"top": 3}, "makes no use", "Drop those", {"top": None}),
    "sweep-periods": Case(
        sweep,
        {"grid": {"train": [60, 80]}},
        "different periods",
        f'--trade-from "{format_date(81)}"',
        {"trade_from": format_date(81)},
    ),
    "sweep-common-bars": Case(
        sweep, {"grid": {"train": [60, 80, 220]}}, "on only", "Drop the points", {"grid": {"train": [60, 80]}}
    ),
    "compare-assumptions": Case(compare, {"fee_bps": 50}, "cannot choose", "equal values", {"fee_bps": None}),
    "compare-prices": Case(compare, {"prices": PAIR * 2}, "not the same prices", "--data", {"prices": PAIR}),
    "signal-first-date": Case(
        signal, {"trade_from": None}, "first date", f'--start "{format_date(0)}"', {"start": format_date(0)}
    ),
    "signal-expired": Case(
        signal, {}, "have expired", f'--end "{format_date(-1)}"', {"end": format_date(-1)}
    ),
    "signal-stale": Case(
        signal, {"prices": PAIR.assign(A=PAIR["A"][:-2])}, "are stale", "update the prices", {"prices": PAIR}
    ),
    "track-copulas": Case(
        track, {"copulas": "gaussian,frank"}, "is the record of", "--copula", {"copulas": "frank"}
    ),
    "track-fee": Case(
        track, {"fills": FILLS.drop(columns="fee")}, "No fee", "Add the fees", {"fills": FILLS}
    ),
    "track-early-fill": Case(
        track,
        {"trade_from": format_date(210)},
        "before --trade-from",
        "earlier --trade-from",
        {"trade_from": format_date(190)},
    ),
    "fit-negative": Case(
        fit, {"prices": INVERSE, "copulas": "gumbel"}, "is negative", "frank", {"copulas": "frank"}
    ),
    "fit-holdout": Case(fit, {"holdout": 0.01}, "No log scores", "--holdout", {"holdout": 0.2}),
    "fit-alignment": Case(fit, {"prices": DELISTED}, "Aligning", "--end", {"end": format_date(199)}),
    "fit-twins": Case(
        fit,
        {"prices": UNIVERSE.assign(TWIN=2 * UNIVERSE["A"]), "pair": None, "tickers": "all"},
        "move as one",
        "Drop one",
        {"tickers": TICKERS},
    ),
    "simulate-negative": Case(
        simulate, {"prices": INVERSE}, "is negative", "--weights 0.5,0.5", {"weights": "0.5,0.5"}
    ),
    "simulate-clamped": Case(
        simulate, {"prices": INVERSE, "copula": "gumbel"}, "was clamped", "--copula auto", {"copula": "auto"}
    ),
    "simulate-weights": Case(
        simulate, {"weights": "50,50"}, "times its", "0.5 for 50%", {"weights": "0.5,0.5"}
    ),
    "simulate-cauchy": Case(simulate, {"margins": "cauchy"}, "Cauchy", "--margins", {"margins": "normal"}),
    "simulate-history": Case(
        simulate, {"horizon": 20}, "non-overlapping", "shorter --horizon", {"horizon": 1}
    ),
}


def find_warnings(command, options, cause):
    return [warning for warning in command(**options).warnings if cause in warning]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_remedy_removes_its_warning(case):
    (warning,) = find_warnings(case.command, case.options, case.cause)
    assert case.remedy in warning
    assert find_warnings(case.command, case.options | case.changes, case.cause) == []


def format_csv(header, *columns):
    rows = zip(map(format_date, range(len(columns[0]))), *columns, strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


A, B = (PAIR[name].round(2).tolist()[:30] for name in "AB")
WIDE_CSV, CLOSES_CSV = format_csv("Date,A,B", A, B), format_csv("Date,Settle,Last", A, A)
LONG_CSV = format_csv("Date,Ticker,Close", ["A"] * 30, A)
FILE_CASES = {
    "interval": (WIDE_CSV, {"interval": "1wk"}, "use --resample", WIDE_CSV, {"resample": "1wk"}),
    "currency": (WIDE_CSV, {"currency": "EUR"}, "drop --currency", WIDE_CSV, {}),
    "price-column": (CLOSES_CSV, {}, "--price-column", CLOSES_CSV, {"price_column": "Last"}),
    "unnamed-column": (WIDE_CSV.replace("A,B", "A,"), {}, "write its ticker", WIDE_CSV, {}),
    "missing-ticker": (LONG_CSV.replace(",A,", ",,", 1), {}, "Add their tickers", LONG_CSV, {}),
}


@pytest.mark.parametrize("case", FILE_CASES.values(), ids=FILE_CASES)
def test_remedy_removes_its_warning_about_a_file(case, tmp_path):
    text, options, remedy, corrected_text, corrected_options = case
    (path := tmp_path / "prices.csv").write_text(text)
    (warning,) = ct.load_prices(path, **options).attrs["warnings"]
    assert remedy in warning
    path.write_text(corrected_text)
    assert ct.load_prices(path, **corrected_options).attrs["warnings"] == []


def test_resampling_removes_the_warning_about_bar_sizes(tmp_path):
    for ticker, prices in {"A": PAIR["A"], "B": PAIR["B"][4::5]}.items():
        prices.rename("Close").to_csv(tmp_path / f"{ticker}.csv", index_label="Date")
    assert "as --resample" in ct.load_prices(tmp_path).attrs["warnings"][0]
    assert ct.load_prices(tmp_path, resample="1wk").attrs["warnings"] == []
