"""A target that is conditioned on three partners: --partners, for one --target or a whole --universe."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.selection import DEFAULT_TOP
from copulatrade.config.names import normalize_copula_name
from copulatrade.copulas.model import ModelSpec
from copulatrade.errors import InputError, format_list
from copulatrade.selection.base import (
    COVERAGE_CLAUSE,
    BaseSelector,
    compute_ticker_mask,
    encode_groups,
    find_column,
    resolve_ticker,
)
from copulatrade.selection.basket import TargetSelector
from copulatrade.selection.eligibility import compute_eligible_mask, interpolate_gaps
from copulatrade.selection.partners import find_quadruples
from copulatrade.selection.picks import ConditionedPair
from copulatrade.selection.protocol import FormationData, Pair
from copulatrade.selection.targets import select_targets


class _PartnerSelector(BaseSelector):
    """Base of selectors whose leg B is the ticker `against`, or else three equally weighted partners."""

    measure: str
    against: str | None
    fitted_to = "partners"

    @property
    def reference_ticker(self) -> str | None:
        return self.against

    @property
    def against_tickers(self) -> tuple[str, ...]:
        return (self.against,) if self.against else ()

    @property
    def leg_b_label(self) -> str | None:
        return None if self.against else "partners"

    def require_enough_tickers(self, tickers: Sequence[str]) -> None:
        if len(tickers) < 4:
            besides = f" besides {self.against}" if self.against else ""
            raise InputError(
                f"Too few tickers: --partners needs at least four{besides}, a target and three partners, but "
                f"there are only {len(tickers)}: {format_list(tickers)}. Add more."
            )

    def _find_candidates(self, formation: FormationData) -> np.ndarray:
        return np.flatnonzero(~formation.prices.columns.isin(formation.against))

    def _build_pairs(self, formation: FormationData, quadruples: np.ndarray) -> list[Pair]:
        """Build a pair from each row of `quadruples`, which has the columns of a target and its partners."""
        return [
            ConditionedPair(
                target,
                formation.against[0] if self.against else dict.fromkeys(partners, 1 / 3),
                partners=partners,
            )
            for target, *partners in formation.prices.columns.to_numpy(dtype=object)[quadruples].tolist()
        ]

    def _format_partner_title(self, targets: str, tickers: Sequence[str]) -> str:
        name = f"{targets} with {self.measure} partners"
        return f"{name}, against {resolve_ticker(self.against, tickers)}" if self.against else name


@dataclass(frozen=True)
class TargetPartnersSelector(_PartnerSelector, TargetSelector):
    """Select three partners for a fixed target.

    Parameters
    ----------
    measure : str
        Multivariate dependence measure.
    against : str or None
        Ticker traded as leg B instead of the partners.
    """

    measure: str
    against: str | None
    progress_label = "Finding the target's partners"

    @property
    def fixed_legs(self) -> tuple[str, ...]:
        return (self.target, self.against) if self.against else (self.target,)

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        if (target := find_column(self.target, formation)) is None:
            return []
        columns = np.append(target, np.setdiff1d(self._find_candidates(formation), target))
        levels = np.log(formation.prices.to_numpy()[:, columns])
        returns = np.diff(interpolate_gaps(levels)[~np.isnan(levels[:, 0])].T)
        return self._build_pairs(formation, columns[find_quadruples(returns, 1, None, self.measure)])

    def format_title(self, tickers: Sequence[str]) -> str:
        return self._format_partner_title(resolve_ticker(self.target, tickers), tickers)

    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        return f"three donors {COVERAGE_CLAUSE}, and both legs listed"


@dataclass(frozen=True)
class RankedTargetsSelector(_PartnerSelector):
    """Select the targets whose mispricing was most mean-reverting, under a fit to the preceding period.

    Parameters
    ----------
    tickers : tuple of str
        Candidates.
    measure, against
        As in `TargetPartnersSelector`.
    top : int
        Number of targets.
    """

    tickers: tuple[str, ...]
    measure: str
    against: str | None
    top: int
    #: Its one copula ranks the targets, which every row of results then trades.
    model: ModelSpec
    #: Whether --targets-by named that copula.
    is_ranker_named: bool
    progress_label = "Ranking targets"
    lead_windows = 1

    @classmethod
    def from_config(cls, config: BacktestConfig) -> Self:
        """Create the selector from backtest options.

        Parameters
        ----------
        config : BacktestConfig
            Options with `partners` set.
        """
        assert config.partners
        model = ModelSpec.from_config(config, [config.targets_by or normalize_copula_name(config.copulas[0])])
        top = config.top or DEFAULT_TOP
        return cls(config.universe, config.partners, config.against, top, model, bool(config.targets_by))

    @property
    def candidates(self) -> tuple[str, ...]:
        return self.tickers

    def compute_formation_mask(
        self, closes: np.ndarray, tickers: list[str], allowed: np.ndarray, max_gap: int
    ) -> np.ndarray:
        """Require enough prices in each of the two training periods."""
        middle = (len(closes) - 1) // 2
        is_eligible = compute_eligible_mask(closes[: middle + 1], max_gap)
        is_eligible &= compute_eligible_mask(closes[middle:], max_gap)
        return (allowed & is_eligible) | compute_ticker_mask(self.against_tickers, tickers)

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        columns, groups = self._find_candidates(formation), encode_groups(formation)
        if len(columns) < 4:
            return []
        closes, groups = formation.prices.to_numpy()[:, columns], None if groups is None else groups[columns]
        return self._build_pairs(
            formation, columns[select_targets(closes, groups, self.measure, self.top, self.model)]
        )

    def collect_notes(self, copula_count: int) -> dict[str, str]:
        if self.is_ranker_named or copula_count < 2:
            return {}
        return {
            "targets_by": f"Every copula trades the targets that {self.model.copulas[0]}, the first, ranks "
            "highest. --targets-by names another."
        }

    @property
    def requested_count(self) -> int:
        return self.top

    def count_max_picks(self, ticker_count: int) -> int:
        return min(self.top, ticker_count)

    def format_title(self, tickers: Sequence[str]) -> str:
        return self._format_partner_title(
            f"Top {self.top} targets of {len(tickers) - bool(self.against)} tickers", tickers
        )

    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        required = "four tickers of one group" if has_groups else "four tickers"
        return f"{required} {COVERAGE_CLAUSE}, and both legs listed"

    @property
    def pick_noun(self) -> str:
        return "targets"
