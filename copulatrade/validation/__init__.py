"""Significance and robustness tests of a backtest, its verdict and its warnings."""
