"""The options of `reproduce`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from copulatrade.config.backtest.model import parse_copulas_option
from copulatrade.config.backtest.strategy import parse_params_option
from copulatrade.config.names import DEFAULT_COPULAS
from copulatrade.config.options import OptionGroup, option
from copulatrade.errors import InputError

_option = partial(option, panel="Table 1")


@dataclass(frozen=True)
class ReproduceOptions(OptionGroup):
    """Options of `reproduce`."""

    pair: tuple[str, ...] = _option(
        (), "The target, then its hedge. Without it, the two series in --data.", metavar="A,B"
    )
    target: str | None = _option(
        None, "Fit a synthetic control for A, as the paper does.", metavar="A", needs="donors"
    )
    donors: tuple[str, ...] = _option((), "Candidates for it, or all.", metavar="B,C,...", needs="target")
    max_donors: int | None = _option(
        None, "The most that it may hold.", metavar="K", within=(1, 10**6), needs="target"
    )
    exclude: tuple[str, ...] = _option(
        (), "Leave these out of the donors.", metavar="A,B,...", needs="target"
    )
    copulas: tuple[str, ...] = _option(
        DEFAULT_COPULAS,
        "The table's rows: any of backtest's but dcc.",
        flag="--copula",
        metavar="NAME,...",
        parse=parse_copulas_option,
        python="object",
    )
    params: dict[str, Any] = _option(
        {},
        "A parameter of the cmi rule, for the table and every step of its audit; repeatable.",
        flag="--param",
        metavar="KEY=VALUE",
        parse=parse_params_option,
        python="Mapping[str, Any] | Sequence[str]",
    )
    figures: Path | None = _option(
        None, "Read the paper's two PDF figures from this directory.", metavar="DIR", parse=Path
    )
    split: str | float | None = _option(
        None,
        "Fit through this date or fraction. Without it, as in the paper.",
        metavar="WHEN",
        parse=lambda value: value,  # Validated later, as the backtest option `split`.
        python="When | float",
    )

    def check(self) -> None:
        if self.pair and self.target:
            raise InputError("--pair and --target both say what is traded. Drop one of them.")
        if self.pair and len(self.pair) != 2:
            raise InputError(f"--pair takes two tickers, as in --pair KO,PEP, not {','.join(self.pair)!r}.")

    def _format_dependency_remedy(self, required_name: str) -> str:
        if self.pair:
            return "Drop it, or use --target and --donors in place of --pair."
        return super()._format_dependency_remedy(required_name)
