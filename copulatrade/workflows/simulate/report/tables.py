"""Format the results of `simulate` as text."""

from collections.abc import Mapping
from typing import Any

from copulatrade.errors import format_count
from copulatrade.reporting.labels import format_number
from copulatrade.reporting.terminal.table import print_table
from copulatrade.workflows.fit.report.tables import format_fit_parameters, format_period_title, print_margins
from copulatrade.workflows.fit.summary import CopulaFit
from copulatrade.workflows.simulate.simulation import METHODS, find_unstable_methods

_RISK_MEASURES = ("var", "expected_shortfall")
_MAX_PRINTED_ASSETS = 20


def format_title(content: Mapping[str, Any]) -> str:
    """Format the assets, period and position of a simulation.

    Parameters
    ----------
    content : mapping
        The simulation's summary.
    """
    return f"{format_period_title(content['data'])}. {_format_position(content)}"


def _format_position(content: Mapping[str, Any]) -> str:
    tickers, horizon = content["data"]["tickers"], content["config"]["horizon"]
    weights = [asset["weight"] for asset in content["assets"].values()]
    if weights == [0.5, -0.5]:
        description = f"Half of capital long {tickers[0]} and half short {tickers[1]}"
    else:
        long, short = (sum(max(side * weight, 0) for weight in weights) for side in (1, -1))
        sides = [f"{size:,.0%} {side}" for size, side in ((long, "long"), (short, "short")) if size]
        description = f"{len(tickers)} assets, {' and '.join(sides)}"
    return f"{description}, held {format_count(horizon, 'bar')}"


def format_verdict(content: Mapping[str, Any]) -> str:
    """Format the simulated risk, and how much the copula and the margins each contribute.

    Parameters
    ----------
    content : mapping
        The simulation's summary.
    """
    risk, level = content["risk"], content["config"]["level"]
    shortfall = {key: format_number(row["expected_shortfall"], ".2%") for key, row in risk.items()}
    shortfall |= dict.fromkeys(find_unstable_methods(risk), "unstable")
    value_at_risk = format_number(risk["monte_carlo"]["var"], ".2%")
    text = (
        f"At {level * 100:.10g}%, the value at risk is {value_at_risk} and the "
        f"expected shortfall is {shortfall['monte_carlo']}. The expected shortfall would be "
        f"{shortfall['gaussian_copula']} with a Gaussian copula, {shortfall['normal_margins']} with normal "
        f"margins, and {shortfall['gaussian_normal']} with both."
    )
    if any(margin["name"] == "garch" for margin in content["model"]["margins"].values()):
        text += " GARCH margins start from the latest volatility, and normal ones have the period's average."
    return text


def print_simulation(content: Mapping[str, Any]) -> None:
    """Print the model, the risk table and the assets' contributions.

    Parameters
    ----------
    content : mapping
        The simulation's summary.
    """
    config, model, risk = content["config"], content["model"], content["risk"]
    print(format_period_title(content["data"]))
    parameters = format_fit_parameters(model["copula"], CopulaFit.from_dict(model))
    print(f"Copula:  {model['copula']} ({parameters}), {model['sampler']} sampler")
    print_margins(model["margins"])
    print()
    rows = [
        [
            method,
            *(format_number(risk[key][measure], ".2%") for measure in _RISK_MEASURES),
            format_number(risk[key].get("outcomes"), ",.0f"),
        ]
        for key, method in METHODS.items()
    ]
    headers = ["Method", f"VaR {config['level'] * 100:.10g}", "Expected shortfall", "Outcomes"]
    print_table(headers, rows, title=_format_position(content))
    errors = [format_number(risk["monte_carlo"][f"{measure}_error"], ".3%") for measure in _RISK_MEASURES]
    print(f"\nMonte Carlo standard errors: {errors[0]} and {errors[1]}, with seed {config['seed']}.\n")
    _print_assets(content["assets"])
    print(f"\n{format_verdict(content)}")


def _print_assets(assets: Mapping[str, Mapping[str, Any]]) -> None:
    columns = {"weight": ",.1%", "expected_shortfall": ".2%", "share": ".1%", "historical_share": ".1%"}
    largest = sorted(assets, key=lambda ticker: -abs(assets[ticker]["share"] or 0))[:_MAX_PRINTED_ASSETS]
    rows = [
        [name, *(format_number(assets[name][key], spec) for key, spec in columns.items())] for name in largest
    ]
    suffix = (
        f": the {len(largest)} largest of {len(assets)}; --json has all" if len(largest) < len(assets) else ""
    )
    headers = ["Asset", "Weight", "Shortfall", "Share", "Historical share"]
    print_table(headers, rows, title=f"Each asset's part of the shortfall{suffix}")
