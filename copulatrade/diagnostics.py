"""Warning messages with a category, so that code can sort and filter them without parsing text."""

from collections.abc import Iterable
from typing import Self

#: Kinds that state a fact and need no action. A result lists them in `notes`, and not in `warnings`.
_NOTE_KINDS = frozenset(
    {
        # How the prices were read.
        *("bid-ask midpoint", "filled tickers", "price scale", "session dates", "skipped sheets"),
        "summary row",
        # Prices that are missing.
        *("calendar", "dropped_bars", "excluded prices", "gap details", "halt", "missing_bars", "no rate"),
        "out of period",
        # Selection and trades.
        *("assumed_delisting", "few_picks", "idle_delisting", "idle_rows", "idle_windows"),
        *("member_coverage", "no window"),
        # Fits.
        *("clamped", "gbm", "margins_failed", "negative_tau", "unscored", "untested", "weak_dependence"),
        # Comparisons, orders and fills.
        *("different_bars", "fill before a split", "rescaled", "small corrections"),
    }
)


class Diagnostic(str):
    """A warning message with a category.

    Parameters
    ----------
    text : str
        The message.
    kind : str
        Category, or "" if unknown.
    tickers : iterable of str
        Tickers that the warning concerns.
    """

    kind: str
    tickers: tuple[str, ...]

    def __new__(cls, text: str, kind: str = "", tickers: Iterable[str] = ()) -> Self:
        diagnostic = super().__new__(cls, text)
        diagnostic.kind, diagnostic.tickers = kind, tuple(map(str, tickers))
        return diagnostic

    @classmethod
    def from_text(cls, text: str) -> Diagnostic:
        """Wrap a string as an uncategorized diagnostic.

        Parameters
        ----------
        text : str
            The message. A `Diagnostic` is returned unchanged.
        """
        return text if isinstance(text, Diagnostic) else cls(text)


def is_note(text: str) -> bool:
    """Return whether the diagnostic `text` states a fact that needs no action from the user."""
    return Diagnostic.from_text(text).kind in _NOTE_KINDS


def split_diagnostics(texts: Iterable[str]) -> tuple[list[str], list[str]]:
    """Split diagnostics into warnings and notes, and drop duplicates.

    Parameters
    ----------
    texts : iterable of str
        Diagnostics, most severe first. Each one without a kind is a kind of its own.

    Returns
    -------
    warnings : list of str
        The first diagnostic of each kind that needs an action, with the count of the further ones.
    notes : list of str
        Those further ones, and the facts that need no action.
    """
    groups: dict[str, list[Diagnostic]] = {}
    facts: list[str] = []
    for diagnostic in map(Diagnostic.from_text, dict.fromkeys(texts)):
        if is_note(diagnostic):
            facts.append(diagnostic)
        else:
            groups.setdefault(diagnostic.kind or diagnostic, []).append(diagnostic)
    warnings: list[str] = []
    further_cases: list[str] = []
    for first, *rest in groups.values():
        suffix = f" The result's notes list {len(rest):,} more of this kind." if rest else ""
        warnings.append(Diagnostic(first + suffix, first.kind, first.tickers))
        further_cases += rest
    return warnings, [*further_cases, *facts]
