"""The `screen` command: backtest every pair of a universe."""
