import inspect

import pytest

import copulatrade as ct
from benchmarks import features
from benchmarks.features.cases import CASES
from copulatrade.cli.app import app
from copulatrade.workflows.explore.api import Endpoints


def list_features(interface):
    return {case.feature for case in CASES if case.interface == interface}


def test_every_command_has_a_benchmark_case():
    commands = {command.callback.__name__ for command in app.registered_commands}
    assert list_features("cli") == commands | {"--help"}


def test_every_explorer_endpoint_has_a_benchmark_case():
    routes = Endpoints(None).build_router().routes
    assert list_features("http") == {route.path.replace("/api", "explore") for route in routes}


def test_every_public_function_and_result_method_has_a_benchmark_case():
    expected = {f"copulas.{name}" for name in ct.copulas.__all__} - {"copulas.Copula", "copulas.Margin"}
    for name in ct.__all__:
        value = getattr(ct, name)
        if inspect.isfunction(value):
            expected.add(name)
        elif inspect.isclass(value) and value.__module__.startswith("copulatrade.workflows"):
            methods = inspect.getmembers(value, inspect.isfunction)
            expected |= {name, *(f"{name}.{method}" for method, _ in methods if not method.startswith("_"))}
    assert list_features("python") == expected


def test_cases_are_filtered_by_pattern_and_interface_and_sorted_by_time():
    rows = features.run(False, ["copulas.F*", "presets"], "python")
    assert {row.label for row in rows} == {"copulas.FGM (python)", "copulas.Frank (python)"}
    assert rows[0].value >= rows[1].value > 0
    with pytest.raises(SystemExit, match="No case matches"):
        features.run(True, ["presets"], "python")
