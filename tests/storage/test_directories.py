"""An output directory changes atomically, whichever step fails."""

import errno
import hashlib
import io
import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from copulatrade.errors import InputError
from copulatrade.storage.checkpoints import JobSpec, open_chunk_store
from copulatrade.storage.directories import (
    check_output_directory,
    open_output_directory,
    recover_directory,
    save_to_directory,
)
from copulatrade.storage.manifest import MANIFEST_FILE
from copulatrade.storage.single_file import open_output_file
from copulatrade.workflows.simulate.price_file import write_prices


def add_manifest(files):
    digests = {
        name: None if name.endswith(".html") else hashlib.sha256(content).hexdigest()
        for name, content in sorted(files.items())
    }
    text = json.dumps({"format": 1, "results": {"run.json": digests}}, indent=2)
    return files | {MANIFEST_FILE: f"{text}\n".encode()}


RESULT_FILES = ("run.json",)
USER_FILES = {"notes.txt": b"mine", "mine.csv": b"mine", "sub/deep.csv": b"mine too"}
OLD_FILES = add_manifest({"run.json": b"old", "a.csv": b"old", "gone.csv": b"old", "report.html": b"old"})
WRITTEN_FILES = {"run.json": b"{}\n", "a.csv": b"new", "b.csv": b"new"}
NEW_FILES = add_manifest(WRITTEN_FILES)
FILE_OPERATIONS = [
    (io, "open"),
    *((os, name) for name in ("replace", "fsync", "mkdir", "unlink", "rmdir", "link")),
]
FAULTS = [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]


def write_files(directory, files):
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content)
    return directory


def read_files(directory, include_hidden=True):
    files = {p.relative_to(directory).as_posix(): p.read_bytes() for p in directory.rglob("*") if p.is_file()}
    return {name: raw for name, raw in files.items() if include_hidden or "/." not in f"/{name}"}


def save_result(directory, report=None):
    return save_to_directory(
        directory, "", True, RESULT_FILES, lambda staging: write_files(staging, WRITTEN_FILES), report
    )


def run_with_hook(action, hook):
    """Run `action`, calling `hook(index)` before each file operation. Return the operation count."""
    count, busy = itertools.count(), []

    def wrap(real):
        def step(*args, **kwargs):
            if not busy:
                busy.append(True)
                try:
                    hook(next(count))
                finally:
                    busy.clear()
            return real(*args, **kwargs)

        return step

    with pytest.MonkeyPatch.context() as patch:
        for module, name in FILE_OPERATIONS:
            patch.setattr(module, name, wrap(getattr(module, name)))
        action()
    return next(count)


def inject_failure_at_each_step(tmp_path, initial_files, action, fault):
    """Yield the directory that results when `action` fails at each step in turn, and whether it raised."""
    for failing in range(
        run_with_hook(lambda: action(write_files(tmp_path / "clean", initial_files)), lambda _: None)
    ):
        directory = tmp_path / str(failing)
        write_files(directory, initial_files)

        def hook(number, failing=failing):
            if number == failing:
                raise fault

        try:
            run_with_hook(lambda directory=directory: action(directory), hook)
        except type(fault), InputError:
            yield directory, True
        else:
            yield directory, False


def snapshot_each_step(directory, action):
    """Copy the directory before each step, which is the state that a kill at that step would leave."""
    copies = []
    run_with_hook(action, lambda number: copies.append(shutil.copytree(directory, f"{directory}-{number}")))
    return map(Path, copies)


@pytest.mark.parametrize("fault", FAULTS, ids=["full disk", "Ctrl-C"])
def test_a_failure_at_any_step_leaves_the_old_run_or_the_new(tmp_path, fault):
    rollback_count = 0
    for directory, failed in inject_failure_at_each_step(
        tmp_path, USER_FILES | OLD_FILES, save_result, fault
    ):
        if failed and read_files(directory, include_hidden=False) == USER_FILES | OLD_FILES:
            assert not (directory / ".copulatrade-draft").exists()
            rollback_count += 1
        else:
            assert read_files(directory, include_hidden=False) == USER_FILES | NEW_FILES
        recover_directory(directory)
        assert read_files(directory) in (USER_FILES | OLD_FILES, USER_FILES | NEW_FILES)
    assert rollback_count > 15


def test_recovery_succeeds_after_kill_at_any_step_of_write_or_recovery(tmp_path):
    directory, partial_count = write_files(tmp_path / "run", USER_FILES | OLD_FILES), 0
    for killed in snapshot_each_step(directory, lambda: save_result(directory)):
        visible_files = read_files(killed, include_hidden=False)
        if visible_files not in (USER_FILES | OLD_FILES, USER_FILES | NEW_FILES):
            partial_count += 1
            assert "run.json" not in visible_files
            assert (
                visible_files.items() < (USER_FILES | OLD_FILES).items()
                or visible_files.items() < (USER_FILES | NEW_FILES).items()
            )
            for again in snapshot_each_step(killed, lambda killed=killed: recover_directory(killed)):
                recover_directory(again)
                assert read_files(again) == USER_FILES | OLD_FILES
        recover_directory(killed)
        assert read_files(killed) in (USER_FILES | OLD_FILES, USER_FILES | NEW_FILES)
    assert partial_count == len(OLD_FILES) + len(NEW_FILES) - 1  # between renames, and nowhere else


def save_sweep_job(directory, name, overwrite=True):
    job_spec = JobSpec("sweep", {"name": name}, frames={"prices": pd.DataFrame({name: [1.0]})})
    with open_chunk_store(directory, "", job_spec, overwrite) as store:
        if not list(store.read_chunks()):
            store.save_chunk(name, {"x": np.arange(3)})
        store.publish_results(
            ("sweep.json",), lambda staging: (staging / "sweep.json").write_text(json.dumps({name: 1}))
        )


def test_sweep_overwrite_is_atomic(tmp_path):
    directory = write_files(tmp_path / "sweep", USER_FILES)
    save_sweep_job(directory, "old")
    old = read_files(directory)
    kills = list(snapshot_each_step(directory, lambda: save_sweep_job(directory, "new")))
    new = read_files(directory)
    assert new.keys() - old.keys() == {"chunks/new.npz"} and "chunks/old.npz" not in new
    failures = [
        left
        for left, _ in inject_failure_at_each_step(
            tmp_path, old, lambda f: save_sweep_job(f, "new"), FAULTS[0]
        )
    ]
    for left in kills + failures:
        recover_directory(left)
        assert read_files(left, include_hidden=False) in (old, new)
    for left in kills[::3]:
        if (left / "chunks/.next/manifest.json").exists():
            save_sweep_job(left, "new", overwrite=False)
            assert read_files(left) == new


@pytest.mark.parametrize("fault", FAULTS, ids=["full disk", "Ctrl-C"])
def test_price_file_replacement_is_atomic(tmp_path, fault):
    prices = pd.DataFrame({"A": [1.0, 2, 3], "B": [2.0, 3, 5]}, pd.bdate_range("2020", periods=3))
    left = inject_failure_at_each_step(
        tmp_path, {"p.csv": b"old"}, lambda f: write_prices(prices, f / "p.csv", True), fault
    )
    contents = {(directory / "p.csv").read_bytes() for directory, _ in left}
    assert b"old" in contents and len(contents) > 1
    assert all(raw.endswith(b"5.0\n") and b"1.0" in raw for raw in contents - {b"old"})
    assert os.listdir(tmp_path / "clean") == ["p.csv"]  # noqa: PTH208


WRITER_SOURCE = """
import os, sys
from pathlib import Path
from copulatrade.storage.directories import save_to_directory

real = os.replace

def replace(source, target):
    if Path(target) == Path(sys.argv[1], "b.csv"):
        print("renaming", flush=True)
        sys.stdin.read()
    real(source, target)

os.replace = replace
write = lambda staging: [(staging / name).write_text("{}") for name in ("run.json", "a.csv", "b.csv")]
save_to_directory(Path(sys.argv[1]), "", True, ("run.json",), write)
"""


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path):
    write_files(tmp_path, USER_FILES | OLD_FILES)
    command = [sys.executable, "-c", WRITER_SOURCE, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "renaming\n"
            with pytest.raises(InputError, match="another copulatrade is writing"):
                save_result(tmp_path)
        finally:
            child.kill()
    with pytest.raises(InputError, match="not empty"):
        check_output_directory(tmp_path, overwrite=False)
    assert read_files(tmp_path) == USER_FILES | OLD_FILES


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock_still_takes_one_writer_at_a_time(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    left = write_files(tmp_path, OLD_FILES | {".copulatrade.lock": b""}) / ".copulatrade.lock"
    os.utime(left, (0, 0))  # by a release that failed here
    with (
        open_output_directory(tmp_path, ""),
        pytest.raises(InputError, match="another copulatrade is writing"),
    ):
        save_result(tmp_path)
    for _ in range(2):
        save_result(tmp_path)
        assert read_files(tmp_path) == NEW_FILES


@pytest.fixture
def locked_by_excel(monkeypatch):
    """Windows refuses to move or replace an open file. Here that is any a.csv that is not staged."""
    original_replace = os.replace

    def replace(source, target):
        for path in map(Path, (source, target)):
            if path.name == "a.csv" and path.exists() and ".copulatrade-draft" not in path.parts:
                raise PermissionError(errno.EACCES, "The process cannot access the file", str(source))
        original_replace(source, target)

    monkeypatch.setattr(os, "replace", replace)


def test_locked_file_saves_run_to_fallback_directory(tmp_path, locked_by_excel):
    directory = write_files(tmp_path / "run", USER_FILES | OLD_FILES)
    for fallback_directory in (tmp_path / "run-2", tmp_path / "run-3"):
        with pytest.raises(InputError, match=r"a\.csv, which is open") as error_info:
            save_result(directory)
        assert str(fallback_directory) in str(error_info.value)
        assert (read_files(directory), read_files(fallback_directory)) == (USER_FILES | OLD_FILES, NEW_FILES)


def test_locked_output_file_is_saved_under_fallback_name(tmp_path, locked_by_excel):
    write_files(tmp_path, {"a.csv": b"old"})
    with (
        pytest.raises(InputError, match=r"a-2\.csv"),
        open_output_file(tmp_path / "a.csv", True) as temp_path,
    ):
        temp_path.write_bytes(b"new")
    assert read_files(tmp_path) == {"a.csv": b"old", "a-2.csv": b"new"}


def test_save_preserves_working_directory_and_symlinks(tmp_path, monkeypatch):
    directory = write_files(tmp_path / "real", USER_FILES | OLD_FILES)
    (tmp_path / "link").symlink_to(directory)
    (tmp_path / "dangling").symlink_to(tmp_path / "later")
    monkeypatch.chdir(directory)
    for out in (Path(), tmp_path / "link"):
        (directory / "b.csv").unlink(missing_ok=True)
        write_files(directory, OLD_FILES)
        save_result(out)
        assert read_files(Path()) == USER_FILES | NEW_FILES
    save_result(tmp_path / "dangling")
    assert (tmp_path / "link").is_symlink() and read_files(tmp_path / "later") == NEW_FILES
    with open_output_directory(Path(), ""), pytest.raises(InputError, match="locked"):
        save_result(tmp_path / "link")


def test_failed_report_leaves_no_partial_file(tmp_path):
    def report(staging):
        write_files(staging, {"report.html": b"half"})
        raise FAULTS[0]

    saved = save_result(write_files(tmp_path, OLD_FILES), report)
    assert (read_files(tmp_path), saved.report_path) == (NEW_FILES, None)
    with pytest.raises(OSError, match="No space"):
        saved.require_success()


@pytest.mark.parametrize("out", [None, Path("a/b")])
def test_failed_first_save_leaves_no_directory(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ZeroDivisionError):
        save_to_directory(out, "x", False, RESULT_FILES, lambda _: 1 / 0)
    assert not list(tmp_path.iterdir())


def test_directory_at_output_file_path_is_not_replaced(tmp_path):
    initial_files = {"b.csv/mine": b"mine", **OLD_FILES}
    with pytest.raises(InputError, match="is a directory"):
        save_result(write_files(tmp_path, initial_files))
    assert read_files(tmp_path) == initial_files
