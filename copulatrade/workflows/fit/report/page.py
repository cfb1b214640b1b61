"""The HTML report of `fit`."""

from dataclasses import replace
from math import inf, isnan
from pathlib import Path
from typing import Any

from copulatrade.errors import InputError
from copulatrade.reporting.assumptions import format_data_source
from copulatrade.reporting.figures.style import FigureSpec
from copulatrade.reporting.page import write_page
from copulatrade.workflows.fit.report.figures import MAX_SCATTER_POINTS
from copulatrade.workflows.fit.report.gallery import FitPlotter
from copulatrade.workflows.fit.report.tables import (
    Table,
    build_dependence_table,
    build_edges_table,
    build_scores_table,
    format_fit_parameters,
    format_margins,
    format_tickers,
)
from copulatrade.workflows.fit.returns import RETURNS_SOURCE
from copulatrade.workflows.fit.summary import CopulaFit, FitSummary

#: Number of assets whose margins the report plots.
MAX_MARGIN_PLOTS = 12
_COLUMN_TOOLTIPS = {
    "Copula": "The family that was fitted.",
    "Log-lik": "The log-likelihood: how probable the fit makes the bars. Higher is better, and more "
    "parameters always help.",
    "AIC": "Akaike's information criterion: twice the number of parameters, less twice the log-likelihood. "
    "Lower is better, and a gap under 2 means little.",
    "BIC": "The Bayesian information criterion: as AIC, but a parameter costs ln(bars), not 2. Lower is "
    "better.",
    "HQIC": "Hannan and Quinn's criterion: as AIC, but a parameter costs 2 ln(ln(bars)). Lower is better.",
    "L2": "The distance from the fitted copula to the sample's own. Lower is better.",
    "Kendall": "The distance between the fitted and observed distributions of C(u, v). Lower is better.",
    "Tau gap": "The root mean square gap between the pairs' fitted and observed tau. Lower is better.",
    "Tail gap": "The root mean square gap between fitted and observed tail dependence. Lower is better.",
    "p-value": "Of the test of fit. At 0.05 or less, the bars are unlikely to come from this family.",
    "Log score": "The mean log density of bars that the fit did not see. Higher is better, and "
    "independence has 0.",
    "Std error": "Of the gap to the highest log score. A gap within two of these may be chance.",
    "Parameters": "Their fitted values.",
    "Tau": "Kendall's rank correlation, from -1 to 1.",
    "Lower limit": "The chance that one asset crashes given that another does, as the crash grows extreme.",
    "Upper limit": "The chance that one asset soars given that another does, as the rise grows extreme.",
    "Lower": "The chance that one asset is among this share of its worst bars, given that another is.",
    "Upper": "The chance that one asset is among this share of its best bars, given that another is.",
    "Pair": "Two assets that the vine joins directly.",
    "Family": "The family that was chosen for them.",
}


def _build_copula_section(name: str, plotter: FitPlotter) -> dict[str, Any]:
    """Build the template context of one copula: its parameters and rows of figures."""
    fit, copula_data = plotter.summary.fits[name], plotter.plot_data["copulas"].get(name, {})
    if len(plotter.tickers) == 2:
        bivariate_kinds = [["density", "quantiles", "kendall"], ["correlation"]]
        kinds = [
            ["points", "normal"],
            *([kind for kind in row if kind in copula_data] for row in bivariate_kinds),
        ]
    else:
        kinds = [["points", "normal"], ["tau"], ["lower"], ["upper"]]
    rows: list[dict[str, FigureSpec]] = []
    problem = None
    try:
        for row in filter(None, kinds):
            rows.append({plotter.format_title(kind): plotter.build_figure(kind, name)[1] for kind in row})
    except InputError as error:
        problem = str(error)
    edges = _add_tooltips(build_edges_table(fit)) if fit.edges else None
    return {
        "name": name,
        "parameters": format_fit_parameters(name, fit),
        "rows": rows,
        "problem": problem,
        "edges": edges,
    }


def _sort_fits(summary: FitSummary) -> FitSummary:
    """Sort the fits by criterion, with the empirical copula and unscored fits last."""

    def get_sort_key(name: str) -> float:
        score = getattr(summary.fits[name], summary.config["criterion"])
        return inf if score is None or isnan(score) or name.startswith("empirical") else score

    return replace(
        summary, fits={name: summary.fits[name] for name in sorted(summary.fits, key=get_sort_key)}
    )


def _add_tooltips(table: Table) -> tuple[list[tuple[str, str]], list[list[str]]]:
    headings = [heading.replace("\n", " ") for heading in table[0]]
    return [(heading, _COLUMN_TOOLTIPS[heading.partition(" at ")[0]]) for heading in headings], table[1]


def _list_assumptions(summary: FitSummary, first_fit: CopulaFit) -> list[tuple[str, str]]:
    config, data, sample = summary.config, summary.data, summary.sample
    is_full_ml, mean_note = (
        config["estimator"] == "full-ml",
        ", means of the pairs" if len(data["tickers"]) > 2 else "",
    )
    is_given = data["source"] == RETURNS_SOURCE
    return [
        ("Data", format_data_source(data)),
        ("Period", f"{data['first']} to {data['last']}: {data['bars']:,} bars"),
        (
            "Fitted to",
            f"{sample.observations:,} {config['input']}" + (", as given" if is_given else " of log prices"),
        ),
        (
            "Rank correlation",
            f"Kendall's {sample.tau:.3f}, Spearman's {sample.spearman:.3f}{mean_note}",
        ),
        (
            "Margins",
            f"{config['margins']}, fitted with each copula"
            if is_full_ml
            else format_margins(first_fit.margins or {}),
        ),
        ("Estimator", config["estimator"] or "Each family's default"),
        ("Seed", str(config["seed"])),
        ("Checksum of the data", data["checksum"][:16]),
    ]


def write_fit_report(path: Path, plotter: FitPlotter) -> Path:
    """Write the HTML report and return its path.

    Parameters
    ----------
    path : Path
        Output file.
    plotter : FitPlotter
        Summary and figures of the fit.
    """
    summary, fits = plotter.summary, plotter.summary.fits
    margin_tickers = plotter.tickers[:MAX_MARGIN_PLOTS] if plotter.plot_data["sample"] else []
    return write_page(
        path,
        Path(__file__).with_name("fit.html"),
        summary=summary,
        tickers=plotter.tickers,
        subject=format_tickers(summary.tickers),
        source=format_data_source(summary.data),
        scores=_add_tooltips(build_scores_table(_sort_fits(summary))),
        dependence=_add_tooltips(
            build_dependence_table(_sort_fits(summary), lambda _: "listed with its plots")
        ),
        replicates=max(fit.replicates or 0 for fit in fits.values()),
        most_dots=MAX_SCATTER_POINTS,
        tails=plotter.build_figure("tails")[1],
        margins={ticker: plotter.build_figure("margins", tickers=[ticker])[1] for ticker in margin_tickers},
        sections=[_build_copula_section(name, plotter) for name in plotter.fitted_names],
        assumptions=_list_assumptions(summary, fits[plotter.fitted_names[0]]),
    )
