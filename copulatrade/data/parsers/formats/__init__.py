"""File format readers, each of which produces a `Table`."""
