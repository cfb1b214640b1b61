"""Two levels of help: `--help` shows the usual options and examples, and `--help-all` shows every option."""

import re
from typing import Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

_SHOW_ALL_KEY = "copulatrade.help_all"


class _Usage(NamedTuple):
    #: The flags that `--help` shows, separated by spaces, in display order.
    flags: str
    #: Arguments of the command, one string per example.
    examples: tuple[str, str]


_USAGES = {
    "backtest": _Usage(
        "--pair --universe --top --data --start --end --copula --strategy --param --train --trade "
        "--fee-bps --slippage-bps --config --out --open",
        (
            "--pair KO,PEP --data sample --start 2015",
            "--universe all --top 5 --data sample --start 2020 --copula student",
        ),
    ),
    "sweep": _Usage(
        "--grid --pair --universe --top --data --start --end --copula --strategy --param --train --trade "
        "--config --out --open",
        (
            "--pair KO,PEP --data sample --start 2018 --grid open=0.4,0.6,0.8",
            "--pair XOM,CVX --data sample --start 2018 --grid train=126,252",
        ),
    ),
    "screen": _Usage(
        "--universe --groups --members --data --start --end --copula --strategy --param --train --trade "
        "--min-tau --config --out --open",
        (
            "--universe all --data sample --start 2020 --copula student",
            "--universe KO,PEP,PG,WMT --data sample --start 2018",
        ),
    ),
    "signal": _Usage(
        "--config --pair --data --copula --trade-from --refit --capital --lot --holdings --fills --min-order "
        "--end --out --broker --json",
        (
            "--pair KO,PEP --data sample --copula student --refit half",
            "--pair KO,PEP --data sample --copula student --trade-from 2022 --lot 1",
        ),
    ),
    "track": _Usage(
        "--config --fills --pair --data --copula --trade-from --refit --capital --lot --end --out --open",
        (
            "--pair KO,PEP --data sample --copula student --trade-from 2022",
            "--config live.toml --fills fills.csv",
        ),
    ),
    "explore": _Usage(
        "--pair --data --start --end --copula --strategy --param --train --trade --config --port "
        "--no-browser",
        ("--data sample", "--pair KO,PEP --data prices.csv --start 2015"),
    ),
    "prices": _Usage(
        "--tickers --data --start --end --interval --resample --date-format --price-column --timezone "
        "--adjusted --refresh --offline --json",
        ("--data sample --tickers KO,PEP", "--data prices.csv --date-format %d/%m/%Y"),
    ),
    "fit": _Usage(
        "--pair --tickers --data --start --end --copula --margins --estimator --criterion --replicates "
        "--holdout --out --open",
        ("--pair KO,PEP --data sample --start 2022", "--tickers KO,PEP,XOM --data sample --start 2022"),
    ),
    "simulate": _Usage(
        "--pair --tickers --weights --data --start --end --copula --margins --scenarios --horizon --level "
        "--bars --out --save-scenarios",
        (
            "--pair KO,PEP --data sample --start 2020 --horizon 10 --level 0.99",
            "--pair KO,PEP --data sample --start 2020 --bars 500 --out paths.csv",
        ),
    ),
    "reproduce": _Usage(
        "--pair --target --donors --max-donors --figures --split --data --start --end --out --open",
        ("--open", "--pair KO,PEP --data sample --start 2018"),
    ),
}


def show_all_options(context: typer.Context, is_requested: bool) -> None:
    """Handle `--help-all`: print the help with every option, and exit.

    Parameters
    ----------
    context : typer.Context
        The command's context.
    is_requested : bool
        Whether the flag was given.
    """
    if is_requested:
        context.meta[_SHOW_ALL_KEY] = True
        typer.echo(context.get_help())
        context.exit()


class _PlainHelpOption:
    """Keeps `<bool>` out of the entry of `--help`, as `declare_switch` does for the other flags."""

    def get_help_option(self, ctx: Any) -> Any:
        option = super().get_help_option(ctx)  # type: ignore[misc]
        option.metavar = ""
        return option


class CommandGroup(_PlainHelpOption, TyperGroup):
    """The top-level command."""


class TwoLevelHelpCommand(_PlainHelpOption, TyperCommand):
    """A command whose `--help` is limited to its usual options, if it has many."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the help text.

        Parameters
        ----------
        ctx : typer.Context
            The command's context.
        formatter : HelpFormatter
            Receives the text.
        """
        usage = _USAGES.get(self.name or "")
        if usage is None or ctx.meta.get(_SHOW_ALL_KEY):
            super().format_help(ctx, formatter)
            return
        options = {flag: option for option in self.params for flag in option.opts}
        flags = [*usage.flags.split(), "--help-all"]
        records = filter(None, (options[flag].get_help_record(ctx) for flag in flags))
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        with formatter.section("Usual options"):
            # Typer puts a default that is given as text in parentheses.
            formatter.write_dl(
                [(flag, re.sub(r"\[default: \((.*)\)\]", r"[default: \1]", text)) for flag, text in records]
            )
        formatter.write("\nExamples:\n")
        for example in usage.examples:
            formatter.write(f"  copulatrade {self.name} {example}\n")
