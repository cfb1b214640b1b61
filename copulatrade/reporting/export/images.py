"""Figures as PDF and PNG files, rendered by kaleido in a browser."""

from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from copulatrade.errors import InputError

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

#: In pixels. Across a page's text, the labels then come out at about 8 points, and a PNG at 350 dpi.
_WIDTH, _HEIGHT = 720, 450
_SCALES = {"pdf": 1, "png": 3}


def require_kaleido() -> None:
    """Raise InputError if kaleido is not installed."""
    if not find_spec("kaleido"):
        raise InputError('They need kaleido: run pip install ".[images]" in a clone of copulatrade.')


def list_image_names(stem: str) -> list[str]:
    """List the file names of one figure, one for each image format.

    Parameters
    ----------
    stem : str
        File name without a suffix.
    """
    return [f"{stem}.{suffix}" for suffix in _SCALES]


def render_images(figures: Mapping[str, Figure]) -> dict[str, bytes]:
    """Render figures and return the file contents by file name.

    Parameters
    ----------
    figures : mapping of str to Figure
        Figures by file stem.

    Raises
    ------
    InputError
        If the browser is missing or fails.
    """
    import kaleido
    from kaleido.errors import ChromeNotFoundError

    with TemporaryDirectory() as temp_directory:
        render_requests = [
            {
                "fig": _expand_legend_margin(figure),
                "path": Path(temp_directory, f"{stem}.{suffix}"),
                "opts": {"format": suffix, "scale": scale, **_get_image_size(figure)},
            }
            for stem, figure in figures.items()
            for suffix, scale in _SCALES.items()
        ]
        try:
            # MathJax would be fetched from the internet, and no figure has a formula.
            kaleido.write_fig_from_object_sync(
                render_requests, kopts={"mathjax": False}, cancel_on_error=True
            )
        except ChromeNotFoundError as error:
            raise InputError(
                "They need a browser: install Chrome or Chromium, or run plotly_get_chrome."
            ) from error
        except Exception as error:  # kaleido does not document the exceptions of a browser failure.
            cause = str(error.args[0] if error.args else type(error).__name__).partition("\n")[0].rstrip(".")
            raise InputError(
                f"The browser failed ({cause}). Install Chrome or Chromium again, or run plotly_get_chrome."
            ) from error
        return {
            name: Path(temp_directory, name).read_bytes()
            for stem in figures
            for name in list_image_names(stem)
        }


def _expand_legend_margin(figure: Figure) -> Figure:
    """Increase the top margin, so that a legend of several lines does not overlap the title."""
    entry_count = sum(trace.showlegend is not False and bool(trace.name) for trace in figure.data)
    if entry_count > 6 and figure.layout.legend.y is None:
        figure.update_layout(margin={"t": 44 + 29 * -(-entry_count // 6)})
    return figure


def _get_image_size(figure: Figure) -> dict[str, int]:
    return {"width": _WIDTH, "height": figure.layout.height or _HEIGHT}
