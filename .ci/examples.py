"""Run the examples of the README, docs/ and the notebooks, each page in its own temporary directory.

A `bash` block contains copulatrade commands and a `python` block is executed. A block whose first line is a
comment with a file name is saved as that file. Other blocks, and the install commands, are skipped.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from copulatrade.cli.app import main

ROOT = Path(__file__).resolve().parents[1]


def run_command(line: str) -> None:
    program, *arguments = shlex.split(line, comments=True)
    assert program == "copulatrade", f"not a copulatrade command: {line}"
    try:
        main(arguments)
    except SystemExit as exit_error:
        assert not exit_error.code, f"exit code {exit_error.code}: {line}"


def run_page(page: Path) -> int:
    namespace, example_count = {"__name__": "__main__"}, 0
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if file := re.match(r"# (\S+\.(?:py|toml))\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            example_count += 1
        elif language == "bash" and not code.startswith("python3 -m venv"):
            for line in code.replace("\\\n", " ").splitlines():
                run_command(line)
                example_count += 1
    return example_count


def run_notebook(path: Path) -> int:
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), f"{path.name} is stored with its outputs"
    NotebookClient(notebook).execute()
    return len(cells)


def check_links(page: Path) -> None:
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), f"{page.name} links to {target}, which is missing"
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text("utf-8").lower(), re.M)
            anchors = {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}
            assert anchor in anchors, f"{page.name} links to {target}#{anchor}, which is missing"


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]]
    for page in pages or [
        ROOT / "README.md",
        *sorted(ROOT.glob("docs/**/*.md")),
        *ROOT.glob("examples/*.ipynb"),
    ]:
        check_links(page)
        with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
            shutil.copytree(ROOT / "strategies", "strategies")
            with contextlib.redirect_stdout(io.StringIO()):
                count = run_notebook(page) if page.suffix == ".ipynb" else run_page(page)
        print(f"{page.name}: {count} examples ran", flush=True)
