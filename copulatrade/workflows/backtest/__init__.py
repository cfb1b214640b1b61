"""The `backtest` command: its entry function, result and report."""
