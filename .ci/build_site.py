"""Build the manual in site/, and fail on a broken link or an undocumented public name.

With --serve, preview it in a browser after the checks.
"""

import inspect
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import copulatrade
import copulatrade.copulas
import copulatrade.strategies

ROOT = Path(__file__).resolve().parents[1]
#: The public modules, and the page of the site that documents each.
PAGES = {copulatrade: "api.html", copulatrade.strategies: "api.html", copulatrade.copulas: "api-copulas.html"}


def find_undocumented_names(module: ModuleType, html: str) -> Iterator[str]:
    """Yield the public names that lack a docstring, or an entry in the page `html`."""
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if not callable(value):
            continue
        if not value.__doc__ or f'id="{path}"' not in html:
            yield path
        for member_name, member in inspect.getmembers_static(value) if inspect.isclass(value) else ():
            is_function = inspect.isfunction(member) or isinstance(member, property | classmethod)
            if (
                is_function
                and not member_name.startswith("_")
                and not inspect.getdoc(getattr(value, member_name))
            ):
                yield f"{path}.{member_name}"


if __name__ == "__main__":
    subprocess.run([sys.executable, "-m", "zensical", "build", "--clean", "--strict"], cwd=ROOT, check=True)
    undocumented = [
        name
        for module, page in PAGES.items()
        for name in find_undocumented_names(module, (ROOT / "site" / page).read_text(encoding="utf-8"))
    ]
    if undocumented:
        sys.exit(f"Public names without a docstring or a reference entry: {', '.join(undocumented)}")
    if "--serve" in sys.argv:
        subprocess.run([sys.executable, "-m", "zensical", "serve", "--open"], cwd=ROOT, check=True)
