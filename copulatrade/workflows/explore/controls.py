"""The page's controls, which are also the allow-list of the options that a request may set.

A request never supplies a path or a plug-in: a component must be built in or named on the command line, and
an option that takes a file has no control.
"""

import dataclasses
import inspect
import math
import re
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.backtest.analysis import AnalysisOptions
from copulatrade.config.backtest.selection import SelectionOptions
from copulatrade.config.names import (
    ASYMMETRIC_COPULAS,
    COPULAS,
    DEFAULT_COPULAS,
    ESTIMATORS,
    JOINT_COPULAS,
    MARGINS,
)
from copulatrade.config.options import format_flag, get_option_names
from copulatrade.config.redaction import is_digest, redact_parameters
from copulatrade.engine.strategy_set import NamedStrategy, build_strategies, list_strategies
from copulatrade.errors import InputError, make_unknown_name_error
from copulatrade.plugins.components import get_parameter_fields, get_parameters
from copulatrade.plugins.kinds import HEDGE, SELECTOR, STRATEGY

#: Prefix of the name of a strategy parameter's control.
PARAMETER_PREFIX = "param."
#: The options that the page shows first. The others are under "More options".
_MAIN_OPTIONS = ("copulas", "strategy", "train", "trade", "hedge", "fee_bps", "slippage_bps", "borrow_bps")
_NUMBER_TYPES = (int, float, int | None, float | None)
#: The values that each kind of control accepts, and their description. Neither allows a path separator.
_VALUE_PATTERNS = {
    "switch": (r"true|false", "true or false"),
    "number": (r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf)|none", "a number"),
    "date": (r"\d[\d :.T-]*|none", "a date, such as 2010-01-31"),
    "word": (r"[\w-]+", "one word"),
}
_KINDS_BY_OPTION = {"split": "date", "trade_from": "date", "cash_rate": "number"}


class ControlError(InputError):
    """An invalid value of one control.

    Parameters
    ----------
    control_name : str or None
        The control beside which the page shows the message. With None, the one that was changed last.
    message : str
        The cause and the remedy.
    """

    def __init__(self, control_name: str | None, message: str) -> None:
        super().__init__(message)
        self.control_name = control_name


@dataclass(frozen=True)
class Control:
    """One option or strategy parameter. All values are text, as on the command line."""

    name: str
    label: str
    #: "choice", or a key of `_VALUE_PATTERNS`.
    kind: str
    #: The starting value.
    value: str
    help: str
    panel: str
    is_main: bool = True
    choices: Sequence[str] = ()
    #: Minimum, maximum and step of a slider. A typed value may lie outside it.
    slider: tuple[float, float, float] | None = None

    def parse_value(self, text: str) -> str | bool:
        """Validate a request's text, and return the value of the option.

        Parameters
        ----------
        text : str
            The control's value in a request.
        """
        if self.kind == "choice":
            if text not in self.choices:
                raise ControlError(self.name, str(make_unknown_name_error(self.label, text, self.choices)))
            return text
        pattern, description = _VALUE_PATTERNS[self.kind]
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ControlError(self.name, f"{self.label} must be {description}, not {text!r}.")
        return text == "true" if self.kind == "switch" else text


def build_option_controls(config: BacktestConfig) -> dict[str, Control]:
    """Build a control, by name, for each declared option that names no file and can change a trade.

    Parameters
    ----------
    config : BacktestConfig
        The starting options.
    """
    controls, component_choices = {}, _list_component_choices(config)
    for field in dataclasses.fields(config):
        name, metadata, value = field.name, field.metadata, getattr(config, field.name)
        required_name = metadata["needs"]
        if name in get_option_names(AnalysisOptions):
            continue
        if name in get_option_names(SelectionOptions) and not (
            required_name and getattr(config, required_name)
        ):
            continue
        if choices := component_choices.get(name) or metadata["choices"]:
            kind = "choice"
            choices = [*(["none"] if field.default is None else []), *choices, format_value(value)]
        elif field.type is bool:
            kind = "switch"
        elif field.type in _NUMBER_TYPES or name in _KINDS_BY_OPTION:
            kind = _KINDS_BY_OPTION.get(name, "number")
        else:
            continue
        controls[name] = Control(
            name,
            (metadata["flag"] or format_flag(name)).removeprefix("--").replace("-", " "),
            kind,
            format_value(value),
            metadata["help"],
            metadata["panel"],
            name in _MAIN_OPTIONS,
            list(dict.fromkeys(choices)),
        )
    return controls


def build_parameter_controls(config: BacktestConfig, strategy_name: str) -> dict[str, Control]:
    """Build a control, by name, for each parameter of a strategy that is a number, a switch or a word.

    Parameters
    ----------
    config : BacktestConfig
        The starting options. Its `params` apply only to its own strategy.
    strategy_name : str
        One of the choices of the strategy's control.
    """
    if strategy_name != format_value(config.strategy):
        config = dataclasses.replace(config, strategy=strategy_name, params={})
    strategies = list_strategies(config, build_strategies(config))
    return {
        control.name: control for strategy in strategies for control in _iter_parameter_controls(strategy)
    }


def _iter_parameter_controls(strategy: NamedStrategy) -> Iterator[Control]:
    instance = strategy.instance
    fields, descriptions = get_parameter_fields(instance), _parse_parameter_descriptions(type(instance))
    values: dict[str, Any] = get_parameters(instance) if fields else _get_numeric_arguments(instance)
    for name, redacted_value in redact_parameters(values).items():
        value, annotation = values[name], getattr(fields.get(name), "type", None)
        choices = typing.get_args(annotation) if typing.get_origin(annotation) is typing.Literal else ()
        kind = "choice" if choices else _infer_kind(value, annotation)
        if kind and not is_digest(redacted_value):
            yield Control(
                PARAMETER_PREFIX + strategy.prefix + name,
                f"{strategy.prefix}{name}".replace("_", " "),
                kind,
                format_value(value),
                descriptions.get(name, ""),
                "Strategy",
                choices=list(map(format_value, choices)),
                slider=_compute_slider_range(value) if kind == "number" else None,
            )


def parse_overrides(values: Mapping[str, str], controls: Mapping[str, Control]) -> dict[str, Any]:
    """Validate a request's values, and return them as keyword arguments of `backtest`.

    Parameters
    ----------
    values : mapping
        Text by control name.
    controls : mapping
        The allowed controls, by name.
    """
    overrides: dict[str, Any] = {}
    for name, text in values.items():
        if name not in controls:
            raise InputError(f"The explorer has no control {name!r}. Pass other options on the command line.")
        value = controls[name].parse_value(text)
        if name.startswith(PARAMETER_PREFIX):
            overrides.setdefault("params", {})[name.removeprefix(PARAMETER_PREFIX)] = value
        else:
            overrides[name] = value
    return overrides


def find_named_control(message: str, control_names: Iterable[str]) -> str | None:
    """Return the only control whose flag or parameter an error message names, or None.

    Parameters
    ----------
    message : str
        An error message with flags.
    control_names : iterable of str
        The controls that the request changed.
    """
    matches = []
    for name in control_names:
        is_parameter = name.startswith(PARAMETER_PREFIX)
        term = name.removeprefix(PARAMETER_PREFIX) if is_parameter else format_flag(name)
        if re.search(rf"(?<![\w-]){re.escape(term)}(?![\w-])", message):
            matches.append(name)
    return matches[0] if len(matches) == 1 else None


def format_value(value: object) -> str:
    """Format an option's value as the command line takes it.

    Parameters
    ----------
    value : object
        A scalar, or a sequence of names.
    """
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple | dict):
        return ",".join(map(format_value, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _list_component_choices(config: BacktestConfig) -> dict[str, Sequence[str]]:
    """List the built-in names of each option that declares no `choices` because it also takes other text."""
    rotations = [f"{family}180" for family in ASYMMETRIC_COPULAS if family in DEFAULT_COPULAS]
    copulas = JOINT_COPULAS if config.partners else (*COPULAS, *rotations, format_value(DEFAULT_COPULAS))
    return {
        "copulas": (*copulas, *config.copulas),
        **{kind.option: tuple(kind.builtins) for kind in (STRATEGY, HEDGE, SELECTOR)},
        "margins": MARGINS,
        "estimator": ESTIMATORS,
    }


def _get_numeric_arguments(instance: object) -> dict[str, Any]:
    """Return the numeric and boolean constructor arguments that a plain class keeps as attributes."""
    values = {name: getattr(instance, name, None) for name in inspect.signature(type(instance)).parameters}
    return {name: value for name, value in values.items() if isinstance(value, int | float)}


def _infer_kind(value: object, annotation: object) -> str | None:
    """Return the kind of control for a parameter, or None if its value may be a path or is not a scalar."""
    if isinstance(value, bool):
        return "switch"
    if isinstance(value, int | float) or (value is None and annotation in _NUMBER_TYPES):
        return "number"
    return "word" if isinstance(value, str) and re.fullmatch(_VALUE_PATTERNS["word"][0], value) else None


def _compute_slider_range(value: float | None) -> tuple[float, float, float] | None:
    """Span up to three times a positive starting value, in 30 to 300 steps."""
    if value is None or not 0 < value < math.inf:
        return None
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    step = max(step, 1) if isinstance(value, int) else step
    return step, round(3 * value, 10), step


def _parse_parameter_descriptions(strategy_class: type) -> dict[str, str]:
    """Read each parameter's description from the NumPy-style docstrings of a class and its bases."""
    descriptions: dict[str, str] = {}
    for base_class in reversed(strategy_class.__mro__):
        docstring = inspect.cleandoc(base_class.__doc__ or "")
        for names, text in re.findall(r"^(\w+(?:, \w+)*) : .*\n((?: +.*\n?)+)", docstring, re.MULTILINE):
            descriptions |= dict.fromkeys(names.split(", "), " ".join(text.split()))
    return descriptions
