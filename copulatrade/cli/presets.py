"""`copulatrade presets`."""

from typing import Annotated

import typer

from copulatrade.cli.flags import declare_switch
from copulatrade.config.files import read_config_file
from copulatrade.config.presets import PRESETS, get_preset_path, normalize_preset_name


def presets(
    name: Annotated[
        str | None, typer.Argument(help="The preset to print.", metavar="[NAME]", show_default=False)
    ] = None,
    json: Annotated[bool, declare_switch("--json", "Print one JSON object and nothing else.")] = False,
) -> None:
    """List the published strategies that --preset runs, or print one as a file for --config."""
    selected = normalize_preset_name(name)
    texts = {
        preset: get_preset_path(preset).read_text(encoding="utf-8")
        for preset in ([selected] if selected else PRESETS)
    }
    summaries = {preset: text.partition("\n")[0].removeprefix("# ") for preset, text in texts.items()}
    if json:
        from copulatrade.storage.serialization import format_json

        entries = {
            preset: {"summary": summaries[preset], "options": _read_preset_options(preset)}
            for preset in texts
        }
        print(format_json({"presets": entries}))
    elif selected:
        print(texts[selected], end="")
    else:
        for preset, summary in summaries.items():
            print(f"{preset}\n  {summary}")
        print("\nPrint one with `copulatrade presets NAME`, and run it with --preset NAME.")


def _read_preset_options(name: str) -> dict[str, object]:
    """Read a preset's options, with infinity as "inf" because JSON cannot represent it."""
    options = read_config_file(get_preset_path(name))
    params = {key: "inf" if value == float("inf") else value for key, value in options["params"].items()}
    return options | {"params": params}
