"""The user's changes to Table 1: its copulas, and the parameters of its rule."""

from dataclasses import dataclass, field
from typing import Any, Self

from copulatrade.config.names import DEFAULT_COPULAS
from copulatrade.config.reproduce import ReproduceOptions
from copulatrade.copulas.registry import get_family, resolve_name
from copulatrade.errors import InputError
from copulatrade.plugins.copulas import bind_copulas
from copulatrade.plugins.strategies import build_strategy
from copulatrade.strategies.cmi import Cmi


@dataclass(frozen=True)
class Variation:
    """Copulas and rule parameters, which apply to the table and to every step of the audit."""

    copulas: tuple[str, ...] = DEFAULT_COPULAS
    #: The fields of `Cmi` that were given, converted to their types.
    params: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_options(cls, options: ReproduceOptions) -> Self:
        """Validate `copulas` and `params`, before any prices are loaded.

        Parameters
        ----------
        options : ReproduceOptions
            Options of `reproduce`.
        """
        names = tuple(dict.fromkeys(map(resolve_name, bind_copulas(options.copulas))))
        if not names:
            raise InputError("--copula is empty. Name at least one, such as --copula student.")
        for name in names:
            if getattr(get_family(name), "_is_dynamic", False):
                raise InputError(
                    f"Table 1 holds each copula constant, but {name} varies by bar. Drop it from --copula."
                )
        rule = build_strategy(Cmi, options.params)
        return cls(names, {name: value for name, value in vars(rule).items() if name in options.params})


#: Table 1 as the paper has it.
NO_VARIATION = Variation()
