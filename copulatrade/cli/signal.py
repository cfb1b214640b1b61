"""`copulatrade signal`."""

from typing import Any

from copulatrade.cli.console import (
    MAX_PRINTED_WARNINGS,
    print_message,
    print_warnings,
    redirect_stdout_to_stderr,
)
from copulatrade.cli.flags import split_output_options, with_flags
from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.options import get_option_names
from copulatrade.config.runtime import OrdersOutput


@with_flags(*COMMAND_OPTIONS["signal"], OrdersOutput)
def signal(flags: dict[str, Any]) -> None:
    """Say what to hold after the latest bar, and which orders to place: the end of the same backtest."""
    _, output = split_output_options("signal", flags, OrdersOutput)

    from copulatrade.storage.serialization import format_json
    from copulatrade.workflows.live import signal as workflow
    from copulatrade.workflows.live.order_file import check_orders_file

    if output.orders:
        check_orders_file(output.orders, output.overwrite, output.broker)
    with redirect_stdout_to_stderr():  # the workflow reads --config itself, to say what came from there
        result = workflow.signal(
            **{key: flags[key] for key in flags if key not in get_option_names(OrdersOutput)}
        )
    if output.orders:
        result.save(output.orders, broker=output.broker, overwrite=output.overwrite)  # type: ignore[arg-type]
    print_warnings(result.warnings, max_count=MAX_PRINTED_WARNINGS)
    if output.json:
        print(format_json(result._build_json_payload()))
    else:
        result._print_summary()
    if output.orders:
        print_message(f"Orders: {output.orders}")
