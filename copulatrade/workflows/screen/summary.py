"""Aggregate the results of all chunks into the table and summary of a screen."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.data.calendar import format_timestamp
from copulatrade.diagnostics import split_diagnostics
from copulatrade.stats.discoveries import FALSE_DISCOVERY_RATE, compute_qvalues, compute_sharpe_histogram
from copulatrade.stats.metrics import METRIC_NAMES
from copulatrade.stats.persistence import TOP_PAIR_COUNT, SplitPerformance, rank_pairs, summarize_persistence
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.validation.saved_trials import TrialSources, record_trial_history
from copulatrade.version import __version__
from copulatrade.workflows.screen.chunks import PairResults, ScreenContext, compute_pair_equity
from copulatrade.workflows.screen.in_sample import IN_SAMPLE_COLUMNS
from copulatrade.workflows.screen.report.content import ScreenContent
from copulatrade.workflows.screen.tiles import Tile
from copulatrade.workflows.screen.verdict import (
    GroupPerformance,
    PairPerformance,
    ScreenStatistics,
    format_verdict,
)
from copulatrade.workflows.screen.warnings import collect_screen_warnings

_TOP_ROW_COUNT = 10


class PairCounts(NamedTuple):
    """Numbers of candidate pairs, of those that a filter excluded, and of those read from checkpoints."""

    candidates: int
    filtered: int
    resumed: int


class ScreenOutput(NamedTuple):
    """Everything that a screen saves."""

    summary: dict[str, Any]
    table: pd.DataFrame
    #: Equity of the table's first row.
    equity: pd.Series
    #: Column indices in the prices, with shape (row_count, 2).
    leg_columns: np.ndarray

    @property
    def content(self) -> ScreenContent:
        return ScreenContent(self.summary, self.table, self.equity)


def summarize_screen(
    context: ScreenContext,
    tiles: Sequence[Tile],
    identity: Mapping[str, Any],
    sources: TrialSources,
    counts: PairCounts,
    variant_names: Sequence[str],
    results: PairResults,
) -> ScreenOutput:
    """Rank all rows by p-value, control the false discovery rate, and test persistence.

    Parameters
    ----------
    context : ScreenContext
        Options and data of the screen.
    tiles : sequence of Tile
        All tiles of the screen.
    identity : mapping
        Serialized options and their digests.
    sources : TrialSources
        Earlier results whose trials count in the correction.
    counts : PairCounts
        Numbers of candidate, filtered and resumed pairs.
    variant_names : sequence of str
        Names of the copulas and baselines.
    results : PairResults
        Results of all chunks, in any order.
    """
    tickers, halves = context.inputs.prices.columns.to_numpy(dtype=object), context.halves
    # Sort by pair ID and drop duplicates, so that the result does not depend on the chunking.
    _, pairs = np.unique(results.pair, return_index=True)
    a, b = np.divmod(results.pair, len(tickers))
    labels = pd.array(tickers[a] + "/" + tickers[b], dtype="str")
    unique_indices, variant_indices = np.divmod(
        results.p_value[pairs].argsort(axis=None, kind="stable"), len(variant_names)
    )
    pair, test_count = pairs[unique_indices], (len(pairs) + counts.filtered) * len(variant_names)
    columns = {
        "pair": labels.take(pair),
        "copula": pd.array(variant_names, dtype="str").take(variant_indices),
        **{key: results.in_sample[pair, index] for index, key in enumerate(IN_SAMPLE_COLUMNS)},
        **{key: results.metrics[pair, variant_indices, index] for index, key in enumerate(METRIC_NAMES)},
        "p_value": results.p_value[pair, variant_indices],
    }
    dates = context.inputs.prices.index
    dates = dates[dates >= results.first.min()]
    summary: dict[str, Any] = {
        "version": __version__,
        **identity,
        "data": context.inputs.metadata | {"traded_from": format_timestamp(dates[0])},
        "copulas": variant_names,
        "tests": test_count,
    }
    history = record_trial_history(summary, sources, dates)
    columns |= {
        "trades": columns["trades"].astype(int),
        "q_value": compute_qvalues(columns["p_value"], history.trial_count),
    }
    table = pd.DataFrame(columns, copy=False)

    is_discovery, records = (
        columns["q_value"] < FALSE_DISCOVERY_RATE,
        SplitPerformance(*(part[pairs] for part in results.records)),
    )
    winners = pairs[rank_pairs(records)[:TOP_PAIR_COUNT]]
    years = halves.bar_counts[1] / halves.periods_per_year
    statistics = ScreenStatistics(
        pairs=len(pairs),
        filtered_pairs=counts.filtered,
        untraded_pairs=counts.candidates - counts.filtered - len(pairs),
        resumed_pairs=counts.resumed,
        rows=len(table),
        trials=history.trial_count,
        discoveries=int(np.count_nonzero(is_discovery)),
        discovered_pairs=len(np.unique(pair[is_discovery])),
        first_half_ends=pd.Timestamp(halves.edges[1]),
        persistence=[GroupPerformance(**group) for group in summarize_persistence(records, halves)],
        winners=[
            PairPerformance(
                pair=labels[index],
                copula=variant_names[results.row[index]],
                first_sharpe=results.first_sharpe[index],
                second_sharpe=results.second_sharpe[index],
                second_return=results.blocks[index].sum() / years,
            )
            for index in winners
        ],
    )
    summary |= {
        **asdict(statistics),
        "leaders": table.head(_TOP_ROW_COUNT).to_dict("records"),
        "sharpe_histogram": compute_sharpe_histogram(columns["sharpe"], results.years[pair]),
    }
    summary = convert_to_json_types(summary)
    summary["warnings"], summary["notes"] = split_diagnostics(
        collect_screen_warnings(context, statistics, table, results)
    )
    verdict = format_verdict(statistics, len(variant_names))
    summary["verdict"] = f"{verdict} {history.format_description()}".strip()
    tile = next(tile.select(mask) for tile in tiles if (mask := tile.pair_ids == results.pair[pair[0]]).any())
    return ScreenOutput(
        summary,
        table,
        compute_pair_equity(context, tile, variant_indices[0]),
        np.column_stack([a[pair], b[pair]]),
    )
