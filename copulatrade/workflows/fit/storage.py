"""Write the output files of `fit`, and rebuild copulas and plot data from them without refitting."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from copulatrade.config.names import DEFAULT_COPULAS, MULTIPARAMETER_COPULAS, parse_fixed_nu
from copulatrade.copulas import MultivariateGaussian, MultivariateStudentT, registry
from copulatrade.copulas.rotation import rotate
from copulatrade.reporting.result import read_versioned_json
from copulatrade.storage.serialization import write_csv, write_json
from copulatrade.workflows.fit.plot_data import PlotData, build_copula_plot_data
from copulatrade.workflows.fit.summary import CopulaFit, FitSummary

_PLOTS_FORMAT_VERSION = 1
_PARAMETRIC_FAMILIES = (*DEFAULT_COPULAS, *MULTIPARAMETER_COPULAS, "n13", "fgm", "independence")
#: Maps the name of a rotated or unrotated family to (family, rotation in degrees).
_ROTATIONS = {
    f"{base_name}{degrees or ''}": (base_name, degrees)
    for base_name in _PARAMETRIC_FAMILIES
    for degrees in (0, 90, 180, 270)
}


def write_fit(
    directory: Path, summary: FitSummary, table: pd.DataFrame, plot_data: Mapping[str, Any]
) -> None:
    """Write fit.json, fit.csv and plots.json.

    Parameters
    ----------
    directory : Path
        Staging directory.
    summary : FitSummary
        Results of the comparison.
    table : DataFrame
        One row for each copula.
    plot_data : mapping
        Output of `build_plot_data`.
    """
    write_json(summary.to_dict(), directory / "fit.json")
    write_csv(table, directory / "fit.csv")
    text = json.dumps({"format": _PLOTS_FORMAT_VERSION, **plot_data}, separators=(",", ":"), allow_nan=False)
    (directory / "plots.json").write_text(text, encoding="utf-8")


def read_plot_data(directory: Path) -> PlotData | None:
    """Read plots.json. Return None if it is absent, as in the output of release 0.1.

    Parameters
    ----------
    directory : Path
        Output directory of a fit.
    """
    path = directory / "plots.json"
    return read_versioned_json(path, _PLOTS_FORMAT_VERSION) if path.exists() else None


def rebuild_copulas(summary: FitSummary) -> dict[str, Any]:
    """Rebuild, by name, the built-in copulas that their saved parameters determine.

    Parameters
    ----------
    summary : FitSummary
        Saved results.
    """
    rebuilt = {name: _rebuild_copula(fit, len(summary.tickers)) for name, fit in summary.fits.items()}
    return {name: copula for name, copula in rebuilt.items() if copula is not None}


def _rebuild_copula(fit: CopulaFit, asset_count: int) -> Any:
    family, parameters = fit.family, fit.parameters
    if family is None or parameters is None:  # The fit failed.
        return None
    if asset_count == 2 and family in _ROTATIONS:
        base_name, degrees = _ROTATIONS[family]
        return rotate(registry.get_family(base_name)(**parameters), degrees)
    if asset_count == 2:
        return registry.get_family(family)(parameters["rho"]) if parse_fixed_nu(family) else None
    if correlation := (fit.matrices or {}).get("correlation"):
        nu = parse_fixed_nu(family) or parameters.get("nu")
        return MultivariateStudentT(correlation, nu) if nu else MultivariateGaussian(correlation)
    return (
        registry.get_multivariate_family(family)(parameters["theta"], asset_count)
        if family in _ROTATIONS
        else None
    )


def simulate_plot_data(summary: FitSummary, copulas: Mapping[str, Any]) -> PlotData:
    """Build plot data without observations, for a result that has no plots.json.

    Parameters
    ----------
    summary : FitSummary
        Saved results.
    copulas : mapping
        Output of `rebuild_copulas`.
    """
    bar_count, seed = summary.sample.observations, summary.config["seed"]
    return {
        "sample": {},
        "copulas": {
            name: build_copula_plot_data(copula, bar_count, seed) for name, copula in copulas.items()
        },
    }
