"""Live trading: the latest bar's orders, and the tracking of actual fills."""
