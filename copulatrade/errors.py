"""The package's exception and warning classes, and helpers that format their messages."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Invalid user input. The message names the cause and the remedy."""


class CopulatradeWarning(UserWarning):
    """The category of the warnings that the Python functions emit with `warnings.warn`."""


def format_list(names: Iterable[object], max_count: int = 25) -> str:
    """Join names with commas, truncating a long list.

    Parameters
    ----------
    names : iterable
        Items, each converted with `str`.
    max_count : int
        Number of items shown before "and N more".
    """
    items = [str(name) for name in names]
    suffix = f" and {len(items) - max_count} more" if len(items) > max_count else ""
    return ", ".join(items[:max_count]) + suffix


def make_unknown_name_error(kind: str, name: object, known_names: Iterable[str]) -> InputError:
    """Build the error for an unknown name, with the closest match as a suggestion.

    Parameters
    ----------
    kind : str
        What the name identifies, such as "copula".
    name : object
        The rejected name.
    known_names : iterable of str
        Valid names.
    """
    choices = {choice.casefold(): choice for choice in known_names}
    matches = difflib.get_close_matches(str(name).casefold(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {choices[matches[0]]!r}?" if matches else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Available: {format_list(choices.values()) or 'none'}.")


def format_count(count: int, noun: str) -> str:
    """Format a count with its noun, as in "1,200 bars".

    Parameters
    ----------
    count : int
        Number of items.
    noun : str
        Singular noun whose plural ends in "s".
    """
    return f"{count:,} {noun}{'s' * (count != 1)}"
