"""`copulatrade explore`."""

import inspect
import sys
import webbrowser
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from threading import Thread
from typing import Annotated, Any

import typer

from copulatrade.cli.console import print_message, redirect_stdout_to_stderr
from copulatrade.cli.flags import with_flags
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.explore import ServerOptions
from copulatrade.config.options import pop_option_group

_DirectoryArgument = Annotated[
    Path, typer.Argument(help="Holds the saved results and the trial history.", metavar="[DIRECTORY]")
]


def _add_directory_argument(command: Callable[..., None]) -> Callable[..., None]:
    """Add the optional positional directory argument to a command built by `with_flags`."""
    argument = inspect.Parameter(
        "directory", inspect.Parameter.KEYWORD_ONLY, default=Path("reports"), annotation=_DirectoryArgument
    )
    flags = inspect.signature(command).parameters.values()
    command.__signature__ = inspect.Signature([argument, *flags])  # type: ignore[attr-defined]
    command.__annotations__["directory"] = _DirectoryArgument
    return command


@_add_directory_argument
@with_flags(ServerOptions, *COMMAND_OPTIONS["backtest"])
def explore(flags: dict[str, Any]) -> None:
    """Explore pairs, backtests and saved results in a browser, and count every trial."""
    options, directory = pop_option_group(flags, ServerOptions), flags.pop("directory")

    from copulatrade.workflows.explore.server import ExplorerServer
    from copulatrade.workflows.explore.session import Session

    with redirect_stdout_to_stderr():
        server = ExplorerServer(Session(directory, flags), options.port)
    print(server.url, flush=True)
    print_message("The explorer is running. Press Ctrl+C to stop it.")
    if not options.no_browser:
        # A terminal browser blocks until it exits.
        Thread(target=webbrowser.open, args=(server.url,), daemon=True).start()
    with redirect_stdout(sys.stderr), suppress(KeyboardInterrupt):
        server.run()
