"""Checkpoints of resumable jobs. A chunk is a set of named arrays.

    chunks/manifest.json         format, engine version, job identity and notes for resuming
    chunks/NAME.npz              a chunk, stamped with a digest of the engine version and identity
    chunks/input-NAME.parquet    an input frame

A job that overwrites another writes the same files to chunks/.next, and replaces the old ones only when it
finishes. So does a job saved by an earlier engine version, which is recomputed in full. That version's
results are then archived in earlier-N, where N is the version.
"""

import hashlib
import io
import json
import os
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.errors import InputError
from copulatrade.storage.atomic import replace_file_atomically, replace_files_atomically
from copulatrade.storage.best_equity import BEST_FILE
from copulatrade.storage.directories import (
    SaveOutcome,
    Writer,
    open_output_directory,
    publish_result,
    recover_directory,
    require_empty_directory,
)
from copulatrade.storage.manifest import find_owned_files, require_replaceable
from copulatrade.storage.portable import copy_to_subdirectory, make_portable, restore_summary
from copulatrade.version import ENGINE_VERSION

#: Format 1 had no stamps or input frames. Formats 1 and 2 record no engine version, which means version 1.
CHECKPOINT_FORMAT_VERSION = 3
_MANIFEST_FILE = "manifest.json"
_CHECKPOINT_PATTERNS = (_MANIFEST_FILE, "*.npz", "input-*.parquet", "*.partial")
_CURRENT_DIRECTORY, _NEXT_DIRECTORY = "chunks", "chunks/.next"
_STAMP_KEY = "_identity"
#: Keys of engine version 1's identity that are digests, or options that change no row.
_IGNORED_V1_IDENTITY_KEYS = ("strategy's state", "tables", "run", "starts", "factors")
_REMEDY = "Choose another --out, or pass --overwrite to start again."


@dataclass(frozen=True)
class JobSpec:
    """The identity and inputs of a resumable job."""

    #: For messages, such as "sweep".
    kind: str
    #: JSON of everything that determines the results. A mismatch error names the keys that differ.
    identity: Mapping[str, Any]
    #: Why equal identities would not prove equal results. Such a job is saved, but never resumed.
    unresumable_reason: str | None = None
    #: Further identity: digests that are comparable only within one engine version.
    digests: Mapping[str, str] = field(default_factory=dict)
    #: Defaults of the strategy's parameters, assumed for a job saved before a parameter existed.
    default_params: Mapping[str, Any] = field(default_factory=dict)
    #: Saved for `read_saved_inputs`: frames by name, and JSON notes.
    frames: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Mapping[str, Any] = field(default_factory=dict)

    def find_differences(self, manifest: Mapping[str, Any]) -> list[str]:
        """Return the identity keys in which this job differs from a saved one.

        Parameters
        ----------
        manifest : mapping
            The saved job's manifest.
        """
        current, stored = dict(self.identity), dict(manifest["identity"])
        if get_engine_version(manifest) == ENGINE_VERSION:
            current, stored = current | dict(self.digests), stored | manifest["digests"]
        else:
            stored = {key: value for key, value in stored.items() if key not in _IGNORED_V1_IDENTITY_KEYS}
        for identity in (current, stored):
            identity["params"] = {**self.default_params, **(identity.get("params") or {})}
        if manifest["format"] == 1:  # Format 1 wrote infinity as null.
            current = json.loads(json.dumps(current).replace('"inf"', "null"))
        return [key for key in stored | current if stored.get(key) != current.get(key)]


def get_engine_version(manifest: Mapping[str, Any]) -> int:
    """Return the engine version that wrote a checkpoint manifest.

    Parameters
    ----------
    manifest : mapping
        Contents of chunks/manifest.json.
    """
    return manifest.get("engine", 1)


class ChunkStore:
    """The finished chunks of one job, in a locked directory. Create it with `open_chunk_store`.

    Parameters
    ----------
    directory : Path
        Output directory.
    chunk_directory : Path
        Its subdirectory that contains the chunks.
    manifest : mapping
        The job's manifest.
    """

    def __init__(self, directory: Path, chunk_directory: Path, manifest: Mapping[str, Any]) -> None:
        self.directory, self._chunk_directory, self.manifest = directory, chunk_directory, manifest
        stamped = [manifest[key] for key in ("engine", "identity", "digests")]
        self._stamp = _compute_digest(json.dumps(stamped, sort_keys=True).encode())

    @property
    def archive_directory(self) -> Path | None:
        """Where an earlier engine version's results will be archived, if this job replaces them."""
        engine = (
            self.manifest.get("renews") if self._chunk_directory == self.directory / _NEXT_DIRECTORY else None
        )
        return self.directory / f"earlier-{engine}" if engine else None

    def read_chunks(self) -> Iterator[dict[str, np.ndarray]]:
        """Yield this job's chunks, skipping any that is damaged or belongs to another job."""
        for path in sorted(self._chunk_directory.glob("*.npz")):
            try:
                with np.load(io.BytesIO(path.read_bytes())) as file:
                    arrays = dict(file)
            except OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile:
                continue
            if str(arrays.pop(_STAMP_KEY, "")) == self._stamp:
                yield arrays

    def save_chunk(self, name: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Save a chunk atomically.

        Parameters
        ----------
        name : str
            File name without the suffix.
        arrays : mapping of str to ndarray
            Contents of the chunk.
        """
        stamped: dict[str, Any] = {**arrays, _STAMP_KEY: np.array(self._stamp)}
        with (
            replace_file_atomically(self._chunk_directory / f"{name}.npz") as temp_path,
            temp_path.open("wb") as file,
        ):
            np.savez(file, **stamped)

    def discard_chunks(self) -> None:
        """Delete the chunks of a job that produced no result, so that they do not block another job."""
        shutil.rmtree(self._chunk_directory, ignore_errors=True)

    def publish_results(
        self, result_files: Sequence[str], write_data: Writer, write_report: Writer | None = None
    ) -> SaveOutcome:
        """Publish the results, atomically replacing any job that is being overwritten.

        Parameters
        ----------
        result_files : sequence of str
            The first is the result's marker, such as "sweep.json".
        write_data : Writer
            Writes the summary and the tables.
        write_report : Writer, optional
            Writes the report.
        """
        if self._chunk_directory == self.directory / _CURRENT_DIRECTORY:
            return publish_result(self.directory, result_files[0], write_data, write_report)

        def write_data_and_chunks(staging_directory: Path) -> None:
            write_data(staging_directory)
            if self.archive_directory and (self.directory / result_files[0]).exists():
                (staging_directory / self.archive_directory.name).mkdir()
                for name in find_owned_files(self.directory).get(result_files[0], ()):
                    if (self.directory / name).is_file():
                        copy_to_subdirectory(
                            self.directory / name, staging_directory / self.archive_directory.name / name
                        )
            (staging_directory / _CURRENT_DIRECTORY).mkdir()
            for path in self._chunk_directory.iterdir():
                try:
                    os.link(path, staging_directory / _CURRENT_DIRECTORY / path.name)
                except OSError:  # The file system has no hard links.
                    shutil.copyfile(path, staging_directory / _CURRENT_DIRECTORY / path.name)

        saved = publish_result(
            self.directory,
            result_files[0],
            write_data_and_chunks,
            write_report,
            [f"{_CURRENT_DIRECTORY}/{name}" for name in _CHECKPOINT_PATTERNS],
        )
        shutil.rmtree(self._chunk_directory, ignore_errors=True)
        self._chunk_directory = self.directory / _CURRENT_DIRECTORY
        return saved


@contextmanager
def open_chunk_store(
    out: Path | None, label: str, job_spec: JobSpec, overwrite: bool
) -> Iterator[ChunkStore]:
    """Resume or start a job, and hold the lock on its directory.

    Parameters
    ----------
    out : Path or None
        Output directory. None creates one under reports/.
    label : str
        Part of a new directory's name.
    job_spec : JobSpec
        The job.
    overwrite : bool
        Whether to start again, replacing any saved job.
    """
    with open_output_directory(out, f"{job_spec.kind}-{label}") as directory:
        for partial_path in [
            path
            for chunk_directory in _find_chunk_directories(directory)
            for path in chunk_directory.glob("*.partial")
        ]:
            partial_path.unlink()
        if not overwrite and (chunk_directories := _find_chunk_directories(directory)):
            chunk_directory, manifest = _resume_job(directory, chunk_directories, job_spec)
        else:
            require_empty_directory(directory, overwrite)
            _require_no_collision(directory, job_spec.kind)
            is_occupied = any(not path.name.startswith(".") for path in directory.iterdir())
            chunk_directory = directory / (_NEXT_DIRECTORY if is_occupied else _CURRENT_DIRECTORY)
            manifest = _start_job(directory, chunk_directory, job_spec)
        try:
            yield ChunkStore(directory, chunk_directory, manifest)
        finally:
            if chunk_directory == directory / _NEXT_DIRECTORY and not any(chunk_directory.glob("*.npz")):
                shutil.rmtree(chunk_directory, ignore_errors=True)
                with suppress(OSError):  # Removed only if empty.
                    chunk_directory.parent.rmdir()


def read_saved_inputs(out: Path) -> Iterator[tuple[dict[str, Any], dict[str, pd.DataFrame]]]:
    """Yield the manifest and input frames of each saved job whose frames match their digests.

    Parameters
    ----------
    out : Path
        Output directory.
    """
    recover_directory(out)
    for chunk_directory in _find_chunk_directories(out):
        try:
            manifest = restore_summary(json.loads((chunk_directory / _MANIFEST_FILE).read_bytes()), out)
            files = {
                name: (chunk_directory / f"input-{name}.parquet").read_bytes() for name in manifest["frames"]
            }
        except OSError, ValueError, KeyError, TypeError:
            continue
        digests = {name: _compute_digest(raw) for name, raw in files.items()}
        if (
            manifest.get("format") in range(2, CHECKPOINT_FORMAT_VERSION + 1)
            and digests == manifest["frames"]
        ):
            yield manifest, {name: pd.read_parquet(io.BytesIO(raw)) for name, raw in files.items()}


def _require_no_collision(directory: Path, kind: str) -> None:
    """Refuse before the work starts if its results or checkpoints could not be saved in `directory`."""
    names = [f"{kind}.json", f"{kind}.csv", BEST_FILE, "config.toml"]
    checkpoint_manifest = directory / _CURRENT_DIRECTORY / _MANIFEST_FILE
    has_checkpoints = checkpoint_manifest.is_file() and b'"identity"' in checkpoint_manifest.read_bytes()
    if not (has_checkpoints or (directory / f"{kind}.json").exists()):
        paths = [
            path
            for pattern in _CHECKPOINT_PATTERNS
            for path in (directory / _CURRENT_DIRECTORY).glob(pattern)
        ]
        names += [f"{_CURRENT_DIRECTORY}/{path.name}" for path in paths]
    require_replaceable(directory, find_owned_files(directory), f"{kind}.json", names)


def read_saved_cash_rates(directory: Path) -> pd.Series | None:
    """Return the annual cash rates of a finished sweep or screen, or None if it saved none.

    Parameters
    ----------
    directory : Path
        Output directory.
    """
    try:
        raw = (directory / _CURRENT_DIRECTORY / "input-rates.parquet").read_bytes()
        expected_digest = json.loads((directory / _CURRENT_DIRECTORY / _MANIFEST_FILE).read_bytes())[
            "frames"
        ]["rates"]
    except OSError, ValueError, KeyError, TypeError:
        return None
    return pd.read_parquet(io.BytesIO(raw)).iloc[:, 0] if _compute_digest(raw) == expected_digest else None


def _find_chunk_directories(directory: Path) -> list[Path]:
    return [
        directory / chunk_directory
        for chunk_directory in (_NEXT_DIRECTORY, _CURRENT_DIRECTORY)
        if (directory / chunk_directory / _MANIFEST_FILE).exists()
    ]


def _resume_job(
    directory: Path, chunk_directories: list[Path], job_spec: JobSpec
) -> tuple[Path, dict[str, Any]]:
    if len(chunk_directories) > 1:
        with suppress(InputError):
            return _resume_job(directory, chunk_directories[:1], job_spec)
    chunk_directory = chunk_directories[-1]
    try:
        manifest = json.loads((chunk_directory / _MANIFEST_FILE).read_bytes())
        version, engine = int(manifest["format"]), int(get_engine_version(manifest))
        if version not in range(1, CHECKPOINT_FORMAT_VERSION + 1) or engine > ENGINE_VERSION:
            raise InputError(
                f"{directory} has format {version} and engine {engine}, and this release reads up to "
                f"{CHECKPOINT_FORMAT_VERSION} "
                f"and {ENGINE_VERSION}. Upgrade copulatrade."
            )
        differences = job_spec.find_differences(restore_summary(manifest, directory))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{chunk_directory / _MANIFEST_FILE} is damaged, so this {job_spec.kind} cannot be resumed. "
            f"{_REMEDY}"
        ) from error
    if (kind := manifest.get("kind", "sweep")) != job_spec.kind:
        raise InputError(f"{directory} holds a {kind}, not a {job_spec.kind}. Choose another --out.")
    if engine == ENGINE_VERSION and (
        unresumable_reason := job_spec.unresumable_reason or manifest.get("doubt")
    ):
        raise InputError(
            f"Cannot show that {directory} holds the same {job_spec.kind}: {unresumable_reason}. {_REMEDY}"
        )
    if differences:
        raise InputError(
            f"{directory} holds a different {job_spec.kind}: it differs in {', '.join(differences)}. "
            f"{_REMEDY}"
        )
    if engine < ENGINE_VERSION:
        return directory / _NEXT_DIRECTORY, _start_job(
            directory, directory / _NEXT_DIRECTORY, job_spec, replaced_engine_version=engine
        )
    return chunk_directory, manifest


def _start_job(
    directory: Path, chunk_directory: Path, job_spec: JobSpec, replaced_engine_version: int | None = None
) -> dict[str, Any]:
    """Write the manifest and the frames."""
    relative_directory = chunk_directory.relative_to(directory).as_posix()
    files = {name: frame.to_parquet() for name, frame in job_spec.frames.items()}
    manifest = {
        "format": CHECKPOINT_FORMAT_VERSION,
        "engine": ENGINE_VERSION,
        "renews": replaced_engine_version,
        "kind": job_spec.kind,
        "identity": job_spec.identity,
        # A random digest keeps an unresumable job's stamp unique.
        "digests": {
            **job_spec.digests,
            **({"run": os.urandom(16).hex()} if job_spec.unresumable_reason else {}),
        },
        "doubt": job_spec.unresumable_reason,
        "frames": {name: _compute_digest(raw) for name, raw in files.items()},
        "notes": job_spec.notes,
    }
    manifest = make_portable(manifest, directory)
    with replace_files_atomically(
        directory, [f"{relative_directory}/{name}" for name in _CHECKPOINT_PATTERNS]
    ) as staging_directory:
        (staging_directory / relative_directory).mkdir(parents=True)
        (staging_directory / relative_directory / _MANIFEST_FILE).write_text(
            json.dumps(manifest, indent=2) + "\n", encoding="utf-8"
        )
        for name, raw in files.items():
            (staging_directory / relative_directory / f"input-{name}.parquet").write_bytes(raw)
    return manifest


def _compute_digest(raw: bytes) -> str:
    return hashlib.sha256(raw).hexdigest()
