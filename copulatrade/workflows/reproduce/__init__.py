"""Replication of the paper's Table 1. Its same-bar accounting is not tradeable, and no backtest uses it."""
