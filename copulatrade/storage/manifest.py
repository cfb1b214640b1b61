"""The manifest of an output directory: which files each saved result wrote, with their digests.

It decides which files `--overwrite` may replace, and detects a truncated or modified table on loading.
A result is identified by its marker file, such as "run.json". Release 0.3 and earlier wrote no manifest,
so the files of their results are inferred from names and headers.
"""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from copulatrade.errors import InputError, format_list

MANIFEST_FILE = "copulatrade-manifest.json"
MANIFEST_FORMAT = 1
#: Any result in a directory may replace these files, because no result needs them in order to load.
_SHARED_FILES = ("config.toml", "report.html")
_VERIFIED_SUFFIXES = (".csv", ".json", ".parquet")
_BLOCK_SIZE = 1 << 20
_SUMMARY_PREFIX = re.compile(rb'\s*\{\s*"format":')
#: By marker, the patterns that a release without a manifest could write, each with its first bytes.
_LEGACY_FILES: dict[str, dict[str, bytes]] = {
    "run.json": {
        **dict.fromkeys(("metrics.csv", "daily.csv", "windows.csv", "trades.csv"), b""),
        **dict.fromkeys(("plots.npz", "quantstats-*.html", *_SHARED_FILES), b""),
        **dict.fromkeys(("orders.csv", "positions.csv", "charges.csv", "exposures.csv"), b"date,copula,"),
        **dict.fromkeys(("pairs.csv", "tickers.csv", "groups.csv"), b"copula,"),
        "weights.csv": b"trade_start,ticker,weight",
        "vines.csv": b"pair,trade_start,",
        "synthetic.csv": b"date,target,synthetic",
    },
    "sweep.json": {
        **dict.fromkeys(("sweep.csv", "walk_forward.csv", *_SHARED_FILES), b""),
        "best.csv": b"date,equity",
    },
    "screen.json": {**dict.fromkeys(("screen.csv", *_SHARED_FILES), b""), "best.csv": b"date,equity"},
    "compare.json": dict.fromkeys(("compare.csv", "equity.csv", "correlation.csv", "report.html"), b""),
    "track.json": dict.fromkeys(("track.csv", "equity.csv", *_SHARED_FILES), b""),
    "fit.json": {"fit.csv": b"", "plots.json": b'{"format":', "report.html": b""},
    "reproduce.json": {
        "table.csv": b"copula,",
        "audit.csv": b"step,",
        "fits.csv": b"copula,",
        "curves.csv": b"date,step,",
        "weights.csv": b"ticker,weight",
        "synthetic.csv": b"date,target,synthetic",
        "report.html": b"",
    },
}

#: By marker and file name, the digest of the file, or None if the file is not verified.
type Manifest = dict[str, dict[str, str | None]]


class DamagedManifestError(InputError):
    """The manifest exists but cannot be parsed."""


def read_manifest(directory: Path) -> Manifest:
    """Parse a manifest. It is empty if the directory has none.

    Parameters
    ----------
    directory : Path
        Output directory.
    """
    path = directory / MANIFEST_FILE
    if not path.exists():
        return {}
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format"]) == MANIFEST_FORMAT:
            manifest = {marker: dict(files) for marker, files in stored["results"].items()}
            # These names are deleted on overwriting, so none may point outside the directory.
            if any(Path(name).name != name or name == ".." for files in manifest.values() for name in files):
                raise ValueError("a file name contains a directory")
            return manifest
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DamagedManifestError(
            f"{path} is damaged ({error}). Delete it to open the result without verification."
        ) from error
    raise InputError(
        f"{path} has format {version}, and this release reads up to {MANIFEST_FORMAT}. Upgrade copulatrade."
    )


def list_result_files(directory: Path, marker: str) -> Collection[str]:
    """List the names of the files that belong to a result.

    Parameters
    ----------
    directory : Path
        Output directory.
    marker : str
        The result's marker.
    """
    return read_manifest(directory).get(marker) or _infer_legacy_files(directory, marker)


def find_owned_files(directory: Path) -> Manifest:
    """Return the manifest, extended with the results that it does not list or that a damaged one hides.

    Parameters
    ----------
    directory : Path
        Output directory.
    """
    try:
        manifest = read_manifest(directory)
    except DamagedManifestError:
        manifest = {}
    for marker in _LEGACY_FILES.keys() - manifest.keys():
        if names := _infer_legacy_files(directory, marker):
            manifest[marker] = dict.fromkeys(names)
    return manifest


def require_replaceable(directory: Path, manifest: Manifest, marker: str, names: Iterable[str]) -> None:
    """Raise InputError if a write would replace a user's file or another kind of result's table.

    Parameters
    ----------
    directory : Path
        Output directory.
    manifest : Manifest
        From `find_owned_files`.
    marker : str
        Marker of the result being written.
    names : iterable of str
        Names of its files.
    """
    foreign_names = []
    for name in names:
        path = directory / name
        if not os.path.lexists(path) or path.is_dir():
            continue
        owners = [owner for owner, files in manifest.items() if name in files]
        if not owners:
            foreign_names.append(name)
        elif marker not in owners and name not in _SHARED_FILES and (directory / owners[0]).exists():
            raise InputError(
                f"{path} belongs to the result {owners[0]}, which overwriting it would break. "
                "Choose another --out."
            )
    if foreign_names:
        raise InputError(
            f"{directory} has {format_list(foreign_names)}, which no saved result there lists as its own. "
            "--overwrite replaces only files that copulatrade wrote. Choose another --out, or move them."
        )


def write_manifest(staging_directory: Path, manifest: Manifest, marker: str, *, append: bool = False) -> None:
    """Write a manifest that records the staged files as one result.

    Parameters
    ----------
    staging_directory : Path
        Contains the new files, and receives the manifest.
    manifest : Manifest
        The output directory's current manifest.
    marker : str
        Marker of the new result.
    append : bool
        Whether `marker` keeps the files that it already lists.
    """
    written = {
        path.name: _compute_file_digest(path)
        for path in sorted(staging_directory.iterdir())
        if path.is_file()
    }
    results = {
        owner: {name: digest for name, digest in files.items() if name not in written}
        for owner, files in manifest.items()
    }
    if append:
        written = results.get(marker, {}) | written
    text = json.dumps({"format": MANIFEST_FORMAT, "results": results | {marker: written}}, indent=2)
    (staging_directory / MANIFEST_FILE).write_text(text + "\n", encoding="utf-8")


def verify_result(directory: Path, marker: str) -> None:
    """Raise InputError if a table or JSON file of a result is missing or has another digest.

    Parameters
    ----------
    directory : Path
        Output directory.
    marker : str
        The result's marker.
    """
    for name, expected_digest in read_manifest(directory).get(marker, {}).items():
        path = directory / name
        if expected_digest and not (path.is_file() and _compute_file_digest(path) == expected_digest):
            cause = "was truncated or modified after it was saved" if path.exists() else "is missing"
            raise InputError(
                f"{path} {cause}. Restore it, or compute the result again. If the change is deliberate, "
                f"delete {MANIFEST_FILE} to open the result without verification."
            )


def _compute_file_digest(path: Path) -> str | None:
    """SHA-256, of text without carriage returns, so that Git's line endings are not a modification."""
    if path.suffix not in _VERIFIED_SUFFIXES:
        return None
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK_SIZE):
            digest.update(block if path.suffix == ".parquet" else block.replace(b"\r", b""))
    return digest.hexdigest()


def _infer_legacy_files(directory: Path, marker: str) -> list[str]:
    if not _SUMMARY_PREFIX.match(_read_prefix(directory / marker)):
        return []
    names = [
        path.name
        for pattern, prefix in _LEGACY_FILES.get(marker, {}).items()
        for path in sorted(directory.glob(pattern))
        if path.is_file() and _read_prefix(path).startswith(prefix)
    ]
    return [marker, *names]


def _read_prefix(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(64)
