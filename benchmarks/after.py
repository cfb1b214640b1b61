"""Error rates of the verdict on the winner of a search, whether the search is declared, found or hidden."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import copulatrade as ct
from benchmarks.harness import Row
from benchmarks.screen_luck import ZERO_COST_OPTIONS as COST_FREE
from benchmarks.screen_luck import simulate_resampled_market, simulate_volatile_market
from copulatrade.validation.verdict import Answer, Verdict, classify_result

#: Simulated prices have no splits, so every jump is a real move.
NO_COST_OPTIONS = COST_FREE | {"adjusted": True}
GRID = {"open": [0.2, 0.5, 0.9], "max_hold": [None, 2, 10]}
Case = Callable[[np.random.Generator, Path], dict[str, bool]]


def _compute_verdict(prices: pd.DataFrame, **options: Any) -> Verdict:
    return ct.backtest(prices, starts=0, **options)._tests.judgement


def _is_real(prices: pd.DataFrame, **options: Any) -> bool:
    return _compute_verdict(prices, **options).answer is Answer.REAL


def _find_winner(prices: pd.DataFrame, output_directory: Path) -> pd.Series:
    return ct.screen(prices, out=output_directory, report=False, **NO_COST_OPTIONS).table.iloc[0]


def _judge_winner(prices: pd.DataFrame, pair: str, output_directory: Path) -> dict[str, bool]:
    """Backtest a screen's winner with each way of declaring the screen."""
    options = NO_COST_OPTIONS | {"pair": pair.split("/")}
    return {
        "with --after": _is_real(prices, after=output_directory, **options),
        "with the screen found automatically": _is_real(prices, config=output_directory, **options),
        "undeclared": _is_real(prices, **options),
        "with a false --trials 0": _is_real(prices, trials=0, **options),
    }


def run_heavy_tailed_screen(rng: np.random.Generator, output_directory: Path) -> dict[str, bool]:
    prices = simulate_volatile_market(rng)
    return _judge_winner(prices, _find_winner(prices, output_directory)["pair"], output_directory)


def run_resampled_screen(rng: np.random.Generator, output_directory: Path) -> dict[str, bool]:
    prices = simulate_resampled_market(rng)
    return _judge_winner(prices, _find_winner(prices, output_directory)["pair"], output_directory)


def run_holdout(rng: np.random.Generator, output_directory: Path) -> dict[str, bool]:
    """The screen sees three years, and the run trades two more."""
    prices = simulate_volatile_market(rng)
    pair = _find_winner(prices[:756], output_directory)["pair"].split("/")
    verdict = _compute_verdict(prices, pair=pair, after=output_directory, **NO_COST_OPTIONS)
    holdout = verdict.holdout
    return {
        "the unseen part": holdout is not None
        and classify_result(holdout.metrics, holdout.tests) is Answer.REAL,
        "the whole": verdict.answer is Answer.REAL,
        "with --trade-from": _is_real(
            prices, pair=pair, after=output_directory, trade_from=prices.index[756], **NO_COST_OPTIONS
        ),
    }


def run_planted_pair(rng: np.random.Generator, output_directory: Path) -> dict[str, bool]:
    """One pair's spread halves in three bars. Only screens that discover it count."""
    prices = simulate_volatile_market(rng, 3024)
    prices["T1"] = prices["T0"] * np.exp(lfilter([0.006], [1, -0.8], rng.normal(size=len(prices))))
    winner = _find_winner(prices, output_directory)
    if winner["pair"] != "T0/T1" or winner["q_value"] >= 0.1:
        return {}
    return _judge_winner(prices, "T0/T1", output_directory)


def run_sweep(rng: np.random.Generator, output_directory: Path) -> dict[str, bool]:
    prices, options = (
        simulate_resampled_market(rng).iloc[:, :2],
        NO_COST_OPTIONS | {"copulas": "gaussian,clayton,frank", "starts": 0},
    )
    best = ct.sweep(prices, "T0,T1", grid=GRID, out=output_directory, report=False, **options).best
    max_hold = None if pd.isna(best["max_hold"]) else best["max_hold"]
    point = {"copulas": best["copula"], "params": {"open": best["open"]}, "max_hold": max_hold}
    return {
        "with --best": _is_real(prices, config=output_directory, best=True),
        "undeclared": _is_real(prices, pair="T0,T1", **NO_COST_OPTIONS | point),
    }


CASES: dict[str, tuple[Case, int]] = {
    "A worthless screen, with heavy tails and storms": (run_heavy_tailed_screen, 100),
    "A worthless screen of real days, shuffled": (run_resampled_screen, 100),
    "A worthless screen, and a holdout": (run_holdout, 60),
    "A worthless sweep": (run_sweep, 100),
    "A planted pair that the screen discovers": (run_planted_pair, 40),
}


def run(quick: bool) -> Iterator[Row]:
    for case_name, (case, market_count) in CASES.items():
        results = []
        for seed in range(1 if quick else market_count):
            with tempfile.TemporaryDirectory() as parent_directory:
                results.append(case(np.random.default_rng(seed), Path(parent_directory, "search")))
        for declaration, is_real in pd.DataFrame(results, dtype=float).dropna().items():
            detail = f"{is_real.sum():.0f} of {len(is_real)} markets"
            yield Row(f"{case_name}: called real, {declaration}", 100 * is_real.mean(), "%", detail=detail)
