"""The typed statistics of a screen, and the verdict that is formatted from them."""

from dataclasses import dataclass
from math import isfinite

import pandas as pd

from copulatrade.errors import format_count
from copulatrade.stats.discoveries import FALSE_DISCOVERY_RATE


@dataclass(frozen=True, kw_only=True)
class GroupPerformance:
    """Mean results of a group of pairs that was ranked on the first half. Field names are stored keys."""

    group: str
    pairs: int
    first_sharpe: float
    second_sharpe: float
    #: Annual return in the second half, and its 95% interval.
    second_return: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class PairPerformance:
    """Results of one of the first half's top pairs. Field names are stored keys."""

    pair: str
    copula: str
    first_sharpe: float
    second_sharpe: float
    second_return: float


@dataclass(frozen=True, kw_only=True)
class ScreenStatistics:
    """Counts and persistence results of a screen. Field names are keys of screen.json."""

    #: Numbers of pairs with results, excluded by a filter, without a window, and read from checkpoints.
    pairs: int
    filtered_pairs: int
    untraded_pairs: int
    resumed_pairs: int
    #: Numbers of table rows, and of trials in the multiple-testing correction.
    rows: int
    trials: int
    #: Number of rows with a q-value below the false discovery rate, and of distinct pairs among them.
    discoveries: int
    discovered_pairs: int
    first_half_ends: pd.Timestamp
    #: The top pairs, each decile and all pairs, in that order. Empty if no pair can be ranked.
    persistence: list[GroupPerformance]
    winners: list[PairPerformance]


def format_verdict(statistics: ScreenStatistics, variant_count: int) -> str:
    """Format the verdict in two or three sentences.

    Parameters
    ----------
    statistics : ScreenStatistics
        Results of the screen.
    variant_count : int
        Number of copulas and baselines.
    """
    text = f"{_format_discoveries(statistics, variant_count)} {_format_persistence(statistics.persistence)}"
    if statistics.filtered_pairs and statistics.persistence:
        text += " The filters used the second half, so these returns carry look-ahead bias."
    return text


def _format_discoveries(statistics: ScreenStatistics, variant_count: int) -> str:
    scope = f"at a false discovery rate of {FALSE_DISCOVERY_RATE:.0%}: "
    scope += f"of {format_count(statistics.pairs, 'pair')}"
    if variant_count > 1:
        scope += f", each traded in {variant_count} ways"
    row_count, pair_count = statistics.discoveries, statistics.discovered_pairs
    if not pair_count:
        return f"No discoveries {scope}, none has a profit that can be told from luck."
    return (
        f"{row_count:,} {'discovery' if row_count == 1 else 'discoveries'} {scope}, {pair_count:,} "
        f"{'has' if pair_count == 1 else 'have'} a profit that is unlikely to be luck."
    )


def _format_persistence(groups: list[GroupPerformance]) -> str:
    if not groups:
        return (
            "Whether winners persist is unknown: no pair both traded in the first half and lasted to its end."
        )
    top, all_pairs = groups[0], groups[-1]
    return_text = (
        f"earned {_format_percent(top.second_return)} a year in the second (95% interval "
        f"{_format_percent(top.low)} to {_format_percent(top.high)})"
    )
    if top.pairs == all_pairs.pairs:
        ranked = format_count(top.pairs, "pair")
        return f"There are too few to pick winners: the {ranked} of the first half {return_text}."
    if top.second_return <= 0:
        conclusion = "Winners did not persist"
    elif top.low > 0:
        conclusion = "Winners kept earning"
    else:
        conclusion = "Whether winners persist cannot be told from luck"
    return (
        f"{conclusion}: the first half's top {top.pairs} {return_text}, and all pairs "
        f"{_format_percent(all_pairs.second_return)}."
    )


def _format_percent(value: float) -> str:
    return f"{value:z.1%}" if isfinite(value) else "-"
