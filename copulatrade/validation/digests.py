"""Content digests of a run's plug-ins and table files, which are part of a trial's identity."""

import hashlib
import secrets
from pathlib import Path
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.options import get_table_option_names
from copulatrade.engine.components import list_components
from copulatrade.engine.strategy_set import StrategySet
from copulatrade.plugins.copulas import find_user_families
from copulatrade.plugins.fingerprint import UnreadableStateError, compute_fingerprint

_DIGEST_LENGTH = 16


def compute_digests(config: BacktestConfig, strategy: StrategySet) -> dict[str, str]:
    """Hash the user's code and files that decide a run's trades.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    strategy : StrategySet
        The instances that were built from `config.strategy`.

    Returns
    -------
    dict of str to str
        Hex digest by option: "strategy", "NAME.strategy", "select", "hedge", "copula.NAME", a table option or
        "series.NAME". Built-in components have none. Neither have in-memory tables, which the config records.
    """
    digests = {}
    for component in list_components(config, strategy):
        if not component.is_builtin:
            # The parameters of a class are recorded as options. An instance may hold more, such as a model.
            is_instance, component_class = (
                not isinstance(component.requested, str | type),
                type(component.instance),
            )
            digests[component.key] = _hash_code(
                component.requested if is_instance else component_class, component_class
            )
    for name, (family, family_class) in find_user_families(config.copulas).items():
        digests[f"copula.{name}"] = _hash_code(family, family_class)
    tables = {
        name: getattr(config, name) for name in get_table_option_names(BacktestConfig) if name != "factors"
    }
    tables |= {f"series.{name}": table for name, table in config.series.items()}
    for name, table in tables.items():
        if isinstance(table, str) and (path := Path(table).expanduser()).exists():
            digests[name] = _hash_table(path)
    return {name: digest[:_DIGEST_LENGTH] for name, digest in sorted(digests.items())}


def _hash_code(component: Any, component_class: type) -> str:
    try:
        return compute_fingerprint(component, component_class)
    except UnreadableStateError:  # It cannot be shown to equal any other trial, so it counts as a new one.
        return secrets.token_hex(_DIGEST_LENGTH)


def _hash_table(path: Path) -> str:
    """Hash a file's bytes, or the relative names and the bytes of a directory's files."""
    digest = hashlib.sha256()
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb") as stream:
                digest.update(ascii(file.relative_to(path).as_posix()).encode())
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
