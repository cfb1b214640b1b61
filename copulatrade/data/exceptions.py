"""Exceptions for ambiguous or invalid price data, and input size limits."""

from copulatrade.errors import InputError

SIZE_LIMITS = {
    "bytes": 4_000_000_000,
    "bytes of JSON": 500_000_000,
    "rows": 100_000_000,
    "columns": 50_000,
    "cells": 500_000_000,
    "files": 50_000,
}


class AmbiguousFormatError(InputError):
    """A table can be parsed in more than one way.

    Parameters
    ----------
    cause : str
        Description of the ambiguity.
    remedy : str
        The option that resolves it.
    """

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


class InvalidSeriesError(AmbiguousFormatError):
    """A series is not one security's prices. Unless requested by name, it is skipped with a warning."""


def check_size(name: str, **sizes: int) -> None:
    """Raise `InputError` if a size exceeds `SIZE_LIMITS`.

    Parameters
    ----------
    name : str
        Name of the input, for the message.
    **sizes : int
        Sizes by key of `SIZE_LIMITS`.
    """
    for unit, size in sizes.items():
        if size > SIZE_LIMITS[unit]:
            raise InputError(
                f"{name} has more than {SIZE_LIMITS[unit]:,} {unit}, which is the limit. "
                "Keep only the tickers and dates that you need."
            )
