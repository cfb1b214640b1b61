"""The page, tables and figures of `fit`."""
