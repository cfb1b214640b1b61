"""Build command-line flags from option dataclasses, and merge them with config files."""

import dataclasses
import functools
import inspect
import types
import typing
from collections.abc import Callable, Collection
from typing import Annotated, Any

import typer

from copulatrade.cli.help import show_all_options
from copulatrade.config.commands import COMMAND_OPTIONS, COMMAND_SPECIFIC_OPTIONS
from copulatrade.config.grid import require_single_point
from copulatrade.config.options import format_flag, get_option_names, pop_option_group
from copulatrade.workflows.option_files import merge_option_files


def declare_switch(flag: str, help: str, **options: Any) -> Any:
    """Declare a flag that takes no value. The empty metavar keeps `<bool>` out of the help.

    Parameters
    ----------
    flag : str
        The flag, such as "--json".
    help : str
        Help text.
    **options
        Passed to `typer.Option`.
    """
    return typer.Option(flag, help=help, metavar="", **options)


def _get_flag_type(annotation: Any) -> Any:
    members = typing.get_args(annotation) if isinstance(annotation, types.UnionType) else (annotation,)
    value_types = [member for member in members if member is not types.NoneType]
    if typing.get_origin(value_types[0]) in (tuple, dict):
        return list[str]
    # An optional number is parsed as a string, so that `none` can unset it.
    return annotation if annotation in (bool, int, float) else str


def _build_parameter(field: dataclasses.Field[Any], hidden: bool) -> inspect.Parameter:
    default = field.default
    shows_default = default not in (None, (), dataclasses.MISSING) and default is not False
    default_text = ",".join(default) if isinstance(default, tuple) else str(default).removesuffix(".0")
    flag = typer.Option(
        field.metadata["flag"] or format_flag(field.name),
        help=field.metadata["help"],
        metavar="" if field.type is bool else field.metadata["metavar"],
        rich_help_panel=field.metadata["panel"],
        hidden=hidden,
        show_default=default_text if shows_default else False,
    )
    annotation = Annotated[_get_flag_type(field.type) | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _build_help_all_parameter() -> inspect.Parameter:
    flag = declare_switch(
        "--help-all", "Show every option and exit.", callback=show_all_options, is_eager=True
    )
    return inspect.Parameter(
        "help_all", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Annotated[bool, flag]
    )


def with_flags(
    *groups: type, hidden: Collection[str] = ()
) -> Callable[[Callable[[dict[str, Any]], None]], Callable[..., None]]:
    """Return a decorator that adds one flag to a command for each field of the option groups.

    The command receives a dict of only the flags that were given, so that they can override a config file.

    Parameters
    ----------
    *groups : type
        Dataclasses whose fields are declared with `option`.
    hidden : collection of str
        Options that are accepted but omitted from the help.
    """
    fields = [field for group in groups for field in dataclasses.fields(group)]
    # Lists of paths are never split, because a path may contain a comma. Other lists may be comma-separated.
    list_options = [
        field.name
        for field in fields
        if isinstance(field.default, tuple) and field.name not in ("data", "after")
    ]

    def decorate(command: Callable[[dict[str, Any]], None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            flags = {
                key: value for key, value in values.items() if value not in (None, []) and value is not False
            }
            joined = {name: ",".join(flags[name]) for name in list_options if name in flags}
            if len(flags.get("pair", ())) == 2:  # One flag per leg: a ticker may then contain a comma.
                del joined["pair"]
            command(flags | joined)

        parameters = [_build_parameter(field, field.name in hidden) for field in fields]
        parameters.append(_build_help_all_parameter())
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def split_output_options[Group](
    command: str, flags: dict[str, Any], output_group: type[Group]
) -> tuple[dict[str, Any], Group]:
    """Merge flags over the config file, and separate the output options from the rest.

    Parameters
    ----------
    command : str
        A key of `COMMAND_OPTIONS`.
    flags : dict
        Flags given on the command line.
    output_group : type
        Dataclass of the command's output options.

    Returns
    -------
    tuple
        Keyword arguments of the command's function, and an instance of `output_group`.
    """
    if command != "sweep":
        require_single_point(flags)
    options = merge_option_files(flags)
    output = pop_option_group(options, output_group)
    excluded_names = COMMAND_SPECIFIC_OPTIONS.difference(get_option_names(*COMMAND_OPTIONS[command]))
    return {name: value for name, value in options.items() if name not in excluded_names}, output
