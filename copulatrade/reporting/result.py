"""The base classes of all results: rendering, loading with a format check, and saving."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import pandas as pd

from copulatrade.config.messages import translate_errors
from copulatrade.errors import InputError
from copulatrade.storage.directories import SaveOutcome, recover_directory, save_to_directory
from copulatrade.storage.manifest import verify_result
from copulatrade.storage.portable import restore_summary
from copulatrade.storage.serialization import JSON_FORMAT_VERSION
from copulatrade.version import PARQUET_FORMAT_VERSION

_MAX_DISPLAY_ROWS, _MAX_DISPLAY_WARNINGS = 30, 8


class ResultDisplay(NamedTuple):
    """What a result shows in a console or a notebook. All strings are plain text."""

    title: str
    verdict: str
    table: pd.DataFrame
    warnings: Sequence[str]
    show_index: bool = True


class BaseResult(ABC):
    """A result that renders itself as text and as HTML. Subclasses implement `_build_display`."""

    @abstractmethod
    def _build_display(self) -> ResultDisplay:
        """Build the title, verdict, main table and warnings."""

    def __repr__(self) -> str:
        title, verdict, table, _, show_index = self._build_display()
        rows = (
            [table.to_string(max_rows=_MAX_DISPLAY_ROWS, index=show_index, na_rep="-")] if len(table) else []
        )
        return "\n".join([title, *rows, verdict])

    def _repr_html_(self) -> str:
        title, verdict, table, warnings, show_index = self._build_display()
        items = [f"<li>{escape(text)}</li>" for text in warnings[:_MAX_DISPLAY_WARNINGS]]
        if omitted_count := len(warnings[_MAX_DISPLAY_WARNINGS:]):
            items.append(f"<li>{omitted_count:,} more are in <code>.warnings</code>.</li>")
        table_html = table.to_html(
            max_rows=_MAX_DISPLAY_ROWS, index=show_index, na_rep="-", border=0, show_dimensions="truncate"
        )
        # The two classes stop MathJax from reading "$...$" in user text as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>'
            f"<p><b>{escape(verdict)}</b></p>"
            f'<div style="overflow-x:auto">{table_html if len(table) else ""}</div>'
            + (f"<p>Warnings:</p><ul>{''.join(items)}</ul>" if items else "")
            + "</div>"
        )


class LoadableResult(BaseResult):
    """A result that `load` reopens from an output directory. Subclasses implement `_read`."""

    #: Name of the JSON summary, which identifies the kind of result in a directory.
    _SUMMARY_FILE: ClassVar[str]
    #: The remedy in the error for a damaged directory. "{directory}" is replaced.
    _REPAIR_HINT: ClassVar[str] = "Run it again."

    @classmethod
    @abstractmethod
    def _read(cls, directory: Path, summary: dict[str, Any]) -> Self:
        """Read the tables and build the result. Raise ValueError if a file disagrees with `summary`."""

    @classmethod
    def _load(cls, directory: Path) -> Self:
        """Read the directory, after checking its format version, and verify it against its manifest."""
        recover_directory(directory)
        try:
            summary = read_versioned_json(directory / cls._SUMMARY_FILE, PARQUET_FORMAT_VERSION)
            result = cls._read(directory, restore_summary(summary, directory))
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            if not isinstance(error, OSError | ValueError):
                verify_result(directory, cls._SUMMARY_FILE)  # Unlike `error`, it names the damaged file.
            cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            hint = cls._REPAIR_HINT.format(directory=directory)
            raise InputError(f"The result in {directory} is damaged: {cause}. {hint}") from error
        verify_result(directory, cls._SUMMARY_FILE)
        return result


class SavableResult(LoadableResult):
    """A result that is printed and saved in the same way whether it is fresh or reopened."""

    @property
    @abstractmethod
    def _directory_label(self) -> str:
        """Prefix of the name of a new output directory."""

    @abstractmethod
    def _write_data(self, directory: Path) -> None:
        """Write the summary and the tables to a staging directory."""

    @abstractmethod
    def _write_report(self, directory: Path) -> None:
        """Write report.html to a staging directory."""

    @abstractmethod
    def _build_json_payload(self) -> Mapping[str, object]:
        """Build the object that `--json` prints."""

    @abstractmethod
    def _print_summary(self) -> None:
        """Print the command's terminal output."""

    @translate_errors
    def save(
        self, out: str | os.PathLike[str] | None = None, *, report: bool = True, overwrite: bool = False
    ) -> Path:
        """Write the output directory. If the report fails, the tables are still saved.

        Parameters
        ----------
        out : str or path-like, optional
            Output directory. The default is a new one under reports/.
        report : bool
            Whether to write report.html.
        overwrite : bool
            Whether to replace a result that `out` already holds.

        Returns
        -------
        Path
            The output directory.
        """
        return self._save(None if out is None else Path(out), report, overwrite).require_success()

    def _save(self, out: Path | None, report: bool, overwrite: bool) -> SaveOutcome:
        """Save as `save` does, but return a report failure in place of raising it."""
        write_report = self._write_report if report else None
        return save_to_directory(
            out, self._directory_label, overwrite, [self._SUMMARY_FILE], self._write_data, write_report
        )


def read_versioned_json(path: Path, max_version: int = JSON_FORMAT_VERSION) -> dict[str, Any]:
    """Read a stored JSON object, check its `format` key, and return the other keys.

    Parameters
    ----------
    path : Path
        The file.
    max_version : int
        Newest format version that this release reads.

    Raises
    ------
    InputError
        If the version is unsupported.
    ValueError
        If the file is not a JSON object with a `format` key.
    """
    try:
        stored = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path.name} is not valid JSON ({error})") from error
    if not isinstance(stored, dict) or "format" not in stored:
        raise ValueError(f"{path.name} has no format key, so it was not written by copulatrade")
    if (version := stored.pop("format")) not in range(1, max_version + 1):
        raise InputError(
            f"{path} has format {version}, and this release reads up to {max_version}. Upgrade copulatrade."
        )
    return stored
