"""Each common error names a remedy, and the command succeeds once the remedy is followed."""

import shlex
from pathlib import Path

import pytest

COMMON_ARGUMENTS = "--data sample --start 2021-06-01 --starts 0 --no-report"
PAIR = "--pair KO,PEP --copula gaussian"
UNIVERSE = "--universe KO,PEP,PG,JNJ,MRK --copula gaussian --top 2"
BASKET = "--target KO --donors PEP,PG,JNJ --copula gaussian"

#: The base arguments, the faulty ones, the remedy as the error states it, and the arguments that follow it.
CASES = [
    ("--copula gaussian", "--pair KO,PEP --against JPM", "use --pair KO,JPM instead", "--pair KO,JPM"),
    (PAIR, "--against JPM --select etf", "Drop it", ""),
    ("--copula gaussian", "--pairs KO/PEP --against JPM", "name JPM in --pairs", "--pairs KO/PEP,KO/JPM"),
    (BASKET, "--against JPM", "Add --partners extended", "--against JPM --partners extended"),
    (UNIVERSE, "--against JPM", "Use --select etf", "--against JPM --select etf"),
    (UNIVERSE, "--select etf", "as in --against", "--select etf --against JPM,XOM"),
    (UNIVERSE, "--select pca --against JPM", "use --select etf", "--select etf --against JPM"),
    (PAIR, "--partners extended", "Drop it", ""),
    (PAIR, "--exclude PG", "Drop it", ""),
    ("--copula gaussian", "", "--pair A,B", "--pair KO,PEP"),
    ("--copula gaussian", "--pair KO", "as in --pair KO,PEP", "--pair KO,PEP"),
    ("--copula gaussian", "--pair KO,PEPS", "PEP", "--pair KO,PEP"),
    ("--pair KO,PEP", "--copula gausian", "gaussian", "--copula gaussian"),
    (PAIR, "--strategy band", "bands", "--strategy bands"),
    (PAIR, "--cash-rate 4.5", "give 0.045", "--cash-rate 0.045"),
    (PAIR, "--train 1000", "--train", "--train 200"),
    (PAIR, "--out occupied", "pass --overwrite", "--out occupied --overwrite"),
    (PAIR, "--out occupied/notes.txt", "Choose another --out", "--out other"),
    (UNIVERSE, "--per-ticker 1", "Drop one of them", ""),
]


@pytest.mark.parametrize(("base", "faulty", "remedy", "corrected"), CASES, ids=[case[1] for case in CASES])
def test_following_the_remedy_succeeds(cli, base, faulty, remedy, corrected):
    Path("occupied").mkdir()
    Path("occupied/notes.txt").write_text("kept")
    failure = cli("backtest", *shlex.split(f"{COMMON_ARGUMENTS} {base} {faulty}"))
    assert failure.code == 2 and remedy in failure.err, failure.err
    success = cli("backtest", *shlex.split(f"{COMMON_ARGUMENTS} {base} {corrected}"))
    assert success.code == 0, success.err
