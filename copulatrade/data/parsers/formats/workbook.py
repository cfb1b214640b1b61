"""Read the sheets of a workbook."""

import functools
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from python_calamine import CalamineError, CalamineWorkbook

from copulatrade.config.source import SourceOptions
from copulatrade.data.parsers.formats.decoding import check_compression_ratio
from copulatrade.data.parsers.formats.grid import build_grid_table, build_transposed_table
from copulatrade.data.parsers.table import SizeCheck, Table
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import InputError, format_list, make_unknown_name_error


class Sheet(NamedTuple):
    """One sheet of a workbook.

    Parameters
    ----------
    title : str
        Title in the workbook.
    name : str
        File name and title, for messages.
    rows : list of list
        Cells, in rows of equal length.
    """

    title: str
    name: str
    rows: list[list[Any]]


def is_workbook(path: Path, magic_bytes: bytes) -> bool:
    """Check whether a file is an Excel or OpenDocument workbook.

    Parameters
    ----------
    path : Path
        File to check.
    magic_bytes : bytes
        First eight bytes of the file.
    """
    if not magic_bytes.startswith(b"PK\x03\x04"):
        return magic_bytes.startswith(b"\xd0\xcf\x11\xe0")
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def read_sheets(path: Path, sheet_name: str | None, check_size: SizeCheck) -> list[Sheet]:
    """Read the cells of a workbook.

    Parameters
    ----------
    path : Path
        Workbook to read.
    sheet_name : str or None
        The only sheet to read, in any case; None reads all.
    check_size : callable
        Raises if a size exceeds the caller's limits.
    """
    if zipfile.is_zipfile(path):
        _check_archive(path, check_size)
    sheets = []
    try:
        with path.open("rb") as stream:
            workbook = CalamineWorkbook.from_filelike(stream)
        titles = workbook.sheet_names
        if sheet_name:
            titles = [title for title in titles if title.casefold() == sheet_name.casefold()]
            if not titles:
                raise make_unknown_name_error(f"--sheet of {path}:", sheet_name, workbook.sheet_names)
        for title in titles:
            sheet = workbook.get_sheet_by_name(title, load_merged_cells=False)
            check_size(str(path), cells=sheet.total_height * sheet.total_width)
            name = f"{path} (sheet {title})" if len(titles) > 1 else str(path)
            sheets.append(Sheet(title, name, sheet.to_python(skip_empty_area=False)))
    except CalamineError as error:
        raise InputError(f"{path} is damaged or protected ({error}). Save it again, or as CSV.") from None
    return sheets


def build_sheet_tables(sheets: list[Sheet], path: Path, source: SourceOptions) -> dict[str, Table]:
    """Build a price table, by title, from every sheet that holds dated rows.

    Parameters
    ----------
    sheets : list of Sheet
        Result of `read_sheets`.
    path : Path
        The workbook, for messages.
    source : SourceOptions
        Parsing options.
    """
    tables, errors = {}, []
    for title, name, grid in sheets:
        try:
            if table := build_transposed_table(grid, name, source) or build_grid_table(grid, name, source):
                tables[title] = table
        except InputError as error:
            errors.append(error)
    if not tables:
        raise next(
            iter(errors), InputError(f"{path} has no sheet with a column of dates and a column of prices.")
        )
    if skipped_sheets := [title for title, _, grid in sheets if title not in tables and any(map(any, grid))]:
        for table in tables.values():
            table.warnings.append(
                Diagnostic(
                    f"{path} has sheets with no table, which were left out: {format_list(skipped_sheets)}.",
                    "skipped sheets",
                )
            )
            table.warnings += map(str, errors)
    return tables


def _check_archive(path: Path, check_size: SizeCheck) -> None:
    """Check the declared dimensions, since a sheet is loaded as a dense rectangle however sparse it is."""
    with zipfile.ZipFile(path) as archive:
        check_compression_ratio(
            str(path), path.stat().st_size, sum(member.file_size for member in archive.infolist())
        )
        for member in archive.namelist():
            with archive.open(member) as stream:
                last_cell = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', stream.read(2000))
            if last_cell:
                columns = functools.reduce(lambda total, letter: 26 * total + letter - 64, last_cell[1], 0)
                check_size(str(path), cells=columns * int(last_cell[2]))
