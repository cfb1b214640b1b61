"""Declare each option once, as a Python keyword, a command-line flag and a TOML key."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from typing import Any, Literal, Self

from copulatrade.config.values import convert_value, split_names
from copulatrade.errors import InputError, make_unknown_name_error

#: The first stage that a sweep recomputes when an option changes: formation, signals or execution.
SweepStage = Literal["fit", "orders", "rest"]


def option(
    default: Any,
    help: str,
    *,
    panel: str,
    flag: str | None = None,
    metavar: str | None = None,
    choices: Sequence[str] = (),
    within: tuple[float, float] | None = None,
    needs: str | None = None,
    parse: Callable[[Any], Any] | None = None,
    python: str | None = None,
    grid: SweepStage | None = None,
    assumed: bool = False,
) -> Any:
    """Declare a dataclass field that is a flag, a TOML key and a Python keyword.

    Parameters
    ----------
    default : object
        Default value. A tuple or a dict makes the flag repeatable.
    help : str
        Help text.
    panel : str
        Section of `--help`.
    flag : str, optional
        The flag. Defaults to the field's name with hyphens.
    metavar : str, optional
        Placeholder for the value in `--help`.
    choices : sequence of str
        Allowed values.
    within : tuple of (float, float), optional
        Inclusive bounds.
    needs : str, optional
        Option that must be set if this one differs from its default.
    parse : callable, optional
        Parser that replaces validation by the field's annotation.
    python : str, optional
        Type of the Python keyword, if wider than the field's.
    grid : {"fit", "orders", "rest"}, optional
        Stage that a sweep over this option recomputes. None forbids sweeping.
    assumed : bool
        Whether this is an assumption, such as a fee, that a trader cannot choose.
    """
    metadata = {key: value for key, value in locals().items() if key != "default"}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


def table_option(help: str, *, panel: str) -> Any:
    """Declare an option whose value is a table's path or, in Python, a DataFrame.

    Parameters
    ----------
    help : str
        Help text.
    panel : str
        Section of `--help`.
    """
    return option(None, help, panel=panel, metavar="FILE", parse=parse_table_option, python="Table")


def parse_table_option(value: Any) -> Any:
    """Convert a path to a string and "none" to None.

    Parameters
    ----------
    value : str, path-like or DataFrame
        The option's value. A table is returned unchanged.
    """
    if isinstance(value, str | os.PathLike):
        return None if str(value).lower() == "none" else os.fspath(value)
    return value


@dataclass(frozen=True)
class OptionGroup:
    """Base of the option dataclasses.

    Each field is validated as declared. The `check` method of every class in the MRO then validates
    combinations.
    """

    @classmethod
    def from_mapping(cls, options: Mapping[str, Any]) -> Self:
        """Build the group from options by name.

        Parameters
        ----------
        options : mapping
            Option values. None selects the default, and an unknown name raises `InputError`.
        """
        names = get_option_names(cls)
        for name in options:
            if name not in names:
                raise make_unknown_name_error("option", name, names)
        return cls(**{name: value for name, value in options.items() if value is not None})

    def __post_init__(self) -> None:
        option_fields = fields(self)
        for option_field in option_fields:
            if (value := getattr(self, option_field.name)) is not option_field.default:
                object.__setattr__(self, option_field.name, _validate_option(option_field, value))
        for base_class in reversed(type(self).__mro__):
            if check := vars(base_class).get("check"):
                check(self)
        for option_field in option_fields:
            if (
                (required_name := option_field.metadata.get("needs"))
                and self.is_changed(option_field.name)
                and not _is_set(self, required_name)
            ):
                raise InputError(
                    f"{format_flag(option_field.name)} works only with {format_flag(required_name)}. "
                    + self._format_dependency_remedy(required_name)
                )

    def _format_dependency_remedy(self, required_name: str) -> str:
        """Format the remedy for an option that needs the unset option `required_name`."""
        return "Add that, or drop it."

    def is_changed(self, name: str) -> bool:
        """Return whether an option differs from its default.

        Parameters
        ----------
        name : str
            Option name.
        """
        value, default = getattr(self, name), getattr(type(self), name)
        return value is not None if default is None else value != default


def _is_set(options: OptionGroup, name: str) -> bool:
    """Return whether an option is set. A DataFrame has no truth value, so a table is compared with None."""
    value = getattr(options, name)
    return value is not None if name in get_table_option_names(type(options)) else bool(value)


def get_option_names(*groups: type) -> list[str]:
    """Return the names of the options in some groups.

    Parameters
    ----------
    *groups : type
        Option dataclasses.
    """
    return [option_field.name for group in groups for option_field in fields(group)]


def get_table_option_names(*groups: type) -> list[str]:
    """Return the names of the options that accept a table.

    Parameters
    ----------
    *groups : type
        Option dataclasses.
    """
    option_fields = (option_field for group in groups for option_field in fields(group))
    return [
        option_field.name
        for option_field in option_fields
        if option_field.metadata.get("python") in ("Table", "float | Table")
    ]


def pop_option_group[Group](options: dict[str, Any], group: type[Group]) -> Group:
    """Remove one group's options from a dict, and build the group from them.

    Parameters
    ----------
    options : dict
        Options by name, modified in place.
    group : type
        Option dataclass.
    """
    values = {name: options.pop(name) for name in get_option_names(group) if name in options}
    return group(**{name: value for name, value in values.items() if value is not None})


def format_flag(name: str) -> str:
    """Return the flag of an option, such as "--fee-bps" for "fee_bps".

    Parameters
    ----------
    name : str
        Option name.
    """
    return "--" + name.replace("_", "-")


def _validate_option(option_field: Field[Any], value: Any) -> Any:
    name, metadata = format_flag(option_field.name), option_field.metadata
    if metadata["parse"]:
        return metadata["parse"](value)
    if isinstance(option_field.default, tuple):
        return split_names(value)
    return convert_value(
        value, option_field.type, name, choices=tuple(metadata["choices"]), bounds=metadata["within"]
    )
