"""The options of `fit` and `simulate`."""

import math
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from copulatrade.config.backtest.model import ModelOptions
from copulatrade.config.names import CRITERIA
from copulatrade.config.options import OptionGroup, format_flag, option
from copulatrade.config.runtime import PrintOptions
from copulatrade.config.values import convert_value, split_names
from copulatrade.errors import InputError

MIN_BAR_COUNT = 30
DEFAULT_REPLICATES = 200
MAX_TICKER_COUNT = 200
MAX_DRAW_COUNT = 50_000_000
MAX_BAR_COUNT = 1_000_000
#: Limits on stored values (scenarios or bars, times tickers) and drawn values (times the horizon too).
MAX_STORED_VALUES, MAX_DRAWN_VALUES = 50_000_000, 500_000_000
#: A tail with fewer outcomes than this has no usable mean.
MIN_TAIL_COUNT = 10

_assets_option = partial(option, panel="Assets")
_model_option = partial(option, panel="Copulas")
_scenarios_option = partial(option, panel="Scenarios")
_output_option = partial(option, panel="Output")


def _copy_backtest_option(name: str, **changes: Any) -> Any:
    field = next(field for field in fields(ModelOptions) if field.name == name)
    metadata: dict[str, Any] = {**field.metadata, "grid": None, **changes}
    return option(field.default, **metadata)


def _require_within(name: str, value: int | None, minimum: int, maximum: int) -> None:
    if value is not None and not minimum <= value <= maximum:
        raise InputError(f"{format_flag(name)} must be from {minimum:,} to {maximum:,}, not {value:,}.")


def _parse_weight(value: Any) -> float:
    weight = convert_value(value, float, "Each of --weights")
    if not math.isfinite(weight) or abs(weight) > 1e12:
        raise InputError(f"Each of --weights is a fraction of capital, such as 0.25, not {value!r}.")
    return weight


def _parse_weights(value: Any) -> tuple[float, ...] | dict[str, float]:
    """Parse weights given in ticker order or by ticker."""
    if isinstance(value, str) and "=" in value:
        # Split at the last "=", because a ticker such as GC=F contains one.
        parts = [part.rpartition("=") for part in split_names(value)]
        if not all(ticker for ticker, _, _ in parts) or len({part[0] for part in parts}) < len(parts):
            raise InputError(f"--weights takes numbers, or TICKER=NUMBER once a ticker, not {value!r}.")
        value = {ticker: weight for ticker, _, weight in parts}
    if hasattr(value, "items"):
        return {str(ticker).strip(): _parse_weight(weight) for ticker, weight in value.items()}
    return tuple(map(_parse_weight, split_names(value)))


@dataclass(frozen=True)
class PeriodOptions(OptionGroup):
    """Options for fitting copulas to one period of several assets."""

    pair: tuple[str, ...] = _assets_option((), "Leg A and leg B.", metavar="A,B")
    tickers: tuple[str, ...] = _assets_option(
        (), f"In place of --pair: two to {MAX_TICKER_COUNT} assets, or all.", metavar="A,B,C,..."
    )
    candidates: tuple[str, ...] = _copy_backtest_option(
        "candidates", help="The families that auto, and each pair of a vine, choose among."
    )
    margins: str = _copy_backtest_option("margins")
    estimator: str | None = _copy_backtest_option("estimator")
    criterion: str = _copy_backtest_option("criterion")
    seed: int = _model_option(
        0, "Seeds the random draws and the networks.", metavar="N", within=(0, 2**32 - 1)
    )

    @property
    def assets(self) -> tuple[str, ...]:
        return self.pair or self.tickers

    @property
    def uses_all_tickers(self) -> bool:
        return [name.lower() for name in self.tickers] == ["all"]

    def check(self) -> None:
        if not self.assets:
            raise InputError(
                "Name two legs with --pair A,B, as in --pair KO,PEP, or more assets with --tickers A,B,C."
            )
        if self.pair and self.tickers:
            raise InputError("--pair and --tickers both name the assets. Drop one of them.")
        if self.pair and len(self.pair) != 2:
            raise InputError(
                f"--pair takes two tickers, as in --pair KO,PEP, not {','.join(self.pair)!r}. "
                "--tickers takes more."
            )
        if not self.uses_all_tickers:
            self.check_ticker_count(len(self.assets))

    def check_ticker_count(self, ticker_count: int) -> None:
        """Validate the options that depend on the number of assets.

        Parameters
        ----------
        ticker_count : int
            Number of assets. With `tickers="all"` it is known only after loading.
        """
        if not 2 <= ticker_count <= MAX_TICKER_COUNT:
            raise InputError(f"--tickers takes from two to {MAX_TICKER_COUNT} assets, not {ticker_count:,}.")
        if ticker_count > 2 and self.criterion in ("l2", "kendall"):
            raise InputError(f"--criterion {self.criterion} is for two assets. Use aic, bic or hqic.")


@dataclass(frozen=True)
class FitOptions(PeriodOptions):
    """Options of `fit`."""

    copulas: tuple[str, ...] = _model_option(
        (),
        "The copulas to compare. Without it, backtest's seven; or for over two assets gaussian, student, "
        "clayton, gumbel, frank and empirical, to which vine and auto can be added.",
        flag="--copula",
        metavar="NAME,...",
    )
    criterion: str = _copy_backtest_option(
        "criterion", help=f"What the best is chosen by: {', '.join(CRITERIA)}."
    )
    input: str = _copy_backtest_option("input")
    replicates: int | None = _model_option(
        None,
        "Bootstrap samples for each p-value; 0 for no test. "
        f"Without it, {DEFAULT_REPLICATES} unless that is slow.",
        metavar="N",
    )
    holdout: float = _model_option(
        0.2, "The last share of the bars, on which each copula gets a log score; 0 for none.", metavar="X"
    )

    def check(self) -> None:
        _require_within("replicates", self.replicates, 0, 10_000)
        if not 0 <= self.holdout <= 0.9:
            raise InputError(f"--holdout is a fraction from 0 to 0.9, such as 0.2, not {self.holdout:g}.")

    def check_ticker_count(self, ticker_count: int) -> None:
        super().check_ticker_count(ticker_count)
        if ticker_count > 2 and self.replicates:
            raise InputError(
                "The test of fit is for two assets. Drop --replicates, and judge by the held-out log score."
            )


@dataclass(frozen=True)
class SimulateOptions(PeriodOptions):
    """Options of `simulate`."""

    copula: tuple[str, ...] = _model_option(
        ("auto",), "The copula to draw from: any name that fit takes.", metavar="NAME", python="str"
    )
    weights: tuple[float, ...] | dict[str, float] = _assets_option(
        (),
        "Fractions of capital, negative for a short: in the order of the tickers, or as TICKER=W. "
        "Without it, 0.5,-0.5 for --pair, and equal parts for --tickers.",
        metavar="W,...",
        parse=_parse_weights,
        python="str | Sequence[float] | Mapping[str, float] | pd.Series",
    )
    process: str = _scenarios_option(
        "margins",
        "margins: returns from the fitted margins. gbm: geometric Brownian motions.",
        metavar="NAME",
        choices=("margins", "gbm"),
    )
    sampler: str | None = _scenarios_option(
        None,
        "Such as conditional, kendall, frailty or cholesky. Without it, the family's own.",
        metavar="NAME",
    )
    scenarios: int = _scenarios_option(100_000, "How many to draw.", metavar="N")
    horizon: int = _scenarios_option(1, "Bars for which the position is held.", metavar="BARS")
    level: float = _scenarios_option(0.95, "The confidence of VaR and expected shortfall.", metavar="X")
    bars: int | None = _scenarios_option(
        None, "Length of the path of prices, as in --out. Without it, as long as the history.", metavar="BARS"
    )

    @property
    def assets(self) -> tuple[str, ...]:
        return super().assets or (tuple(self.weights) if isinstance(self.weights, dict) else ())

    def check(self) -> None:
        if len(self.copula) != 1:
            raise InputError(
                "simulate draws from one --copula. Name one; `copulatrade fit` compares several."
            )
        if not 0.5 <= self.level < 1:
            raise InputError(f"--level is a fraction from 0.5 to under 1, such as 0.99, not {self.level:g}.")
        if round(self.scenarios * (1 - self.level), 6) < MIN_TAIL_COUNT:
            raise InputError(
                f"Fewer than {MIN_TAIL_COUNT} of {self.scenarios:,} scenarios would lie beyond --level "
                f"{self.level}. Raise --scenarios, or lower --level."
            )
        weights = self.weights.values() if isinstance(self.weights, dict) else self.weights
        if self.weights and not any(weights):
            raise InputError("--weights are all 0, so nothing is at risk. Give an asset a weight.")

    def check_ticker_count(self, ticker_count: int) -> None:
        super().check_ticker_count(ticker_count)
        _require_within("scenarios", self.scenarios, 100, min(10_000_000, MAX_STORED_VALUES // ticker_count))
        _require_within("horizon", self.horizon, 1, 10_000)
        _require_within("bars", self.bars, 2, get_max_path_length(ticker_count))
        if (draw_count := self.scenarios * self.horizon) > (
            max_draws := min(MAX_DRAW_COUNT, MAX_DRAWN_VALUES // ticker_count)
        ):
            raise InputError(
                f"--scenarios times --horizon is {draw_count:,} draws, and the limit for "
                f"{ticker_count} assets is "
                f"{max_draws:,}. Pass --scenarios {max_draws // self.horizon}, or shorten the horizon."
            )
        if self.weights and len(self.weights) != ticker_count:
            raise InputError(
                f"--weights has {len(self.weights)} for {ticker_count} assets. Give each one, if only 0."
            )


def get_max_path_length(ticker_count: int) -> int:
    """Return the maximum bar count of a simulated price path, limited by the size of its CSV file.

    Parameters
    ----------
    ticker_count : int
        Number of assets.
    """
    return min(MAX_BAR_COUNT, 5_000_000 // ticker_count)


@dataclass(frozen=True)
class SimulateOutput(PrintOptions):
    """Output files of the `simulate` command."""

    out: Path | None = _output_option(
        None, "Write one path of prices to this CSV file, for --data.", metavar="FILE", parse=Path
    )
    save_scenarios: Path | None = _output_option(
        None, "Write the scenarios to this CSV or Parquet file.", metavar="FILE", parse=Path
    )
    overwrite: bool = _output_option(False, "Replace the files in --out and --save-scenarios.")
