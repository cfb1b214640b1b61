"""The page, tables and figures of `sweep`."""
