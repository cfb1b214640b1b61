"""Remedies for saved results that are damaged, unfinished or in the way."""

import shutil
from pathlib import Path

import pytest

import copulatrade as ct
from copulatrade.storage.manifest import MANIFEST_FILE
from tests.remedies.inputs import PAIR

SEARCH = "--no-report --threads 1 --data prices.csv --copula gaussian --train 40"
SWEEP = f"sweep {SEARCH} --starts 0 --pair A,B --grid lag=1,2"
SCREEN = f"screen {SEARCH} --universe A,B,C"


SAVING_COMMANDS = {"run": PAIR, "sweep": SWEEP, "screen": SCREEN}


@pytest.fixture
def require_success(run_command):
    def run(command):
        result = run_command(command)
        assert result.code == 0, result.err

    return run


@pytest.fixture
def require_error(run_command):
    """Return a function that requires a command to fail with an error that names each remedy."""

    def run(command, *remedies):
        result = run_command(command)
        assert result.code == 2 and all(remedy in result.err for remedy in remedies), result.err

    return run


def test_sweep_is_repeated_with_best(require_success, require_error):
    require_success(f"{SWEEP} --out study")
    require_error("backtest --no-report --config study", "Add --best")
    require_error("backtest --no-report --best", "--config. Add that")
    Path("options.toml").write_text('pair = "A,B"')
    require_error("backtest --no-report --best --config options.toml", "Give its directory to --config")
    require_success("backtest --no-report --best --config study")


def test_job_needs_its_own_directory_or_overwrite(require_success, require_error):
    require_success(f"{SWEEP} --out study")
    require_error(f"{SCREEN} --out study", "not a screen. Choose another --out")
    require_success(f"{SCREEN} --out other")
    require_error(f"{SWEEP} --fee-bps 3 --out study", "a different sweep", "pass --overwrite")
    require_success(f"{SWEEP} --fee-bps 3 --out study --overwrite")
    Path("study/chunks/manifest.json").write_text("{")
    require_error(f"{SWEEP} --out study", "cannot be resumed", "pass --overwrite")
    require_success(f"{SWEEP} --out study --overwrite")


@pytest.mark.parametrize("kind", ["sweep", "screen"])
def test_damaged_job_is_repaired_by_running_it_again(require_success, require_error, kind):
    command = f"{SAVING_COMMANDS[kind]} --out study"
    require_success(command)
    Path(f"study/{kind}.json").write_text("{")
    with pytest.raises(ct.InputError, match=r"Run it again with .?out"):
        ct.load("study")
    require_error("export study --csv --out tables", "compute the result again")
    require_success(command)
    Path(f"study/{kind}.json").unlink()
    require_error("export study --csv --out tables", "run the same command again")
    require_success(command)
    require_success("export study --csv --out tables")


def test_damaged_run_is_repeated_or_counted(require_success, require_error):
    require_success(f"{PAIR} --out run")
    Path("run/run.json").write_text("{")
    with pytest.raises(ct.InputError, match=r"To repeat the run, give .?config"):
        ct.load("run")
    require_success("backtest --no-report --config run")
    require_error(f"{PAIR} --after run", "Count its trials with --trials")
    Path("empty").mkdir()
    require_error(f"{PAIR} --after empty", "count them with --trials")
    Path("options.toml").write_text("[[after]]\ntrials = -1\n")
    require_error(f"{PAIR} --config options.toml", "count its trials with --trials")
    require_success(f"{PAIR} --trials 1")


def test_run_opens_after_the_named_file_is_deleted(require_success):
    require_success(f"{PAIR} --out original")
    expected_equity = ct.load("original").equity
    for damaged_name, remedy, deleted_name in [
        (MANIFEST_FILE, "Delete it to open the result", MANIFEST_FILE),
        ("plots.npz", "Delete it to open the rest", "plots.npz"),
        ("daily.csv", f"delete {MANIFEST_FILE} to open", MANIFEST_FILE),
    ]:
        directory = shutil.copytree("original", Path(Path(damaged_name).stem))
        path = directory / damaged_name
        path.write_bytes(path.read_bytes() + b"\n" if damaged_name == "daily.csv" else b"{")
        with pytest.raises(ct.InputError, match=remedy):
            ct.load(directory)
        (directory / deleted_name).unlink()
        assert ct.load(directory).equity.equals(expected_equity)


def test_run_is_saved_after_a_foreign_file_is_moved(require_success, require_error):
    Path("run").mkdir()
    Path("run/trades.csv").write_text("kept")
    require_error(f"{PAIR} --out run --overwrite", "or move them")
    Path("run/trades.csv").rename("my_trades.csv")
    require_success(f"{PAIR} --out run --overwrite")
    require_success("export run --csv --out tables")
    require_error("export run --csv --out tables", "Choose another --out, or pass --overwrite")
    require_success("export run --csv --out tables --overwrite")
    require_success("export run --csv --out other")
    require_error(f"{PAIR} --after run/trades.csv", "Pass one that a backtest")
    require_success(f"{PAIR} --after run")


def test_directory_with_two_results_names_each(require_success, require_error):
    require_success(f"{PAIR} --out both")
    require_success(
        "fit --no-report --data prices.csv --pair A,B --copula gaussian --replicates 0 --out both --overwrite"
    )
    require_error("export both --csv --out tables", f"Name one of {Path('both', 'run.json')}")
    require_success("export both/run.json --csv --out tables")


def test_unusable_output_directory_is_replaced_by_another(require_success, require_error):
    Path("run/trades.csv").mkdir(parents=True)
    Path("notes.txt").touch()
    require_error(f"{PAIR} --out run --overwrite", "where a file must go. Choose another --out")
    require_error(f"{PAIR} --out notes.txt/run", "Choose another --out")
    require_success(f"{PAIR} --out other")
