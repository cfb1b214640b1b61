"""Jobs saved by an earlier engine version are recomputed, and their results are archived."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.storage import checkpoints as chunks

FIXTURES = Path(__file__).parents[1] / "cli/fixtures"
RESUME_COMMAND = ("sweep", "--config", "old", "--out", "old", "--no-report", "--json", "--starts", 0)


def read_files(directory):
    return {path.name: path.read_bytes() for path in Path(directory).iterdir() if path.is_file()}


@pytest.mark.parametrize("version", [1, 2])
def test_old_sweep_is_recomputed_and_archived(cli, monkeypatch, version):
    old = shutil.copytree(FIXTURES / f"sweep-v{version}", "old")
    before = read_files(old)

    def save_and_stop(store, *chunk, save=chunks.ChunkStore.save_chunk):
        save(store, *chunk)
        raise ct.InputError("cut short")

    with monkeypatch.context() as patch:
        patch.setattr(chunks.ChunkStore, "save_chunk", save_and_stop)
        assert "cut short" in cli(*RESUME_COMMAND).err
    assert read_files(old) == before
    assert 0 < json.loads(cli(*RESUME_COMMAND).out)["resumed_points"] < 4
    assert read_files("old/earlier-1") == before
    pd.testing.assert_frame_equal(ct.load(old).table, ct.sweep(config=old).table, check_exact=True)
    outcome = cli(*RESUME_COMMAND)
    assert json.loads(outcome.out)["resumed_points"] == 4 and "earlier release" not in outcome.err


@pytest.mark.parametrize(
    ("flags", "differing_key"), [(["--param", "flip=false"], "params"), (["--start", "2022-06"], "prices")]
)
def test_old_sweep_is_not_replaced_by_different_sweep(cli, flags, differing_key):
    shutil.copytree(FIXTURES / "sweep-v2", "old")
    assert f"differs in {differing_key}" in cli(*RESUME_COMMAND, *flags).err


@pytest.mark.parametrize(
    ("command", "fixture", "unit"),
    [
        ("sweep", "sweep-v3", "points"),
        ("sweep", "sweep-v4", "points"),
        ("sweep", "sweep-v5", "points"),
        ("screen", "screen-v2", "pairs"),
        ("screen", "screen-v3", "pairs"),
        ("screen", "screen-v4", "pairs"),
    ],
)
def test_resumed_rows_match_recomputed_rows(command, fixture, unit, tmp_path):
    """If the tables differ, the rows have changed: increment `ENGINE_VERSION`, and add new fixtures."""
    old, run = shutil.copytree(FIXTURES / fixture, tmp_path / "old"), getattr(ct, command)
    is_current_version = (
        json.loads((old / "chunks/manifest.json").read_text())["engine"] == chunks.ENGINE_VERSION
    )
    assert len(ct.load(old).equity) > 10
    resumed = run(config=old, out=old, report=False)
    assert resumed.summary[f"resumed_{unit}"] == (resumed.summary[unit] if is_current_version else 0)
    pd.testing.assert_frame_equal(resumed.table, run(config=old).table, rtol=1e-7)


def test_format_1_null_matches_infinite_parameter():
    stored = {"format": 1, "identity": {"params": {"stop": None}, "grid": [["stop", [None, 2.0]]]}}
    job_spec = chunks.JobSpec("sweep", {"params": {"stop": "inf"}, "grid": [["stop", ["inf", 2.0]]]})
    assert job_spec.find_differences(stored) == []
    assert job_spec.find_differences(stored | {"format": 2}) == ["params", "grid"]


def test_newer_engine_checkpoint_is_rejected(cli):
    manifest = shutil.copytree(FIXTURES / "sweep-v2", Path("old")) / "chunks/manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"engine": chunks.ENGINE_VERSION + 1}))
    assert "Upgrade copulatrade" in cli(*RESUME_COMMAND).err
