"""Options from files. This module has no heavy imports, so the CLI can use it before it starts work."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from copulatrade.config.backtest.analysis import parse_after_option
from copulatrade.config.files import ConfigFileOptions
from copulatrade.config.options import pop_option_group


def merge_option_files(options: Mapping[str, Any]) -> dict[str, Any]:
    """Merge options over those of the files that they name.

    Parameters
    ----------
    options : mapping
        Explicit options, including any `config` and `best`.
    """
    explicit = dict(options)
    files = pop_option_group(explicit, ConfigFileOptions)
    if files.config:
        from copulatrade.storage.directories import recover_directory

        recover_directory(files.config if files.config.is_dir() else files.config.parent)
    merged = files.merge_with(explicit)
    if files.config and merged.get("trials") and explicit.get("trials") is None:
        has_other_trials = files.best or explicit.get("after")
        if has_other_trials and _after_includes_config_trials(merged, files.config):
            del merged["trials"]
    return merged


def _after_includes_config_trials(options: Mapping[str, Any], config: Path) -> bool:
    """Return whether `after` includes the result at `config`, whose `trials` would then count twice."""
    from copulatrade.validation.trial_records import load_trial_records, read_config_records

    prior_records = [
        record for item in parse_after_option(options.get("after")) for record in load_trial_records(item)
    ]
    return any(
        record.unsaved == options["trials"] and record in prior_records
        for record in read_config_records(config)
    )
