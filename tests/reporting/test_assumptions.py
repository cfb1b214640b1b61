import pytest

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.options import get_option_names
from copulatrade.config.source import SourceOptions
from copulatrade.reporting.assumptions import list_assumptions

DATA = {"source": "a.csv", "first": "2020", "last": "2021", "bars": 9, "periods_per_year": 252}
DATA |= {"tickers": ["A", "B"], "columns": ["Close"], "checksum": "0"}
DEFAULTS = {**vars(BacktestConfig(pair=("A", "B"))), **vars(SourceOptions())}
#: Options whose effect is described from the loaded prices.
DESCRIBED_BY_DATA = {"pair", "donors", "data", "start", "end", "refresh", "offline"}
#: Options that must be set for an option to apply.
PREREQUISITES = {
    "max_donors": {"target": "A"},
    **{name: {"universe": ["all"]} for name in ("top", "select", "disjoint")},
    "select_params": {"universe": ["all"], "select": "pca"},
    "gate": {"reference": "R"},
    **{name: {"partners": "extended", "universe": ["all"]} for name in ("against", "targets_by")},
    **{name: {"copulas": ["auto"]} for name in ("candidates", "criterion")},
    **{name: {"account": "netted", "buffer": 0.2} for name in ("buffer", "slots", "target_vol")},
    **{name: {"account": "netted", "buffer": 0.2} for name in ("max_weight", "max_group", "max_gross")},
}
ALTERNATIVE_VALUES = {
    "hedge": "beta",
    "hedge_params": {"ratio": 2},
    "select_params": {"components": 3},
    "input": "levels",
    "params": {"open": 1},
    "lag": 2,
}
ALTERNATIVE_VALUES |= dict.fromkeys(
    ["stop_loss", "max_hold", "lot", "periods_per_year", "starts", "max_donors"], 3
)
ALTERNATIVE_VALUES |= dict.fromkeys(
    ["slots", "target_vol", "max_weight", "max_group", "per_ticker", "trials"], 3
)
ALTERNATIVE_VALUES |= {"after": [{"name": "which", "trials": 190}], "account": "netted"}


@pytest.mark.parametrize(
    "name", sorted(set(get_option_names(BacktestConfig, SourceOptions)) - DESCRIBED_BY_DATA)
)
def test_every_option_changes_the_assumptions(name):
    config, default = DEFAULTS | PREREQUISITES.get(name, {}), DEFAULTS[name]
    other = default + 1 if isinstance(default, int | float) else ["x"] if isinstance(default, tuple) else "x"
    assert list_assumptions(config | {name: ALTERNATIVE_VALUES.get(name, other)}, DATA) != list_assumptions(
        config, DATA
    )
