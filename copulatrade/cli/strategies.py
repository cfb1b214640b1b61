"""`copulatrade strategies`."""

from typing import Any

from copulatrade.cli.flags import with_flags
from copulatrade.config.runtime import PrintOptions


@with_flags(PrintOptions)
def strategies(flags: dict[str, Any]) -> None:
    """List the built-in, installed and local strategies, selectors, hedge models and copulas."""
    from copulatrade.plugins.catalog import list_available_components
    from copulatrade.plugins.kinds import KINDS
    from copulatrade.storage.serialization import format_json

    catalog = {kind.plural: list_available_components(kind) for kind in KINDS}
    if PrintOptions.from_mapping(flags).json:
        print(format_json(catalog))
        return
    for index, kind in enumerate(KINDS):
        print("\n" * bool(index) + f"{kind.plural.capitalize()}, for {kind.flag}\n")
        for name, entry in catalog[kind.plural].items():
            print(f"{name} ({entry['source']})\n  {entry['summary']}")
            if entry["parameters"]:
                print("  parameters:", *(f"{key}={value}" for key, value in entry["parameters"].items()))
