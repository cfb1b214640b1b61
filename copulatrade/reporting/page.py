"""Self-contained HTML pages, with the styles, plotly.js and data inlined."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import ChoiceLoader, Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from copulatrade.config.paths import strip_directories
from copulatrade.reporting.figures.style import THEME, get_row_color
from copulatrade.reporting.labels import ASCENDING_HEADINGS, HEADING_DESCRIPTIONS, format_number
from copulatrade.storage.serialization import convert_to_json_types
from copulatrade.version import __version__

_TEMPLATE_DIRECTORY = Path(__file__).parent / "templates"


def write_page(path: Path, template: str | Path, **context: Any) -> Path:
    """Render a template that extends base.html, write it, and return `path`.

    Parameters
    ----------
    path : Path
        Output file.
    template : str or Path
        Name of a shared template, or absolute path of another package's.
    **context
        Template variables.
    """
    template = _TEMPLATE_DIRECTORY / template
    loader = ChoiceLoader([FileSystemLoader(template.parent), FileSystemLoader(_TEMPLATE_DIRECTORY)])
    environment = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=_hide_directories,
    )
    environment.filters |= {"number": format_number, "script_json": _serialize_script_json}
    environment.filters |= {"explained": _get_heading_description, "row_color": get_row_color}
    environment.globals["low_first"] = ASCENDING_HEADINGS
    page = environment.get_template(template.name)
    path.write_text(
        page.render(plotly=Markup(get_plotlyjs()), theme=THEME, version=__version__, **context),
        encoding="utf-8",
    )
    return path


def _hide_directories(value: Any) -> Any:
    """Keep absolute paths, which name the user, out of the text of a page."""
    return strip_directories(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _get_heading_description(header: str | Sequence[str]) -> Sequence[str]:
    return (header, HEADING_DESCRIPTIONS.get(header, "")) if isinstance(header, str) else header


def _serialize_script_json(value: Any) -> Markup:
    try:
        text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    except TypeError, ValueError:
        text = json.dumps(convert_to_json_types(value), separators=(",", ":"))
    return Markup(text.replace("<", "\\u003c"))


def encode_float32_column(values: np.ndarray) -> str:
    """Encode a column for paging.js as base64 float32, which parses 20 times faster than JSON.

    Parameters
    ----------
    values : ndarray of shape (row_count,)
        The numbers of one table column.
    """
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()
