"""Rerun published strategies on real markets. docs/studies/replications.md has the results and the data.

Each paper is fitted once. The same signals are then traded under each set of assumptions.

Each leg is the whole of its pair's capital, and idle cash earns no interest. The baselines have our default
parameters. The study takes about seven CPU minutes, and writes to reports/replications.

- xie: the paper covers 2003 to 2012. Our utilities are chosen by their last known sector, and trade while
  they are in the S&P 500.
- rad: the paper covers 1962 to 2014. Its abstract's 43 basis points a month are on employed capital, so we
  compare with its table for committed capital. Its last years charge 29 basis points twice for a complete
  trade, which we read as 14.5 a fill: 29 a fill exceeds the gap between its gross and net returns. About 175
  of our 3,120 picks are two share classes of one company.
- da-silva: the paper covers 1990 to 2015, and chooses its threshold in sample.
- stuebinger: the paper covers 1992 to 2015. The other leg is Kenneth French's total market, traded at a
  stock's costs, so the pair baselines do not apply.
- tadi-witzany: the paper covers 2021-01-22 to 2023-01-19. It reports 51.6% a year and a drawdown of 36.6%, on
  capital that does not compound. Ours compounds.
"""

import argparse
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import copulatrade as ct
from copulatrade import progress
from copulatrade.cli.console import print_message
from copulatrade.config.backtest import BacktestConfig
from copulatrade.data.funding import group_settlement_times
from copulatrade.diagnostics import Diagnostic
from copulatrade.execution.run import Run
from copulatrade.reporting.labels import format_number
from copulatrade.stats.bootstrap import estimate_sharpe_interval
from copulatrade.stats.metrics import compute_return_metrics
from copulatrade.storage.serialization import format_json
from copulatrade.validation.significance import compute_core_tests, compute_timing_scores
from copulatrade.validation.start_dates import compute_start_date_sensitivity
from copulatrade.validation.verdict import EMPTY_VERDICT, judge_row
from copulatrade.workflows.request import parse_request, start_run

STOCKS, MEMBERS, FACTORS = "us-equities.csv.gz", "sp500-members.csv", "factors-daily.csv.gz"
SECTORS = "sp500-sectors.csv"
COINS, PUBLISHED_PAIRS = "binance-hourly.csv.gz", "tadi-witzany-pairs.csv"
FUNDING = "binance-funding.csv.gz"
PUBLISHED_FIRST_WEEK = pd.Timestamp("2021-01-22")


class Paper(NamedTuple):
    files: tuple[str, ...]
    #: Our first price. For the stocks, it lets trading begin in 2008.
    start: str
    #: The last day of the paper's own sample.
    until: str
    #: The first and last prices of a quick run, which trades on both sides of that day.
    quick: tuple[str, str]


_XIE = Paper((STOCKS, MEMBERS, SECTORS), "2006-12-28", "2012-12-31", ("2011-06", "2013-05"))
PAPERS = {
    "xie": _XIE,
    "xie-20": _XIE,
    "rad": Paper((STOCKS, MEMBERS), "2006-12-15", "2014-12-31", ("2013-06", "2015-05")),
    "da-silva": Paper((STOCKS, MEMBERS), "2006-12-15", "2015-12-31", ("2014-06", "2016-05")),
    "stuebinger": Paper((STOCKS, MEMBERS, FACTORS), "2006", "2015-12-31", ("2013-06", "2016-05")),
    "tadi-witzany": Paper((COINS,), "2021", "2023-01-19", ("2022-12-16", "2023-02-02")),
}
COSTS = ("fee_bps", "slippage_bps", "borrow_bps")
ASSUMPTIONS = {
    "no costs": dict.fromkeys(COSTS, 0),
    "no costs, a bar later": dict.fromkeys(COSTS, 0) | {"lag": 1},
    "paper's": {},
    "ours": {name: getattr(BacktestConfig, name) for name in ("lag", *COSTS)},
}
VERDICT_ASSUMPTIONS = ("paper's", "ours")
COLUMNS = {
    "monthly_bps": ("bps a month", ".0f"),
    "annual_return": ("a year", ".1%"),
    "sharpe": ("Sharpe", ".2f"),
    "sharpe_low": ("95% from", ".2f"),
    "sharpe_high": ("to", ".2f"),
    "max_drawdown": ("drawdown", ".1%"),
    "trades": ("trades", ",.0f"),
}


def load_market(name: str, directory: Path, quick: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A paper's prices, and the options that go with them."""
    paper = PAPERS[name]
    start, end = paper.quick if quick else (paper.start, None)
    prices = ct.load_prices(directory / paper.files[0], start=start, end=end, adjusted=True)
    options: dict[str, Any] = {"preset": name, "baselines": True, "adjusted": True}
    if name == "xie-20":
        options |= {"preset": "xie", "top": 20}
    if name == "stuebinger":
        options |= {"copulas": "vine,gaussian,student", "against": "MARKET", "baselines": False}
    if SECTORS in paper.files:
        options["starts"] = 2 if quick else 16  # one cohort of a few dozen stocks owes much to its first date
        sectors = pd.read_csv(directory / SECTORS, index_col="ticker")["sector"]
        prices = prices.loc[:, prices.columns.isin(sectors.index[sectors == "Utilities"])]
    if MEMBERS in paper.files:
        options["members"] = directory / MEMBERS
        if quick:
            prices, options = prices.dropna(axis=1).iloc[:, :12], options | {"top": 2, "cohorts": 1}
    if COINS in paper.files and (directory / FUNDING).is_file():
        options["funding"] = read_known_funding(directory / FUNDING, prices)
    if FACTORS in paper.files:
        prices = prices.assign(MARKET=read_market_index(directory / FACTORS))
    return prices, options


def read_known_funding(file: Path, prices: pd.DataFrame) -> pd.DataFrame:
    """Read the funding rates, and declare a rate of 0 for each coin that has none."""
    rates = pd.read_csv(file, parse_dates=["time"])
    unknown_tickers = prices.columns.difference(rates["ticker"].unique())
    zeros = pd.DataFrame({"time": prices.index[0], "ticker": unknown_tickers, "rate": 0.0})
    return pd.concat([rates, zeros], ignore_index=True)


def read_market_index(file: Path) -> pd.Series:
    """Kenneth French's market, compounded from his five daily factors: Mkt-RF is first, and RF is last."""
    rows = pd.read_csv(file, names=range(7), index_col=0, dtype=str)
    rows = rows[rows.index.str.fullmatch(r"\d{4}-?\d\d-?\d\d\s*", na=False)].astype(float)
    return (1 + (rows[1] + rows[6]) / 100).cumprod().set_axis(pd.to_datetime(rows.index.str.strip()))


def replicate(name: str, prices: pd.DataFrame, options: dict[str, Any]) -> dict[str, Any]:
    """Every figure of one paper. Its own model is the first row, and the others are for comparison."""
    funded = start_run(parse_request(prices, options))
    run = replace(funded, inputs=replace(funded.inputs, funding=None))  # no paper counts funding
    runs = {
        key: replace(run, config=replace(run.config, **overrides)) for key, overrides in ASSUMPTIONS.items()
    }
    results = {key: ct.Result(variant) for key, variant in runs.items()}
    published_result, until = results["paper's"], PAPERS[name].until
    windows = published_result.windows[published_result.windows["copula"] == run.names[0]]
    return {
        "options": {key: FUNDING if key == "funding" else str(value) for key, value in options.items()},
        "period": [str(published_result.equity.index[index].date()) for index in (0, -1)],
        "rows": [
            {"row": row, "assumptions": key, **get_row_metrics(result, row)}
            for row in run.names
            for key, result in results.items()
        ],
        "parts": [part for key in runs for part in compute_period_metrics(until, runs[key], key)],
        "verdicts": {key: judge_first_row(runs[key], results[key]) for key in VERDICT_ASSUMPTIONS},
        "notes": [
            *(
                describe_start_dates({key: runs[key] for key in VERDICT_ASSUMPTIONS})
                if "starts" in options
                else []
            ),
            *(describe_funding(funded) if "funding" in options else []),
        ],
        "tickers": prices.shape[1],
        "families": windows["family"].value_counts(normalize=True).to_dict(),
        "pairs": list(zip(windows["trade_start"].astype(str), windows["pair"], strict=True)),
        "warnings": published_result.warnings,
    }


def get_row_metrics(result: ct.Result, row: str) -> dict[str, float]:
    equity = result.equity[row]
    returns = equity / equity.shift(fill_value=BacktestConfig.capital) - 1
    return {"monthly_bps": compute_monthly_bps(returns), **result.metrics.loc[row]}


def compute_monthly_bps(returns: pd.Series) -> float:
    """The mean calendar month's return on all the capital, which the papers call committed capital."""
    return float(1e4 * ((1 + returns).resample("ME").prod() - 1).mean())


def compute_period_metrics(until: str, run: Run, assumptions: str) -> list[dict[str, Any]]:
    """The first row's figures in the paper's years, in those that its authors never saw, and in both."""
    windows, parts = run.windows, []
    dates = windows.dates[windows.first_trading_bar :]
    in_sample = dates.normalize() <= until
    for bars in (in_sample, ~in_sample, in_sample | ~in_sample):
        if bars.sum() > 1:
            returns = run.simulation.returns[:1, bars]
            ((low, high),) = estimate_sharpe_interval(returns, run.periods_per_year, run.config.seed)
            parts.append(
                {"period": f"{dates[bars][0].date()} to {dates[bars][-1].date()}", "assumptions": assumptions}
                | {
                    key: values[0]
                    for key, values in compute_return_metrics(returns, run.periods_per_year).items()
                }
                | {"monthly_bps": compute_monthly_bps(pd.Series(returns[0], dates[bars]))}
                | {"sharpe_low": low, "sharpe_high": high}
            )
    return parts


def judge_first_row(run: Run, result: ct.Result) -> str:
    """The verdict on the first row alone: the paper named its model, so no search is to be discounted."""
    trial = run.strategy_signals[0]
    first_signals = replace(trial.signal_result, signal=trial.signal_result.signal[:1])
    single_row = replace(trial, names=trial.names[:1], signal_result=first_signals)
    metrics, run = result.metrics.iloc[0], replace(run, strategy_signals=[single_row])
    if pd.isna(metrics["sharpe"]):
        return str(EMPTY_VERDICT)
    (tests,) = compute_core_tests(run, compute_timing_scores(run))
    return str(judge_row(run.names[0], metrics.to_dict(), tests))


def describe_start_dates(runs: dict[str, Run]) -> list[str]:
    """The first row's Sharpe ratio, had its windows begun on other days."""
    notes = []
    for key, run in runs.items():
        if not isinstance(starts := compute_start_date_sensitivity(run), str):
            sharpes = pd.Series(starts.sharpes[0])
            range_text = f"{sharpes.min():.2f} to {sharpes.max():.2f}, with a mean of {sharpes.mean():.2f}"
            notes.append(
                f"{key.capitalize()}. From {len(sharpes)} start dates, the Sharpe ratio is {range_text}."
            )
    return notes


def describe_funding(run: Run) -> list[str]:
    """The first row's figures once the funding that is known is paid, and what is not known."""
    notes = []
    for key in VERDICT_ASSUMPTIONS:
        result = ct.Result(run.replace_options(**ASSUMPTIONS[key]))
        row, charges = result.metrics.iloc[0], result.charges[result.charges["copula"] == run.names[0]]
        paid = charges["funding"].to_numpy() / result.equity.iloc[-len(charges) :, 0].to_numpy()
        notes.append(
            f"{key.capitalize()}, with funding. The Sharpe ratio is {row['sharpe']:.2f}, and the return "
            f"{row['annual_return']:.1%} a year. Funding costs {paid.mean() * run.periods_per_year:.1%} a "
            "year."
        )
    if zero_rate_tickers := group_settlement_times(run.inputs.funding)[1]:
        notes.append(
            f"No funding is charged for {', '.join(sorted(zero_rate_tickers))}, whose rates are unknown."
        )
    return notes + [text for text in result.warnings if Diagnostic.from_text(text).kind == "missing funding"]


def describe_pair_agreement(pairs: list[tuple[str, str]], published: Path) -> str:
    """How often Tadi and Witzany's pair is ours. A week that neither trades counts."""
    selected_pairs = {(pd.Timestamp(start) - PUBLISHED_FIRST_WEEK).days // 7: pair for start, pair in pairs}
    published_pairs = pd.read_csv(published)["adf_1h"].fillna("")
    match_count = sum(
        set(selected_pairs.get(week, "").replace("USDT", "").split("/")) == set(pair.split("-"))
        for week, pair in enumerate(published_pairs)
    )
    return f"The pair is the paper's in {match_count} of {len(published_pairs)} weeks."


def format_table(rows: list[dict[str, Any]], labels: tuple[str, ...]) -> str:
    keys = [key for key in COLUMNS if key in rows[0]]
    lines = [[*labels, *(COLUMNS[key][0] for key in keys)], ["---"] * (len(labels) + len(keys))]
    for row in rows:
        lines.append(
            [*(row[label] for label in labels), *(format_number(row[key], COLUMNS[key][1]) for key in keys)]
        )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def format_markdown(name: str, replication: dict[str, Any]) -> str:
    families = ", ".join(
        f"{family} {share:.0%}" for family, share in list(replication["families"].items())[:6]
    )
    notes = [
        *(f"{key.capitalize()}. {text}" for key, text in replication["verdicts"].items()),
        f"Most fitted: {families}.",
        *replication["notes"],
    ]
    blocks = [
        f"## {name}, {' to '.join(replication['period'])}",
        format_table(replication["rows"], ("row", "assumptions")),
        format_table(replication["parts"], ("period", "assumptions")),
        "\n".join(notes),
    ]
    return "\n\n".join(blocks) + "\n"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replications", description=__doc__)
    reference = os.environ.get("COPULATRADE_REFERENCE")
    directory = Path(reference, "markets") if reference else None
    parser.add_argument("papers", nargs="*", default=list(PAPERS), help=f"any of: {', '.join(PAPERS)}")
    parser.add_argument("--data", type=Path, default=directory, help="the data directory")
    parser.add_argument("--out", type=Path, help="the directory for each paper's JSON: reports/replications")
    parser.add_argument("--workers", type=int, help="fit in this many processes")
    parser.add_argument("--cohorts", type=int, help="in place of the papers' own; time is in proportion")
    parser.add_argument("--quick", action="store_true", help="a little of the data, to check that it runs")
    args = parser.parse_args()
    if unknown_names := [name for name in args.papers if name not in PAPERS]:
        parser.error(f"{unknown_names[0]} is not one of {', '.join(PAPERS)}")
    for file in (file for name in args.papers for file in PAPERS[name].files):
        if not (args.data and (args.data / file).is_file()):
            message = f"--data must name a directory with {file}. docs/studies/replications.md describes it."
            if args.quick:
                parser.exit(message=f"Skipped the replications: {message}\n")
            parser.error(message)
    return args


def main() -> None:
    args = parse_arguments()
    overrides = {key: value for key in ("workers", "cohorts") if (value := getattr(args, key)) is not None}
    out = args.out or (None if args.quick else Path("reports", "replications"))
    if out:
        out.mkdir(parents=True, exist_ok=True)
    progress.listener.set(progress.ProgressDisplay())
    for index, name in enumerate(args.papers):
        print_message(f"Replicating {name}, {index + 1} of {len(args.papers)}")
        start_time = time.process_time()
        prices, options = load_market(name, args.data, args.quick)
        replication = replicate(name, prices, options | overrides)
        replication["notes"].append(
            f"It took {time.process_time() - start_time:,.0f} CPU seconds in this process."
        )
        if name == "tadi-witzany" and not args.quick and (args.data / PUBLISHED_PAIRS).is_file():
            replication["notes"].append(
                describe_pair_agreement(replication["pairs"], args.data / PUBLISHED_PAIRS)
            )
        if out:
            (out / f"{name}.json").write_text(format_json(replication), encoding="utf-8")
        print(format_markdown(name, replication), flush=True)


if __name__ == "__main__":
    try:
        main()
    except ct.InputError as error:
        print_message(f"Error: {error}")
        sys.exit(2)
