"""Download, verify and parse the two PDF figures that contain the paper's prices."""

import hashlib
import http.client
import io
import itertools
import urllib.request
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade.errors import InputError

BASE_URL = (
    "https://raw.githubusercontent.com/jesusvillota/TeX_Repo/"
    "0f08ffbc1f236dedc24e79160954a66242605702/presentation_dir/images/pdf/"
)
#: The plot of log prices, then the scatter plots of ranks.
SHA256 = {
    "target_synthetic_prices_NVDA.pdf": "f50e1bc1b079079a8efd0cf354ea9ce1eb43ea5186e2d8534fc368f22bfaa819",
    "CDF_scatter_comparison.pdf": "d93ae7d657d5d341f0b0ea8d9739562cd745c10b8fa2185550c356f76188f92f",
}
DOWNLOAD_ALTERNATIVES = (
    "Pass --figures DIR (a directory with the two PDF files), --data FILE (the target's and the synthetic "
    "prices), or --data sample --pair KO,PEP (other prices, no network)."
)
_TIMEOUT_SECONDS = 20
_MAX_DOWNLOAD_BYTES = 2**21  # ten times either figure


def import_pdf_reader() -> Any:
    """Import pypdf's `PdfReader`, or raise InputError with the installation command."""
    try:
        from pypdf import PdfReader
    except ImportError:
        raise InputError(
            'Reading the paper\'s figures needs pypdf. Run pip install ".[paper]" in a clone of copulatrade, '
            "or pass --data FILE or --data sample --pair KO,PEP."
        ) from None
    return PdfReader


def download_figures() -> list[bytes]:
    """Download and verify both figures, in the order of `SHA256`."""
    contents = []
    for name in SHA256:
        try:
            with urllib.request.urlopen(BASE_URL + name, timeout=_TIMEOUT_SECONDS) as response:
                content = response.read(_MAX_DOWNLOAD_BYTES)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise InputError(
                f"Cannot download {BASE_URL}{name} ({cause}). {DOWNLOAD_ALTERNATIVES}"
            ) from error
        contents.append(_verify_checksum(name, content, f"The download of {name}", DOWNLOAD_ALTERNATIVES))
    return contents


def read_figures(directory: Path) -> list[bytes]:
    """Read and verify both figures, in the order of `SHA256`.

    Parameters
    ----------
    directory : Path
        Directory with the PDF files.
    """
    contents = []
    for name in SHA256:
        remedy = f"--figures takes a directory with {' and '.join(SHA256)}, from {BASE_URL}"
        try:
            content = (directory / name).read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {directory / name}: {error.strerror}. {remedy}") from error
        contents.append(_verify_checksum(name, content, str(directory / name), remedy))
    return contents


def _verify_checksum(name: str, content: bytes, description: str, remedy: str) -> bytes:
    if (digest := hashlib.sha256(content).hexdigest()) != SHA256[name]:
        raise InputError(
            f"{description} is not the paper's figure: its SHA-256 checksum is {digest}, "
            f"not {SHA256[name]}. {remedy}"
        )
    return content


def _read_operations(pdf: bytes) -> list[tuple[list[Any], bytes]]:
    return import_pdf_reader()(io.BytesIO(pdf)).pages[0].get_contents().operations


def extract_stroked_paths(pdf: bytes) -> list[np.ndarray]:
    """Extract each stroked path in drawing order, as (vertex_count, 2) page coordinates.

    Parameters
    ----------
    pdf : bytes
        Content of a one-page PDF file.
    """
    paths, vertices = [], []
    for operands, operator in _read_operations(pdf):
        if operator == b"m":
            vertices = [operands]
        elif operator == b"l":
            vertices.append(operands)
        elif operator == b"S":
            paths.append(np.array(vertices, dtype=float))
    return paths


def extract_scatter_markers(pdf: bytes) -> list[np.ndarray]:
    """Extract each scatter plot's markers, as page coordinates of shape (marker_count, 2).

    Parameters
    ----------
    pdf : bytes
        Content of a one-page PDF file, in which each marker is translated relative to the previous one.
    """
    offsets: dict[str, list[Any]] = {}
    for (matrix, first), (marker, second) in itertools.pairwise(_read_operations(pdf)):
        if (first, second) == (b"cm", b"Do"):
            offsets.setdefault(marker[0], []).append(matrix[4:])
    return [np.array(run, dtype=float).cumsum(axis=0) for run in offsets.values()]
