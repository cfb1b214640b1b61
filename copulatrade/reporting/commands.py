"""The backtest command and Python call that a sweep or a screen suggests for one of its rows.

The command passes the output directory to `--after`, so that the verdict corrects for multiple testing. It
fixes `--start` and `--end`, so that it reproduces the row after the price file has grown.
"""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from copulatrade.config.options import format_flag
from copulatrade.config.strategy_names import parse_row_name
from copulatrade.plugins.components import is_object_reference
from copulatrade.plugins.kinds import COPULA, HEDGE, SELECTOR, STRATEGY

#: Options that describe how a DataFrame was parsed, and do not apply to the prices in the output directory.
_DATAFRAME_PARSER_OPTIONS = (
    *("date_column", "price_column", "ticker_column", "date_format", "decimal"),
    *("timezone", "file_timezone", "resample", "currency", "benchmark"),
)


def get_row_options(row_name: str, config: Mapping[str, Any]) -> dict[str, str]:
    """Return the options `strategy` and `copulas` that narrow a saved config to one result row.

    A baseline and the blend need the whole config, and so have neither.

    Parameters
    ----------
    row_name : str
        Name of the result row.
    config : mapping
        The `config` section of a result summary.
    """
    strategy_name, copula = parse_row_name(row_name, config["strategy"])
    options = {"strategy": strategy_name if isinstance(config["strategy"], dict) else None, "copulas": copula}
    return {name: value for name, value in options.items() if value}


def format_row_arguments(options: Mapping[str, str]) -> dict[str, list[str]]:
    """Format options as command-line arguments ("words") and as Python source text ("keywords").

    Parameters
    ----------
    options : mapping
        Output of `get_row_options`.
    """
    flags = {name: "--copula" if name == "copulas" else format_flag(name) for name in options}
    return {
        "words": [argument for name, value in options.items() for argument in (flags[name], value)],
        "keywords": [f"{name}={value!r}" for name, value in options.items()],
    }


class SuggestedCommand(NamedTuple):
    """The arguments that the backtests of all rows share. commands.js adds those of the selected row.

    Attributes
    ----------
    cli_arguments : list of str or None
        Trailing command-line arguments, or None if only Python can repeat the run.
    directory : str
        Output directory, the prefix of every path in `cli_arguments`.
    positional_arguments, keywords : list of str
        Source text of the Python call's arguments, besides `config` and `after`.
    """

    cli_arguments: list[str] | None
    directory: str
    positional_arguments: list[str]
    keywords: list[str]

    @classmethod
    def from_summary(cls, summary: Mapping[str, Any], output_directory: Path) -> SuggestedCommand:
        """Build the shared arguments from a sweep or a screen.

        Parameters
        ----------
        summary : mapping
            The result summary.
        output_directory : Path
            Directory in which the result is saved.
        """
        config, directory = summary["config"], str(output_directory)
        start, end = _get_date_range(summary)
        arguments = ["--config", directory, "--after", directory, "--start", start, "--end", end]
        positional, keywords, has_cli_form = [], [f'start="{start}"', f'end="{end}"'], True
        if not config.get("data"):  # The closes of a DataFrame are stored in the output directory.
            positional = ["prices"]
            arguments += ["--data", f"{directory}/chunks/input-prices.parquet"]
            arguments += [
                argument
                for name in _DATAFRAME_PARSER_OPTIONS
                if config.get(name)
                for argument in (format_flag(name), "none")
            ]
            grid = summary.get("grid", {})
            fills_at_open = "open" in (config["fill"], *grid.get("fill", ()))
            has_cli_form = not (fills_at_open or config.get("impact") or "impact" in grid)
        for kind in (STRATEGY, SELECTOR, HEDGE, COPULA):
            if is_object_reference(kind, config.get(kind.option)):
                keywords, has_cli_form = [*keywords, f"{kind.option}={kind.option}"], False
        return cls(arguments if has_cli_form else None, directory, positional, keywords)

    def strip_parent_directories(self) -> SuggestedCommand:
        """Name the output directory without its parents. A page gets the full path from its own URL."""
        name = Path(self.directory).name
        arguments = self.cli_arguments and [
            name + argument.removeprefix(self.directory) if argument.startswith(self.directory) else argument
            for argument in self.cli_arguments
        ]
        return self._replace(cli_arguments=arguments, directory=name)

    def print_command(self, row_description: str, options: Sequence[str]) -> None:
        """Print the command, unless only Python can repeat the run.

        Parameters
        ----------
        row_description : str
            The row to backtest, such as "the best point".
        options : sequence of str
            Command-line arguments specific to that row.
        """
        if self.cli_arguments:
            command = " ".join(
                map(quote_shell_argument, ["copulatrade", "backtest", *options, *self.cli_arguments])
            )
            print(f"\nTo backtest {row_description}, allowing for this search:\n  {command}")


def quote_shell_argument(argument: str) -> str:
    """Quote an argument for the parent shell, by the same rules as commands.js.

    Parameters
    ----------
    argument : str
        One command-line argument. On Windows, the variable PROMPT distinguishes cmd from PowerShell.
    """
    if os.name != "nt":
        return shlex.quote(argument)
    if re.fullmatch(r"(--)?[\w/\\][\w:./\\-]*", argument):
        return argument
    if "PROMPT" not in os.environ:
        return "'" + re.sub("['\u2018\u2019]", r"\g<0>\g<0>", argument) + "'"
    escaped = re.sub(r'(\\+)(?=["%]|$)', r"\1\1", argument).replace('"', '""').replace("%", '"^%"')
    return f'"{escaped}"'


def _get_date_range(summary: Mapping[str, Any]) -> tuple[str, str]:
    config, data = summary["config"], summary["data"]
    last = data.get("latest", data["last"])
    if data["source"] == "yahoo" and config.get("interval") in ("1wk", "1mo", "3mo"):
        last = config["end"]  # Yahoo labels these bars with their start date.
    elif data["periods_per_year"] > 400 and " " not in last:
        last += " 00:00:00"  # A date without a time would include the rest of that day.
    return data["first"], last
