"""Choose the best pairs of a universe from one window's training bars."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from copulatrade.config.backtest.selection import DEFAULT_TOP
from copulatrade.selection.base import encode_groups
from copulatrade.selection.eligibility import interpolate_gaps
from copulatrade.selection.protocol import FormationData, Pair
from copulatrade.selection.ranking import MATRIX_SCORERS, score_pairs

#: Where prices have gaps, at least this many of the leading pairs are scored on their own bars.
_MIN_SHORTLIST_SIZE = 500
#: Or, with --per-ticker, this many more of each ticker's than it needs.
_EXTRA_PAIRS_PER_TICKER = 10


class RankingRule(NamedTuple):
    """How pairs are ranked and how many are kept.

    Parameters
    ----------
    select : str
        Score name.
    top : int
        Number of pairs.
    disjoint : bool
        Use each ticker at most once.
    per_ticker : int, optional
        Keep this many best pairs of each ticker instead of `top`.
    """

    select: str
    top: int
    disjoint: bool
    per_ticker: int | None = None


def select_top_pairs(
    train: np.ndarray, groups: np.ndarray | None, rule: RankingRule
) -> list[tuple[int, int]]:
    """Select the columns of the best pairs, best first.

    Leg A is the earlier column, and ties go to the earlier pair. A run's columns are sorted by name.

    Parameters
    ----------
    train : ndarray of shape (bar_count, ticker_count)
        Training closes.
    groups : ndarray of shape (ticker_count,) or None
        Both legs must have the same group code.
    rule : RankingRule
        Score and number of pairs.
    """
    a, b = np.triu_indices(train.shape[1], 1)
    if groups is not None:
        same_group = groups[a] == groups[b]
        a, b = a[same_group], b[same_group]
    if not a.size:
        return []
    levels = np.log(train)
    scores = MATRIX_SCORERS[rule.select](interpolate_gaps(levels))
    score = _symmetrize_scores(scores[a, b], scores[b, a], rule)

    # Scoring each pair on its own bars is fifty times slower than one matrix product. So the product, on
    # interpolated prices, only shortlists the pairs within twice its largest observed error of the cutoff.
    has_gaps = np.isnan(levels).any(axis=0)
    is_approximate, error = has_gaps[a] | has_gaps[b], 0.0
    if rule.per_ticker:
        shortlist = np.array(
            _choose_pairs(score, a, b, rule._replace(per_ticker=_EXTRA_PAIRS_PER_TICKER + rule.per_ticker)),
            dtype=int,
        )
    else:
        shortlist = _find_top_scores(score, _MIN_SHORTLIST_SIZE + rule.top)
    while (to_rescore := shortlist[is_approximate[shortlist]]).size:
        x, y = a[to_rescore], b[to_rescore]
        scores[x, y] = score_pairs(rule.select, levels, x, y)
        if rule.select == "cointegration":
            scores[y, x] = score_pairs(rule.select, levels, y, x)
        exact = _symmetrize_scores(scores[x, y], scores[y, x], rule)
        error = np.fmax.reduce(np.abs(exact - score[to_rescore]), initial=error)
        score[to_rescore], is_approximate[to_rescore] = exact, False
        shortlist = np.flatnonzero(score >= _compute_cutoff(score, a, b, rule) - 2 * error)

    picks = []
    for pair in _choose_pairs(score, a, b, rule):
        x, y = a[pair], b[pair]
        if rule.select == "cointegration" and scores[y, x] > scores[x, y]:
            x, y = y, x
        picks.append((int(x), int(y)))
    return picks


def _symmetrize_scores(forward: np.ndarray, backward: np.ndarray, rule: RankingRule) -> np.ndarray:
    """Take the better of the two regression directions for cointegration, which is not symmetric."""
    return np.where(backward > forward, backward, forward) if rule.select == "cointegration" else forward


def _find_top_scores(score: np.ndarray, count: int) -> np.ndarray:
    """Return the pairs with the `count` highest scores, including ties, best first."""
    pairs = np.flatnonzero(~np.isnan(score))
    if len(pairs) > count:
        pairs = np.flatnonzero(score >= np.partition(score[pairs], -count)[-count])
    return pairs[np.argsort(-score[pairs], kind="stable")]


def _compute_cutoff(score: np.ndarray, a: np.ndarray, b: np.ndarray, rule: RankingRule) -> np.ndarray:
    """Return the score needed for selection: a scalar, or one per pair with `per_ticker`."""
    if not rule.per_ticker:
        return score[_choose_pairs(score, a, b, rule)].min(initial=np.inf)
    _, thresholds = _tabulate_by_ticker(score, a, b, rule.per_ticker)
    return np.minimum(thresholds[a], thresholds[b])


def _tabulate_by_ticker(
    score: np.ndarray, a: np.ndarray, b: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Scores by (ticker, partner), with -inf where there is no pair; and each ticker's `count`th highest."""
    table = np.full((b.max() + 1,) * 2, -np.inf)
    table[a, b] = table[b, a] = np.where(np.isnan(score), -np.inf, score)
    threshold_index = max(len(table) - count, 0)
    return table, np.partition(table, threshold_index, axis=1)[:, threshold_index]


def _choose_per_ticker(score: np.ndarray, a: np.ndarray, b: np.ndarray, count: int) -> list[int]:
    """The pairs that are among the `count` best of either leg, best first."""
    table, thresholds = _tabulate_by_ticker(score, a, b, count)
    above, tied = table > thresholds[:, None], table == thresholds[:, None]
    remaining = count - above.sum(axis=1, keepdims=True)
    is_selected = above | (tied & (tied.cumsum(axis=1) <= remaining))
    pairs = np.flatnonzero((is_selected | is_selected.T)[a, b] & ~np.isnan(score))
    return pairs[np.argsort(-score[pairs], kind="stable")].tolist()


def _choose_pairs(score: np.ndarray, a: np.ndarray, b: np.ndarray, rule: RankingRule) -> list[int]:
    if rule.per_ticker:
        return _choose_per_ticker(score, a, b, rule.per_ticker)
    if not rule.disjoint:
        return _find_top_scores(score, rule.top)[: rule.top].tolist()
    chosen: list[int] = []
    used: set[int] = set()
    for pair in _find_top_scores(score, len(score)):
        if used.isdisjoint(legs := (a[pair], b[pair])):
            used.update(legs)
            chosen.append(pair)
            if len(chosen) == rule.top:
                break
    return chosen


@dataclass(frozen=True)
class ScoreSelector:
    """Base of the selectors that rank all pairs by one score.

    Parameters
    ----------
    top, disjoint, per_ticker
        As in `RankingRule`. The options of the same names set them.
    """

    score: ClassVar[str]
    top: int = DEFAULT_TOP
    disjoint: bool = False
    per_ticker: int | None = None

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        """Select the pairs with the highest scores, best first.

        Parameters
        ----------
        formation : FormationData
            The window's training bars.
        """
        tickers, rule = (
            formation.prices.columns.tolist(),
            RankingRule(self.score, self.top, self.disjoint, self.per_ticker),
        )
        columns = select_top_pairs(formation.prices.to_numpy(), encode_groups(formation), rule)
        return [Pair(tickers[a], tickers[b]) for a, b in columns]


class Kendall(ScoreSelector):
    """The pairs whose returns have the highest Kendall's tau."""

    score = "kendall"


class Spearman(ScoreSelector):
    """The pairs whose returns have the highest Spearman correlation."""

    score = "spearman"


class Distance(ScoreSelector):
    """The pairs with the least squared distance between normalized prices."""

    score = "distance"


class Cointegration(ScoreSelector):
    """The pairs with the lowest Engle-Granger statistic."""

    score = "cointegration"
