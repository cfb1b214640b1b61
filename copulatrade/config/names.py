"""Names of copulas, margins and estimators, and their parsers. No heavy library is imported."""

import re
from collections.abc import Iterable
from typing import Any

from copulatrade.errors import InputError, format_list, make_unknown_name_error

DEFAULT_COPULAS = ("gumbel", "frank", "clayton", "joe", "n14", "gaussian", "student")
#: The families with two or three parameters that are fitted by likelihood alone.
MULTIPARAMETER_COPULAS = ("bb1", "bb6", "bb7", "bb8", "tawn")
COPULAS = (
    *DEFAULT_COPULAS,
    "n13",
    *MULTIPARAMETER_COPULAS,
    *("dcc", "fgm", "independence", "empirical", "mixture", "neural", "auto"),
)
COPULA_SUMMARIES = {
    "gumbel": "Archimedean, with upper tail dependence.",
    "frank": "Archimedean and symmetric, with no tail dependence.",
    "clayton": "Archimedean, with lower tail dependence.",
    "joe": "Archimedean, with strong upper tail dependence.",
    "n14": "Nelsen's family 14, with dependence in both tails.",
    "gaussian": "Elliptical, with no tail dependence.",
    "student": "Elliptical, with equal dependence in both tails.",
    "n13": "Nelsen's family 13, with no tail dependence.",
    "bb1": "Clayton-Gumbel, with two parameters.",
    "bb6": "Joe-Gumbel, with two parameters.",
    "bb7": "Joe-Clayton, with two parameters.",
    "bb8": "Joe-Frank, with two parameters.",
    "tawn": "An asymmetric extreme-value family, with three parameters.",
    "dcc": "A correlation that changes from bar to bar.",
    "fgm": "Farlie-Gumbel-Morgenstern, for weak dependence.",
    "independence": "No dependence.",
    "empirical": "A nonparametric estimate from the training ranks.",
    "mixture": "A weighted sum of families.",
    "neural": "A neural network.",
    "auto": "The best of --candidates in each window, by --criterion.",
}
#: The copulas of any number of assets, and those that condition a target on its partners. `student5` and the
#: like are both.
JOINT_COPULAS = ("gaussian", "student", "clayton", "gumbel", "frank", "empirical", "vine")
PARTNER_COPULAS = ("vine", "gaussian", "student")
PARTNER_MEASURES = ("traditional", "extended", "geometric", "extremal")
#: The families that a rotation turns into another family.
ASYMMETRIC_COPULAS = ("gumbel", "clayton", "joe", "n14", "n13", *MULTIPARAMETER_COPULAS)
#: What a name such as `clayton+student+gumbel` may mix, with their rotations and `student5` and the like.
MIXTURE_COMPONENTS = (*DEFAULT_COPULAS, "n13")
#: The margins that are fitted by likelihood. A list of them chooses by AIC.
DISTRIBUTIONS = ("normal", "student", "laplace", "logistic", "cauchy")
MARGINS = ("empirical", *DISTRIBUTIONS, "auto", "garch", "neural")
ESTIMATORS = (
    "tau",
    "spearman",
    "scores",
    "mle",
    "cml",
    "ifm",
    "full-ml",
    "distance",
    "mashal-zeevi",
    "fixed-point",
)
CRITERIA = ("aic", "bic", "hqic", "l2", "kendall")
COPULA_ENTRY_POINT_GROUP = "copulatrade.copulas"

_ALIASES = {
    "t": "student",
    "studentt": "student",
    "normal": "gaussian",
    "gauss": "gaussian",
    "nelsen13": "n13",
    "nelsen14": "n14",
    "indep": "independence",
    "independent": "independence",
}


class BoundCopulaName(str):
    """The row name of a user's copula, which carries its family to every stage and worker that fits it.

    Attributes
    ----------
    family : type or object
        The class, or an object with its `fit` and `methods`.
    reference : str
        The saved form: FILE.py:Class, or <Class> for a class or an instance that was passed in Python.
    replaces : str or None
        The built-in name that this copula takes over, if any.
    """

    family: Any
    reference: str
    replaces: str | None


def find_copula_reference(name: Any, references: Iterable[str]) -> Any:
    """Return the saved reference of the user's copula whose row is `name`, or else `name`.

    Parameters
    ----------
    name : object
        An item of the option `copulas`.
    references : iterable of str
        The saved value of that option.
    """
    is_plain_name = isinstance(name, str) and not isinstance(name, BoundCopulaName)
    suffixes = (f".py:{name}".lower(), f"<{name}>".lower()) if is_plain_name else ()
    return next((reference for reference in references if str(reference).lower().endswith(suffixes)), name)


def find_copula_entry_points() -> dict[str, Any]:
    """Return the entry points of copula families that other packages provide, by lower-case name."""
    from importlib.metadata import entry_points

    return {
        entry_point.name.lower(): entry_point for entry_point in entry_points(group=COPULA_ENTRY_POINT_GROUP)
    }


def parse_fixed_nu(name: str) -> float | None:
    """Return the degrees of freedom (1 to 50) in a Student-t name, or None.

    Parameters
    ----------
    name : str
        Lower-case copula name, such as "student5".
    """
    match = re.fullmatch(r"(?:student(?:[-_ ]?t)?|t)[-_ ]?([0-9]+(?:\.[0-9]+)?)", name)
    return float(match[1]) if match and 1 <= float(match[1]) <= 50 else None


def _normalize_mixture_name(text: str) -> str:
    parts = [parse_copula_name(part) for part in text.split("+")]
    names = [f"{stem}{degrees or ''}" for stem, degrees in parts]
    is_mixable = all(stem in MIXTURE_COMPONENTS or parse_fixed_nu(stem) for stem, _ in parts)
    if not is_mixable or len(names) > 4 or len(set(names)) < len(names):
        raise InputError(
            f"Cannot mix {text!r}. Join two to four different families with +, among "
            f"{format_list(MIXTURE_COMPONENTS)}, "
            "their rotations, and student5 and the like."
        )
    return "+".join(names)


def parse_copula_name(name: str) -> tuple[str, int]:
    """Split a copula name into its family and rotation.

    Parameters
    ----------
    name : str
        A name or alias, such as "Clayton-180".

    Returns
    -------
    tuple of (str, int)
        Canonical name of the unrotated family, and the rotation in degrees.
    """
    if isinstance(name, BoundCopulaName):
        return name, 0
    text = str(name).strip().lower()
    candidates = [(text, 0)]
    if rotation_match := re.fullmatch(r"(.+?)[-_ ]?(90|180|270)", text):
        candidates.append((rotation_match[1], int(rotation_match[2])))
    for stem, degrees in candidates:
        compact_stem = re.sub(r"[-_ ]", "", stem)
        canonical = _ALIASES.get(compact_stem, compact_stem)
        if canonical in (*COPULAS, "vine") and not (degrees and canonical in ("auto", "dcc", "vine")):
            return canonical, degrees
    if nu := parse_fixed_nu(text):
        return f"student{nu:g}", 0
    if "+" in text:
        return _normalize_mixture_name(text), 0
    entry_points = find_copula_entry_points()
    for stem, degrees in candidates:
        if stem in entry_points:
            return stem, degrees
    if re.fullmatch(r"(student|t)[0-9.]+", text):
        raise InputError(f"Unknown copula {name!r}. A fixed nu is from 1 to 50, as in student5.")
    rotations = [f"{stem}{degrees}" for stem in ASYMMETRIC_COPULAS for degrees in (90, 180, 270)]
    raise make_unknown_name_error("copula", name, [*COPULAS, "vine", "student5", *entry_points, *rotations])


def normalize_copula_name(name: str) -> str:
    """Return the canonical name of a copula, without loading it.

    Parameters
    ----------
    name : str
        A name or alias. An unknown one raises `InputError`.
    """
    stem, degrees = parse_copula_name(name)
    return f"{stem}{degrees}" if degrees else stem


def normalize_candidate_names(names: Iterable[str] | str | None) -> tuple[str, ...]:
    """Return the unique canonical names of the families that `auto` chooses among.

    Parameters
    ----------
    names : iterable of str, str or None
        Names, or one comma-separated string. None gives `DEFAULT_COPULAS`.
    """
    if names is None:
        return DEFAULT_COPULAS
    candidates = tuple(
        dict.fromkeys(map(normalize_copula_name, names.split(",") if isinstance(names, str) else names))
    )
    if not candidates:
        raise InputError("There are no candidates. Name at least one family, or leave them unset.")
    for name in candidates:
        if name == "vine":
            raise InputError("vine cannot be a candidate: the candidates are what its edges choose among.")
        if parse_copula_name(name)[0] in ("auto", "empirical", "neural"):
            raise InputError(
                f"{name} cannot be a candidate: it has no count of parameters for a criterion to charge. "
                "Name it beside auto in the copulas instead."
            )
    return candidates


def normalize_margin_name(name: Iterable[str] | str) -> str:
    """Return the canonical name of a margin model, with a list joined by commas.

    Parameters
    ----------
    name : str or iterable of str
        One of `MARGINS`, or several of `DISTRIBUTIONS`.
    """
    names = name if isinstance(name, list | tuple) else str(name).split(",")
    parts = list(dict.fromkeys(str(part).strip().lower() for part in names)) or [""]
    for part in parts:
        if part not in MARGINS:
            raise make_unknown_name_error("margins", part, MARGINS)
        if len(parts) > 1 and part not in DISTRIBUTIONS:
            raise InputError(
                f"A list of margins chooses by AIC among {format_list(DISTRIBUTIONS)}. Use {part} on its own."
            )
    return ",".join(parts)
