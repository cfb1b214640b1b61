"""Select and build a figure of `fit` by kind, copula and tickers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from copulatrade.config.values import split_names
from copulatrade.errors import InputError, format_list, make_unknown_name_error
from copulatrade.reporting.figures.style import FigureSpec
from copulatrade.workflows.fit.report import figures
from copulatrade.workflows.fit.summary import CopulaFit, FitSummary, SampleMeasures, get_measure_matrix
from copulatrade.workflows.period import find_ticker_index

_PLOT_TITLES = {
    "points": "Points on uniform margins",
    "normal": "Points on normal margins",
    "density": "Density contours",
    "quantiles": "Quantile curves",
    "kendall": "Kendall QQ plot",
    "correlation": "Correlation",
    "tails": "Tail dependence against depth",
    "margins": "QQ plot of the margin",
    "tau": "Kendall's tau",
    "lower": "Lower tail dependence",
    "upper": "Upper tail dependence",
}
_MEASURES = {"tau": "tau", "lower": "lower_at_depth", "upper": "upper_at_depth"}
_NO_OBSERVATIONS_MESSAGE = (
    "This result was saved without its observations, which {} needs. Run the fit again."
)


def resolve_ticker_indices(
    names: str | Sequence[str] | None, tickers: Sequence[str], count: int
) -> list[int]:
    """Return the column indices of the assets to plot.

    Parameters
    ----------
    names : str, sequence of str or None
        Requested tickers. None selects the first `count`.
    tickers : sequence of str
        All tickers, in column order.
    count : int
        Number of assets that the plot requires.
    """
    if names is None:
        return list(range(count))
    selected = split_names(names)
    if len(selected) != count:
        raise InputError(f"This plot takes {count} of the tickers, not {format_list(selected) or 'none'}.")
    return [find_ticker_index(name, tickers) for name in selected]


@dataclass(frozen=True)
class FitPlotter:
    """Builds the figures of a fit from its summary and plot data."""

    summary: FitSummary
    #: Content of plots.json.
    plot_data: Mapping[str, Any]

    @property
    def tickers(self) -> list[str]:
        return self.summary.tickers

    @property
    def fitted_names(self) -> list[str]:
        return [name for name, fit in self.summary.fits.items() if not fit.failure]

    def build_figure(
        self, kind: str, copula: str | None = None, tickers: str | Sequence[str] | None = None
    ) -> tuple[str, FigureSpec]:
        """Return (title, specification), or raise `InputError` if the figure is unavailable.

        Parameters
        ----------
        kind : str
            A `kind` of `Fit.plot`.
        copula : str, optional
            Name of a fitted copula. By default, the best.
        tickers : str or sequence of str, optional
            Assets to plot.
        """
        if kind not in _PLOT_TITLES:
            raise make_unknown_name_error("plot", kind, _PLOT_TITLES)
        if tickers is not None and kind not in ("points", "normal", "margins"):
            raise InputError(f"The {kind} plot is of all the assets. Drop the tickers.")
        if kind == "tails":
            return _PLOT_TITLES[kind], self._plot_tails(copula)
        if kind == "margins":
            return _PLOT_TITLES[kind], self._plot_margin(
                self.tickers[resolve_ticker_indices(tickers, self.tickers, 1)[0]]
            )
        dynamic_names = [
            name
            for name, copula_data in self.plot_data["copulas"].items()
            if kind == "correlation" and kind in copula_data
        ]
        name = copula or next(iter(dynamic_names), None) or self.summary.best or self.fitted_names[0]
        if kind in _MEASURES:
            spec = self._plot_matrices(_MEASURES[kind], name)
        else:
            spec = self._plot_copula(kind, name, resolve_ticker_indices(tickers, self.tickers, 2))
        return f"{self.format_title(kind)}: {name}", spec

    def format_title(self, kind: str) -> str:
        """Format the title of a figure, without the name of its copula.

        Parameters
        ----------
        kind : str
            A `kind` of `Fit.plot`.
        """
        depth = f" at {self.summary.sample.tail_depth:.1%}" if kind in ("lower", "upper") else ""
        return _PLOT_TITLES[kind] + depth

    def _get_copula_data(self, name: str) -> Mapping[str, Any]:
        if name not in self.plot_data["copulas"]:
            raise InputError(_NO_OBSERVATIONS_MESSAGE.format(f"a plot of {name}"))
        if problem := self.plot_data["copulas"][name].get("problem"):
            raise InputError(f"The {name} copula could not be plotted ({problem}).")
        return self.plot_data["copulas"][name]

    def _plot_copula(self, kind: str, name: str, asset_indices: list[int]) -> FigureSpec:
        copula_data, tickers = self._get_copula_data(name), [self.tickers[index] for index in asset_indices]
        scores = self.plot_data["sample"].get("scores")
        observed = scores and [scores[index] for index in asset_indices]
        if kind in ("points", "normal"):
            simulated = [copula_data["scores"][index] for index in asset_indices]
            spec = figures.plot_points(observed, simulated, tickers, normal=kind == "normal")
            if not observed:
                spec["layout"]["annotations"][0]["text"] += " (saved without observations)"
            return spec
        if kind not in copula_data:
            if kind == "correlation":
                raise InputError(f"Only dcc's correlation moves, not {name}'s. Add dcc to the copulas.")
            if len(self.tickers) > 2:
                raise InputError(f"The {kind} plot is for two assets. Try points, normal, tails or tau.")
            raise InputError(_NO_OBSERVATIONS_MESSAGE.format(f"the {kind} plot"))
        if kind == "kendall":
            return figures.plot_kendall_qq(*copula_data[kind])
        if kind == "correlation":
            return figures.plot_correlation_path(copula_data[kind])
        return (figures.plot_density if kind == "density" else figures.plot_quantile_curves)(
            copula_data[kind], observed, tickers
        )

    def _plot_tails(self, copula: str | None) -> FigureSpec:
        copulas = {copula: self._get_copula_data(copula)} if copula else self.plot_data["copulas"]
        sample = self.summary.sample
        # Without plots.json, the sample's tail dependence is known only at the depth in fit.json.
        single_depth = {
            "depth": [sample.tail_depth],
            "lower": [sample.lower_at_depth],
            "upper": [sample.upper_at_depth],
        }
        curves = {
            name: copula_data["tails"] for name, copula_data in copulas.items() if "tails" in copula_data
        }
        return figures.plot_tail_dependence(self.plot_data["sample"].get("tails", single_depth), curves)

    def _plot_margin(self, ticker: str) -> FigureSpec:
        if not self.plot_data["sample"]:
            raise InputError(_NO_OBSERVATIONS_MESSAGE.format("the margins plot"))
        return figures.plot_margin_qq(
            self.plot_data["sample"]["margins"][ticker], ticker, self.summary.config["input"]
        )

    def _plot_matrices(self, measure: str, name: str) -> FigureSpec:
        records: dict[str, SampleMeasures | CopulaFit] = {
            "Observed": self.summary.sample,
            "Fitted": self.summary.fits[name],
        }
        panels = {heading: get_measure_matrix(record, measure) for heading, record in records.items()}
        return figures.plot_matrices(panels, self.tickers, signed=measure == "tau")
