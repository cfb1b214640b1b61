"""Preset values and their precedence."""

import math

import pytest

import copulatrade as ct
from copulatrade.config.presets import PRESETS, get_preset_path
from copulatrade.validation.warnings import check_optimistic_assumptions
from copulatrade.workflows.option_files import merge_option_files
from copulatrade.workflows.request import parse_request


def build_config(**options):
    """Build the config, and assert that merging files twice, as the command line does, is idempotent."""
    once, twice = (
        parse_request(None, overrides, "grid").config for overrides in (options, merge_option_files(options))
    )
    assert once == twice
    return once


def test_every_file_is_a_preset():
    assert {file.stem for file in get_preset_path("rad").parent.glob("*.toml")} == set(PRESETS)


def test_flags_override_the_config_file_which_overrides_the_preset(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('preset = "rad"\ntop = 7\nlag = 2\nparams.open = 0.7\n')
    config = build_config(config=file, lag=3, params="exit_rule=or")
    assert (config.preset, config.select, config.top, config.lag) == ("rad", "distance", 7, 3)
    assert config.params == {"open": 0.7, "exit_rule": "or", "stop": math.inf}
    assert build_config(config=file, preset="da-silva").margins == "garch"
    assert build_config(config=file, preset="none", universe="all").select == "kendall"


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize(
    "override",
    [
        {"pair": ("A", "B"), "copulas": ("frank",)},
        {"target": "A", "donors": ("all",)},
        {"partners": "geometric", "copulas": ("gaussian",)},
        {"reference": "A", "copulas": ("frank",)},
        {"trade": 60},
        {"split": 0.5},
        {"estimator": None},
        {"strategy": "distance", "params": {}},
    ],
    ids=lambda override: next(iter(override)),
)
def test_override_drops_conflicting_preset_options(name, override):
    config = build_config(preset=name, **{key: "none" if v is None else v for key, v in override.items()})
    assert {key: getattr(config, key) for key in override} == override
    assert config.leverage == 2


@pytest.mark.parametrize("grid", [{"trade": [60, 120]}, ["trade=60,120"], "trade=60,120"])
def test_grid_key_drops_conflicting_preset_options(grid):
    assert build_config(preset="rad", grid=grid).refit is None


def test_unknown_preset_error_suggests_closest_name():
    with pytest.raises(ct.InputError, match="Did you mean 'stuebinger'"):
        ct.backtest(preset="stubinger")


def test_rad_pays_the_papers_58_basis_points_over_a_trades_four_fills():
    config = build_config(preset="rad")
    assert 4 * (config.fee_bps + config.slippage_bps) == 2 * (9 + 20)


def test_preset_warning_names_only_unrealistic_options():
    (text,) = check_optimistic_assumptions(build_config(preset="rad"))
    assert "very close" in text and text.endswith("add --lag 1 --borrow-bps 25.")
    (text,) = check_optimistic_assumptions(build_config(preset="da-silva", lag=1))
    assert "very close" not in text and text.endswith("add --slippage-bps 4 --borrow-bps 25.")
    assert not check_optimistic_assumptions(build_config(preset="rad", lag=1, borrow_bps=10))
    assert not check_optimistic_assumptions(build_config(pair="A,B", slippage_bps=0))
