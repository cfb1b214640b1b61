"""Validate a screen, split it into chunks, and run the chunks that have no checkpoint."""

from collections.abc import Iterator, Mapping, Sized
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.grid import require_single_point
from copulatrade.config.names import DEFAULT_COPULAS
from copulatrade.config.options import format_flag, get_option_names
from copulatrade.config.screen import SCREEN_REJECTED_OPTIONS, ScreenFilters
from copulatrade.copulas import registry
from copulatrade.data.alignment import find_universe_bars
from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.data.loader import Prices
from copulatrade.engine.formation import MAX_SIGNAL_COUNT, build_model, build_run_schedule
from copulatrade.engine.inputs import BacktestData, load_backtest_data
from copulatrade.engine.rows import count_result_rows
from copulatrade.engine.selection_history import record_selection_history
from copulatrade.engine.serialization import serialize_config
from copulatrade.engine.strategy_set import build_strategies, is_vectorized
from copulatrade.errors import InputError
from copulatrade.parallel.base import Executor
from copulatrade.stats.persistence import SampleSplit
from copulatrade.storage.checkpoints import ChunkStore
from copulatrade.validation.digests import compute_digests
from copulatrade.validation.saved_trials import TrialSources
from copulatrade.workflows.jobs import Job
from copulatrade.workflows.option_files import merge_option_files
from copulatrade.workflows.request import parse_request
from copulatrade.workflows.resuming import describe_job
from copulatrade.workflows.screen.chunks import PairResults, ScreenChunk, ScreenContext, run_chunk
from copulatrade.workflows.screen.summary import PairCounts, ScreenOutput, summarize_screen
from copulatrade.workflows.screen.tiles import (
    TileBuilder,
    assign_group_ids,
    enumerate_pair_ids,
    split_into_chunks,
)

#: Limit on pairs x variants. Each row takes about 700 bytes of peak memory.
MAX_ROW_COUNT = 5_000_000
#: Target number of signals and training values in a chunk (60 bytes each), and its limit on pairs.
_CHUNK_VALUE_COUNT, _MAX_CHUNK_PAIRS = 2**22, 512
#: Slow models get smaller chunks, so that progress updates often and an interruption loses little.
_MAX_SLOW_CHUNK_PAIRS = 16


class ScreenJob(Job[ScreenChunk]):
    """A validated screen, with its prices loaded and its pairs grouped into tiles.

    Parameters
    ----------
    prices : DataFrame, path or str, optional
        Prices, or their source.
    options : mapping
        Options of `screen`.
    out : Path or None
        Output directory.
    overwrite : bool
        Whether to replace another result in `out`.
    sources : TrialSources
        Earlier results whose trials count in the correction.
    """

    progress_label, unit_name = "Screening", "pair"
    run_chunk = staticmethod(run_chunk)

    def __init__(
        self,
        prices: Prices,
        options: Mapping[str, Any],
        out: Path | None,
        overwrite: bool,
        sources: TrialSources,
    ) -> None:
        require_single_point(options)
        request = parse_request(prices, _resolve_universe_options(options), *get_option_names(ScreenFilters))
        config, filters = request.config, ScreenFilters.from_mapping(request.command_options)
        strategy = build_strategies(config)
        model = build_model(config, strategy)
        self._variant_count = count_result_rows(config, strategy, len(model.copulas))
        if config.groups is None and config.ranks_by_score:  # Check the size before any download.
            self._check_row_limit(np.zeros(max(len(config.universe) - len(config.exclude), 0), dtype=int))

        active_filters = {name: value for name, value in asdict(filters).items() if value is not None}
        work = describe_job("screen", config, strategy, {}, {"grid": [], **active_filters})
        self._trial_sources, self._digests = sources, compute_digests(config, strategy)
        super().__init__(
            request, work, lambda: load_backtest_data(request.loader, config, every_bar=True), out, overwrite
        )
        inputs = self.inputs
        self._serialized_config = serialize_config(config, inputs.source, strategy) | asdict(filters)

        self._groups = assign_group_ids(inputs)
        if (history := record_selection_history(inputs, config)) is None:
            self._check_row_limit(self._groups)
        self._context = ScreenContext(
            config, filters, inputs, strategy, model, _split_halves(config, inputs), history
        )
        self._pairs_per_chunk = self._compute_chunk_size()
        pairs = enumerate_pair_ids(self._groups) if history is None else history.pair_ids
        self._tiles, short_pair_count = TileBuilder(inputs, config).build_tiles(pairs, filters.min_bars or 0)
        self._candidate_count, self._short_pair_count = len(pairs), short_pair_count
        self.name, self.unit_count = (
            f"{len(self._groups)}-tickers",
            sum(len(tile.pair_ids) for tile in self._tiles),
        )
        if not self.unit_count:
            raise self._make_no_pairs_error(short_pair_count)

    def compute_output(self, store: ChunkStore | None) -> ScreenOutput:
        """Run the remaining chunks, and summarize all of them.

        Parameters
        ----------
        store : ChunkStore or None
            Checkpoint store. None keeps the chunks in memory only.
        """
        chunks, resumed_count = self.run(store)
        merged = ScreenChunk.concatenate(chunks)
        del chunks  # Free a copy as large as `merged`.
        filtered_count = self._short_pair_count + len(np.unique(merged.filtered_ids))
        if merged.results is None:
            if store:
                store.discard_chunks()
            raise self._make_no_pairs_error(filtered_count)
        counts = PairCounts(self._candidate_count, filtered_count, resumed_count)
        identity = {"config": self._serialized_config, "digests": self._digests}
        return summarize_screen(
            self._context,
            self._tiles,
            identity,
            self._trial_sources,
            counts,
            merged.variant_names,
            merged.results,
        )

    def get_unit_indices(self, chunk: ScreenChunk) -> np.ndarray:
        return chunk.pair_ids

    def serialize_chunk(self, chunk: ScreenChunk) -> dict[str, Any]:
        results = {"names": np.array(chunk.variant_names), **chunk.results._asdict()} if chunk.results else {}
        return {"tried": chunk.pair_ids, "filtered": chunk.filtered_ids, **results}

    def deserialize_chunk(self, arrays: Mapping[str, np.ndarray]) -> ScreenChunk:
        if "names" not in arrays:
            return ScreenChunk(arrays["tried"], arrays["filtered"], [], None)
        results = PairResults(*(arrays[name] for name in PairResults._fields))
        return ScreenChunk(arrays["tried"], arrays["filtered"], arrays["names"].tolist(), results)

    def iter_tasks(self, finished: np.ndarray, pool: Executor) -> Iterator[tuple[Any, ...]]:
        context, saved = pool.broadcast(self._context), pd.Index(finished)
        for tiles in split_into_chunks(self._tiles, self._groups, self._pairs_per_chunk):
            remaining = (tile.select(saved.get_indexer(tile.pair_ids) < 0) for tile in tiles)
            if pending := [tile for tile in remaining if len(tile.pair_ids)]:
                yield context, pending

    def _check_row_limit(self, groups: np.ndarray) -> None:
        group_sizes = np.bincount(groups[groups >= 0])
        if (
            pair_count := int((group_sizes * (group_sizes - 1)).sum()) // 2
        ) * self._variant_count > MAX_ROW_COUNT:
            raise InputError(
                f"This screen has {pair_count * self._variant_count:,} rows "
                f"({pair_count:,} pairs times {self._variant_count} "
                f"copulas and baselines), and the limit is {MAX_ROW_COUNT:,}. Name one --copula or fewer "
                "tickers, or pair within --groups."
            )

    def _compute_chunk_size(self) -> int:
        config, bar_count = self._context.config, len(self.inputs.prices)
        if (signal_count := bar_count * config.cohorts * self._variant_count) > MAX_SIGNAL_COUNT:
            raise InputError(
                f"One pair has {signal_count:,} signals (cohorts times bars times copulas), and the limit is "
                f"{MAX_SIGNAL_COUNT:,}. Lower --cohorts, name fewer copulas, or shorten the period."
            )
        training_value_count = sum(
            span.trade_start - span.train_start for span in build_run_schedule(config, self.inputs).spans
        )
        if any(registry.get_family(name).warm_starts for name in self._context.model.copulas):
            return 1  # A warm start must come from an earlier window of the same pair.
        max_pair_count = _MAX_CHUNK_PAIRS if _is_fast(self._context) else _MAX_SLOW_CHUNK_PAIRS
        return int(np.clip(_CHUNK_VALUE_COUNT // (signal_count + training_value_count), 1, max_pair_count))

    def _make_no_pairs_error(self, filtered_count: int) -> InputError:
        if filtered_count:
            return InputError(
                f"The filters leave no pair to screen: they skip {filtered_count:,}. Loosen them."
            )
        message = (
            "No pair has a window to trade. Use tickers with a longer common history, or a smaller --train."
        )
        if self.inputs.members is not None or self.inputs.groups is not None:
            message += " Check that --members and --groups name these tickers."
        return InputError(message)


def _resolve_universe_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Merge `options` over the config files, reject inapplicable ones, and default `universe` to all."""
    merged = merge_option_files(options)
    for name in SCREEN_REJECTED_OPTIONS:
        if _is_given(merged.get(name)):
            raise InputError(
                f"A screen trades each pair of --universe on its own, so {format_flag(name)} has no meaning. "
                "Drop it, or use backtest."
            )
    return merged if _is_given(merged.get("universe")) else merged | {"universe": "all"}


def _is_given(value: Any) -> bool:
    """Return whether an option is set. `bool()` would raise for a DataFrame or an array."""
    return len(value) > 0 if isinstance(value, Sized) else value is not None


def _is_fast(context: ScreenContext) -> bool:
    """Return whether a pair takes milliseconds: built-in strategy, empirical margins, default copulas."""
    model = context.model
    is_default_model = model.margins == "empirical" and set(model.copulas) <= {*DEFAULT_COPULAS, "auto"}
    return is_default_model and is_vectorized(context.strategy)


def _split_halves(config: BacktestConfig, inputs: BacktestData) -> SampleSplit:
    """Halve the period from when half the tickers are listed, so long histories cannot skew the middle."""
    listed_counts = inputs.prices.count(axis=1).to_numpy()
    bar_mask = find_universe_bars(inputs.prices) & np.logical_or.accumulate(
        2 * listed_counts >= listed_counts.max()
    )
    dates, first_trading_bar = inputs.prices.index[bar_mask], 1
    with suppress(InputError):
        calendar = replace(inputs, panel=inputs.panel.select_tickers(slice(0)).select_bars(bar_mask))
        first_trading_bar = build_run_schedule(config, calendar).spans[0].trade_start
    return SampleSplit.from_dates(
        dates.to_numpy(), first_trading_bar, config.periods_per_year or infer_periods_per_year(dates)
    )
