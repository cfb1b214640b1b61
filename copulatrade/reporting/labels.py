"""Display names, number formats and definitions of the metrics."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from copulatrade.config.names import COPULAS

#: Heading and format of each metric.
METRIC_LABELS = {
    "total_return": ("Total return", ".1%"),
    "annual_return": ("Annual return", ".2%"),
    "annual_volatility": ("Annual vol", ".2%"),
    "sharpe": ("Sharpe", ".2f"),
    "sortino": ("Sortino", ".2f"),
    "calmar": ("Calmar", ".2f"),
    "max_drawdown": ("Max drawdown", ".1%"),
    "win_rate": ("Win rate", ".1%"),
    "profit_factor": ("Profit factor", ".2f"),
    "var_95": ("VaR 95", ".2%"),
    "cvar_95": ("CVaR 95", ".2%"),
    "trades": ("Trades", ",.0f"),
    "trade_win_rate": ("Trades won", ".0%"),
    "exposure": ("In market", ".0%"),
    "turnover": ("Annual turnover", ",.1f"),
}

#: The metrics shown for each copula at the top of a page and on the terminal.
HEADLINE_METRICS = (
    *("total_return", "annual_return", "annual_volatility", "sharpe", "sortino", "calmar", "max_drawdown"),
    *("win_rate", "profit_factor", "var_95", "trades"),
)

#: Headings for which lower is better, so that the first click sorts in ascending order.
ASCENDING_HEADINGS = frozenset(
    {"AIC", "BIC", "HQIC", "L2", "Kendall", "Tau gap", "Tail gap", "Permutation p", "Adjusted p"}
)

#: Tooltip of each table heading.
HEADING_DESCRIPTIONS = {
    "Total return": "Final equity over the starting capital, less one, after all costs.",
    "Annual return": "The total return as a compound rate a year.",
    "Annual vol": "The standard deviation of the bars' returns, annualised.",
    "Sharpe": "Mean return over its standard deviation, annualised, after costs and over any cash rate.",
    "Sortino": "As Sharpe, but only losses count as risk.",
    "Calmar": "Annual return over the maximum drawdown.",
    "Max drawdown": "The deepest fall of equity from an earlier peak.",
    "Win rate": "The share of bars that gained, among those that gained or lost.",
    "Profit factor": "The sum of the gaining bars' returns over that of the losing bars'.",
    "VaR 95": "One bar in twenty had a return below this.",
    "CVaR 95": "The mean return of the worst twentieth of the bars.",
    "Trades": "Round trips of a pair, from flat to flat or to a flip. One that is still open counts.",
    "Trades won": "The share of trades that made a profit after costs.",
    "In market": "The share of bars that end with any position, however small.",
    "Invested": "The gross value held, long and short, over equity, on average.",
    "Annual turnover": "The value bought and sold in a year, as a multiple of equity.",
    "Probabilistic Sharpe": "The confidence that the true Sharpe ratio is above zero. 0.95 is the usual bar.",
    "Deflated Sharpe": "The confidence that the true Sharpe ratio beats that of the luckiest variant tried.",
}

#: Label of each `reason` in trades.csv.
EXIT_REASON_LABELS = {
    "signal": "signal",
    "flip": "flip",
    "flag_stop": "flag stop",
    "window_end": "window end",
    "session_end": "session end",
    "max_hold": "max hold",
    "stop_loss": "stop loss",
    "no_price": "no price",
    "ruin": "ruin",
    "open": "still open",
}


def get_row_heading(names: Iterable[str]) -> str:
    """Return the heading of a column of row names: "Copula" if all are built-in copulas, else "Strategy".

    Parameters
    ----------
    names : iterable of str
        Row names, such as "clayton180", "student5+frank", "ou" or a plug-in's.
    """
    families = {part.rstrip("0123456789.") for name in names for part in name.split("+")}
    copulas = {name.rstrip("0123456789") for name in (*COPULAS, "vine", "any")}
    return "Copula" if families <= copulas else "Strategy"


def format_number(value: Any, spec: str = ".2f") -> str:
    """Format a number, or return "-" if it is None or not finite.

    Parameters
    ----------
    value : float or None
        The number. From 1e9 in magnitude it is shown in scientific notation.
    spec : str
        Python format specification.
    """
    if value is None or not math.isfinite(value):
        return "-"
    return format(value, "z" + spec if abs(value) < 1e9 else ".2e")


def format_base_names(paths: str) -> str:
    """Reduce each path to its last component, since a full path in a shared page reveals the user name.

    Parameters
    ----------
    paths : str
        Paths separated by ", ".
    """
    return ", ".join(re.split(r"[/\\]", path.rstrip("/\\"))[-1] for path in paths.split(", "))


def format_report_title(subject: str, data: Mapping[str, Any]) -> str:
    """Format a title with the trading period and the price source.

    Parameters
    ----------
    subject : str
        What was traded, such as "KO/PEP".
    data : mapping
        The `data` section of a result summary.
    """
    first_date = data.get("traded_from", data["first"])
    return f"{subject}, {first_date} to {data['last']} ({format_base_names(data['source'])})"
