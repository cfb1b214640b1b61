"""`copulatrade explore`: a local web page for pairs, backtests and saved results."""
