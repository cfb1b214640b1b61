"""Run a backtest as far as its signals."""

from copulatrade.workflows.request import parse_request, start_run


def start_test_run(prices, **options):
    selection = {} if options.keys() & {"universe", "target"} else {"pair": "A,B"}
    return start_run(
        parse_request(prices, selection | {"copulas": "gaussian", "train": 100, "trade": 50} | options)
    )


def compute_signal_result(prices, **options):
    return start_test_run(prices, **options).strategy_signals[0].signal_result
