"""The options of `screen`."""

from dataclasses import dataclass
from functools import partial

from copulatrade.config.options import OptionGroup, option

_option = partial(option, panel="Filters")


@dataclass(frozen=True)
class ScreenFilters(OptionGroup):
    """Filters that skip pairs before backtesting. Each uses the whole period, and so has look-ahead."""

    min_bars: int | None = _option(
        None,
        "Skip pairs with fewer common prices in the whole period.",
        metavar="BARS",
        within=(1, 10**9),
    )
    min_tau: float | None = _option(
        None,
        "Skip pairs whose returns have a lower Kendall's tau over the whole period.",
        metavar="X",
        within=(-1, 1),
    )
    max_coint_p: float | None = _option(
        None,
        "Skip pairs with a higher Engle-Granger p-value over the whole period.",
        metavar="P",
        within=(0, 1),
    )


#: Backtest options that select something other than a universe. A screen rejects them.
SCREEN_REJECTED_OPTIONS = ("pair", "pairs", "target", "donors", "partners", "reference")
#: Backtest options that rank pairs or test a result. A screen ignores them, with a warning.
SCREEN_IGNORED_OPTIONS = ("top", "per_ticker", "select", "disjoint", "benchmark", "starts", "factors")
#: Those of them that apply if --select names a selector instead of a score.
SCREEN_SELECTOR_OPTIONS = ("top", "select", "disjoint")
#: Omitted from the screen's help: both kinds, and the options that depend on a rejected one.
SCREEN_HIDDEN_OPTIONS = (
    *SCREEN_REJECTED_OPTIONS,
    *(name for name in SCREEN_IGNORED_OPTIONS if name not in SCREEN_SELECTOR_OPTIONS),
    "max_donors",
    "targets_by",
    "gate",
)
