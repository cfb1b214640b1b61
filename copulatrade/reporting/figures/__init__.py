"""The figures that pages and notebooks share, as plain plotly dicts."""
