"""The ways in which a case reaches the program: Python, the command line and the explorer's requests."""

import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from io import StringIO
from threading import Thread
from typing import Any, Literal

import httpx

import copulatrade as ct
from benchmarks.features.inputs import Inputs
from benchmarks.harness import measure_process
from copulatrade.cli.app import main
from copulatrade.workflows.explore.server import ExplorerServer
from copulatrade.workflows.explore.session import Session

type Task = Callable[[], object]

#: Shared, since creating a client takes longer than most requests.
_CLIENT = httpx.Client(timeout=300, trust_env=False)


@dataclass(frozen=True)
class Case:
    """One timed task."""

    #: The command, function, member or request.
    feature: str
    #: What sets it apart from the feature's other cases.
    variant: str
    #: Does the setup, which is not timed, and returns the task.
    prepare: Callable[[Inputs], Task]
    interface: Literal["python", "cli", "http"] = "python"

    @property
    def name(self) -> str:
        return f"{self.feature} {self.variant}".strip()


@dataclass(frozen=True)
class Call:
    """A command on a price file. An option's value may be a function of the inputs."""

    command: str
    file: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def resolve_options(self, inputs: Inputs) -> dict[str, Any]:
        options = {name: value(inputs) if callable(value) else value for name, value in self.options.items()}
        return {"data": inputs.get_file(self.file)} | options

    def prepare_function(self, inputs: Inputs) -> Callable[[], Any]:
        function = getattr(ct, "load_prices" if self.command == "prices" else self.command)
        return partial(function, **self.resolve_options(inputs))

    def prepare_command(self, inputs: Inputs, flags: Sequence[str] = ()) -> Task:
        option_flags = [
            f"--{'copula' if name == 'copulas' else name.replace('_', '-')}={item}"
            for name, value in self.resolve_options(inputs).items()
            for item in (value if isinstance(value, list) else [value])
        ]
        return prepare_command(inputs, self.command, *option_flags, *flags)


def prepare_command(inputs: Inputs, *arguments: object) -> Task:
    """Return a task that runs a command in a new process, or in this one for the warm-up size."""
    if inputs.scale >= 1:
        return partial(measure_process, "-m", "copulatrade", *map(str, arguments))
    directory, output = inputs.make_output_path().parent, StringIO()

    def run_in_process() -> None:
        with chdir(directory), redirect_stdout(output), redirect_stderr(output):
            try:
                main(list(map(str, arguments)))
            except SystemExit as error:
                assert not error.code, output.getvalue()

    return run_in_process


def _post_request(url: str, endpoint: str, query: Mapping[str, object]) -> None:
    endpoint_url = httpx.URL(url).copy_with(path=f"/api/{endpoint}")
    response = _CLIENT.post(endpoint_url, json=query)
    assert response.is_success, response.text


def prepare_explorer_start(inputs: Inputs) -> Task:
    """Return a task that starts `explore`, and ends when its page has been set up."""
    arguments = "explore", inputs.make_output_path(), "--no-browser", "--data", inputs.get_file("market.csv")

    def start_explorer() -> None:
        command = [sys.executable, "-m", "copulatrade", *arguments]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as process:
            try:
                _post_request(process.stdout.readline().strip(), "setup", {})
            finally:
                process.terminate()

    return start_explorer


def prepare_request(endpoint: str, query: Mapping[str, object], inputs: Inputs) -> Task:
    """Start an explorer that shows its first backtest and has one saved run, and return a request to it."""
    directory = inputs.make_output_path()
    directory.mkdir()
    inputs.saved_run.copy_into(directory)
    server = ExplorerServer(Session(directory, {"data": [str(inputs.get_file("assets.csv"))]}))
    (thread := Thread(target=server.run)).start()
    inputs.exit_stack.callback(thread.join)
    inputs.exit_stack.callback(server.stop)
    _post_request(server.url, "backtest", {})
    return partial(_post_request, server.url, endpoint, query)
