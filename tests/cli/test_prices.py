import json
from pathlib import Path


def test_json_lists_each_series_and_the_warnings(cli):
    Path("p.csv").write_text("Date,A,B\n2020-01-02,10.5,\n2020-01-03,1050,7\n2020-01-06,1060,8\n")
    outcome = cli("prices", "--data", "p.csv", "--json")
    summary = json.loads(outcome.out)
    assert (outcome.code, summary["format"], summary["periods_per_year"]) == (0, 1, 252)
    assert summary["series"]["B"] == {
        "column": "B",
        "rows": 2,
        "first_date": "2020-01-03",
        "first_price": 7,
        "last_date": "2020-01-06",
        "last_price": 8,
    }
    (excluded,), (unit, aligning) = summary["notes"], summary["warnings"]
    assert "1 unconfirmed close (A on 2020-01-03)" in excluded and "B lacks 1 on 2020-01-02" in aligning
    assert "--stock-splits A:2020-01-03:1/100" in unit and "size of a split" in outcome.err
    dates = {"date": "2020-01-03", "last_date": "2020-01-03"}
    assert summary["excluded"] == [
        {"ticker": "A", **dates, "count": 1, "reason": "unconfirmed close", "price": 1050}
    ]
    assert "A unconfirmed close 2020-01-03" in " ".join(cli("prices", "--data", "p.csv").out.split())


def test_table_shows_requested_tickers_and_dates(cli):
    outcome = cli("prices", "--data", "sample", "--tickers", "pep, KO", "--start", "2022-12-28")
    assert outcome.out.splitlines()[-1].split() == ["KO", "KO", "1", *["2022-12-28", "62.609"] * 2]
    assert "AAPL" not in outcome.out and outcome.err == ""


def test_markup_in_a_ticker_stays_text(cli):
    Path("p.csv").write_text("Date,[bold]x[/]\n2020-01-02,10.5\n")
    assert "[bold]x[/]" in cli("prices", "--data", "p.csv").out


def test_ambiguous_dates_require_date_format(cli):
    Path("p.csv").write_text("Date,A\n01/02/2020,10.5\n")
    outcome = cli("prices", "--data", "p.csv", "--json")
    assert (outcome.code, outcome.out) == (2, "") and '--date-format "%d/%m/%Y"' in outcome.err
    assert "2020-02-01" in cli("prices", "--data", "p.csv", "--date-format", "%d/%m/%Y").out


def test_sample_fallback_is_reported(cli):
    outcome = cli("prices", "--tickers", "KO", "--offline", "--json")
    assert json.loads(outcome.out)["source"] == "sample" and "bundled sample" in outcome.err


def test_signal_does_not_fall_back_to_the_sample(cli):
    outcome = cli("signal", "--pair", "KO,PEP", "--copula", "gaussian", "--offline")
    assert outcome.code == 2 and "--data sample" in " ".join(outcome.err.split())
