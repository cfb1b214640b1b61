"""Small faults, injected by giving the reference broker a different option value than the backtest."""

from itertools import count, islice

from tests.execution.broker.audit import find_differences, run_backtest, run_broker
from tests.execution.broker.scenarios import draw_scenario

# (option, value in some scenarios, value that the broker gets instead)
FAULTS = (
    ("borrow_bps", 900, 899),
    ("slippage_bps", 30, 30.01),
    ("margin_bps", 600, 599),
    ("min_fee", 5, 5.01),
    ("lag", 2, 3),
    ("max_hold", 5, 6),
    ("stop_loss", 0.02, 0.022),
    ("delisting_return", -0.3, -0.299),
    ("size_on", "signal", "fill"),
    ("buffer", 0.05, 0.055),
    ("slots", 1, 2),
    ("target_vol", 0.05, 0.0501),
    ("max_weight", 0.11, 0.1101),
    ("max_group", 0.17, 0.1701),
    ("max_gross", 0.43, 0.4301),
    ("impact", 1, 1.001),
)


def is_fault_detected(fault):
    """Return whether the fault causes a difference in one of the first 20 scenarios with that option."""
    name, value, faulty_value = fault
    for mix in islice((mix for mix in map(draw_scenario, count()) if mix.options.get(name) == value), 20):
        result = run_backtest(mix)
        if find_differences(result, run_broker(mix, result, **{name: faulty_value})):
            return not find_differences(result, run_broker(mix, result))
    return False
