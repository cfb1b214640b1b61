"""The tables and figures of `simulate`."""
