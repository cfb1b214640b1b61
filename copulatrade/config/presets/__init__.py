"""Presets of published strategies. Each is a TOML file of public options in this directory."""

from pathlib import Path
from typing import Any

from copulatrade.errors import make_unknown_name_error

PRESETS = ("xie", "rad", "da-silva", "stuebinger", "tadi-witzany", "avellaneda-lee")


class AppliedPreset(str):
    """The name of a preset whose values are already merged, so that it is a label and is not read again.

    Reading it again would restore options that the user unset, and make a saved run change with its preset.
    """


def normalize_preset_name(value: Any) -> str | None:
    """Return the canonical name of a preset, or None.

    Parameters
    ----------
    value : str or None
        One of `PRESETS` in any case, or "none".
    """
    if value is None or (name := str(value).strip().lower()) == "none":
        return None
    if name not in PRESETS:
        raise make_unknown_name_error("preset", value, PRESETS)
    return name


def get_preset_path(name: str) -> Path:
    """Return the path of a preset's TOML file.

    Parameters
    ----------
    name : str
        One of `PRESETS`.
    """
    return Path(__file__).with_name(f"{name}.toml")
