"""Options for performance measurement and significance tests."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from copulatrade.config.options import OptionGroup, option, table_option

_option = partial(option, panel="Analysis")


def parse_after_option(value: Any) -> tuple[Any, ...]:
    """Parse the `after` option into a tuple, without None and "none".

    Parameters
    ----------
    value : object or sequence
        Directories, results or trial records. Strings are not split, because a path may contain a comma.
    """
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(item for item in items if item is not None and not is_none_string(item))


def is_none_string(item: Any) -> bool:
    """Return whether a value is the string "none", in any case.

    Parameters
    ----------
    item : object
        An option's value.
    """
    return isinstance(item, str) and item.lower() == "none"


@dataclass(frozen=True)
class AnalysisOptions(OptionGroup):
    """Annualization, benchmarks, prior trials and the random seed."""

    periods_per_year: float | None = _option(
        None, "Bars in a year. Without it, inferred.", metavar="X", within=(1, 1e9)
    )
    benchmark: str | None = _option(None, "Report alpha and beta against this ticker.", metavar="TICKER")
    factors: Any = table_option(
        "Regress the returns on these factors, such as Kenneth French's.", panel="Analysis"
    )
    starts: int | None = _option(
        None,
        "Start dates to try, to see how much is owed to the first. Without it, 8 where that is cheap.",
        metavar="N",
        within=(0, 1000),
    )
    after: tuple[Any, ...] = _option(
        (),
        "A screen, sweep or run that you saw before choosing this; repeatable. The verdict allows for it. "
        "`none` also leaves out the results in --config and beside --out.",
        metavar="DIRECTORY",
        parse=parse_after_option,
        python="object",
    )
    trials: int | None = _option(
        None,
        "How many other variants you tried and did not save. 0 declares that there were none.",
        metavar="N",
        within=(0, 10**12),
    )
    seed: int = _option(0, "Seeds the bootstrap and the neural copula.", metavar="N", within=(0, 2**32 - 1))
