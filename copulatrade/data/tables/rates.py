"""Read interest rates and infer their unit: percent or fraction, annual or per period."""

import re

import numpy as np
import pandas as pd

from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.data.parsers.numbers import is_number
from copulatrade.data.parsers.table import normalize_name
from copulatrade.data.tables.factors import FRENCH_MISSING, MAX_FACTOR_VOLATILITY, read_dated_rows
from copulatrade.data.tables.grids import TableSource
from copulatrade.data.tables.text_table import TextTable
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list

_REQUIRED_COLUMNS = "a column of dates and one of rates"
_REMEDY = (
    "Give yearly rates with their sign, such as 4.5%, or name the column yearly_percent or yearly_fraction."
)
_FRED = r"(?:DGS|DTB|GS|TB|WGS|WTB)\d\w*|DFF|FF|EFFR|FEDFUNDS|SOFR\w*|OBFR|IORB|IUDSOIA|ECB\w+|IR[3S]T\w+"
#: US bills have paid up to 17% a year, so a larger unitless value may not be a fraction.
_MAX_PLAUSIBLE_RATE = 0.2


def read_rates(source: TableSource) -> pd.Series:
    """Read interest rates.

    Parameters
    ----------
    source : path, DataFrame or Series
        A date column and a rate column, or one of Kenneth French's factor files.

    Returns
    -------
    Series
        Annual rates as fractions, by ascending effective date. `attrs["units"]` describes the detected unit,
        and `attrs["warnings"]` lists defects.
    """
    text_table, date_column = read_dated_rows(source, "--cash-rate", _REQUIRED_COLUMNS)
    column = _find_rate_column(text_table, date_column)
    days = pd.DatetimeIndex(text_table.parse_required_timestamps(date_column).local, name="date").normalize()
    values = text_table.parse_values([column], unit="%")[:, 0]
    table = pd.DataFrame({"date": days, "rate": np.where(np.isin(values, FRENCH_MISSING), np.nan, values)})
    rates = text_table.drop_duplicate_rows(table.dropna(), "date").set_index("date")["rate"].sort_index()
    if rates.empty:
        raise InputError(f"{text_table.name} has no rates. It needs {_REQUIRED_COLUMNS}.")
    scale, units = _infer_units(text_table, date_column, column, rates)
    rates = rates * scale
    if rates.max() > 1 or rates.min() < -0.1:
        extreme_date = rates.abs().idxmax()
        raise InputError(
            f"{text_table.name}, read as {units}, gives {rates[extreme_date]:.0%} a year on "
            f"{extreme_date:%Y-%m-%d}. {_REMEDY}"
        )
    rates.attrs["units"] = f"{text_table.name} was read as {units}, which average {rates.mean():.2%} a year."
    rates.attrs["warnings"] = (
        _check_french_precision(text_table, rates) if text_table.find_column("rf") is not None else []
    )
    return rates


def _check_french_precision(text_table: TextTable, rates: pd.Series) -> list[Diagnostic]:
    """Warn if daily returns are rounded to 0.01%, which makes the yearly `rates` multiples of 2.52%."""
    periods = infer_periods_per_year(rates.index)
    step = periods * 1e-4
    multiples = rates.to_numpy() / step
    if periods < 200 or not np.allclose(multiples, multiples.round()):
        return []
    text = (
        f"The daily RF in {text_table.name} is rounded to 0.01% a day, so the cash rate moves in steps of "
        f"{step:.2%} a year and may be wrong by {step / 2:.2%}. Use French's monthly file, or FRED's DTB3."
    )
    return [Diagnostic(text, "rounded cash rate")]


def _find_rate_column(text_table: TextTable, date_column: int) -> int:
    if (rf_column := text_table.find_column("rf")) is not None:
        return rf_column
    columns = [n for n, name in enumerate(text_table.names) if name and n != date_column]
    columns = [n for n in columns if any(map(is_number, text_table.get_texts(n)))] or columns
    if len(columns) > 1:
        names = format_list((text_table.names[n] for n in columns), 8)
        raise InputError(f"{text_table.name} could give the rate by any of {names}. Keep one of them.")
    return columns[0]


def _infer_units(text_table: TextTable, date_column: int, column: int, rates: pd.Series) -> tuple[float, str]:
    """Return the factor that converts the rates to annual fractions, and a description of their unit."""
    name, max_rate = text_table.names[column], rates.abs().max()
    signs = {
        text.endswith("%")
        for text in text_table.get_texts(column)
        if is_number(text) and re.search("[1-9]", text)
    }
    if len(signs) > 1:
        raise InputError(f"{text_table.name} has rates with a % sign and without. {_REMEDY}")
    if normalize_name(name) == "rf":
        return _infer_french_units(text_table, rates)
    if True in signs or re.search("%|percent|pct", name.lower()):
        return 0.01, "yearly percentages"
    if "fraction" in normalize_name(name):
        return 1.0, "yearly fractions"
    if normalize_name(name).endswith("bps"):
        return 1e-4, "yearly basis points"
    if re.fullmatch(_FRED, name) or text_table.names[date_column] == "observation_date" or max_rate > 1:
        return 0.01, "yearly percentages"
    # Under a twentieth of a percent, these are more likely the returns of single days.
    if max_rate == 0 or (
        re.fullmatch("(?:cash|interest)?rate", normalize_name(name))
        and 5e-4 <= max_rate <= _MAX_PLAUSIBLE_RATE
    ):
        return 1.0, "yearly fractions"
    raise InputError(
        f"{text_table.name} does not show the unit of {name}, whose largest value is {max_rate:g}. It could "
        f"be a fraction or a percentage, of a year or of a row's period. {_REMEDY}"
    )


def _infer_french_units(text_table: TextTable, rates: pd.Series) -> tuple[float, str]:
    """Kenneth French's RF is the return of each row's day, week or month, in the unit of his factors."""
    periods, max_rate = infer_periods_per_year(rates.index), rates.abs().max()
    if (market_column := text_table.find_column("mktrf")) is None:
        is_percent = True
        is_ambiguous = len(rates) < 2 or 0 < max_rate * periods / 100 < 0.001
    else:
        returns = text_table.parse_values([market_column], unit="%")[:, 0]
        is_percent = np.sqrt(np.nanmean(returns**2) * periods) > MAX_FACTOR_VOLATILITY
        is_ambiguous = False
    scale = periods / 100 if is_percent else periods
    if is_ambiguous or max_rate * scale > _MAX_PLAUSIBLE_RATE:
        raise InputError(
            f"{text_table.name} has a column RF, but {max_rate:g} is no return of a row's period in percent, "
            "as Kenneth French's is. For yearly rates, name the column yearly_percent or yearly_fraction."
        )
    return scale, f"French's RF: returns in {'percent' if is_percent else 'fractions'}, {periods:g} to a year"


def describe_rates(rates: pd.Series, dates: pd.Index) -> str:
    """Describe the detected unit and the mean rate over a run, so that a wrong unit is visible.

    Parameters
    ----------
    rates : Series
        Result of `read_rates`.
    dates : Index
        Bar timestamps of the run.
    """
    mean = get_effective_rates(rates, dates).mean()
    return f"{rates.attrs['units']} On the dates of these prices, the mean is {mean:.2%}."


def get_effective_rates(rates: pd.Series, dates: pd.Index) -> np.ndarray:
    """Return the latest annual rate on or before each date, or 0 before the first.

    Parameters
    ----------
    rates : Series
        Result of `read_rates`.
    dates : Index of shape (bar_count,)
        Bar timestamps.
    """
    indices = np.searchsorted(rates.index.to_numpy(), dates.to_numpy(), side="right")
    return np.append(0.0, rates.to_numpy())[indices]
