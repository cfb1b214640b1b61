"""The `simulate` function and its result."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

import pandas as pd

from copulatrade.config.fitting import SimulateOptions
from copulatrade.config.keywords import SimulateKeywords
from copulatrade.config.messages import translate_errors
from copulatrade.data.loader import Prices
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.reporting.figures.style import to_plotly
from copulatrade.reporting.result import BaseResult, ResultDisplay
from copulatrade.stats.risk import compute_overlapping_returns
from copulatrade.storage.portable import require_not_input
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.workflows.fit.report.gallery import resolve_ticker_indices
from copulatrade.workflows.period import parse_period_keywords
from copulatrade.workflows.public import document_options, emit_warnings
from copulatrade.workflows.simulate.report import figures
from copulatrade.workflows.simulate.report.tables import format_title, format_verdict
from copulatrade.workflows.simulate.scenario_file import write_scenarios
from copulatrade.workflows.simulate.simulation import SimulationData, run_simulation, simulate_price_path

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Simulation(BaseResult):
    """Joint return scenarios of several assets, and the risk of a portfolio in them. Losses are negative.

    Attributes
    ----------
    scenarios : DataFrame of shape (scenario_count, ticker_count)
        Simple returns over the horizon.
    risk : DataFrame
        Value at risk and expected shortfall by method, as fractions of capital.
    assets : DataFrame
        Weight and contribution to the expected shortfall of each ticker.
    copula : Copula
        The fitted copula.
    verdict : str
        The result in words.
    warnings : list of str
        Problems with the data or the model that the user can act on.
    notes : list of str
        Facts about them that need no action.
    """

    def __init__(self, data: SimulationData) -> None:
        self._data, self._content = data, convert_to_json_types(data.content)
        tickers = data.period.tickers
        self.scenarios = pd.DataFrame(data.scenarios, columns=tickers, copy=False).rename_axis("scenario")
        self.risk = pd.DataFrame(data.content["risk"]).T.astype({"outcomes": "Int64"}).rename_axis("method")
        self.assets = pd.DataFrame(data.content["assets"]).T.rename_axis("ticker")
        self.copula: Any = data.models.fitted.copula
        self.verdict = format_verdict(self._content)
        self.warnings: list[str] = self._content["warnings"]
        self.notes: list[str] = self._content["notes"]

    def _build_display(self) -> ResultDisplay:
        table = self.risk.drop(columns="outcomes").round(5)
        return ResultDisplay(format_title(self._content), self.verdict, table, self.warnings)

    @cached_property
    def prices(self) -> pd.DataFrame:
        """One simulated path of `bars` closes from the last observed ones. `backtest` accepts it."""
        return simulate_price_path(self._data)

    @translate_errors
    def plot(
        self,
        kind: Literal["risk", "shares", "scenarios", "prices"] = "risk",
        tickers: str | Sequence[str] | None = None,
    ) -> Figure:
        """Build a plotly figure.

        Parameters
        ----------
        kind : {"risk", "shares", "scenarios", "prices"}
            The distribution of the portfolio's return, each asset's share of the shortfall, the scenarios of
            two assets beside their history, or the simulated price path.
        tickers : str or sequence of str, optional
            The two assets of the "scenarios" plot.
        """
        if kind not in figures.TITLES:
            raise make_unknown_name_error("plot", kind, figures.TITLES)
        if tickers is not None and kind != "scenarios":
            raise InputError(f"The {kind} plot is of all the assets. Drop the tickers.")
        data = self._data
        if kind == "risk":
            spec = figures.plot_risk(data.outcomes, self._content)
        elif kind == "shares":
            spec = figures.plot_shortfall_shares(self.assets)
        elif kind == "prices":
            spec = figures.plot_price_path(self.prices)
        else:
            column_indices = resolve_ticker_indices(tickers, data.period.tickers, 2)
            history = data.period.inputs.prices.iloc[:, column_indices]
            historical_returns = compute_overlapping_returns(
                history.to_numpy(dtype=float), data.options.horizon
            )
            spec = figures.plot_scenarios(
                historical_returns, data.scenarios[:, column_indices], list(history.columns)
            )
        return to_plotly(spec, figures.TITLES[kind])

    @translate_errors
    def save(self, file: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the scenarios to a file and return its path.

        Parameters
        ----------
        file : str or path-like
            A .csv or .parquet file.
        overwrite : bool
            Whether an existing file may be replaced.
        """
        require_not_input([Path(file)], self._content)
        write_scenarios(self.scenarios, Path(file), overwrite)
        return Path(file)


@emit_warnings
@document_options
def simulate(
    prices: Prices = None, pair: Sequence[str] | None = None, **options: Unpack[SimulateKeywords]
) -> Simulation:
    """Draw joint return scenarios from a copula fitted to a pair, or to any number of `tickers`.

    Parameters
    ----------
    prices : DataFrame, str or path-like, optional
        Closes with one column per ticker, or any value of `data`. The default downloads from Yahoo.
    pair : sequence of str, optional
        The two tickers.

    Returns
    -------
    Simulation
        The scenarios and the portfolio's risk.

    Raises
    ------
    InputError
        If the prices or an option are invalid.

    Notes
    -----
    `margins="garch"` starts from the latest volatility, and `copula="dcc"` from the latest correlation. A
    Cauchy margin has no mean, so its bars are capped at twice the largest move. An asset's part of the
    shortfall is its weight times its mean return in the worst scenarios. With heavy tails and a short leg,
    one scenario can decide the shortfall, so a standard error over a fifth of it gets a warning.

    Work past these limits is refused. A draw is one bar of one scenario.

    | what | at most |
    | --- | --- |
    | assets | 200; 50 in a vine |
    | scenarios | 10 million, and 50 million / assets |
    | horizon | 10,000 |
    | draws | 50 million, and 500 million / assets |
    | draws from a vine | 250 million / pairs |
    | draws by the `conditional` sampler | 100,000 for `empirical`; 5 million for `neural` |
    | bars in a price file | 1 million, and 5 million / assets |
    """
    return Simulation(
        run_simulation(*parse_period_keywords(prices, {"pair": pair, **options}, SimulateOptions))
    )
