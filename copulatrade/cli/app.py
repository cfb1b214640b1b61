"""The `copulatrade` command."""

import gc
import os
import sys
import traceback
import warnings
from typing import Annotated

import typer

from copulatrade import progress
from copulatrade.cli.backtest import backtest
from copulatrade.cli.compare import compare
from copulatrade.cli.console import escape_unencodable_output, print_message
from copulatrade.cli.explore import explore
from copulatrade.cli.export import export
from copulatrade.cli.fit import fit
from copulatrade.cli.flags import declare_switch
from copulatrade.cli.help import CommandGroup, TwoLevelHelpCommand
from copulatrade.cli.presets import presets
from copulatrade.cli.prices import prices
from copulatrade.cli.reproduce import reproduce
from copulatrade.cli.screen import screen
from copulatrade.cli.signal import signal
from copulatrade.cli.simulate import simulate
from copulatrade.cli.strategies import strategies
from copulatrade.cli.sweep import sweep
from copulatrade.cli.track import track
from copulatrade.config.messages import keep_flags
from copulatrade.config.source import sample_fallback
from copulatrade.errors import CopulatradeWarning, InputError
from copulatrade.version import __version__

#: In the order of `--help`. Each function's name is the command's name.
_COMMANDS = (
    explore,
    screen,
    backtest,
    sweep,
    compare,
    signal,
    track,
    prices,
    fit,
    simulate,
    reproduce,
    export,
    strategies,
    presets,
)
#: The commands in which the sample replaces an unreachable Yahoo. Each names the sample in its title.
_RESEARCH_COMMANDS = ("explore", "screen", "backtest", "sweep", "prices", "fit", "simulate")

app = typer.Typer(
    cls=CommandGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for command in _COMMANDS:
    app.command(cls=TwoLevelHelpCommand)(command)


def _show_version(is_requested: bool) -> None:
    if is_requested:
        print(f"copulatrade {__version__}")
        raise typer.Exit


@app.callback()
def _configure_context(
    context: typer.Context,
    version: Annotated[
        bool, declare_switch("--version", "Print the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Backtest copula-based pairs trading, and learn how much of the result is luck."""
    token = sample_fallback.set(context.invoked_subcommand in _RESEARCH_COMMANDS)
    context.call_on_close(lambda: sample_fallback.reset(token))


@escape_unencodable_output()
def main(arguments: list[str] | None = None) -> None:
    """Run a command. Invalid input exits with status 2 and a message, without a traceback.

    Parameters
    ----------
    arguments : list of str, optional
        Command-line arguments. Defaults to `sys.argv[1:]`.
    """
    display = progress.ProgressDisplay()
    token = progress.listener.set(display)
    try:
        # Each command prints the warnings of its result itself.
        with keep_flags(), warnings.catch_warnings(action="ignore", category=CopulatradeWarning):
            app(arguments, prog_name="copulatrade")
    except InputError as error:
        print_message(f"Error: {error}")
        sys.exit(2)
    except OSError as error:  # such as a full disk
        print_message(f"Error: {error}")
        sys.exit(1)
    except MemoryError:
        print_message(
            "Error: out of memory. Use fewer tickers, bars, pairs or copulas, or a machine with more memory."
        )
        sys.exit(1)
    finally:
        display.clear()
        progress.listener.reset(token)


def _freeze_imported_objects(phase: str, info: dict[str, int]) -> None:
    """Exempt the existing objects from a garbage collection that starts during an import."""
    filenames = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    if phase == "start" and "<frozen importlib._bootstrap>" in filenames:
        gc.freeze()


def run_cli() -> None:
    """Run `main` as the process's entry point."""
    # Imports create millions of long-lived objects. Scanning them would take a tenth of a short command.
    gc.set_threshold(100_000)
    gc.callbacks.append(_freeze_imported_objects)
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow then shares freed memory with NumPy.
    try:
        main()
    finally:
        gc.freeze()
