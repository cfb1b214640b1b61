"""The page, tables and figures of `screen`."""
