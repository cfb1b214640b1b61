"""The `sweep` command: backtest every point of a parameter grid."""
