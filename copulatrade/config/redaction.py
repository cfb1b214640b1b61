"""Replace secret strategy parameters by digests, so that saved results can be shared."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

_SECRET_WORD = r"(?:token|secret|password|passwd|passphrase|pwd|credentials?|auth|authorization|dsn|cookie)"
_SECRET_NAME = re.compile(rf"(?:{_SECRET_WORD}s?(?:_|\d|$)|(?:^|_|api|access|secret|private)keys?\d*$)")
#: A secret inside a value: a mapping entry, a keyword in a repr, a URL query, or a URL's password.
_EMBEDDED_SECRET = re.compile(rf"(?:{_SECRET_WORD}|key)['\"]?\s*[:=]|://[^/\s:]*:[^/\s]+@", re.IGNORECASE)
_DIGEST = re.compile(r"sha256:[0-9a-f]{16}")


def is_digest(value: Any) -> bool:
    """Return whether a value is the output of `compute_digest`.

    Parameters
    ----------
    value : object
        A recorded parameter value.
    """
    return isinstance(value, str) and _DIGEST.fullmatch(value) is not None


def compute_digest(value: Any) -> str:
    """Return a truncated SHA-256 digest of `str(value)`.

    Parameters
    ----------
    value : object
        Value to hide. A digest is returned unchanged.
    """
    if is_digest(value):
        return str(value)
    return "sha256:" + hashlib.sha256(str(value).encode(errors="backslashreplace")).hexdigest()[:16]


def is_secret(name: str, value: Any) -> bool:
    """Return whether a non-numeric parameter is named like a credential or embeds one.

    Parameters
    ----------
    name : str
        Parameter name.
    value : object
        Parameter value.
    """
    if value is None or isinstance(value, int | float):
        return False
    snake_case_name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return bool(_SECRET_NAME.search(snake_case_name) or _EMBEDDED_SECRET.search(str(value)))


def redact_parameter(name: str, value: Any) -> Any:
    """Return the digest of a private or secret parameter's value, and any other value unchanged.

    Parameters
    ----------
    name : str
        Parameter name.
    value : object
        Parameter value.
    """
    return compute_digest(value) if name.startswith("_") or is_secret(name, value) else value


def redact_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `redact_parameter` to each item.

    Parameters
    ----------
    parameters : mapping
        Strategy parameters by name.
    """
    return {name: redact_parameter(name, value) for name, value in parameters.items()}
