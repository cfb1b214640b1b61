"""The quantstats page, rendered in a child process."""
