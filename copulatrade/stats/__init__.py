"""Performance metrics, risk measures and significance tests."""
