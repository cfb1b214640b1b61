import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import copulatrade as ct

FIXTURES = Path(__file__).parents[2] / "cli" / "fixtures"
KINDS = ("points", "normal", "tails", "margins", "tau", "lower", "upper")


@pytest.mark.parametrize(
    ("tickers", "copulas", "unsaved_copulas", "kinds"),
    [
        (
            "KO,PEP",
            "joe180,student5,bb1,fgm,independence,auto,dcc",
            {"dcc"},
            ("density", "kendall", "correlation"),
        ),
        ("KO,PEP,PG", "gaussian,student,student5,frank,empirical", {"empirical"}, ()),
    ],
)
def test_saved_fit_loads_unchanged(tmp_path, tickers, copulas, unsaved_copulas, kinds):
    result = ct.fit("sample", tickers=tickers, start="2022", copulas=copulas, replicates=0)
    loaded = ct.load(result.save(tmp_path / "run", report=False))
    pd.testing.assert_frame_equal(loaded.table, result.table)
    assert loaded._repr_html_() == result._repr_html_()
    assert set(result.copulas) - set(loaded.copulas) == unsaved_copulas
    for name, copula in loaded.copulas.items():
        assert (copula.sample(5, rng=0) == result.copulas[name].sample(5, rng=0)).all()
    for kind in (*KINDS, *kinds):
        assert loaded.plot(kind) == result.plot(kind)


@pytest.fixture
def version_1_directory(tmp_path):
    for suffix in ("json", "csv"):
        shutil.copy(FIXTURES / f"fit-v1.{suffix}", tmp_path / f"fit.{suffix}")
    return tmp_path


def test_fit_saved_without_observations_plots_copulas_and_reports_missing_data(version_1_directory):
    old, table = ct.load(version_1_directory), pd.read_csv(version_1_directory / "fit.csv")
    numbers = table.select_dtypes("float").dropna(axis=1).columns
    pd.testing.assert_frame_equal(old.table[numbers], table[numbers])
    assert old.verdict.startswith("The student copula has the lowest AIC.")
    fresh = ct.fit("sample", ("KO", "PEP"), start="2021", end="2021", copulas="student", replicates=0)
    assert old.plot("density").data[0] == fresh.plot("density").data[0]
    assert old.plot("tau") == fresh.plot("tau")
    assert "saved without observations" in old.plot("points").layout.annotations[0].text
    assert [trace.name for trace in old.plot("tails").data[:3]] == ["clayton", "student", "Observed"]
    for arguments in (("kendall",), ("margins",), ("density", "empirical")):
        with pytest.raises(ct.InputError, match="without its observations"):
            old.plot(*arguments)
    assert "without its observations" in (old.save(version_1_directory / "again") / "report.html").read_text(
        "utf-8"
    )


def test_stored_plots_stay_readable():
    old = ct.load(FIXTURES / "fit-plots-v1")
    for kind in (*KINDS, "density", "quantiles", "kendall"):
        assert len(old.plot(kind).data) > 1
    assert len(old.plot("points").data[0].x) == 41


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        (json.dumps({"format": 9}), "Upgrade"),
        (json.dumps({"format": 1}), "is damaged: it has no 'version'"),
    ],
)
def test_damaged_or_newer_format_is_refused(version_1_directory, text, message):
    (version_1_directory / "fit.json").write_text(text)
    with pytest.raises(ct.InputError, match=message):
        ct.load(version_1_directory)
