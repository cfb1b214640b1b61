"""Options for copulas, margins and estimation."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from copulatrade.config.names import (
    CRITERIA,
    DEFAULT_COPULAS,
    ESTIMATORS,
    MARGINS,
    BoundCopulaName,
    normalize_candidate_names,
    normalize_margin_name,
)
from copulatrade.config.options import OptionGroup, option
from copulatrade.config.values import split_names

_option = partial(option, panel="Copulas")


def parse_copulas_option(value: Any) -> tuple[Any, ...]:
    """Split the `copulas` option into names, files, classes and instances, which the loader then binds.

    Parameters
    ----------
    value : str, path-like, type, Copula or iterable of these
        A string may list several, separated by commas.
    """
    items = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else [value]
    return tuple(
        copula
        for item in items
        for copula in (
            split_names([item])
            if isinstance(item, str | os.PathLike) and not isinstance(item, BoundCopulaName)
            else [item]
        )
    )


def _parse_candidates(value: Any) -> tuple[str, ...]:
    return normalize_candidate_names(split_names(value))


@dataclass(frozen=True)
class ModelOptions(OptionGroup):
    """The copulas and margins, and how they are estimated."""

    copulas: tuple[str, ...] = _option(
        DEFAULT_COPULAS,
        "Any of the default seven, n13, bb1, bb6, bb7, bb8, tawn, dcc, fgm, independence, empirical, "
        "mixture, neural, auto, and names such as clayton180, student5 and clayton+student+gumbel; or "
        "FILE.py[:Class]. With --partners: vine, gaussian and student, which are then the default.",
        flag="--copula",
        metavar="NAME,...",
        parse=parse_copulas_option,
        python="object",
    )
    candidates: tuple[str, ...] = _option(
        DEFAULT_COPULAS,
        "The families that auto, or an edge of a vine, chooses among.",
        metavar="NAME,...",
        parse=_parse_candidates,
        grid="fit",
    )
    margins: str = _option(
        "empirical",
        f"One of {', '.join(MARGINS)}; or a list of distributions, to choose among by AIC.",
        metavar="NAME",
        parse=normalize_margin_name,
        python="str | Sequence[str]",
        grid="fit",
    )
    estimator: str | None = _option(
        None, f"One of {', '.join(ESTIMATORS)}. Without it, each family's own.", metavar="NAME", grid="fit"
    )
    criterion: str = _option(
        "aic",
        f"What auto and vine choose by: {', '.join(CRITERIA)}.",
        metavar="NAME",
        choices=CRITERIA,
        grid="fit",
    )
    input: str = _option(
        "returns",
        "Fit to log returns, or to the levels of log prices. With --reference, it is always the spreads.",
        metavar="KIND",
        choices=("returns", "levels"),
        grid="fit",
    )
