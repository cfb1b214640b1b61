"""Options that select the traded pairs or baskets."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from copulatrade.config.names import PARTNER_MEASURES, normalize_copula_name
from copulatrade.config.options import OptionGroup, format_flag, option, table_option
from copulatrade.config.values import parse_assignments, split_names
from copulatrade.errors import InputError

_PANEL = "What to trade"
_option = partial(option, panel=_PANEL)
SCORES = ("kendall", "spearman", "distance", "cointegration")
#: Number of pairs that a score selects, and of targets that --partners selects, without --top.
DEFAULT_TOP = 20
_PAIR_ATTRIBUTES = {"start", "end", "weight", "params"}

#: Leg A, leg B as a ticker or as dollars by ticker, and optionally a dict with some of `_PAIR_ATTRIBUTES`.
type PairRow = tuple[Any, ...]


def _parse_optional_copula(value: Any) -> str | None:
    return None if str(value).lower() == "none" else normalize_copula_name(value)


def split_pair(pair: Any) -> tuple[str, str]:
    """Return the two tickers of a pair.

    Parameters
    ----------
    pair : str or iterable of str
        "KO/PEP" or ("KO", "PEP").
    """
    legs = pair.split("/") if isinstance(pair, str) else pair if isinstance(pair, Iterable) else []
    names = [str(leg).strip() for leg in legs]
    if len(names) != 2 or not all(names):
        raise InputError(
            f"--pairs takes pairs such as KO/PEP,XOM/CVX, or a file with a column pair, and {pair!r} is "
            'neither. In Python or a config file, a pair may also be a list, as in ["BRK/B", "SPY"].'
        )
    if names[0].casefold() == names[1].casefold():
        raise InputError(f"--pairs has {'/'.join(names)}, and a ticker cannot be traded against itself.")
    return names[0], names[1]


def _parse_pair_row(pair: Any) -> PairRow:
    if not (isinstance(pair, list | tuple) and len(pair) in (2, 3) and isinstance(pair[-1], Mapping)):
        return split_pair(pair)
    attributes = dict(pair[2]) if len(pair) == 3 else {}
    if unknown_names := sorted(attributes.keys() - _PAIR_ATTRIBUTES):
        raise InputError(f"--pairs has the attribute {unknown_names[0]!r}. Use start, end, weight or params.")
    legs = (str(pair[0]), dict(pair[1])) if isinstance(pair[1], Mapping) else split_pair(pair[:2])
    return (*legs, attributes) if attributes else legs


def _parse_pairs(value: Any) -> tuple[PairRow, ...]:
    """Deduplicate pairs, which a screen's table repeats per copula, and unify the case of each ticker."""
    if isinstance(value, str):
        value = [] if value.lower() == "none" else filter(str.strip, value.split(","))
    spellings: dict[str, str] = {}

    def unify_case(name: str) -> str:
        return spellings.setdefault(name.casefold(), name)

    rows: dict[str, PairRow] = {}
    seen_pairs = set()
    for a, b, *attributes in map(_parse_pair_row, value if isinstance(value, Iterable) else [value]):
        a = unify_case(a)
        b = (
            unify_case(b)
            if isinstance(b, str)
            else {unify_case(name): dollars for name, dollars in b.items()}
        )
        if isinstance(b, str):
            if (b, a) in seen_pairs:
                raise InputError(
                    f"--pairs has both {b}/{a} and {a}/{b}, which are one pair. Drop one of them."
                )
            seen_pairs.add((a, b))
        row = (a, b, *attributes)
        rows[repr(row)] = row
    return tuple(rows.values())


def _parse_selector(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in SCORES:
        return value.strip().lower()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _parse_selector_params(value: Any) -> dict[str, Any]:
    texts = value if isinstance(value, list | tuple) else [value]
    return dict(value) if isinstance(value, Mapping) else parse_assignments(texts, "--select-param")


def _parse_against(value: Any) -> str | None:
    return None if str(value).lower() == "none" else ",".join(split_names(value)) or None


@dataclass(frozen=True)
class SelectionOptions(OptionGroup):
    """The pair, pairs, basket or universe to trade."""

    pair: tuple[str, ...] = _option((), "Trade A against B.", metavar="A,B")
    pairs: tuple[PairRow, ...] = _option(
        (),
        "Trade these pairs as one portfolio; or a table of pairs, with any dates, weights and parameters.",
        metavar="A/B,...|FILE",
        parse=_parse_pairs,
        python="File | pd.DataFrame | Sequence[object]",
    )
    target: str | None = _option(
        None, "Trade A against a sparse basket of --donors.", metavar="A", needs="donors"
    )
    donors: tuple[str, ...] = _option(
        (), "Candidates for the basket, or all.", metavar="B,C,...", needs="target"
    )
    max_donors: int | None = _option(
        None,
        "Largest basket. Without it, cross-validation decides.",
        metavar="K",
        within=(1, 10**6),
        needs="target",
        grid="fit",
    )
    universe: tuple[str, ...] = _option(
        (), "The tickers from which pairs are made, or all.", metavar="A,B,..."
    )
    top: int | None = _option(
        None,
        f"Pairs, or targets, in each window. Without it, {DEFAULT_TOP} by a score, or all of a selector's.",
        metavar="K",
        within=(1, 10**6),
        needs="universe",
        grid="fit",
    )
    per_ticker: int | None = _option(
        None,
        "In place of --top, each ticker's K best partners by --select, with each pair once.",
        metavar="K",
        within=(1, 10**6),
        needs="universe",
        grid="fit",
    )
    select: Any = _option(
        "kendall",
        f"Rank pairs by a score: {', '.join(SCORES)}. Or a selector: pca, etf, or FILE.py[:Class].",
        metavar="NAME",
        parse=_parse_selector,
        python="object",
        needs="universe",
        grid="fit",
    )
    select_params: dict[str, Any] = _option(
        {},
        "A parameter of the selector; repeatable.",
        flag="--select-param",
        metavar="KEY=VALUE",
        parse=_parse_selector_params,
        python="Mapping[str, Any] | Sequence[str]",
    )
    disjoint: bool = _option(False, "Use no ticker in two pairs of one window.", needs="universe", grid="fit")
    partners: str | None = _option(
        None,
        f"Condition the target, or each of a universe's, on three partners: {', '.join(PARTNER_MEASURES)}.",
        metavar="MEASURE",
        choices=PARTNER_MEASURES,
        grid="fit",
    )
    against: str | None = _option(
        None,
        "With --partners, the target's other leg. With a selector such as etf, the funds to choose from.",
        metavar="A,B,...",
        parse=_parse_against,
        python="str | Sequence[str]",
    )
    targets_by: str | None = _option(
        None,
        "The copula that ranks a universe's targets. Without it, the first of --copula.",
        metavar="NAME",
        parse=_parse_optional_copula,
        needs="partners",
        grid="fit",
    )
    reference: str | None = _option(
        None,
        "Trade one pair a window, and fit to the legs' spreads against this ticker, which is never traded.",
        metavar="TICKER",
        needs="universe",
    )
    gate: str = _option(
        "eg",
        "The test that such a spread must pass: eg (Engle-Granger), kss or none.",
        metavar="TEST",
        choices=("eg", "kss", "none"),
        needs="reference",
        grid="fit",
    )
    exclude: tuple[str, ...] = _option(
        (), "Leave these out of the universe or the donors.", metavar="A,B,..."
    )
    members: Any = table_option(
        "Index membership (ticker, start, end): trade only the members of the time.", panel=_PANEL
    )
    groups: Any = table_option("Tickers and their sectors, say: trade within one group.", panel=_PANEL)

    @property
    def ranks_by_score(self) -> bool:
        """Whether `select` names a score of all pairs, which needs a limit such as `top`."""
        return isinstance(self.select, str) and self.select in SCORES

    @property
    def against_tickers(self) -> tuple[str, ...]:
        return split_names(self.against) if self.against else ()

    def is_changed(self, name: str) -> bool:
        # Stored runs of any kind have top = 20, which was the default.
        return super().is_changed(name) and not (name == "top" and self.top == DEFAULT_TOP)

    def check(self) -> None:
        if not (
            self.ranks_by_score or self.pair or self.pairs or self.target or self.donors or self.universe
        ):
            object.__setattr__(self, "universe", ("all",))
        if sum(map(bool, (self.pair, self.pairs, self.target or self.donors, self.universe))) != 1:
            raise InputError(
                "Say what to trade with one of --pair A,B, --pairs A/B,C/D, --target A --donors ... or "
                "--universe ..."
            )
        if self.pair and len(self.pair) != 2:
            raise InputError(f"--pair takes two tickers, as in --pair KO,PEP, not {','.join(self.pair)!r}.")
        if self.exclude and (self.pair or self.pairs):
            raise InputError("--exclude works only with --universe or --donors. Drop it.")
        if (
            self.select_params
            and self.ranks_by_score
            and (not self.universe or self.partners or self.reference)
        ):
            raise InputError(
                "--select-param works only with a selector in --select, which picks from --universe. Drop it."
            )
        if self.per_ticker and not self.ranks_by_score:
            raise InputError(f"--per-ticker works only with --select {', '.join(SCORES)}. Use --top instead.")
        if self.per_ticker:
            self._reject_conflicts("per_ticker", "gives every ticker its pairs", "top", "disjoint")
        if self.reference:
            self._reject_conflicts(
                "reference",
                "picks one pair by its own rule",
                "top",
                "per_ticker",
                "select",
                "disjoint",
                "partners",
            )
            self._require_distinct_ticker(
                "reference", self.reference, "is never traded", *self.pair, *self.universe
            )
        if self.partners:
            if self.pair or self.pairs:
                raise InputError(
                    "--partners works only with --target and --donors, or with --universe. Drop it."
                )
            self._reject_conflicts(
                "partners", "picks three by its own rule", "max_donors", "per_ticker", "select", "disjoint"
            )
            if self.target:
                self._reject_conflicts("target", "names the one target", "targets_by")
        if self.against and not self.partners and (self.ranks_by_score or not self.universe):
            raise InputError(self._format_unused_against())
        if self.partners and len(self.against_tickers) > 1:
            raise InputError(f"With --partners, --against takes one ticker, not {self.against}.")
        for ticker in self.against_tickers:
            self._require_distinct_ticker(
                "against", ticker, "is the other leg", self.target or "", *self.donors, *self.universe
            )

    def _format_dependency_remedy(self, required_name: str) -> str:
        """Name the options to replace if adding `required_name` would conflict with them."""
        basket = "--target and --donors"
        replacement = {
            "universe": "--universe",
            "reference": "--universe and --reference",
            "partners": "--universe and --partners" if self.pair or self.pairs else None,
            "target": None if self.donors else basket,
        }.get(required_name)
        if not replacement or (self.universe and required_name != "target"):
            return super()._format_dependency_remedy(required_name)
        current = (
            "--pair" if self.pair else "--pairs" if self.pairs else "--universe" if self.universe else basket
        )
        return f"Drop it, or use {replacement} in place of {current}."

    def _format_unused_against(self) -> str:
        """Format the error for an `against` that nothing reads, with a remedy for this kind of selection."""
        ticker = self.against_tickers[0]
        if self.pair:
            return (
                f"--pair names both legs, so --against has no effect. Drop it. To trade {self.pair[0]} "
                f"against {ticker}, use --pair {self.pair[0]},{ticker} instead."
            )
        if self.pairs:
            return (
                f"--pairs names both legs, so --against has no effect. Drop it, and name {ticker} in --pairs."
            )
        if not self.universe:
            return "With --target, --against needs a rule that picks three partners. Add --partners extended."
        return "With --universe, --against names the funds that hedge each stock. Use --select etf with it."

    def _reject_conflicts(self, option_name: str, reason: str, *conflicting_names: str) -> None:
        for name in filter(self.is_changed, conflicting_names):
            raise InputError(
                f"{format_flag(option_name)} {reason}, so {format_flag(name)} has no meaning. "
                "Drop one of them."
            )

    def _require_distinct_ticker(self, name: str, ticker: str, role: str, *legs: str) -> None:
        if ticker.casefold() in map(str.casefold, legs):
            raise InputError(
                f"{format_flag(name)} {ticker} {role}, so it cannot also be picked as a leg or a partner. "
                "Leave it out of the other tickers."
            )
        if ticker.casefold() in map(str.casefold, self.exclude):
            raise InputError(
                f"--exclude names {ticker}, which {format_flag(name)} needs. Drop it from one of them."
            )
