"""Translate the flags in a message to Python keywords.

Messages are written once, with flags. They are translated only where they leave a public Python function, so
saved results and the command line show flags.
"""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from copulatrade.config.commands import COMMAND_OPTIONS
from copulatrade.config.names import COPULAS, ESTIMATORS, MARGINS
from copulatrade.config.options import format_flag
from copulatrade.config.runtime import BacktestOutput, OrdersOutput
from copulatrade.errors import InputError

#: Code in backticks, which is skipped; or a flag with the next token, which may be its value.
_FLAG_PATTERN = re.compile(
    r"`[^`\n]*`|(?<![\w/\\.'\"-])(?P<flag>--[a-z]+(?:-[a-z]+)*)(?![\w/\\-]|\.\w)"
    r"""(?: (?!--)(?P<token>"[^"]*"|'[^']*'|[^\s(`]*[^\s.,;:()`]))?"""
)
_NUMBER_PATTERN = re.compile(r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[-+]?\d+)?")
#: Lower-case words that are values of options that declare no `choices`. Any other such word is prose.
_WORD_VALUES = {
    "--copula": (*COPULAS, "vine"),
    "--data": ("sample", "yahoo"),
    "--donors": ("all",),
    "--estimator": ESTIMATORS,
    "--funding": ("exchange",),
    "--margins": MARGINS,
    "--tickers": ("all",),
    "--universe": ("all",),
}
_keeps_flags = ContextVar("keeps_flags", default=False)


def translate_flags(message: str, command: str = "") -> str:
    """Replace each known flag by its keyword, such as "--fee-bps 2" by "fee_bps=2".

    Parameters
    ----------
    message : str
        An error or warning message.
    command : str
        The function that was called, since a flag's keyword can depend on it.
    """
    fields_by_flag = _get_fields_by_flag(command)

    def replace_flag(match: re.Match[str]) -> str:
        flag, token = match["flag"], match["token"]
        if flag not in fields_by_flag:
            return match[0]
        field, suffix = fields_by_flag[flag], f" {token}" if token else ""
        keyword = "out" if flag == "--out" else field.name
        if field.type is bool:
            return f"{keyword}=True{suffix}"
        words = ("none", *field.metadata["choices"], *_WORD_VALUES.get(flag, ()))
        if not token or (re.fullmatch(r"[a-z'-]+", token) and token[0] != "'" and token not in words):
            return f"`{keyword}`{suffix}"
        is_literal = token[0] in "\"'" or _NUMBER_PATTERN.fullmatch(token)
        return f"{keyword}={token if is_literal else repr(token)}"

    return _FLAG_PATTERN.sub(replace_flag, message)


@contextmanager
def keep_flags() -> Iterator[None]:
    """Disable `translate_errors`: on the command line, and inside a function that it already wraps."""
    token = _keeps_flags.set(True)
    try:
        yield
    finally:
        _keeps_flags.reset(token)


def translate_errors[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Apply `translate_flags` to each `InputError` that a public function raises.

    Parameters
    ----------
    function : callable
        A public function or method.
    """

    @functools.wraps(function)
    def call_and_translate(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            with keep_flags():
                return function(*args, **kwargs)
        except InputError as error:
            if not _keeps_flags.get():
                error.args = (translate_flags(str(error), function.__name__),)
            raise

    return call_and_translate


@functools.cache
def _get_fields_by_flag(command: str) -> dict[str, dataclasses.Field[object]]:
    """Map every flag to its option. The last group wins: the command's own, and then the backtest's."""
    all_groups = [group for groups in COMMAND_OPTIONS.values() for group in groups]
    own_groups = COMMAND_OPTIONS.get(command, ())
    return {
        field.metadata["flag"] or format_flag(field.name): field
        for group in (OrdersOutput, BacktestOutput, *all_groups, *COMMAND_OPTIONS["backtest"], *own_groups)
        for field in dataclasses.fields(group)
    }
