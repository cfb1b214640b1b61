"""`copulatrade simulate`."""

from typing import Any

from copulatrade.cli.console import print_message, print_notes, print_warnings, redirect_stdout_to_stderr
from copulatrade.cli.flags import with_flags
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.fitting import SimulateOutput
from copulatrade.config.options import pop_option_group
from copulatrade.errors import InputError, format_list


@with_flags(*COMMAND_OPTIONS["simulate"], SimulateOutput)
def simulate(flags: dict[str, Any]) -> None:
    """Draw scenarios from a fitted copula: a portfolio's VaR and expected shortfall, or a price file."""
    output = pop_option_group(flags, SimulateOutput)
    prices_path, scenarios_path = output.out, output.save_scenarios
    if "bars" in flags and not prices_path:
        raise InputError("--bars is the length of a price file. Add --out FILE.csv, or use --horizon.")
    if prices_path and scenarios_path and prices_path.resolve() == scenarios_path.resolve():
        raise InputError("--out and --save-scenarios name the same file. Change one of them.")

    from copulatrade.data.calendar import format_timestamp
    from copulatrade.storage.portable import require_not_input
    from copulatrade.storage.serialization import format_json
    from copulatrade.workflows.simulate import run as workflow
    from copulatrade.workflows.simulate.price_file import check_price_file, write_prices
    from copulatrade.workflows.simulate.report.tables import print_simulation
    from copulatrade.workflows.simulate.scenario_file import check_scenario_file

    if prices_path:
        check_price_file(prices_path, output.overwrite)
    if scenarios_path:
        check_scenario_file(scenarios_path, output.overwrite)
    files: dict[str, Any] = {"prices": None, "scenarios": None}
    with redirect_stdout_to_stderr():
        result = workflow.simulate(**flags)
        require_not_input(filter(None, (prices_path, scenarios_path)), result._content)
        if prices_path:
            prices = result.prices
            tickers = write_prices(prices, prices_path, output.overwrite)
            date_range = {
                "first": format_timestamp(prices.index[0]),
                "last": format_timestamp(prices.index[-1]),
                "bars": len(prices),
            }
            files["prices"] = {"file": str(prices_path), "tickers": tickers, **date_range}
    if scenarios_path:
        files["scenarios"] = {"file": str(result.save(scenarios_path, overwrite=output.overwrite))}
    print_warnings(result.warnings)
    if output.json:
        print(format_json(result._content | {"verdict": result.verdict} | files))
    else:
        print_simulation(result._content)
        print_notes(result.notes)
    if prices_path:
        print_message(f"Prices: {prices_path} ({len(prices):,} bars of {format_list(tickers, 8)})")
    if scenarios_path:
        print_message(f"Scenarios: {scenarios_path}")
