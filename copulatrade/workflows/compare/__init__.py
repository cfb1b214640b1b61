"""`compare`: runs, sweeps and screens side by side."""
