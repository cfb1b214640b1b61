"""The base class of what a run trades: the tickers to load, the selector to run, and its description."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from copulatrade.errors import InputError, format_list, make_unknown_name_error
from copulatrade.selection.eligibility import MIN_COVERAGE, compute_eligible_mask
from copulatrade.selection.picks import Pick
from copulatrade.selection.protocol import FormationData, PairSelector

SelectionKind = Literal["pair", "basket", "portfolio"]
FittedTo = Literal["legs", "spreads", "partners"]
COVERAGE_CLAUSE = f"with a price on {MIN_COVERAGE:.0%} of the training bars"
#: From this many pairs per window, sharing per-ticker work outweighs loading the compiled loops.
MIN_PAIRS_FOR_SHARING = 100


#: Builds a selector from a name, file, class or instance, and its parameters.
type SelectorBuilder = Callable[[Any, Mapping[str, Any]], PairSelector]


def resolve_ticker(name: str, tickers: Sequence[str]) -> str:
    """Return the element of `tickers` that matches `name`, preferring an exact match to a case-insensitive
    one.

    Parameters
    ----------
    name : str
        Ticker as the user typed it.
    tickers : sequence of str
        Available tickers.
    """
    if name in tickers:
        return name
    for ticker in tickers:
        if ticker.casefold() == name.casefold():
            return ticker
    raise make_unknown_name_error("ticker", name, tickers)


class BaseSelector(ABC):
    """Describes what a run trades, and supplies its `PairSelector`. It holds options and no prices."""

    kind: ClassVar[SelectionKind] = "portfolio"
    #: The copula's variables: the two legs, their spreads against the reference, or leg A and three partners.
    fitted_to: ClassVar[FittedTo] = "legs"
    #: Progress label during selection. Empty if the user named the pairs.
    progress_label: ClassVar[str] = ""
    #: Extra training periods that the selector needs before a window's own.
    lead_windows: ClassVar[int] = 0

    # Required tickers.

    @property
    def fixed_legs(self) -> tuple[str, ...]:
        """Tickers that every window trades. They set the calendar, and the run ends when one is delisted."""
        return ()

    @property
    def candidates(self) -> tuple[str, ...]:
        """Tickers to select from, or the single name "all"."""
        return ()

    @property
    def reference_ticker(self) -> str | None:
        """A ticker that is required but is not a candidate."""
        return None

    @property
    def against_tickers(self) -> tuple[str, ...]:
        """Tickers that are offered as leg B, whatever --members and --groups say."""
        return ()

    @property
    def auxiliary_tickers(self) -> tuple[str, ...]:
        """All tickers that are required but are not candidates."""
        return tuple(dict.fromkeys(filter(None, [self.reference_ticker, *self.against_tickers])))

    @property
    def untraded_tickers(self) -> tuple[str, ...]:
        """Tickers whose closes are read but that are never traded."""
        return ()

    @property
    def membership_exempt_ticker(self) -> str | None:
        """A ticker that is tradeable even if --members omits it, since it may be an index or a fund."""
        return None

    @property
    def uses_all_tickers(self) -> bool:
        return [name.lower() for name in self.candidates] == ["all"]

    def require_enough_tickers(self, tickers: Sequence[str]) -> None:
        """Raise InputError if there are too few tickers.

        Parameters
        ----------
        tickers : sequence of str
            Available tickers, excluding the reference ticker.
        """
        require_two_tickers(tickers)

    def compute_allowed_mask(
        self, tickers: list[str], is_member: np.ndarray, groups: pd.Series | None
    ) -> np.ndarray:
        """Compute the mask (window, ticker) of what --members and --groups allow.

        Parameters
        ----------
        tickers : list of str
            Column names.
        is_member : ndarray of shape (window_count, ticker_count)
            Membership on each selection date.
        groups : Series or None
            Group of each ticker.
        """
        return is_member if groups is None else is_member & groups.notna().to_numpy()

    # Selection.

    def compute_formation_mask(
        self, closes: np.ndarray, tickers: list[str], allowed: np.ndarray, max_gap: int
    ) -> np.ndarray:
        """Compute the mask of the tickers in one window's `FormationData`.

        Parameters
        ----------
        closes : ndarray of shape (bar_count, ticker_count)
            The training bars, preceded by any `lead_windows`.
        tickers : list of str
            Column names.
        allowed : ndarray of shape (ticker_count,)
            The window's row of `compute_allowed_mask`.
        max_gap : int
            Bars without a close after which a ticker counts as delisted.
        """
        return compute_eligible_mask(closes, max_gap) & (
            allowed | compute_ticker_mask(self.auxiliary_tickers, tickers)
        )

    def build_selector(self, builder: SelectorBuilder) -> PairSelector:
        """Return the component that selects each window's pairs. By default this object implements it.

        Parameters
        ----------
        builder : callable
            Resolves and instantiates a requested component.
        """
        return builder(self, {})

    def limit_picks(self, picks: list[Pick]) -> list[Pick]:
        """Apply the options that limit one window's picks.

        Parameters
        ----------
        picks : list of Pick
            The component's picks, best first.
        """
        return picks

    @property
    def selector_name(self) -> str:
        """Name of the component in messages."""
        return type(self).__name__

    @property
    def is_data_driven(self) -> bool:
        """Whether selection depends on prices, so that the choice of candidates can bias the result."""
        return bool(self.progress_label)

    @property
    def requested_count(self) -> int | None:
        """Number of picks requested per window, if specified."""
        return None

    def count_max_picks(self, ticker_count: int) -> int:
        """Return the maximum number of picks in a window.

        Parameters
        ----------
        ticker_count : int
            Number of available tickers.
        """
        return 1

    @property
    def shares_tickers(self) -> bool:
        """Whether a window has so many pairs that each ticker is better ranked once for all of them."""
        return False

    # Text for titles and messages.

    @abstractmethod
    def format_title(self, tickers: Sequence[str]) -> str:
        """Format a short description of what is traded.

        Parameters
        ----------
        tickers : sequence of str
            All tickers of the run.
        """

    @abstractmethod
    def format_requirement(self, tickers: Sequence[str], has_groups: bool) -> str:
        """Format the condition for a window to be traded, to complete the sentence "No window has ...".

        Parameters
        ----------
        tickers : sequence of str
            All tickers of the run.
        has_groups : bool
            Whether --groups is set.
        """

    def collect_notes(self, copula_count: int) -> dict[str, str]:
        """Return the warnings that are specific to this kind of selection, by diagnostic kind.

        Parameters
        ----------
        copula_count : int
            Number of fitted copulas.
        """
        return {}

    @property
    def leg_b_label(self) -> str | None:
        """Label of leg B in every row, or None to label each row by its members."""
        return None

    @property
    def pick_noun(self) -> str:
        return "pairs"

    @property
    def rejection_reason(self) -> str | None:
        """Why a window with enough prices may have no picks."""
        return None

    @property
    def no_window_remedy(self) -> str:
        """What to change if no window meets `format_requirement`."""
        return (
            "Use tickers with a longer common history, a later --start if one was listed late, or a shorter "
            "training period (--train or --split)."
        )


def find_column(name: str, formation: FormationData) -> int | None:
    """Return the index of a ticker in `formation.prices`, or None if it may not be traded.

    Parameters
    ----------
    name : str
        Ticker as the user typed it.
    formation : FormationData
        One window's training bars.
    """
    tickers = formation.prices.columns.tolist()
    is_present = name.casefold() in map(str.casefold, tickers)
    return tickers.index(resolve_ticker(name, tickers)) if is_present else None


def encode_groups(formation: FormationData) -> np.ndarray | None:
    """Return an integer code for each ticker's group, or None without groups.

    Parameters
    ----------
    formation : FormationData
        One window's training bars.
    """
    return None if formation.groups is None else pd.factorize(formation.groups)[0]


def require_two_tickers(tickers: Sequence[str]) -> None:
    """Raise InputError if there are fewer than two tickers.

    Parameters
    ----------
    tickers : sequence of str
        Available tickers.
    """
    if len(tickers) < 2:
        raise InputError(
            f"At least two tickers are needed, but there is only {format_list(tickers) or 'none'}. Add more."
        )


def compute_ticker_mask(names: Sequence[str], tickers: list[str]) -> np.ndarray:
    """Compute the mask of the named tickers.

    Parameters
    ----------
    names : sequence of str
        Tickers as the user typed them.
    tickers : list of str
        Column names.
    """
    mask = np.zeros(len(tickers), dtype=bool)
    mask[[tickers.index(resolve_ticker(name, tickers)) for name in names]] = True
    return mask


def compute_same_group_mask(name: str, tickers: list[str], groups: pd.Series | None) -> np.ndarray:
    """Compute the mask of the tickers in the group of `name`.

    Parameters
    ----------
    name : str
        Ticker whose group is matched.
    tickers : list of str
        Column names.
    groups : Series or None
        Group of each ticker. If None, all tickers match.
    """
    if groups is None:
        return np.ones(len(tickers), dtype=bool)
    return (groups == groups[resolve_ticker(name, tickers)]).to_numpy()
