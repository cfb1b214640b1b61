"""Do the richer copulas and margins forecast better than Student-t, on bars that they were not fitted to?

Pairs are chosen on the first two years. Each model is then fitted on a year of daily log returns and scored
on the next half, window after window, as in a backtest.
"""

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

import copulatrade as ct
from copulatrade.config.names import DEFAULT_COPULAS, DISTRIBUTIONS, MULTIPARAMETER_COPULAS
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.copulas.multivariate.calibration import MultivariateBatch, calibrate_multivariate
from copulatrade.selection.partners import choose_partners

SELECTION_BARS, TRAINING_BARS, TRADING_BARS = 504, 252, 126
#: Two stocks with a higher Spearman correlation than this are share classes of one company: one is dropped.
MAX_CORRELATION = 0.95
EXTENDED_AUTO = "auto, also among n13, the BBs and tawn"
COPULAS = (
    "student",
    "gaussian",
    "student5",
    "n13",
    *MULTIPARAMETER_COPULAS,
    "clayton+student+gumbel",
    "auto",
    EXTENDED_AUTO,
    "dcc",
)
COMPARED_MARGINS = ("empirical", "garch")


def compute_spearman_matrix(returns: pd.DataFrame) -> np.ndarray:
    """Spearman's correlations, above the diagonal."""
    return np.triu(np.corrcoef(returns.rank().T), 1)


def choose_pairs(returns: pd.DataFrame, count: int) -> np.ndarray:
    """The (count, 2) columns of the pairs of highest Spearman correlation, with no stock in two."""
    spearman, pairs = compute_spearman_matrix(returns), []
    while len(pairs) < count and spearman.max() > 0:
        pair = list(np.unravel_index(spearman.argmax(), spearman.shape))
        spearman[pair], spearman[:, pair] = 0, 0
        pairs.append(pair)
    return np.array(pairs)


def slice_windows(
    returns: np.ndarray, column_sets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, pd.MultiIndex]:
    """The (windows, assets, bars) training and trading bars of each set of columns, where none is missing."""
    all_windows = sliding_window_view(
        returns[SELECTION_BARS - TRAINING_BARS :], TRAINING_BARS + TRADING_BARS, axis=0
    )[::TRADING_BARS][:, column_sets]
    is_complete = np.isfinite(all_windows).all((2, 3))
    index = pd.MultiIndex.from_arrays(np.nonzero(is_complete), names=["period", "set"])
    return all_windows[is_complete][..., :TRAINING_BARS], all_windows[is_complete][..., TRAINING_BARS:], index


def format_advantage(scores: pd.DataFrame, name: str) -> list[str]:
    """Format the log score minus Student-t's, in thousandths, and the number of sets where it is positive.

    Sets share dates and are correlated, so the standard error is computed over periods.
    """
    difference = 1000 * (scores[name] - scores["student"])
    by_period, by_set = difference.groupby("period").mean(), difference.groupby("set").mean()
    return [f"{by_period.mean():+.1f} ± {by_period.sem():.1f}", str((by_set > 0).sum())]


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"{title}\n")
    for cells in (headers, ["---"] * len(headers), *rows):
        print("|", " | ".join(cells), "|")
    print(flush=True)


def tabulate_scores(scores: dict[str, np.ndarray], index: pd.MultiIndex, label: str) -> pd.DataFrame:
    """Each model's mean log density in the windows that every model could be fitted to."""
    table = pd.DataFrame(scores, index).dropna()
    set_count, period_count = (table.index.unique(level).size for level in ("set", "period"))
    print(
        f"{label}: {set_count} sets, {period_count} periods, {len(table)} windows, {len(index) - len(table)} "
        "left out "
        f"for a failed fit. Student-t scores {table['student'].groupby('period').mean().mean():.3f} a bar.",
        flush=True,
    )
    return table


def study_pairs(train: np.ndarray, trade: np.ndarray, index: pd.MultiIndex) -> None:
    tables, tails = [], []
    for margins in (*COMPARED_MARGINS, *DISTRIBUTIONS):
        batch, scores = TrainingBatch(train[:, 0], train[:, 1], margins=margins), {}
        for name in COPULAS if margins in COMPARED_MARGINS else ["student"]:
            candidates = (*DEFAULT_COPULAS, "n13", *MULTIPARAMETER_COPULAS) if name == EXTENDED_AUTO else None
            fits = calibrate(name.split(",")[0], batch, candidates=candidates)
            u, v, *indices = fits.compute_mispricing(trade[:, 0], trade[:, 1])
            scores[name] = fits.compute_log_density(u, v).mean(1)
            if name == "student":
                rate = pd.Series((np.abs(np.hstack(indices) - 0.5) > 0.45).mean(1), index)
                by_period = rate.groupby("period").mean()
                figures = by_period.mean(), by_period.min(), by_period.max(), (rate - 0.1).abs().mean()
                tails.append([margins, *(f"{figure:.1%}" for figure in figures)])
        if margins in COMPARED_MARGINS:
            label = f"Pairs, {margins} margins ({batch.fallbacks.sum()} legs fell back)"
            tables.append(tabulate_scores(scores, index, label))
    print_table(
        "\nLog density per trading bar less Student-t's, in thousandths",
        ["copula", *(header for margins in COMPARED_MARGINS for header in (margins, "pairs ahead"))],
        [
            [name, *(cell for table in tables for cell in format_advantage(table, name))]
            for name in COPULAS[1:]
        ],
    )
    print_table(
        "Student-t's mispricing indices outside 0.05 to 0.95, which should be 10%",
        ["margins", "mean", "calmest period", "wildest period", "mean miss in a window"],
        tails,
    )


def study_partners(train: np.ndarray, trade: np.ndarray, index: pd.MultiIndex) -> None:
    batch, scores = MultivariateBatch(train), {}
    for name in ("student", "gaussian", "vine"):
        fits = calibrate_multivariate(name, batch)
        scores[name] = fits.compute_log_density(fits.compute_mispricing(trade)[0]).mean(1)
    table = tabulate_scores(scores, index, "A target and three partners, empirical margins")
    rows = [[name, *format_advantage(table, name)] for name in ("gaussian", "vine")]
    print_table("\nThe same lead, in four dimensions", ["copula", "lead", "targets ahead"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecasts", description=__doc__)
    parser.add_argument("--data", help="daily prices, as for a backtest (default: the reference stocks)")
    parser.add_argument("--pairs", type=int, default=60, help="how many pairs (default: 60)")
    parser.add_argument("--quick", action="store_true", help="a little of the sample, to check that it runs")
    arguments = parser.parse_args()
    if arguments.quick:
        prices, arguments.pairs = ct.sample_prices().iloc[-(SELECTION_BARS + 2 * TRADING_BARS + 1) :], 2
    elif arguments.data or (reference_directory := os.environ.get("COPULATRADE_REFERENCE")):
        prices = ct.load_prices(
            arguments.data or Path(reference_directory) / "markets" / "us-equities.csv.gz"
        )
    else:
        parser.error("give --data, or name the folder of the reference data in COPULATRADE_REFERENCE")
    returns = np.log(prices).diff().iloc[1:]
    returns = returns.loc[:, returns.iloc[:SELECTION_BARS].std(skipna=False) > 0]
    if len(returns) < SELECTION_BARS + 2 * TRADING_BARS or returns.shape[1] < 4 or arguments.pairs < 1:
        parser.error(
            f"the study needs {SELECTION_BARS + 2 * TRADING_BARS} returns, four tickers and at least one pair"
        )
    returns = returns.loc[:, compute_spearman_matrix(returns.iloc[:SELECTION_BARS]).max(0) <= MAX_CORRELATION]
    last = SELECTION_BARS + (len(returns) - SELECTION_BARS) // TRADING_BARS * TRADING_BARS - 1
    print(
        f"Scored from {returns.index[SELECTION_BARS]:%Y-%m-%d} to {returns.index[last]:%Y-%m-%d}\n",
        flush=True,
    )

    pairs, values = choose_pairs(returns.iloc[:SELECTION_BARS], arguments.pairs), returns.to_numpy()
    study_pairs(*slice_windows(values, pairs))
    targets = pairs[:, 0]
    partners = choose_partners(values[:SELECTION_BARS].T, targets, "traditional")[0]
    study_partners(*slice_windows(values, np.column_stack([targets, partners])))


if __name__ == "__main__":
    main()
