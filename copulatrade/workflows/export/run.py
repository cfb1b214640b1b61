"""`ct.export`: write a result's tables and figures as files."""

import os
import shutil
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from copulatrade.config.messages import translate_errors
from copulatrade.diagnostics import Diagnostic
from copulatrade.errors import CopulatradeWarning, InputError, format_list
from copulatrade.reporting.export import images
from copulatrade.reporting.export.latex import find_non_latin_letters, format_latex_table
from copulatrade.reporting.export.markdown import format_markdown_table
from copulatrade.reporting.result import BaseResult, read_versioned_json
from copulatrade.storage.atomic import replace_files_atomically
from copulatrade.storage.directories import open_output_directory
from copulatrade.storage.manifest import (
    find_owned_files,
    list_result_files,
    require_replaceable,
    verify_result,
    write_manifest,
)
from copulatrade.storage.serialization import make_slug
from copulatrade.storage.tables import convert_parquet_to_csv, list_parquet_files
from copulatrade.version import PARQUET_FORMAT_VERSION
from copulatrade.workflows.export.documents import build_document
from copulatrade.workflows.load import load
from copulatrade.workflows.locate import locate_result

#: The manifest lists the files of every export to a directory under this marker.
_MANIFEST_MARKER = "export"


@translate_errors
def export(
    folder: Any, out: str | os.PathLike[str], *, csv: bool = False, overwrite: bool = False
) -> list[Path]:
    """Write a result's main tables as LaTeX and Markdown, and its figures as PDF and PNG.

    Figures need the extra `images` and a browser. Without them, the tables are written with a warning.

    Parameters
    ----------
    folder : str, path-like or result
        An output directory, or a result.
    out : str or path-like
        Directory to write to. It may hold other files.
    csv : bool
        Write every table as CSV instead, including those that are stored as Parquet.
    overwrite : bool
        Whether the files of an earlier export may be replaced.

    Returns
    -------
    list of Path
        The files written.

    Notes
    -----
    - A backtest gives Table 1's ten columns, the tests of luck, prediction, weights and pairs. Its figures
      are equity, drawdown, trades, flags, copula, parameters and prediction.
    - A sweep gives its best trials, the walk-forward, a heatmap and a plot of every trial.
    - A screen gives its lowest p-values, persistence and a plot of luck.
    - A comparison gives the ranking, options, correlation and equity.
    - A track record gives the gap, orders, equity and slippage.
    - A fit gives the criteria and dependence, and plots of points, tails, density and quantiles.
    - A reproduction gives Table 1, the audit, the fits, cumulative returns and the synthetic control.

    A wide LaTeX table shrinks to fit. A long one stops at 36 rows, and the Markdown has all. Names outside
    the Latin alphabet need xelatex or lualatex. If a file that no export wrote has one of the names, nothing
    is written.
    """
    if csv:
        return write_csv_tables(folder, Path(out).expanduser(), overwrite)
    files, diagnostics = write_exports(folder, Path(out).expanduser(), overwrite)
    for text in diagnostics:
        warnings.warn(str(text), CopulatradeWarning, stacklevel=2)
    return files


def write_exports(
    source: Any, output_directory: Path, overwrite: bool
) -> tuple[list[Path], list[Diagnostic]]:
    """Write the export files, and return their paths and the warnings.

    Parameters
    ----------
    source : str, path-like or result
        An output directory, or a result.
    output_directory : Path
        Directory to write to.
    overwrite : bool
        Whether the files of an earlier export may be replaced.
    """
    prefix = ""
    if isinstance(source, str | os.PathLike):
        # The prefix lets the exports of several results share one directory.
        prefix = make_slug(locate_result(source)[0].resolve().name) + "-"
        source = load(source)
    document = build_document(source)
    texts = {}
    for name, table in document.tables.items():
        texts[f"{prefix}{name}.tex"] = format_latex_table(table, prefix + name)
        texts[f"{prefix}{name}.md"] = format_markdown_table(table)
    plots = {prefix + name: plot for name, plot in document.figures.items()}

    names = [*texts, *(name for stem in plots for name in images.list_image_names(stem))]
    with _stage_export(output_directory, names, overwrite) as staging_directory:
        image_files, diagnostics = _render_plots(plots)
        files = {name: text.encode(errors="replace") for name, text in texts.items()} | image_files
        for name, content in files.items():
            (staging_directory / name).write_bytes(content)
    if letters := find_non_latin_letters("".join(texts.values())):
        remedy = "Use xelatex or lualatex, with a font that has them."
        text = f"pdflatex cannot set {format_list(letters, 5)}. {remedy}"
        diagnostics.append(Diagnostic(text, "export"))
    return [output_directory / name for name in files], diagnostics


def write_csv_tables(source: Any, output_directory: Path, overwrite: bool) -> list[Path]:
    """Write every stored table of a result as CSV, and return the paths.

    Parameters
    ----------
    source : str, path-like or result
        An output directory, or a result.
    output_directory : Path
        Directory to write to.
    overwrite : bool
        Whether the files of an earlier export may be replaced.
    """
    if isinstance(source, str | os.PathLike):
        directory, summary_file = locate_result(source)
        prefix = make_slug(directory.resolve().name) + "-"
        return _copy_tables(directory, summary_file, output_directory, prefix, overwrite)
    if isinstance(source, BaseResult) and hasattr(source, "save"):
        with TemporaryDirectory() as temp_directory:
            directory = source.save(Path(temp_directory, "result"), report=False)
            return _copy_tables(*locate_result(directory), output_directory, "", overwrite)
    if isinstance(source, BaseResult) and hasattr(source, "folder"):
        return write_csv_tables(source.folder, output_directory, overwrite)
    raise InputError(f"export takes an output directory or a result, not the type {type(source).__name__}.")


def _copy_tables(
    directory: Path, summary_file: str, output_directory: Path, prefix: str, overwrite: bool
) -> list[Path]:
    verify_result(directory, summary_file)
    try:
        summary = read_versioned_json(directory / summary_file, PARQUET_FORMAT_VERSION)
        paths = [directory / name for name in list_result_files(directory, summary_file)]
        paths = [path for path in paths if path.suffix == ".csv"] + list_parquet_files(directory, summary)
        sources = {f"{prefix}{path.stem}.csv": path for path in sorted(paths)}
        with _stage_export(output_directory, sources, overwrite) as staging_directory:
            for name, path in sources.items():
                copy_table = shutil.copyfile if path.suffix == ".csv" else convert_parquet_to_csv
                copy_table(path, staging_directory / name)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"The result in {directory} is damaged: {error}. Run it again.") from error
    return [output_directory / name for name in sources]


@contextmanager
def _stage_export(output_directory: Path, names: Collection[str], overwrite: bool) -> Iterator[Path]:
    """Yield a staging directory for `names`. With `overwrite`, they may replace only an export's files."""
    with open_output_directory(output_directory, "export") as directory:
        manifest = find_owned_files(directory)
        require_replaceable(directory, manifest, _MANIFEST_MARKER, names)
        if not overwrite and (existing := [name for name in names if os.path.lexists(directory / name)]):
            raise InputError(
                f"{directory} already has {format_list(existing, 3)}. "
                "Choose another --out, or pass --overwrite."
            )
        with replace_files_atomically(directory, (), keep_if_locked=True) as staging_directory:
            yield staging_directory
            write_manifest(staging_directory, manifest, _MANIFEST_MARKER, append=True)


def _render_plots(plots: Mapping[str, Callable[[], Any]]) -> tuple[dict[str, bytes], list[Diagnostic]]:
    """Render the figures, and return the file contents by name and a warning for each failure."""
    figures, diagnostics = {}, []
    if not plots:
        return {}, []
    try:
        images.require_kaleido()
        for stem, plot in plots.items():
            try:
                figures[stem] = plot()
            except InputError as error:
                diagnostics.append(Diagnostic(f"{stem} was not drawn. {error}", "export"))
        return images.render_images(figures) if figures else {}, diagnostics
    except InputError as error:
        return {}, [Diagnostic(f"The tables were written, but no figures. {error}", "export")]
