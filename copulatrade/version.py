"""Version numbers of the package and of the backtest engine."""

__version__ = "0.4.0"
#: Increment on any change to the values of sweep or screen rows, or to the arrays in their checkpoints.
#: Checkpoints of another engine version are recomputed. A directory that records no version has version 1.
ENGINE_VERSION = 4
#: The version of a summary whose result has a Parquet table, and the newest that this release reads.
#: In version 2, daily.parquet was ordered by copula instead of by date.
PARQUET_FORMAT_VERSION = 3
