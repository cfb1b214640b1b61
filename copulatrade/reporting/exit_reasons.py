"""The exit reason of each trade, by name."""

import numpy as np

from copulatrade.execution.records import ExitReason
from copulatrade.execution.run import Run


def name_exit_reasons(run: Run) -> np.ndarray:
    """Name why each trade closed. A strategy's own reason replaces "signal" and "flip".

    Parameters
    ----------
    run : Run
        The backtest.

    Returns
    -------
    ndarray of str, of shape (trade_count,)
        In the order of the ledger's trades.
    """
    windows, trades = run.windows, run.ledger_simulation.trades
    names = np.array([code.name.lower() for code in ExitReason], dtype=object)[run.exit_reasons]
    is_signal_exit = np.isin(run.exit_reasons, [ExitReason.SIGNAL, ExitReason.FLIP])
    for variant_index, (signals, layer) in enumerate(run.list_signal_layers()):
        if (reasons := signals.signal_result.exit_reasons) is not None:
            trade_indices = np.flatnonzero((trades.variant == variant_index) & is_signal_exit)
            row = trades.closing_row[trade_indices]
            window_bar = trades.exit_order_bar[trade_indices] - windows.trade_start[row]
            # With forward filling, an order that waited for a price keeps the reason of its signal.
            own_names = windows.expand_to_bars(reasons[layer], np.array("", dtype=object), forward_fill=True)[
                row, window_bar
            ]
            names[trade_indices] = np.where(own_names == "", names[trade_indices], own_names)
    return names
