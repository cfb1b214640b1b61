"""A universe, and the selector that --select names for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.selection import DEFAULT_TOP
from copulatrade.config.values import split_class_name
from copulatrade.errors import InputError, format_count
from copulatrade.selection.base import (
    COVERAGE_CLAUSE,
    MIN_PAIRS_FOR_SHARING,
    BaseSelector,
    SelectorBuilder,
    require_two_tickers,
)
from copulatrade.selection.factors import ETF, PCA
from copulatrade.selection.picks import Pick
from copulatrade.selection.protocol import PairSelector
from copulatrade.selection.universe import ScoreSelector


@dataclass(frozen=True, eq=False)
class UniverseSelector(BaseSelector):
    """Run a built-in or a user's selector on a universe.

    Parameters
    ----------
    config : BacktestConfig
        Options with `universe` set.
    """

    config: BacktestConfig
    progress_label = "Ranking pairs"

    @property
    def candidates(self) -> tuple[str, ...]:
        return self.config.universe

    @property
    def against_tickers(self) -> tuple[str, ...]:
        return self.config.against_tickers

    def require_enough_tickers(self, tickers: Sequence[str]) -> None:
        require_two_tickers([*tickers, *self.against_tickers])

    def build_selector(self, builder: SelectorBuilder) -> PairSelector:
        config = self.config
        selector = builder(config.select, {} if config.ranks_by_score else config.select_params)
        if isinstance(selector, ETF) and not config.against:
            raise InputError("--select etf needs funds to choose from. Add them, as in --against XLP,XLE.")
        if isinstance(selector, PCA | ScoreSelector) and config.against:
            raise InputError(
                f"--select {self.selector_name} does not use --against. Drop it, or use --select etf."
            )
        if not isinstance(selector, ScoreSelector):
            return selector
        if config.select_params:
            raise InputError(
                f"--select {self.selector_name} takes no --select-param. Use --top or --per-ticker."
            )
        return replace(
            selector, top=config.top or DEFAULT_TOP, disjoint=config.disjoint, per_ticker=config.per_ticker
        )

    def limit_picks(self, picks: list[Pick]) -> list[Pick]:
        if self.config.disjoint:
            disjoint_picks, used_columns = [], set[int]()
            for pick in picks:
                if used_columns.isdisjoint(columns := (pick.a, *pick.b)):
                    used_columns.update(columns)
                    disjoint_picks.append(pick)
            picks = disjoint_picks
        return picks[: self.requested_count]

    @property
    def selector_name(self) -> str:
        requested = self.config.select
        if isinstance(requested, str):
            return requested
        return (requested if isinstance(requested, type) else type(requested)).__name__

    @property
    def requested_count(self) -> int | None:
        if self.config.per_ticker:
            return None
        return self.config.top or (DEFAULT_TOP if self.config.ranks_by_score else None)

    def count_max_picks(self, ticker_count: int) -> int:
        """Assume one pair for each ticker if the selector alone decides the number."""
        config = self.config
        max_pair_count = ticker_count // 2 if config.disjoint else ticker_count * (ticker_count - 1) // 2
        return min(max_pair_count, self.requested_count or (config.per_ticker or 1) * ticker_count)

    @property
    def shares_tickers(self) -> bool:
        return (self.requested_count or MIN_PAIRS_FOR_SHARING) >= MIN_PAIRS_FOR_SHARING

    def format_title(self, tickers: Sequence[str]) -> str:
        config, universe = self.config, format_count(len(tickers) - len(self.against_tickers), "ticker")
        if config.per_ticker:
            return f"{universe}, each with its {format_count(config.per_ticker, 'best partner')}"
        count = self.requested_count
        title = f"Top {format_count(count, 'pair')} of {universe}" if count else f"Pairs of {universe}"
        path, class_name = split_class_name(self.selector_name)
        return title if config.ranks_by_score else f"{title} by {class_name or Path(path).stem}"

    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        requirement = f"two tickers {COVERAGE_CLAUSE}"
        if self.config.ranks_by_score:
            return requirement
        hint = ""
        if self.config.select == "pca":
            component_count = self.config.select_params.get("components", PCA.components)
            hint = (
                f", which needs more tickers than its {component_count} components; the universe has "
                f"{len(tickers)}"
            )
        return f"{requirement} and a pair from the selector {self.selector_name}{hint}"

    @property
    def no_window_remedy(self) -> str:
        if self.config.select == "pca":
            return "Add tickers with a common history, or use fewer components: --select-param components=1."
        return super().no_window_remedy

    @property
    def rejection_reason(self) -> str | None:
        return None if self.config.ranks_by_score else f"the selector {self.selector_name} returned no pair"
